"""The problem by single shooting on a few constant pieces. A value and its exact gradient are cheap.

With each constraint g divided by its scale, the violation is

    V = mean over time of Σ max(0, g)² for the path constraints  +  Σ max(0, g)² for the others

and the merit is J + weight · V. At a minimum of that, J + 2·weight·V estimates the constrained optimum to second order,
as 2·weight·g are the multipliers (Nocedal and Wright, Numerical Optimization, 17.1). A path constraint with a window
may have no value outside it, so it is not integrated with the states, but sampled at the ends of the intervals.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ocp_models.language.calculus import gradients, reverse_gradient
from ocp_models.language.expression import ONE, ZERO, Expr, node, postorder, symbol
from ocp_solvers.integration.baseline import Baseline
from ocp_solvers.native.kernel import Kernel
from ocp_solvers.native.routine import compile_routine
from ocp_solvers.piecewise import Array, Indices
from ocp_solvers.problem import Problem
from ocp_solvers.problem.equations import Equations
from ocp_solvers.problem.links import Link
from ocp_solvers.problem.scales import Scales
from ocp_solvers.search import shooting_loops as loops
from ocp_solvers.search.shooting_grid import CLOCK, PACE, SHARE, Course, Pieces

_MOST_STEPS = 10_000  # of one simulation: past that the problem is too stiff for an explicit method
_MOST_TAPE = 25_000_000  # numbers kept for the adjoint, to bound the memory
_FLOOR = 1e-3  # of its scale, below which a state that may cross zero needs no relative accuracy
_TINY = 1e-100  # that floor for a positive state, whose relative accuracy matters however small it gets
_DIFFERENCE = 1e-7  # of its unit: the step in a variable by which the table of intervals is differentiated
# The work of one evaluation, in about a nanosecond each. It is counted, and not timed, so that results do not depend on
# the machine's load.
_WORK_OF_A_CALL, _WORK_OF_A_NODE, _WORK_OF_A_STATE = 80_000, 8, 50


class Shot(NamedTuple):
    """One simulation. `variables` are those of `Pieces`."""

    variables: Array
    objective: float
    path_violation: float  # the first part of V
    violation: float  # V
    ends: Array  # g of each final or integral constraint, then of each point constraint
    missed: Array  # the same, but zero where an inequality holds
    states: Array  # (time, state), at the ends of the intervals

    def merit(self, weight: float) -> float:
        return self.objective + weight * self.violation

    def estimate(self, weight: float) -> float:
        return self.objective + 2 * weight * self.violation


class Shooting(Pieces):
    """`work` counts what has been spent."""

    def __init__(self, baseline: Baseline, scales: Scales) -> None:
        super().__init__(baseline)
        self.work, problem = 0.0, baseline.problem
        constraints = problem.equations.constraints
        imposed = tuple(i for i in range(len(constraints)) if not _kept(problem, i))
        self._timed = [i for i in imposed if constraints[i].is_timed]
        self._is_point = np.array([constraints[i].at is not None for i in self._timed], bool)
        self.has_path_constraints = any(constraints[i].is_path for i in imposed)
        ends = sorted((c for c in constraints if not c.is_path), key=lambda constraint: constraint.is_timed)
        self.equalities = np.array([constraint.equality for constraint in ends], bool)  # among `Shot.ends`
        self._kernels = _kernels(problem.equations, imposed)
        self._parameters = np.r_[problem.parameters, scales.constraints]
        self._least_missed = np.where(self.equalities, -np.inf, 0)
        self._allocate(scales)

    def _allocate(self, scales: Scales) -> None:
        problem, kernels, intervals = self.problem, self._kernels, len(self.grid) - 1
        n, signals, length = len(problem.initial), self._guessed.values.shape[1], kernels.field.shape[2]
        most = min(_MOST_STEPS, _MOST_TAPE // (loops.STAGES * (signals + 1 + length))) + 2 * intervals
        self._values, self._slopes = self._guessed.values.copy(), self._guessed.slopes.copy()
        sizes = [intervals * signals, intervals * signals, intervals * length, length, len(self.lower)]
        self._derivatives = np.zeros(sum(sizes))  # in one array, to be cleared at once
        *parts, self._costates, self._gradient = np.split(self._derivatives, np.cumsum(sizes[:-1]))
        self._by_values, self._by_slopes, self._kicks = (part.reshape(intervals, -1) for part in parts)
        states = np.where(problem.positive & (problem.initial > 0), _TINY, _FLOOR * scales.states)
        # The accumulators are the cost, then V's path part and the integrals, which are divided by their scales.
        floor = np.r_[states, scales.sensitivity or np.inf, _FLOOR, np.ones(length - n - 2)]
        self._path, self._run = np.zeros((intervals + 1, length)), np.zeros(4, np.int64)
        self._states, self._widths = self._path[:, :n], self.widths[:, None]
        self._states[0] = problem.initial
        at_end = np.zeros(kernels.endpoint.shape[2]).reshape(-1, 1 + signals + length)
        self._outputs, (point, out) = at_end[:, 0], np.zeros((2, signals + 1 + 2 * length))
        self._workspace = loops.Workspace(
            field=kernels.field, reverse=kernels.reverse, endpoint=kernels.endpoint, parameters=self._parameters,
            n=length, signals=signals, controls=len(problem.lower), intervals=intervals, most_steps=most,
            outputs=len(at_end), grid=self.grid, floor=floor, variables=np.zeros(len(self.lower)),
            sources=self._guessed.sources.copy(), values=self._values, slopes=self._slopes, run=self._run,
            path=self._path, at_end=at_end, weights=np.zeros(2 + len(self.equalities)), kicks=self._kicks,
            costates=self._costates, by_values=self._by_values, by_slopes=self._by_slopes, gradient=self._gradient,
            tableau=loops.TABLEAU, point=point, out=out, stages=np.empty(loops.STAGES * length),
            tape=np.empty(most * loops.STAGES * (signals + 1 + length)), taken=np.empty(2 * most),
        )  # fmt: skip
        self._forward = compile_routine(loops.forward).bound(self._workspace)
        self._backward = compile_routine(loops.backward).bound(self._workspace)
        self._compared, self._apart = np.zeros((2, intervals + 1, n)), np.zeros(1)
        self._distance = compile_routine(loops.distance).bound(
            *self._compared, _FLOOR * scales.states, intervals + 1, n, self._apart
        )
        self._work_of_a_step = _WORK_OF_A_NODE * kernels.nodes + _WORK_OF_A_STATE * (length + (signals - 3) / 4)

    def simulate(self, variables: Array) -> Shot | None:
        """None if the simulation blows up, or takes too many steps."""
        self._taped, self._course_taped = variables, (course := self.course(variables))
        self._workspace.variables[:] = variables
        if self.placing:
            self._values[:], self._slopes[:] = course.values, course.slopes
            self._workspace.sources[:], self._states[0] = course.sources, course.problem.initial
        self._jumps: list[tuple[int, Link, Array, int]] = []  # with the kernel's argument, and the steps up to there
        self._changes: dict[int, tuple[Array, Array, Array]] = {}  # of the table, for a step in a placing variable
        first = steps = 0
        for interval, link in [*course.links, (len(self._values), None)]:
            self._run[0], self._run[1], self._run[2] = first, interval, steps
            first, steps = interval, self._forward()
            if steps < 0 or not link:
                break
            choices = [
                variables[self.variable_of[c]] if c in self.variable_of else course.problem.numbers[c]
                for c in link.choices
            ]
            point = np.concatenate([self._at_end_of(interval - 1), self._path[interval], choices])
            self._jumps.append((interval, link, point, steps))
            self._path[interval] = self._kernels.jumps[link.jump](point, self._parameters)
        self._steps = steps
        self._spend(abs(steps))
        if steps < 0:
            return None

        objective, on_paths = self._outputs[:2].tolist()
        ends = self._outputs[2:].copy()
        if self._timed:
            sampled = self._sample(course)
            on_paths, ends = on_paths + sampled[~self._is_point].sum(), np.append(ends, sampled[self._is_point])
        missed = np.maximum(ends, self._least_missed)
        violation = on_paths + float(missed.dot(missed))
        if not math.isfinite(violation):
            return None
        return Shot(variables, objective, on_paths, violation, ends, missed, self._states.copy())

    def _spend(self, steps: int) -> None:
        self.work += _WORK_OF_A_CALL * (1 + len(self._jumps) / 4) + steps * self._work_of_a_step

    def _at_end_of(self, interval: int) -> Array:
        return self._values[interval] + self._slopes[interval] * self._widths[interval]

    def _sample(self, course: Course) -> Array:
        """For each constraint with a time, its g or its part of V. The derivatives at each sample are kept."""
        y, kernels = self._path[1:].copy(), self._kernels
        for interval, _, point, _ in self._jumps:
            y[interval - 1] = point[self._values.shape[1] :][: y.shape[1]]
        points = np.concatenate([self._values + self._slopes * self._widths, y], axis=1).T
        weights = course.judged[self._timed] * np.where(self._is_point[:, None], 1, self._widths.T)
        rows, weights = kernels.timed(points, self._parameters), np.r_[weights, weights[kernels.timed_rows]]
        rows = np.where(weights > 0, rows * weights, 0)
        self._derivatives_at_samples = rows[len(self._timed) :]
        return rows[: len(self._timed)].sum(axis=1)

    def gradient(self, shot: Shot, weights: Array) -> Array:
        """Of weights · (objective, path violation, ends)."""
        if shot.variables is not self._taped:
            self.simulate(shot.variables)
        signals = self._values.shape[1]
        self._workspace.weights[:] = weights
        self._derivatives.fill(0)
        if self._timed:
            own, kernels = np.full(len(self._timed), weights[1]), self._kernels
            own[self._is_point] = weights[len(self._outputs) :]
            direct = np.zeros((signals + len(self._costates), len(self._values)))
            np.add.at(direct, kernels.timed_columns, own[kernels.timed_rows, None] * self._derivatives_at_samples)
            self._by_values += direct[:signals].T
            self._kicks += direct[signals:].T

        gradient, ends = self._gradient, (len(self._values), self._steps)
        self._spend(self._steps)
        for interval, link, point, steps in [*self._jumps[::-1], (0, None, None, 0)]:
            self._run[:] = interval, ends[0], steps, ends[1]
            self._backward()
            ends = interval, steps
            if link:
                back = self._kernels.reverse_jumps[link.jump](np.r_[point, self._costates], self._parameters)
                by_signals, self._costates[:], by_choices = np.split(back, [signals, signals + len(self._costates)])
                self._by_values[interval - 1] += by_signals
                self._by_slopes[interval - 1] += by_signals * self._widths[interval - 1]
                for name, slope in zip(link.choices, by_choices, strict=True):
                    if name in self.variable_of:
                        gradient[self.variable_of[name]] += slope
        for variable in self.placing:
            gradient[variable] += self._through_the_table(shot.variables, variable)
        return gradient.copy() if math.isfinite(gradient.dot(gradient)) else np.zeros(len(gradient))

    def _through_the_table(self, variables: Array, variable: int) -> float:
        """The part of a derivative that comes from moving the times and the start."""
        course, step = self._course_taped, _DIFFERENCE * self.units[variable]
        if self.growth:
            return float(np.vdot(self._by_values, self.growth[1]) + np.vdot(self._by_slopes, self.growth[2]))
        if variable not in self._changes:
            moved = variables.copy()
            moved[variable] += step
            other = self.course(moved, like=course)
            start = other.problem.initial - course.problem.initial
            self._changes[variable] = other.values - course.values, other.slopes - course.slopes, start
        values, slopes, start = self._changes[variable]
        change = np.vdot(self._by_values, values) + np.vdot(self._by_slopes, slopes)
        return float(change + self._costates[: len(start)] @ start) / step

    def distance(self, a: Shot, b: Shot) -> float:
        """The largest difference of their states, relative to each state's size."""
        self._compared[0], self._compared[1] = a.states, b.states
        self._distance()
        return float(self._apart[0])


