"""The problem of violating the constraints least, which tells an impossible problem from a hard one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp_models.expression import ZERO, number, symbol
from ocp_solvers.equations import shared
from ocp_solvers.piecewise import Piecewise, stacked
from ocp_solvers.problem import Problem
from ocp_solvers.trajectory import Sizes, Trajectory
from ocp_solvers.verify import Run

# With this added to the sum of relative violations, TOLERANCE resolves them to 1e-5, or to three digits if large.
_OFFSET = 1e-2
TOLERANCE = 1e-3
_LONG = 1e6  # horizons: a slack is held for all time


def elastic(problem: Problem, sizes: Sizes, guess: Trajectory, run: Run) -> tuple[Problem, Trajectory]:
    """Each limit gets a constant slack, as a further control, and the slacks' sum is the objective."""
    equations = problem.equations
    limits, slacks, first = [], [], []
    for i, limit in enumerate(equations.limits):
        if limit.implied and problem.positive[equations.simple_bounds[i]]:
            limits.append(limit)
            continue
        slacks.append(f"slack:{i}")
        first.append(np.nan_to_num(max(run.excess[i] / sizes.limits[i], 0), nan=1) + _OFFSET)
        give = symbol(slacks[-1]) * sizes.limits[i]
        for side in (1, -1) if limit.equality else (1,):
            pointwise, final = limit.pointwise * side, limit.final * side
            pointwise, final = (pointwise - give, final) if limit.is_path else (pointwise, final - give)
            name = f"{limit.name}:{side}"
            limits.append(replace(limit, name=name, pointwise=pointwise, final=final, equality=False, implied=False))
    total = sum(map(symbol, slacks), number(_OFFSET))
    added = np.ones(len(slacks))
    relaxed = replace(
        problem,
        equations=shared(
            replace(
                equations, controls=(*equations.controls, *slacks), running=ZERO, terminal=total, limits=tuple(limits)
            )
        ),
        lower=np.r_[problem.lower, 0 * added],
        upper=np.r_[problem.upper, np.inf * added],
        guess=np.r_[problem.guess, first],
        hold=np.r_[problem.hold, _LONG * (problem.end - problem.start) * added],
        sign=1,
    )
    control = stacked([guess.control, Piecewise.constant(first, problem.start, guess.end)])
    return relaxed, Trajectory(guess.t, guess.x, control)


def without_slacks(problem: Problem, path: Trajectory) -> tuple[Trajectory, float]:
    """The trajectory with the controls of `problem` alone, and the largest slack."""
    m, control = len(problem.lower), path.control
    own = Piecewise(control.edges, control.coefficients[:, :m], problem.lower, problem.upper)
    return Trajectory(path.t, path.x, own), float(control.coefficients[0, m:, 0].max())
