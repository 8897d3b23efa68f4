"""What can be proved for all non-negative solutions: a bound on each population, and that infection dies out.

A proof here is that a polynomial has no negative coefficient, in exact arithmetic at the model's parameter values.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from ocp._algebra import typeset
from ocp._algebra.convert import exact, from_sympy, to_sympy
from ocp._analysis.closed_forms import Algebra
from ocp._analysis.next_generation import ROUNDING, NextGeneration
from ocp._analysis.system import System


@dataclass(frozen=True)
class PopulationBound:
    """The total of `states` never exceeds the larger of its initial value and `limit`; None if not established."""

    states: tuple[str, ...]
    limit: float | None
    formula: str | None
    conserved: bool
    statement: str


@dataclass(frozen=True)
class Lyapunov:
    """Q = Σ weights[x]·x = ω V⁻¹ x, with ω the left Perron vector of V⁻¹ F (Shuai and van den Driessche, 2013).

    Q' ≤ (R0 - 1) ω x wherever the sign condition holds: no infected state grows faster than (F - V) x.
    """

    weights: Mapping[str, float]
    sign_condition: str  # proved or not established
    region: str | None
    verdict: str  # proved or not established: that infection dies out from every start in the region
    statement: str


def _is_non_negative(expr: Any) -> bool:
    """For non-negative values of its symbols. False means only that this test does not show it."""
    if expr.is_number:
        return bool(expr >= 0)
    try:
        parts = [sympy.Poly(part, *expr.free_symbols).coeffs() for part in sympy.fraction(sympy.together(expr))]
    except sympy.PolynomialError:
        return False
    return any(all(sign * c >= 0 for part in parts for c in part) for sign in (1, -1))


def groups(system: System) -> list[tuple[str, ...]]:
    """The populations, without tallies and other states that stand alone."""
    kept = [tuple(name for name in group if name in system.states) for group in system.populations]
    return [group for group in kept if len(group) > 1] or [tuple(system.states)]


def no_bound(group: tuple[str, ...]) -> PopulationBound:
    return PopulationBound(group, None, None, False, f"No bound on {' + '.join(group)} was established.")


def population_bound(algebra: Algebra, group: tuple[str, ...]) -> PopulationBound:
    """From N' ≤ Λ - μ N, with μ the least rate at which a member leaves."""
    system, total = algebra.system, " + ".join(group)
    change = sympy.expand(sympy.Add(*algebra.convert([system.rates[system.states.index(name)] for name in group])))
    members = [sympy.Symbol(name) for name in group]
    inflow = change.as_independent(*algebra.states, as_Add=True)[0]
    leaving = [-change.coeff(member).as_independent(*algebra.states, as_Add=True)[0] for member in members]
    least = min(leaving, key=lambda rate: (rate.xreplace(algebra.numbers), sympy.count_ops(rate)))
    birth, death = inflow.xreplace(algebra.numbers), least.xreplace(algebra.numbers)
    if not _is_non_negative(sympy.expand((inflow - least * sum(members) - change).xreplace(algebra.numbers))):
        return no_bound(group)
    if birth <= 0 and death >= 0:
        conserved, start = (change.xreplace(algebra.numbers) == 0, sum(system.setting.initial[name] for name in group))
        return PopulationBound(
            group,
            start,
            None,
            conserved,
            f"{total} {'stays at' if conserved else 'never rises above'} its initial {start:.7g}.",
        )
    if death <= 0:
        return no_bound(group)
    formula = typeset.text(from_sympy(sympy.factor(inflow / least)))
    limit = " = ".join(dict.fromkeys([formula, f"{float(birth / death):.7g}"]))
    statement = f"The region {total} <= {limit} is invariant, and attracts every solution."
    return PopulationBound(group, float(birth / death), formula, False, statement)


def lyapunov(system: System, matrices: NextGeneration, region: str | None) -> Lyapunov:
    values, vectors = np.linalg.eig(np.linalg.solve(matrices.V, matrices.F).T)
    weights = np.linalg.solve(matrices.V.T, np.abs(vectors[:, values.real.argmax()].real)).clip(0)
    weights = np.where(weights > ROUNDING * weights.max(), weights / weights.max(), 0)
    proved = region is not None and matrices.R0 < 1
    if proved:
        statement = f"R0 < 1 and the sign condition holds, so infection dies out from every start {region}."
    elif region:
        statement = f"The sign condition holds {region}, but R0 is not below 1, so Q need not fall."
    else:
        statement = "The sign condition could not be shown, so nothing follows, whatever R0 is."
    words = ("not established", "proved")
    return Lyapunov(
        dict(zip(system.infected_names, weights.tolist(), strict=True)),
        words[bool(region)],
        region,
        words[proved],
        statement,
    )


def sign_condition(algebra: Algebra, matrices: NextGeneration, bounds: Sequence[PopulationBound]) -> str | None:
    """An invariant region, in words, in which (F - V) x - x' ≥ 0 for the infected states; None if none is found."""
    system = algebra.system
    numbers = {symbol.name: value for symbol, value in algebra.numbers.items()}
    rates = dict(zip(algebra.states, to_sympy(system.rates, numbers), strict=True))
    point = {state: exact(value) for state, value in zip(algebra.states, matrices.state, strict=True)}
    shortfalls = [
        sympy.Add(*(rates[x].diff(y).xreplace(point) * y for y in algebra.infected if rates[x].has(y))) - rates[x]
        for x in algebra.infected
    ]
    for words, substitution in _regions(algebra, rates, point, bounds):
        if all(_is_non_negative(shortfall.xreplace(substitution)) for shortfall in shortfalls):
            return words
    return None


def _regions(
    algebra: Algebra, rates: Mapping[Any, Any], point: Mapping[Any, Any], bounds: Sequence[PopulationBound]
) -> Iterator[tuple[str, dict[Any, Any]]]:
    """Invariant regions, each as the image of the non-negative orthant under a substitution."""
    yield "with non-negative states", {}

    # The uninfected states that matter never rise above their disease-free values if they obey a comparison principle.
    box: set[Any] = set()
    reached = set(algebra.infected)
    while more := {s for x in reached for s in rates[x].free_symbols if point[s] > 0} - box:
        box |= more
        reached = more
    alone = {s: rates[s].xreplace({other: sympy.S.Zero for other in algebra.states if other not in box}) for s in box}
    if all(
        _is_non_negative(alone[s] - rates[s]) and all(_is_non_negative(alone[s].diff(other)) for other in box - {s})
        for s in box
    ):
        limits = ", ".join(f"{s.name} <= {float(point[s]):.7g}" for s in algebra.states if s in box)
        yield f"with {limits}", {s: point[s] / (1 + s) for s in box}

    substitution: dict[Any, Any] = {}
    totals = []
    for bound in bounds:
        members = [sympy.Symbol(name) for name in bound.states]
        total = sum(point[member] for member in members)
        if bound.limit is not None and math.isclose(bound.limit, total, rel_tol=ROUNDING):
            substitution |= {
                member: total * member / (sum(members) + (0 if bound.conserved else 1)) for member in members
            }
            totals.append(f"{' + '.join(bound.states)} {'=' if bound.conserved else '<='} {bound.limit:.7g}")
    if substitution:
        yield f"with {', '.join(totals)}", substitution