def _kept(problem: Problem, i: int) -> bool:
    """Whether the dynamics keep this constraint unaided."""
    equations = problem.equations
    return equations.constraints[i].implied and bool(problem.positive[equations.simple_bounds[i]])


@dataclass(frozen=True, eq=False, kw_only=True)
class _Kernels:
    """y is the states, the cost, the path part of V, and the integrals. s is the nominal time."""

    field: Kernel  # (signals, s, y) to y'
    reverse: Kernel  # (signals, s, y, w) to the derivatives of w·y' by y and the signals
    endpoint: Kernel  # (signals, y) to J, the path violation and the final g, each with its derivatives
    timed: Kernel  # (signals, y) to the g, or the rate of V, of each constraint with a time; then their derivatives
    timed_rows: Indices  # which of those constraints each derivative is of
    timed_columns: Indices  # and which argument it is by
    jumps: list[Kernel]  # (signals, y, choices) to y after the jump
    reverse_jumps: list[Kernel]  # (signals, y, choices, w) to the derivatives of w·y after it by the first three
    nodes: int  # in the expression graph of the field


@lru_cache(maxsize=16)
def _kernels(equations: Equations, imposed: tuple[int, ...]) -> _Kernels:
    equations, pace = equations.substituted({"t": symbol(CLOCK)}), symbol(PACE)
    scales = [symbol(f"scale:{i}") for i in range(len(equations.constraints))]
    y = [*map(symbol, equations.states), symbol("total:cost"), symbol("total:violation")]
    at_end, path_violation, integrands, timed = [y[-2] + equations.terminal, y[-1]], ZERO, [], []
    for i in imposed:
        constraint = equations.constraints[i]
        g = (constraint.pointwise if constraint.is_path else constraint.final) / scales[i]
        if constraint.integrand is not ZERO:
            y.append(symbol(f"total:{i}"))
            integrands.append(constraint.integrand / scales[i] * pace)
            g += y[-1]
        square = (g if constraint.equality else node("max", g, ZERO)) ** 2
        if constraint.is_timed:
            timed.append(square * symbol(SHARE) if constraint.is_path else g)
        elif constraint.is_path:
            path_violation += square
        else:
            at_end.append(g)
    rates: list[Expr] = [rate * pace for rate in (*equations.dynamics, equations.running)]
    rates += [path_violation * symbol(SHARE), *integrands]

    signals, state, n = [*equations.signals, CLOCK, PACE, SHARE], [item.name for item in y], len(equations.states)
    weights, point = [symbol(f"weight:{i}") for i in range(len(y))], [*signals, *state]
    constants, by_weight = [*equations.parameters, *(item.name for item in scales)], [item.name for item in weights]

    def reverse(outputs: list[Expr], arguments: list[str]) -> list[Expr]:
        return reverse_gradient(list(zip(weights, outputs, strict=True)), arguments)

    rows = [part for value in at_end for part in (value, *reverse_gradient([(ONE, value)], point))]
    slopes = [(k, point.index(name), d) for k, row in enumerate(gradients(timed, point)) for name, d in row.items()]
    afters = [([*equations.after(j), y[n] + j.cost, *y[n + 1 :]], [*point, *j.choices]) for j in equations.jumps]
    endpoint = Kernel(point, constants, rows)
    return _Kernels(
        field=Kernel([*signals, "t", *state], constants, rates),
        reverse=Kernel([*signals, "t", *state, *by_weight], constants, reverse(rates, [*state, *signals])),
        endpoint=endpoint,
        timed=Kernel(point, constants, [*timed, *(d for _, _, d in slopes)]) if timed else endpoint,
        timed_rows=np.array([k for k, _, _ in slopes], np.int64),
        timed_columns=np.array([column for _, column, _ in slopes], np.int64),
        jumps=[Kernel(arguments, constants, after) for after, arguments in afters],
        reverse_jumps=[Kernel([*own, *by_weight], constants, reverse(after, own)) for after, own in afters],
        nodes=len(postorder([*equations.dynamics, equations.running, path_violation, *integrands])),
    )
