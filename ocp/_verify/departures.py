"""Where a control departs from Pontryagin's conditions: where it does not minimise H along its own costates.

H(u) - min H is the rate at which a better control would gain, to first order in the change of the states.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ocp._series.outputs import along
from ocp._series.past import plan_start
from ocp_models.language.expression import ZERO, names
from ocp_models.model.model import Model, expand
from ocp_models.model.parts import ALWAYS
from ocp_solvers.integration.adaptive import Run
from ocp_solvers.integration.adjoint import adjoint_flow
from ocp_solvers.piecewise import Array, Piecewise
from ocp_solvers.polynomials import monomials
from ocp_solvers.problem import Problem
from ocp_solvers.problem.hamiltonian import Hamiltonian, final_costates
from ocp_solvers.problem.trajectory import as_grid, by_element, edges_of, integrals

_ACCURACY, _FLOOR = 1e-8, 1e-4  # of the costates; and the share of their natural size below which it is absolute
_NEAR = 0.02  # of its range along the run: a constraint this close to its highest value may be holding the control
_FAINT = 0.1  # of the mean rate of loss: a stretch ends where the rate falls below this
_MINOR = 0.02  # of the whole loss: a stretch with less is not listed


@dataclass(frozen=True)
class Departure:
    """A stretch in which one control is on one side of the value that minimises H."""

    control: str
    start: float
    end: float
    direction: str  # "too high" or "too low"
    loss: float  # the integral of H(u) - min H over it, in the objective's units


@dataclass(frozen=True, eq=False, kw_only=True)
class PontryaginTest:
    """Sampled by element, as the run is. NaN where a control was not tested."""

    t: Array
    costates: Array
    law: Array  # for each control, the value that minimises H while the others keep theirs
    loss: Array  # for each control, what H would fall by
    is_complete: bool  # every control was tested wherever it is chosen

    @property
    def residual(self) -> float:
        """NaN if nothing could be tested."""
        return np.nan if np.isnan(self.loss).all() else float(integrals(np.nan_to_num(self.loss), self.t).sum())


def pontryagin_test(
    model: Model, control: Piecewise, run: Run, prices: Mapping[str, float], binding: Collection[str]
) -> PontryaginTest:
    """`prices` give the multipliers of integral and final constraints. Other `binding` constraints limit the test."""
    if model.events:  # the costates would jump
        unknown = np.full((len(model.controls), *run.t.shape), np.nan)
        return PontryaginTest(t=run.t, costates=np.nan * run.x, law=unknown, loss=unknown, is_complete=False)
    problem = Problem.of(model, all_controls=True).decided({})
    t, m, constraints = run.t, len(model.controls), problem.equations.constraints
    multipliers = np.array(
        [-problem.sign * c.sign * prices.get(c.name, 0) if c.kind in ("integral", "final") else 0 for c in constraints],
        float,
    )
    coefficients = (run.x @ monomials(np.linspace(0, 1, t.shape[1]))).transpose(1, 0, 2)
    states = Piecewise.unbounded(edges_of(t), coefficients)
    at_end = final_costates(problem, run.x[:, -1, -1], run.signals[:, -1, -1], t[-1, -1], multipliers)
    sizes = np.abs(run.x).max(axis=(1, 2))
    floors = _FLOOR * (abs(run.objective) or 1) / np.where(sizes > 0, sizes, 1)
    backward = adjoint_flow(problem, states, control, multipliers, as_grid(t)).adaptive(at_end, _ACCURACY, floors)
    costates = by_element(backward[:, ::-1], len(t))

    u = run.signals[:m]
    hamiltonian = Hamiltonian(problem, x=run.x, costates=costates, inputs=run.signals[m:], t=t, multipliers=multipliers)
    law, loss, here = np.full(u.shape, np.nan), np.full(u.shape, np.nan), hamiltonian(u)
    middles, unconstrained = t.mean(axis=1), _unconstrained(model, problem, run, binding)
    pointwise = [not (own.hold or own.levels or own.max_rate is not None) for own in model.controls.values()]
    for j, own in compress(enumerate(model.controls.values()), pointwise):
        chosen = (max(own.window[0], plan_start(model)) < middles) & (middles < own.window[1])
        movable = np.zeros(u.shape, bool)
        movable[j] = (unconstrained & chosen)[:, None]
        best = hamiltonian.minimiser(u, movable)
        law[j] = np.where(movable[j], best[j], np.nan)
        loss[j] = np.where(movable[j], np.maximum(here - hamiltonian(best), 0), np.nan)
    is_complete = all(pointwise) and bool(unconstrained.all())
    return PontryaginTest(t=t, costates=problem.sign * costates, law=law, loss=loss, is_complete=is_complete)


def _unconstrained(model: Model, problem: Problem, run: Run, binding: Collection[str]) -> Array:
    """The elements in which the conditions need no multiplier of a path or point constraint, or of a peak.

    One that limits a state changes the costates at all earlier times. One on the controls alone acts where it binds.
    """
    middles = run.t.mean(axis=1)
    known = dict(zip((*model.states, *model.controls), (*run.x[..., 1], *run.signals[..., 1]), strict=False))
    active = [c for c in problem.equations.constraints if c.name in binding]
    limits = [(c.pointwise, tuple(map(problem.time, c.window))) for c in active if c.is_path]
    [peak] = expand(model, model.objective.peak or ZERO)
    if peak is not ZERO:
        limits.append((peak, ALWAYS))
    free = middles > max((problem.time(c.at) for c in active if c.at is not None), default=-np.inf)
    for (formula, (first, last)), g in zip(limits, along(model, [g for g, _ in limits], middles, known), strict=True):
        inside = (first < middles) & (middles < last)
        if not inside.any():
            continue
        top = g[inside].max() if formula is peak else min(g[inside].max(), 0)
        near = inside & (g >= top - _NEAR * np.ptp(g[inside]))
        free &= middles > middles[near].max() if names(formula) & model.states.keys() else ~near
    return free


def departures(test: PontryaginTest, controls: Mapping[str, Array], negligible: float) -> list[Departure]:
    """The stretches that lose more than `negligible`, in order of time. `controls` are sampled as the test is."""
    found, t, whole = [], test.t, test.residual
    for (name, u), law, loss in zip(controls.items(), test.law, test.loss, strict=True):
        lost = integrals(np.nan_to_num(loss), t)
        is_marked = lost / np.ptp(t, axis=1) > _FAINT * lost.sum() / np.ptp(t)
        side = np.where(is_marked, np.sign(np.nan_to_num(u - law).sum(axis=1)), 0)
        for stretch in np.split(np.arange(len(t)), np.flatnonzero(np.diff(side)) + 1):
            amount = float(lost[stretch].sum())
            if side[stretch[0]] and amount > max(negligible, _MINOR * whole / len(controls)):
                direction = "too high" if side[stretch[0]] > 0 else "too low"
                found.append(Departure(name, float(t[stretch[0], 0]), float(t[stretch[-1], -1]), direction, amount))
    return sorted(found, key=lambda departure: departure.start)
