"""One mesh's NLP, kept for many problems that differ in their numbers, and solved again from a point near its solution.

From such a point IPOPT needs few iterations, but each of them costs as much as ten of `interior_point`. The point
that is reached must also pass the second-order test of `kkt`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ocp_solvers.bridge import ipopt
from ocp_solvers.bridge.ending import Ending
from ocp_solvers.collocation.first_point import OBJECTIVE_PER_POINT, first_multipliers, first_point
from ocp_solvers.collocation.formulation import Formulation
from ocp_solvers.collocation.nlp_run import NlpSolution
from ocp_solvers.collocation.program import Program
from ocp_solvers.collocation.read_back import control_of, solution_of
from ocp_solvers.collocation.transcription import layout
from ocp_solvers.continuation import interior_point, kkt
from ocp_solvers.native.routine import compile_routine
from ocp_solvers.piecewise import Array, Indices, Piecewise
from ocp_solvers.problem.scales import Scales
from ocp_solvers.problem.trajectory import Trajectory, sample_times

_MARGIN, _GOALS = 1e-2, (1e-11, 1e-7)  # the infeasibility aimed at as a share of the tolerance, and its range
_SLACKER = 30.0  # times that, for the other conditions, which weigh less in the objective than a defect does
_LEAST_BARRIER = 0.1  # of that infeasibility
# The first barrier. A small one is quick while the bounds that hold stay nearly the same. A large one lets an arc move.
SMALL_BARRIER, MEDIUM_BARRIER, LARGE_BARRIER = 1e-6, 1e-4, 0.1
_FEW_ITERATIONS, _ITERATIONS = 12, 30  # before the large barrier is tried, and with it
# An edge slides only within the elements beside it. If one of them shrinks to this share, all edges are spaced anew.
_SQUEEZED, _SLIDES = 0.5, 12
_LEAST_SIZE = 1e-6  # of its typical size, that a state is measured against where it is smaller


@dataclass(frozen=True, eq=False, kw_only=True)
class Corrected:
    found: ipopt.Point  # less the variables that the NLP substitutes out, and the multipliers of their rows
    point: Array  # the free variables, then the multipliers of the variables and rows: a start for another problem

    @property
    def objective(self) -> float:
        return float(self.found.rows[0])


class Corrector:
    """`guess` and `scales` are typical of the problems to come. No solve depends on those before it."""

    def __init__(self, program: Program, guess: Trajectory, scales: Scales) -> None:
        self.program, self._own, self._scales, nlp = program, program.problem, scales, program.nlp
        element = np.full(nlp.size[1], -1)
        element[program.state_columns[:, 1:]] = np.searchsorted(
            program.parts.at_edges[1:], np.arange(1, program.state_columns.shape[1])
        )
        self._order = order = kkt.ordering(nlp, element)
        self._rows, self._is_state = nlp.rows[1:], element[order.variables] >= 0
        _, sizes, row_sizes = first_point(program, guess, scales, 1.0)
        self._typical, self._given_sizes = sizes[order.variables], row_sizes[self._rows]
        mesh, problem = program.mesh, program.problem
        anchors = [*problem.breakpoints(problem.end), *(pin.time for pin in mesh.pins)]
        self._anchors = np.unique(
            list(map(mesh.edge_at, anchors)) if program.parts.edges.move and not problem.free else []
        )
        self._kinds = b""

    def move_to(self, form: Formulation) -> bool:
        """Give the NLP the numbers of another problem. False if that needs another NLP."""
        program, own, problem = self.program, self._own, form.problem
        built, nlp = program.parts.layout, program.nlp
        same_bounds = np.array_equal(problem.lower, own.lower) and np.array_equal(problem.upper, own.upper)
        if not same_bounds and (program.mesh.pins or nlp.reader.ranges):  # these have the bounds built in
            return False
        program.problem = own
        as_built = problem if same_bounds else replace(problem, lower=own.lower, upper=own.upper)
        if (problem.start, problem.end) != (own.start, own.end) or not program.serves(as_built, program.mesh, built):
            return False
        program.update(problem)
        wanted = layout(problem, built.shapes, form.imposed, built.enclosed)
        states = program.state_columns[:, 1:]
        nlp.lower[states], nlp.upper[states] = np.array([wanted.lower, wanted.upper])[..., None]
        for knots, lower, upper in zip(program.knot_columns, problem.lower, problem.upper, strict=True):
            nlp.lower[knots], nlp.upper[knots] = lower, upper
        return wanted.imposed == built.imposed

    def point_of(self, path: Trajectory, edges: Array) -> Array:
        """The start that `path` gives. It has costates, and was solved on `edges`, which may have slid since."""
        program, nlp, order = self.program, self.program.nlp, self._order
        t = sample_times(edges, path.t.shape[1] - 1)
        unslid = replace(path, t=t, control=replace(path.control, edges=edges))
        x, multipliers = first_point(program, unslid, self._scales, 1.0)[0], first_multipliers(program, unslid)
        if program.parts.edges.move:
            x[program.edge_columns] = np.interp(program.mesh.edges, edges, path.control.edges)
        x[nlp.fixed] = nlp.fixed_values
        y = np.zeros(len(nlp.rows)) if multipliers is None else multipliers[nlp.rows]
        y[0] = 1
        # A bound's multiplier is what the other terms leave of the Lagrangian's gradient.
        slopes = np.zeros(nlp.size[1])
        slopes[nlp.free] = np.bincount(nlp.first.columns, nlp.evaluate(x)[1] * y[nlp.first.rows], len(nlp.free))
        is_bounded = np.isfinite(nlp.lower) | np.isfinite(nlp.upper)
        return np.r_[x[order.variables], -(slopes * is_bounded)[order.variables], y[1:]]

    def correct(self, point: Array, objective_scale: float, tolerance: float, barrier: float) -> Corrected | None:
        """None if no minimum is found near `point`."""
        iterate, goal = self._iterate(), min(max(_MARGIN * tolerance, _GOALS[0]), _GOALS[1])
        iterate.unit = objective_scale / (OBJECTIVE_PER_POINT * self.program.parts.at_points.size)
        iterate.least_barrier = _LEAST_BARRIER * goal
        attempts = {barrier: _FEW_ITERATIONS, LARGE_BARRIER: _ITERATIONS}.items()
        for _ in range(_SLIDES):
            x = self._full(point)
            runs = (self._run(iterate, x.copy(), point[len(self._typical) :], *limits, goal) for limits in attempts)
            if not (found := next(filter(None, runs), None)):
                return None
            point = np.concatenate([iterate.values[: len(self._typical)], iterate.multipliers])
            edges = self.program.edge_columns
            if not len(self._anchors) or (np.diff(found.x[edges]) > _SQUEEZED * np.diff(x[edges])).all():
                return Corrected(found=found, point=point)
        return None

    def _full(self, point: Array) -> Array:
        """The NLP's own point, within its bounds. The fixed edges keep their places among those that slide."""
        nlp, variables = self.program.nlp, self._order.variables
        x = np.zeros(nlp.size[1])
        x[nlp.fixed] = nlp.fixed_values
        x[variables] = np.minimum(np.maximum(point[: len(variables)], nlp.lower[variables]), nlp.upper[variables])
        if len(self._anchors):
            built, edges = self.program.mesh.edges, self.program.edge_columns
            x[edges] = np.interp(built, built[self._anchors], x[edges[self._anchors]])
        return x

    def control(self, corrected: Corrected, tolerance: float) -> Piecewise:
        """Much quicker than the whole `solution`. The edges must be fixed."""
        return control_of(self.program, corrected.found, self.program.mesh.edges, self._scales, tolerance)[1]

    def solution(self, corrected: Corrected, tolerance: float) -> NlpSolution:
        found = replace(corrected.found, x=corrected.found.x.copy(), multipliers=corrected.found.multipliers.copy())
        self.program.nlp.complete(found.x, found.multipliers)
        return solution_of(self.program, found, self._scales, abs(corrected.objective) or 1.0, tolerance)

    def _iterate(self) -> interior_point.InteriorIterate:
        """With the bounds as they now are."""
        nlp, variables = self.program.nlp, self._order.variables
        lower = np.concatenate([nlp.lower[variables], nlp.row_lower[self._rows]])
        upper = np.concatenate([nlp.upper[variables], nlp.row_upper[self._rows]])
        fixed = lower == upper
        sides = np.isfinite([lower, upper]) & ~fixed
        if self._kinds != (kinds := fixed.tobytes() + sides.tobytes()):
            self._kinds, self._state = kinds, self._allocated(np.flatnonzero(fixed), *np.nonzero(sides))
        self._state.targets[:], self._state.levels[:] = lower[fixed], np.array([lower, upper])[sides]
        return self._state

    def _allocated(self, fixed: Indices, side: Indices, bounded: Indices) -> interior_point.InteriorIterate:
        system = self._order.system
        by_bound = ("levels", "gaps", "slacks", "duals", "slack_steps", "dual_steps")
        return interior_point.InteriorIterate(
            system=system,
            **{name: np.zeros(system.rows) for name in ("values", "multipliers", "sizes")},
            gradient=np.zeros(system.variables),
            typical=self._typical,
            equations=len(fixed),
            fixed=fixed,
            targets=np.zeros(len(fixed)),
            bounds=len(bounded),
            bounded=np.ascontiguousarray(bounded),
            signs=1.0 - 2 * side,
            **{name: np.zeros(len(bounded)) for name in by_bound},
        )

    def _run(
        self,
        iterate: interior_point.InteriorIterate,
        x: Array,
        start_multipliers: Array,
        barrier: float,
        most: int,
        goal: float,
    ) -> ipopt.Point | None:
        nlp, order, n = self.program.nlp, self._order, len(self._typical)
        start, measure, step = map(compile_routine, (interior_point.start, interior_point.measure, interior_point.step))
        values, multipliers, system = iterate.values, iterate.multipliers, order.system
        y = np.zeros(nlp.size[0])
        values[:n], multipliers[:], y[0] = x[order.variables], start_multipliers, 1
        for iteration in range(most + 1):
            x[order.variables] = values[:n]
            rows, slopes = nlp.evaluate(x)
            values[n:], system.entries[n:] = rows[self._rows], slopes[order.jacobian]
            iterate.gradient[order.gradient_columns] = slopes[order.gradient]
            if not iteration:
                self._set_sizes(iterate)
                start(iterate, barrier)
            measure(iterate)
            y[self._rows] = multipliers[n:]
            if (
                iteration
                and iterate.infeasibility <= goal
                and iterate.error <= _SLACKER * goal
                and np.isfinite(rows).all()
            ):
                bound_multipliers = np.zeros(len(x))
                bound_multipliers[order.variables] = multipliers[:n]
                return ipopt.Point(x, rows, y, bound_multipliers, Ending.CONVERGED, iteration)
            system.hessian = nlp.hessian(y)
            if not (iterate.error < np.inf and step(iterate)):
                break
        return None

    def _set_sizes(self, iterate: interior_point.InteriorIterate) -> None:
        """A defect is measured against the states in it, however small they are: an epidemic may grow from them."""
        system, n = self._order.system, len(self._typical)
        local = np.where(
            self._is_state, np.maximum(np.abs(iterate.values[:n]), _LEAST_SIZE * self._typical), self._typical
        )
        largest = np.maximum.reduceat(np.abs(system.entries) * local[system.columns], system.starts[:-1])[n:]
        iterate.sizes[:n] = self._typical
        iterate.sizes[n:] = np.where(self._given_sizes > 0, self._given_sizes, np.where(largest > 0, largest, 1))
