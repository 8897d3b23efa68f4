"""A point of a program's NLP as a trajectory, with its costates and multipliers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp_models.language.expression import names
from ocp_solvers.bridge import ipopt
from ocp_solvers.collocation.edges import at_their_limit
from ocp_solvers.collocation.mixed_constraints import following, mixed_constraints
from ocp_solvers.collocation.nlp_run import USABLE, NlpSolution
from ocp_solvers.collocation.program import Program
from ocp_solvers.piecewise import Array, Piecewise
from ocp_solvers.polynomials import lagrange, monomials
from ocp_solvers.problem.scales import Scales
from ocp_solvers.problem.trajectory import Trajectory, sample_times

_SNAP = 1e-6  # of its size: a control this near a bound is on it, and the barrier is all that holds it off
_SNAP_SHARE = 0.1  # of the tolerance: the most that putting it there may move a control under a mixed constraint
_TOUCHING = 1e-3  # relative slack beyond which a constraint is slack whatever its multiplier


def solution_of(
    program: Program, point: ipopt.Point, scales: Scales, objective_scale: float, tolerance: float
) -> NlpSolution:
    parts, scheme = program.parts, program.mesh.scheme
    knots, control = control_of(program, point, program.mesh.edges, scales, tolerance)
    problem = program.problem.under(control)
    edges = point.x[program.edge_columns] if parts.edges.move else program.mesh.edges
    for time in problem.chosen_times:  # to the last digit, which IPOPT's tolerance does not give
        if problem.start < program.problem.time(time) < program.mesh.edges[-1]:
            edges[program.mesh.edge_at(program.problem.time(time))] = problem.time(time)
    if not (np.diff(edges) > 0).all():  # only a failed run leaves them so
        edges = program.mesh.edges
    control = problem.acting(replace(control, edges=edges)) if problem.done else replace(control, edges=edges)
    pins = tuple(replace(pin, time=float(edges[program.mesh.edge_at(pin.time)])) for pin in program.mesh.pins)
    t, places = sample_times(edges, scheme.samples), np.linspace(0, 1, scheme.samples + 1)
    nodes = point.x[np.concatenate([program.after_columns[:, :-1, None], program.state_columns[:, parts.at_points]], 2)]
    if point.ending in USABLE:
        control = following(problem, control, nodes, scheme.nodes, scales.controls)
    multipliers, slack = _constraint_multipliers(program, point)
    force = np.abs(multipliers) * scales.constraints[:, None] / objective_scale
    equations = program.problem.equations
    # A constraint on a control cuts its law short however little that costs.
    force[[not problem.is_state_constraint(constraint) for constraint in equations.constraints]] = np.inf
    is_path = np.array([constraint.is_path for constraint in equations.constraints], bool)
    touching = (slack / scales.constraints[:, None] < np.minimum(force, _TOUCHING)) & is_path[:, None]
    active = touching[:, np.c_[parts.at_edges[:-1], parts.at_points, parts.at_edges[1:]]].any(axis=2)
    cumulative = [np.interp(t, program.cell_ends(i, edges), row) for i, row in enumerate(multipliers.cumsum(axis=1))]
    cumulative_multipliers = np.reshape(cumulative, (-1, *t.shape))
    path = Trajectory(
        t, nodes @ lagrange(scheme.nodes, places), control, _costates(program, point, places), cumulative_multipliers
    )
    return NlpSolution(
        problem=problem,
        mesh=replace(program.mesh, edges=edges, pins=pins),
        built_edges=program.mesh.edges,
        ending=point.ending,
        objective=float(point.rows[0]),
        nodes=nodes,
        path=path,
        knots=knots,
        multipliers=multipliers.sum(axis=1),
        is_free=parts.is_free,
        active=active,
        at_width_limit=at_their_limit(program.problem, program.mesh, parts.edges.phases, edges),
    )


def control_of(
    program: Program, point: ipopt.Point, edges: Array, scales: Scales, tolerance: float
) -> tuple[list[Array], Piecewise]:
    problem, knots = program.problem, [point.x[columns] for columns in program.knot_columns]
    coefficients = np.zeros((len(edges) - 1, len(knots), max((k.shape[1] for k in knots), default=1)))
    limited = {j for constraint in mixed_constraints(problem) for j in constraint.controls}
    timing = names(*problem.chosen_times)  # these stay as they are, as the edges follow them
    for j, (name, values) in enumerate(zip(problem.equations.controls, knots, strict=True)):
        near = min(_SNAP, _SNAP_SHARE * tolerance) if j in limited else _SNAP
        for bound in () if name in timing else (problem.lower[j], problem.upper[j]):
            values[np.abs(values - bound) < near * scales.controls[j]] = bound
        # Taken about the first knot, so that a constant stays exactly constant.
        coefficients[:, j, : values.shape[1]] = (values - values[:, :1]) @ monomials(program.parts.knot_places[j])
        coefficients[:, j, 0] += values[:, 0]
    return knots, Piecewise(edges, coefficients, problem.lower, problem.upper)


def _costates(program: Program, point: ipopt.Point, places: Array) -> Array:
    """The covector mapping: λ = -multiplier / weight at the points, and the exact discrete value at one end."""
    scheme, rows = program.mesh.scheme, point.multipliers[program.dynamics_rows]
    if scheme.is_radau:
        end, known = rows @ scheme.differentiation[:, 0], scheme.nodes
    else:
        end, known = -point.multipliers[program.join_rows], np.r_[1.0, scheme.points]
    return np.concatenate([end[..., None], -rows / scheme.weights], axis=-1) @ lagrange(known, places)


def _constraint_multipliers(program: Program, point: ipopt.Point) -> tuple[Array, Array]:
    """Multiplier and slack of each constraint at each point of `model.t`."""
    equations, layout = program.problem.equations, program.parts.layout
    multipliers = np.zeros((len(equations.constraints), program.state_columns.shape[1]))
    slack = np.full(multipliers.shape, np.inf)
    for i, (rows, at) in program.constraint_rows.items():
        np.add.at(multipliers[i], at, point.multipliers[rows])
        np.minimum.at(slack[i], at, -1.0 if equations.constraints[i].equality else -point.rows[rows])
    bounds = [i for i in layout.imposed if layout.is_bound(program.problem, i)]
    if bounds:
        t = np.full((1, program.state_columns.shape[1]), program.problem.start)
        signals = np.zeros((len(equations.signals), *t.shape))
        values = program.problem.values(point.x[program.state_columns][:, None], signals, t).constraints[:, 0]
    claimed = set()
    for i in sorted(bounds, key=lambda i: -values[i, 0]):  # the tightest of several on one state
        side = (equations.simple_bounds[i], equations.constraints[i].sign)
        if side not in claimed:
            claimed.add(side)
            multipliers[i] = np.maximum(side[1] * point.bound_multipliers[program.state_columns[side[0]]], 0)
            slack[i, 1:] = -values[i, 1:]
            for edge in program.parts.firings:  # the bound holds after the jump too
                column, at = program.after_columns[side[0], edge], program.parts.at_edges[edge]
                if column != program.state_columns[side[0], at]:
                    multipliers[i, at] += max(side[1] * point.bound_multipliers[column], 0)
    return multipliers, slack
