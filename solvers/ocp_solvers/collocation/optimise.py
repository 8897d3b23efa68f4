"""One run of IPOPT on a program: its start, its options, and the terms that keep it near that start."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ocp_solvers.bridge import ipopt
from ocp_solvers.bridge.ending import Ending
from ocp_solvers.collocation import move_limits
from ocp_solvers.collocation.first_point import OBJECTIVE_PER_POINT, complete, first_multipliers, first_point, nudge
from ocp_solvers.collocation.nlp_run import NlpSolution, RunSettings, Start
from ocp_solvers.collocation.program import Program
from ocp_solvers.collocation.read_back import solution_of
from ocp_solvers.collocation.shapes import Shape
from ocp_solvers.collocation.watch import IterationWatch
from ocp_solvers.piecewise import Array

_IPOPT_MARGIN = 1e-2  # IPOPT's tolerance as a share of the user's
_IPOPT_TOLERANCES = (1e-11, 1e-7)
_ACCEPTABLE = 10.0  # times IPOPT's tolerance, if rounding keeps it from that
_PROXIMAL = 7.0  # times the tolerance: the weight ε of the proximal term
_PROXIMAL_STRETCH = 3.0  # the same for the length of a phase, on which the objective may not depend at all
_WINDOW = 5  # knots in the running median, which keeps a jump or a slope and takes out a swing
_RELAXATION = 1e-3  # of the tolerance: how far a constraint that is held between the points may be passed
_MANY_ELEMENTS = 100  # past which one bad factorisation costs more than scaling them all
_LARGEST_BARRIER = 1e-2  # of a warm start; with a larger μ it would be forgotten
_SWEPT_ERROR = 1e-7  # of a swept start under a mixed constraint: its polynomials meet the bounds otherwise than it does
_VERBOSE_LEVEL = 5
_ITERATIONS_TO_BUILD = 6  # as much work as it takes to build an NLP


def optimise(program: Program, start: Start, run: RunSettings) -> NlpSolution:
    """A warm start is centred for the μ whose duality gap is the start's error."""
    guess, scales, positive, nlp = start.path, start.scales, run.positive, program.nlp
    x, sizes, row_sizes = first_point(program, guess, scales, start.objective_scale)
    nudge(program, x, scales)
    error = start.error or (_SWEPT_ERROR if guess.from_sweep and program.hulls else 0.0)
    barrier = float(np.clip(OBJECTIVE_PER_POINT * error, ipopt.NEAR_BARRIER, _LARGEST_BARRIER))
    if (multipliers := first_multipliers(program, guess)) is not None:
        complete(program, x, multipliers, scales, barrier, row_sizes[0])
    if np.isfinite(start.reach):
        sizes[program.state_columns] = move_limits.relative_sizes(x[program.state_columns], scales.states, positive)
    least_gain = run.least_gain * OBJECTIVE_PER_POINT * program.parts.at_points.size
    label = f"{program.mesh.elements} elements"
    watch = IterationWatch(
        run.monitor, label, program.state_columns[positive], scales.states[positive], least_gain, start.stays_near
    )
    sharpens = program.mesh.pins and not program.parts.layout.enclosed  # a proximal term would keep the jumps smeared
    own = nlp.lower, nlp.upper, nlp.row_upper
    nlp.row_upper = _relaxed(program, row_sizes, run.tolerance)
    limits = _limits(program, x.clip(nlp.lower, nlp.upper), start, positive)
    lower, upper = nlp.lower, nlp.upper = move_limits.tightened(nlp.lower, nlp.upper, limits)
    try:
        point = ipopt.solve(
            nlp,
            x,
            sizes,
            row_sizes,
            _options(program, start, run),
            multipliers=multipliers,
            proceed=watch,
            barrier=barrier,
            proximal=_proximal(program, x, run.tolerance) if start.error and not sharpens else None,
        )
    finally:
        nlp.lower, nlp.upper, nlp.row_upper = own
    run.monitor.iterations += point.iterations
    run.monitor.work += (point.iterations + _ITERATIONS_TO_BUILD) * len(nlp.free)
    at_limit = np.where(point.bound_multipliers > 0, upper < nlp.upper, lower > nlp.lower)
    held_back = np.abs(point.bound_multipliers * (point.x - x))[at_limit].sum() / start.objective_scale
    point = replace(point, ending=watch.ending or point.ending, bound_multipliers=point.bound_multipliers * ~at_limit)
    return replace(
        solution_of(program, point, scales, start.objective_scale, run.tolerance),
        held_back=float(held_back),
        unfinished=run.least_gain if watch.ending is Ending.STAGNATED else 0.0,
    )


