"""The guesses that collocation starts from: the basins that screening found, and further ones on request."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import islice

import numpy as np

from ocp_solvers.integration.baseline import Baseline
from ocp_solvers.monitor import Monitor
from ocp_solvers.piecewise import Piecewise
from ocp_solvers.problem import Problem
from ocp_solvers.problem.trajectory import Trajectory
from ocp_solvers.search.convexity import is_convex
from ocp_solvers.search.options import Options, Warm
from ocp_solvers.search.patterns import patterns
from ocp_solvers.search.screening import Screening, screen

_ALWAYS, _AT_MOST = 2, 5  # basins that are collocated whatever their estimates, and that are at most
_PROMISING = 0.05  # share by which an estimate may exceed the best: a few constant pieces can be that far out
_UNSCREENED = 3  # patterns that are collocated in place of a screening
_MOST_UNSCREENED_STATES = 30  # past which those would take too long
_RUNAWAY = 1e8  # growth of a state that may change sign, at which a simulation is no guess


class Method(Enum):
    """How a guess is used."""

    SIMULATED = auto()  # the control, with the states that it gives
    STILL = auto()  # the control, with the states held at their initial values, for dynamics that run away


@dataclass(frozen=True, eq=False, kw_only=True)
class Guess:
    label: str  # for the result's list of attempts; empty for the first choice
    control: Piecewise
    method: Method = Method.SIMULATED
    warm: Warm | None = None  # an earlier solution in the same basin, to try first
    path: Trajectory | None = None  # states that go with the control, if they are known
    estimate: float = np.nan  # of the optimum that it leads to, if screening gave one
    sweeps: bool = True  # whether a few sweeps may improve it first

    @property
    def near_optimum(self) -> bool:
        return bool(np.isfinite(self.estimate))


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """`guesses` are all collocated, in this order."""

    guesses: tuple[Guess, ...]
    screening: Screening = Screening()  # noqa: RUF009  (it is frozen)
    convex: bool = False


def plan(baseline: Baseline, options: Options, start: Warm | Piecewise | None, monitor: Monitor) -> Plan:
    problem, warm = baseline.problem, start if isinstance(start, Warm) else None
    if start is None:
        first = Guess(label="", control=baseline.ranked[0].control)
    else:
        control = start.path.control if isinstance(start, Warm) else start
        first = Guess(label="given start", control=_fitted_to(baseline, control), warm=warm)
    rivals = [_fitted_to(baseline, control) for control in warm.rivals] if warm else []
    if not options.explore and not rivals:
        return Plan(guesses=(first,))
    if is_convex(problem):
        return Plan(guesses=(first,), convex=True)

    given = [first.control, *rivals] if start is not None or not np.isnan(problem.guess).all() else []
    screening = screen(baseline, given, options.explore, monitor)
    feasible = [candidate for candidate in screening.candidates if candidate.feasible]
    guesses = []
    for rank, candidate in enumerate(feasible[:_AT_MOST]):
        if rank < _ALWAYS or candidate.estimate - feasible[0].estimate <= _PROMISING * abs(feasible[0].estimate):
            guess = Guess(label="another basin" if rank else "", control=candidate.control)
            if start is not None and 0 in candidate.given:
                guess = first
            guesses.append(replace(guess, estimate=candidate.estimate))
    # Where shooting struggles, collocation from a plain guess may still find what it missed.
    is_large = len(problem.initial) > _MOST_UNSCREENED_STATES
    trusted = feasible and (screening.complete or is_large) and not runs_away(problem, baseline.ranked[0].trajectory)
    if not trusted and not any(guess.control is first.control for guess in guesses):
        guesses.append(replace(first, label=first.label or ("constant guess" if guesses else "")))
    if not feasible and options.explore and not is_large:
        others = islice(patterns(baseline), 1, 1 + _UNSCREENED)
        guesses += [Guess(label="another start", control=control, sweeps=False) for control in others]
    return Plan(guesses=tuple(guesses), screening=screening)


def runs_away(problem: Problem, path: Trajectory) -> bool:
    largest = np.abs(path.x[~problem.positive]).max(initial=0)
    return bool(largest > _RUNAWAY * (np.abs(problem.initial).max() or np.inf))


def _fitted_to(baseline: Baseline, control: Piecewise) -> Piecewise:
    """A control from elsewhere, stretched to this problem's horizon and clipped to its bounds."""
    problem, (start, end) = baseline.problem, control.edges[[0, -1]]
    last = float(np.clip(problem.start + end - start, *problem.free)) if problem.free else problem.end
    edges = np.interp(control.edges, [start, end], [problem.start, last])
    return Piecewise(edges, control.coefficients, problem.lower, problem.upper)


def random_starts(baseline: Baseline, seed: int) -> Iterator[Guess]:
    """Seeded random guesses. They are not swept, as a sweep's first step forgets where it came from."""
    for control in islice(patterns(baseline, seed), 4, None):
        yield Guess(label="further start", control=control, sweeps=False)
