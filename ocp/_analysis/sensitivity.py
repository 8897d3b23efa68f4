"""How R0 and the equilibria answer to a parameter."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ocp._analysis import equilibria, stability
from ocp._analysis.next_generation import NotApplicable, disease_free, reproduction_number
from ocp._analysis.system import System
from ocp_models.expression import names
from ocp_solvers.piecewise import Array

_STEP = 1e-4  # relative, of the central difference: truncation and rounding errors are then both near 1e-9
_DIGITS = 7
_FACTORS = np.geomspace(1.02, 1e9, 90)  # by which the search for R0 = 1 moves away from the model's value
_EFFORT = 0.1  # of the search for equilibria, at each point of a diagram; its neighbour's are tried too


def elasticities(system: System) -> dict[str, float]:
    """(p / R0) ∂R0/∂p for each parameter that the dynamics depend on, with the disease-free state moving too."""
    found, here = {}, reproduction_number(system, system.setting)
    used = np.isin(system.constants, list(system.used))
    for name in system.constants:
        low, high = (system.varied(name, system.value(name) * (1 + side * _STEP)) for side in (-1, 1))
        if (low.constants != high.constants)[used].any() or low.initial != high.initial:
            change = reproduction_number(system, high) - reproduction_number(system, low)
            found[name] = round(change / (2 * _STEP * here), _DIGITS) + 0.0 if here else np.nan
        elif name in system.used and name in system.model.parameters:
            found[name] = 0.0
    return found


def default_parameter(system: System, elasticity: dict[str, float]) -> str | None:
    """The transmission parameter: the first in the incidence that raises R0 as much as any does."""
    candidates = [name for name in system.model.parameters if name in names(*system.incidence)] or list(elasticity)
    return max(candidates, key=lambda name: round(np.nan_to_num(elasticity.get(name, 0)), 3), default=None)


def threshold(system: System, name: str) -> float | None:
    """The value nearest the model's at which R0 = 1."""
    value, control = system.value(name), system.model.controls.get(name)
    least, most = (control.min, control.max) if control else (0 if value >= 0 else -np.inf, np.inf)
    sides = (
        [np.r_[value, value / _FACTORS, 0], np.r_[value, value * _FACTORS]]
        if value
        else [np.r_[0, _FACTORS**2 / _FACTORS[-1]]]
    )
    sides = [side.clip(least, most) for side in sides]

    def excess(trial: float) -> float:
        return reproduction_number(system, system.varied(name, trial)) - 1

    last = [excess(value)] * len(sides)
    for i in range(1, len(sides[0])):
        for k, side in enumerate(sides):
            if i < len(side) and side[i] != side[i - 1]:
                now, before = excess(side[i]), last[k]
                last[k] = now
                if now * before <= 0:
                    with suppress(ValueError):  # R0 is not defined somewhere between the two
                        root = float(brentq(excess, side[i - 1], side[i], xtol=1e-300, rtol=1e-13))
                        if abs(excess(root)) < 1e-6:  # and it was no pole
                            return root
    return None


def branches(system: System, name: str, values: Array, sizes: list[float]) -> list[dict[str, Any]]:
    """A row for each equilibrium at each value."""
    found: list[list[Array]] = [[] for _ in values]
    settings = [system.varied(name, value) for value in values.tolist()]
    # Down the range and then up it, so that a branch is followed into its fold from either side.
    for order, effort in ((range(len(values) - 1, -1, -1), _EFFORT), (range(len(values)), 0)):
        previous: list[Array] = []
        for i in order:
            previous = found[i] = equilibria.search(system, settings[i], sizes, [*found[i], *previous], effort)
    rows = []
    for value, setting, endemic in zip(values.tolist(), settings, found, strict=True):
        points = [("endemic" if system.infected.any() else "equilibrium", x) for x in endemic]
        with suppress(NotApplicable):
            points[:0] = [("disease-free", disease_free(system, setting))] if system.infected.any() else []
        R0 = reproduction_number(system, setting) if system.infected.any() else np.nan
        for kind, x in points:
            jacobian = system.linearised(x, setting.constants)[1]
            verdict = (
                stability.verdict(stability.eigenvalues(jacobian)) if np.isfinite(jacobian).all() else "inconclusive"
            )
            rows.append({"value": value, "R0": R0, "kind": kind, "stability": verdict, "state": system.named(x)})
    return rows