def _relaxed(program: Program, row_sizes: Array, tolerance: float) -> Array:
    """A path constraint that a final condition holds tight leaves no interior, and multipliers without bound."""
    upper = program.nlp.row_upper.copy()
    for i in program.parts.layout.enclosed:
        rows = program.constraint_rows[i][0]
        upper[rows] += _RELAXATION * tolerance * row_sizes[rows]
    return upper


def _proximal(program: Program, x: Array, tolerance: float) -> ipopt.Proximal:
    """On a singular or constrained arc the objective is all but blind to a control that swings between knots.

    IPOPT then takes long steps for no gain, and the control rings. So it is drawn toward a running median of the
    last mesh's, by ε·mean (u - median)². That costs at most the same term at the true optimum.
    Curved controls that are coupled in H may gain by swinging, so they are only drawn toward where they were.
    Each phase is drawn toward its last length in the same way.
    """
    weights, centres = np.zeros(len(x)), x.copy()
    for shape, columns in zip(program.parts.layout.shapes, program.knot_columns, strict=True):
        if shape in (Shape.LINEAR, Shape.STRAIGHTENED, Shape.LIMITED):
            weights[columns] = OBJECTIVE_PER_POINT * program.mesh.scheme.degree * _PROXIMAL * tolerance
            windows = sliding_window_view(np.pad(x[columns].ravel(), _WINDOW // 2, mode="edge"), _WINDOW)
            if not (shape is Shape.STRAIGHTENED and program.problem.equations.pontryagin.coupled):
                centres[columns] = np.median(windows, axis=1).reshape(columns.shape)
    limited = program.length_columns[[phase.is_limited for phase in program.parts.edges.phases]]
    weights[limited] = _PROXIMAL_STRETCH * OBJECTIVE_PER_POINT * program.parts.at_points.size * tolerance
    return ipopt.Proximal(weights, centres)


def _options(program: Program, start: Start, run: RunSettings) -> dict[str, Any]:
    guess = start.path
    goal = float(np.clip(_IPOPT_MARGIN * run.tolerance, *_IPOPT_TOLERANCES))
    iterations = int(np.clip((start.most_work - run.monitor.work) / max(len(program.nlp.free), 1), 0, run.iterations))
    options: dict[str, Any] = {"tol": goal, "acceptable_tol": _ACCEPTABLE * goal, "max_iter": iterations}
    # IPOPT divides its errors by large multipliers, and would stop at a μ that still holds the solution back.
    options |= {"compl_inf_tol": _ACCEPTABLE * goal, "acceptable_compl_inf_tol": _ACCEPTABLE**2 * goal}
    options["print_level"] = _VERBOSE_LEVEL if run.monitor.verbose else 0
    if start.near_optimum and guess.costates is None:
        options |= ipopt.NEAR_AN_OPTIMUM
    if program.is_reused and guess.from_sweep:
        options |= ipopt.ALL_BUT_SOLVED
    elif program.mesh.elements > _MANY_ELEMENTS and (guess.costates is None or program.parts.layout.enclosed):
        options |= ipopt.BADLY_SCALED
    if (
        guess.costates is not None
        and set(program.parts.layout.enclosed) - program.problem.equations.simple_bounds.keys()
    ):
        options |= ipopt.ALONG_A_CURVED_CONSTRAINT
    return options


def _limits(program: Program, x: Array, start: Start, positive: np.ndarray) -> list[move_limits.Limits]:
    """Angles always have move limits. With a finite reach, so do the states and the unbounded controls."""
    problem, scales, limits = program.problem, start.scales, []
    if np.isfinite(start.reach):
        limits.append(
            move_limits.on_states(program.state_columns, x[program.state_columns], scales.states, positive, start.reach)
        )
    for j, columns in enumerate(program.knot_columns):
        if problem.periods[j]:
            limits.append(move_limits.on_angle(columns, x[columns], problem.periods[j]))
        elif np.isfinite(start.reach) and np.isinf(problem.upper[j] - problem.lower[j]):
            limits.append(move_limits.on_control(columns, x[columns], start.reach * scales.controls[j]))
    return limits
