"""The order in which the formulations of a problem are tried."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ocp_solvers.collocation.formulation import Formulation, logarithms
from ocp_solvers.integration.baseline import Baseline
from ocp_solvers.problem.trajectory import Trajectory

_MANY_STATES = 8  # from which, as with path constraints, a smaller NLP repays compiling a second set of functions
_DEEP = 100.0  # ratio of two waves to the trough between them, past which no one scale suits all three


def formulations(baseline: Baseline, guess: Trajectory, near_optimum: bool) -> list[Formulation]:
    """Plain states are the quickest, but logarithms come first where infection has a deep trough."""
    problem = baseline.problem
    plain, logarithmic = Formulation.plain(problem), logarithms(baseline, guess)
    bounded = Formulation.plain(problem, bounded=True)
    in_danger = logarithmic and _has_waves(guess, problem.infected)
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
