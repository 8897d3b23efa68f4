"""The problem of violating the constraints least, which tells an impossible problem from a hard one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ocp_models.expression import ZERO, number, symbol
from ocp_solvers.collocation import guess
from ocp_solvers.collocation.adapt import Refinement
from ocp_solvers.collocation.formulation import Formulation
from ocp_solvers.collocation.scheme import Scheme
from ocp_solvers.equations import shared
from ocp_solvers.piecewise import Piecewise, stacked
from ocp_solvers.probes import Probe, Survey
from ocp_solvers.problem import Problem
from ocp_solvers.solution import violations
from ocp_solvers.trajectory import Sizes, Trajectory
from ocp_solvers.verify import Run
from ocp_solvers.watch import Watch

# With this added to the sum of relative violations, _TOLERANCE resolves them to 1e-5, or to three digits if large.
_OFFSET = 1e-2
_TOLERANCE = 1e-3
_ROUGH = 3e-2  # enough to see whether another start does better
_LONG = 1e6  # horizons: a slack is held for all time
_HORIZONS = (3, 1 / 3, 10, 1 / 10, 100)  # multiples of a free final time's guess


@dataclass(frozen=True, eq=False)
class Closest:
    path: Trajectory
    probe: Probe  # the same control, re-simulated
    total: float  # of the relative violations
    missed: str  # the violations in words; empty if the constraints can be met


def least_violation(form: Formulation, survey: Survey, tolerance: float, watch: Watch) -> Closest | None:
    """The first start that ends feasible, or else the best of all; None if the search itself fails.

    Violation has local minima too: an outbreak is small at first, and again once it has passed.
    """
    found: list[Closest] = []
    for probe in _starts(survey):
        if found:
            rough = _from(probe, form, survey, tolerance, _ROUGH, watch)
            if not watch.expired and (not rough or rough.total > (1 - _ROUGH) * min(known.total for known in found)):
                continue
        closest = _from(probe, form, survey, tolerance, _TOLERANCE, watch)
        if closest and not closest.missed:
            return closest
        found += filter(None, [closest])
        if not found or watch.expired:
            return None
    return min(found, key=lambda closest: closest.total)


def _starts(survey: Survey) -> Iterator[Probe]:
    problem = survey.problem
    yield survey.ranked[0]
    if problem.free:
        ends = np.clip(problem.start + (problem.end - problem.start) * np.array(_HORIZONS), *problem.free)
        for end in dict.fromkeys(ends[ends != problem.end].tolist()):
            yield Survey(replace(problem, end=end)).ranked[0]
    yield survey.ranked[-1]
    yield guess.random_probe(survey, 0)


def _from(
    start: Probe, form: Formulation, survey: Survey, tolerance: float, accuracy: float, watch: Watch
) -> Closest | None:
    problem, sizes = survey.problem, survey.sizes(survey.ranked[0].trajectory)
    mesh, start = guess.fitted_mesh(form, survey, start, Scheme("radau", 3), 2)
    relaxed, path = _elastic(problem, sizes, start.trajectory, start.run)
    refinement = Refinement(replace(form, original=relaxed), Survey(relaxed), accuracy, watch)
    refinement.polishes = 0
    history = len(watch.history)
    found = refinement.run(mesh, path, 1.0).assessment
    del watch.history[history:]
    if not found:
        return None
    m, control = len(problem.lower), found.path.control
    own = Piecewise(control.edges, control.coefficients[:, :m], problem.lower, problem.upper)
    probe, slack = survey.probe(own, edges=own.edges), float(control.coefficients[0, m:, 0].max())
    clear = slack > max(tolerance, 2 * found.estimated_error * found.objective_size)
    missed = violations(problem, probe.run, sizes, max(tolerance, slack / 100)) if clear else ""
    return Closest(Trajectory(found.path.t, found.path.x, own), probe, found.solved.objective, missed)


def _elastic(problem: Problem, sizes: Sizes, start: Trajectory, run: Run) -> tuple[Problem, Trajectory]:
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
    control = stacked([start.control, Piecewise.constant(first, problem.start, start.end)])
    return relaxed, Trajectory(start.t, start.x, control)
