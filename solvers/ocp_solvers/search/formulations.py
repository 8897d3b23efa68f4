"""The order in which the formulations of a problem are tried."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ocp_solvers.collocation.formulation import Formulation, logarithms
from ocp_solvers.integration.baseline import COLLAPSE, Baseline
from ocp_solvers.piecewise import Piecewise
from ocp_solvers.problem.trajectory import Trajectory

_MARGIN = 10.0  # a guess that comes within this factor of a collapse counts as collapsing
_MANY_STATES = 8  # from which, as with path constraints, a smaller NLP repays compiling a second set of functions
_DEEP = 100.0  # ratio of two waves to the trough between them, past which no one scale suits all three
_REBOUND = 3.0  # growth after a collapse that shows the state to be unstable near zero


def formulations(baseline: Baseline, guess: Trajectory, near_optimum: bool) -> list[Formulation]:
    """Plain states are the quickest, but logarithms come first where plain ones are known to go wrong.

    That is where a state can collapse and grow back, unless a guess that is `near_optimum` shows no collapse
    and no deep trough.
    """
    problem = baseline.problem
    plain, logarithmic = Formulation.plain(problem), logarithms(baseline, guess)
    bounded = Formulation.plain(problem, bounded=True)
    x = guess.x[problem.positive].reshape(-1, guess.t.size)
    collapses = (x < _MARGIN * COLLAPSE * np.maximum.accumulate(x, axis=1)).any()
    may_rebound = logarithmic and (collapses or not near_optimum) and _rebounds(baseline)
    in_danger = may_rebound or (logarithmic and _has_waves(guess, problem.infected))
    has_paths = any(constraint.is_path and not constraint.implied for constraint in problem.equations.constraints)
    lean = has_paths or len(problem.initial) >= _MANY_STATES
    order = [logarithmic, bounded, plain] if in_danger else [plain, logarithmic, bounded]
    if near_optimum and not in_danger:
        order = [plain, bounded, logarithmic]
    return [replace(form, lean=lean) for form in order if form]


def _has_waves(guess: Trajectory, infected: Sequence[int]) -> bool:
    """Whether infection falls to a deep trough and returns."""
    x = guess.x[list(infected)].reshape(-1, guess.t.size)
    before, after = np.maximum.accumulate(x, axis=1), np.maximum.accumulate(x[:, ::-1], axis=1)[:, ::-1]
    return bool((_DEEP * x < np.minimum(before, after)).any())


def _rebounds(baseline: Baseline) -> bool:
    """Whether a collapsed state grows back when the controls change sides halfway.

    An error in its sign would grow too, and an optimiser would use that.
    """
    collapsing = baseline.collapsing
    if not collapsing.any():
        return False
    edges = np.linspace(baseline.problem.start, baseline.problem.end, 3)
    for levels in ((baseline.upper, baseline.lower), (baseline.lower, baseline.upper)):
        x = baseline.trial(Piecewise.unbounded(edges, np.array(levels)[..., None])).run.x
        x = x[collapsing].reshape(collapsing.sum(), -1)
        fallen = np.where(x < COLLAPSE * np.maximum.accumulate(x, axis=1), x, np.inf)
        if (x > _REBOUND * np.minimum.accumulate(fallen, axis=1)).any():
            return True
    return False
