"""A trajectory as a point of a program's NLP: its variables, their scales, and the multipliers of a warm start."""

from __future__ import annotations

import numpy as np

from ocp_solvers.collocation import hull_multipliers
from ocp_solvers.collocation.program import Program
from ocp_solvers.collocation.transcription import objects
from ocp_solvers.native.kernel import compile_kernel
from ocp_solvers.piecewise import Array
from ocp_solvers.problem.scales import Scales
from ocp_solvers.problem.trajectory import Trajectory

# The scaled objective is this much for each collocation point, so that the barrier's pull does not grow with the mesh.
OBJECTIVE_PER_POINT = 10.0
_INSIDE = 1e-6  # of an element: a time this far from its edge is on its own side of a jump
_NESTING = 3  # sums within sums whose multipliers a warm start has
_NUDGE = 1e-5  # of its size: IPOPT would take a start that sits exactly on a saddle for a minimum


def first_point(
    program: Program, guess: Trajectory, scales: Scales, objective_scale: float
) -> tuple[Array, Array, Array]:
    """The full point for `guess`, and the scales of variables and rows."""
    parts, edges = program.parts, program.mesh.edges
    x, scale, rows = (np.zeros(program.nlp.size[1]), np.ones(program.nlp.size[1]), np.full(program.nlp.size[0], np.nan))
    x[program.state_columns] = guess.smoothly_at(guess.x, program.times(edges))
    scale[program.state_columns] = scales.states[:, None]
    for j, (columns, places) in enumerate(zip(program.knot_columns, parts.knot_places, strict=True)):
        # Just inside the element, to be on its own side of a jump.
        times = edges[:-1, None] + np.diff(edges)[:, None] * np.clip(places, _INSIDE, 1 - _INSIDE)
        x[columns], scale[columns] = guess.control(times)[j], scales.controls[j]
    if parts.edges.move:
        x[program.edge_columns], scale[program.edge_columns] = edges, edges[-1] - edges[0]
    for column, phase in zip(program.length_columns, parts.edges.phases, strict=True):
        x[column] = edges[phase.last] - edges[phase.first]
        scale[column] = x[column] if phase.is_limited else edges[-1] - edges[0]
    for (state, edge, _), variable in parts.model.jumped.items():
        i, column = program.problem.equations.states.index(state), program.columns_of(objects([variable]))
        x[column], scale[column] = _just_after(program, guess, guess.x, edge)[i], scales.states[i]
    if parts.sums:
        _start_sums(program, guess, x, scale)
    rows[0] = objective_scale / (OBJECTIVE_PER_POINT * parts.at_points.size)
    for i, (constraint_rows, _) in program.constraint_rows.items():
        rows[constraint_rows] = scales.constraints[i]
    return x, scale, rows


def _just_after(program: Program, guess: Trajectory, values: Array, edge: int) -> Array:
    edges = program.mesh.edges
    return guess.smoothly_at(values, edges[[edge]] + _INSIDE * np.diff(edges, append=edges[-1])[edge])[:, 0]


def _start_sums(program: Program, guess: Trajectory, x: Array, scale: Array) -> None:
    equations, sums, t = program.problem.equations, program.parts.sums, program.mesh.points.ravel()
    inputs = (*sums, *equations.states, *equations.signals, "t")
    kernel = compile_kernel(inputs, equations.parameters, tuple(sums.values()))
    known = [guess.smoothly_at(guess.x, t), guess.control(t), program.problem.inputs(t), t[None]]
    values = np.ones((len(sums), len(t)))
    for _ in sums:  # each round settles one more level of nesting
        values, before = kernel(np.concatenate([values, *known]), program.problem.parameters), values
        if np.array_equal(values, before):
            break
    columns, largest = program.columns_of(program.parts.sum_variables), np.abs(values).max(axis=1, keepdims=True)
    x[columns], scale[columns] = values, np.where(largest > 0, largest, 1)


def first_multipliers(program: Program, guess: Trajectory) -> Array | None:
    if guess.costates is None:
        return None
    y, mesh = np.zeros(program.nlp.size[0]), program.mesh
    y[program.dynamics_rows] = -guess.smoothly_at(guess.costates, mesh.points) * mesh.scheme.weights
    if not mesh.scheme.is_radau:
        y[program.join_rows] = -guess.at(guess.costates, mesh.edges[1:])
    states, m = program.problem.equations.states, program.parts.model
    setting = {(state, 0): row for state, row in m.initial.items()} | {key[:2]: row for key, row in m.jumps.items()}
    for (state, edge), row in setting.items():
        y[program.rows_of(objects([row]))] = -_just_after(program, guess, guess.costates, edge)[states.index(state)]
    for i, (rows, at) in program.constraint_rows.items() if guess.cumulative_multipliers is not None else ():
        assert guess.cumulative_multipliers is not None
        if not program.problem.equations.constraints[i].is_path:
            y[rows] = guess.cumulative_multipliers[i, -1, -1]
            continue
        if guess.swept and i in program.hulls and len(rows) == mesh.points.size:
            y[rows] = hull_multipliers.of_a_constraint(mesh, guess, i)
            continue
        order = np.argsort(at, kind="stable")
        y[rows[order]] = np.diff(
            guess.at(guess.cumulative_multipliers[i : i + 1], program.cell_ends(i, mesh.edges)[at[order]])[0],
            prepend=0,
        )
    return y if np.isfinite(y).all() else None


def complete(program: Program, x: Array, y: Array, scales: Scales, barrier: float, unit: float) -> None:
    """Add the multipliers that no trajectory carries: those that make the Lagrangian stationary at x."""
    nlp, parts = program.nlp, program.parts
    if not (parts.sums or program.hulls_of_bounds):
        return
    x[nlp.fixed] = nlp.fixed_values
    entries, slopes = np.nan_to_num(nlp.evaluate(x)[1], posinf=0, neginf=0), np.zeros(len(x))

    def of_the_lagrangian() -> Array:
        weights = np.r_[1, y[nlp.rows[1:]]][nlp.first.rows]
        slopes[nlp.free] = np.bincount(nlp.first.columns, entries * weights, len(nlp.free))
        return slopes

    if parts.sums:
        rows, columns = program.rows_of(parts.sum_rows), program.columns_of(parts.sum_variables)
        for _ in range(_NESTING):
            y[rows] -= of_the_lagrangian()[columns]
    of_the_lagrangian()
    for j, rows in program.hulls_of_bounds.items():
        columns, bounds = (
            program.knot_columns[j][parts.is_free[j]],
            (program.problem.lower[j], program.problem.upper[j]),
        )
        x[columns], multipliers = hull_multipliers.of_bounds(
            program.mesh.scheme.points, x[columns], slopes[columns], bounds, scales.controls[j], barrier, unit
        )
        y[rows] = multipliers[:, : rows.shape[1]]


def nudge(program: Program, x: Array, scales: Scales) -> None:
    for j, columns in enumerate(program.knot_columns):
        values, nudge = x[columns], _NUDGE * scales.controls[j]
        inside = (program.problem.lower[j] + nudge < values) & (values < program.problem.upper[j] - nudge)
        x[columns] += nudge * inside * np.sin(np.linspace(0.5, 4, len(values)))[:, None]
