"""One mesh solved and verified, with the safeguards that keep IPOPT near its start and the retries if it fails."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp_solvers import reasons
from ocp_solvers.bridge.ending import Ending
from ocp_solvers.collocation.constraint_rows import HULL_DEGREE
from ocp_solvers.collocation.formulation import Formulation
from ocp_solvers.collocation.marking import MeshResult, mark
from ocp_solvers.collocation.mesh_solver import MeshSolver
from ocp_solvers.collocation.nlp_run import ITERATIONS, NlpSolution, Start
from ocp_solvers.collocation.settings import BELIEVABLE, CLOSE, ROUGH, Settings
from ocp_solvers.collocation.shapes import Shape, straightened
from ocp_solvers.integration.baseline import Baseline
from ocp_solvers.reasons import Reason
from ocp_solvers.results import Iterate

_FEW_ITERATIONS = 40  # from converged sweeps, or with sliding edges: fewer than ten, if all is well
_FROM_A_GOOD_GUESS = 100  # iterations from the bottom of a screened basin, where most need fewer than thirty
_WHILE_STRETCHING = 250  # iterations with joints: a phase that has far to go changes the controls all round it
_RUNAWAY = 0.1  # relative error of the objective that, with a negative population, marks a spurious solution
_FIRST_REACH, _MOST_REACH = 0.7, 50.0  # of the move limits, which doubles with each move
_WIDENING = 8.0  # of that reach, where no point within it is feasible
_FIRST_GAIN = 1e-3  # relative gain in the objective that is below the error of a first mesh
_NEXT_ERROR = 0.1  # and of a later one, as a share of the last one's
_COSTLY, _COSTLY_WORK = 30, 20_000  # IPOPT iterations, or work, that make one mesh cost as much as two
_RESCALE = 100.0  # an objective that turns out this much smaller than it was scaled for is solved again
_FREE = 0.05  # share of the tolerance, or of the mesh's own error, that the move limits may cost


class Failed(Exception):
    def __init__(self, reason: Reason) -> None:
        self.reason = reason


class SafeguardedSolver:
    """`form` and `shapes` are those of the last mesh. They change as solutions show what the problem needs."""

    def __init__(
        self, form: Formulation, shapes: tuple[Shape, ...], baseline: Baseline, settings: Settings, solver: MeshSolver
    ) -> None:
        self.form, self.shapes, self.baseline, self.settings, self.solver = form, shapes, baseline, settings, solver
        self.most_work = settings.most_work
        self.has_answer = False  # then a further mesh gets few iterations, and no second try
        self.edges_may_slide = self.phases_may_stretch = self._may_enclose = True
        self._may_stop_early = not settings.fixed_mesh
        self.cost = 0  # of the last mesh, in further meshes of the usual cost
        self._counted = solver.monitor.iterations  # the IPOPT iterations that the history has

    def solve(self, start: Start) -> MeshResult:
        """The solution on this mesh. Where move limits hold it back, they are widened and moved to where it ended.

        Raises `Failed` if there is none.
        """
        monitor, work = self.solver.monitor, self.solver.monitor.work
        reach = _FIRST_REACH if self.form.bounded else np.inf
        while True:
            solved = self._solved(replace(start, reach=reach, least_gain=self._least_gain(start)))
            if solved.usable:
                found = self._marked(solved, start)
                # Multipliers grow without bound where IPOPT only seems to stagnate, as the NLP is just infeasible.
                if not (solved.converged or found.estimated_error < BELIEVABLE):
                    self._may_stop_early = False
                    continue
                own_error = 0.0 if found.accurate else min(found.error, ROUGH)
                if solved.held_back <= _FREE * max(own_error, self.settings.tolerance):
                    self.cost = max(monitor.history[-1].iterations // _COSTLY, (monitor.work - work) // _COSTLY_WORK)
                    return found
                start = replace(self.start_from(found), error=solved.held_back)
                reach = 2 * (reach if np.isfinite(reach) else _FIRST_REACH)
                if not self.settings.fixed_mesh:
                    unresolved = found.errors.state > CLOSE
                    start = replace(start, mesh=solved.mesh.refined(found.problem, 1 + unresolved, (), ()))
                if reach > _MOST_REACH:
                    raise Failed(reasons.HeldByMoveLimits())
            elif solved.ending is Ending.INFEASIBLE and _WIDENING * reach <= _MOST_REACH:
                reach *= _WIDENING
            else:
                raise Failed(reasons.NotConverged(solved.ending, solved.mesh.elements))

    def with_free_phases(self, found: MeshResult) -> MeshResult:
        """The same mesh with its joints free, solved only as far as it takes to see whether that gains."""
        parts = np.ones(found.solved.mesh.elements, np.int64)
        mesh = found.solved.mesh.jointed(found.problem, parts, (), found.phases.joints)
        self.phases_may_stretch = True  # a failure on a rougher mesh says little of this one
        slight = _FREE * self.settings.tolerance
        program = self.solver.program
        freed = self.solve(replace(self.start_from(found), mesh=mesh, error=slight, least_gain=slight))
        self.solver.program = program  # that of `found`, for a later warm start
        return freed

    def restates(self, found: MeshResult, start: Start) -> bool:
        """Whether the same mesh must be solved again, with the objective scaled anew or controls of other shapes."""
        is_last = self.settings.fixed_mesh or found.accurate
        if is_last and start.objective_scale > _RESCALE * self.start_from(found).objective_scale:
            return True
        before = self.shapes
        if not found.accurate:
            self.shapes = straightened(before, found.ringing)
        return self.shapes != before

    def enclose(self, found: MeshResult) -> None:
        if self._may_enclose and not self.has_answer:
            self.form = replace(self.form, enclosed=_to_enclose(self.form, found, self.settings.tolerance))

    def start_from(self, found: MeshResult) -> Start:
        return Start(
            mesh=found.solved.mesh,
            path=found.next_guess,
            scales=found.checked.scales,
            objective=found.objective,
            error=max(found.error, self.settings.tolerance * found.unestimated.any()),
        )

    def _least_gain(self, start: Start) -> float:
        """A mesh that will be refined anyway need not be solved to the end."""
        if not self._may_stop_early:
            return 0.0
        gain = min(_NEXT_ERROR * start.error or _FIRST_GAIN, _FIRST_GAIN)
        return gain if gain > self.settings.tolerance else start.least_gain

    def _is_on_trial(self, start: Start) -> bool:
        """Whether this is the first mesh from a good guess, and another formulation may suit that better."""
        settings = self.settings
        return settings.give_up_early and not start.error and (settings.near_optimum or start.path.from_sweep)

    def _solved(self, start: Start) -> NlpSolution:
        """One run of IPOPT; if that fails, another with move limits, or without what may have made it fail."""
        iterations = _FROM_A_GOOD_GUESS if self._is_on_trial(start) else ITERATIONS
        if start.mesh.pins or self.has_answer or (self._is_on_trial(start) and start.path.from_sweep):
            iterations = _FEW_ITERATIONS
        if start.mesh.joints:
            iterations = _WHILE_STRETCHING
        self._check_budget()
        # Move limits can keep IPOPT near the last mesh's solution, unless its phases or its logarithms must travel.
        can_be_held = 0 < start.error < ROUGH and self.form.name == "plain" and not start.mesh.joints
        start = replace(start, most_work=self.most_work, stays_near=can_be_held)
        solved = self.solver.solve(self.form, self.shapes, start, iterations)
        if solved.usable or self.has_answer:
            return solved
        self._check_budget()
        if self._is_on_trial(start) and solved.ending is Ending.OUT_OF_ITERATIONS:
            raise Failed(reasons.LeftGoodStart())
        if start.mesh.pins:
            self.edges_may_slide = False
            return self._solved(replace(start, mesh=replace(start.mesh, pins=())))
        if solved.ending is Ending.STRAYED:
            self.form = replace(self.form, bounded=True)
            return self._solved(replace(start, reach=_FIRST_REACH))
        if start.mesh.joints:
            self.phases_may_stretch = False
            return self._solved(replace(start, mesh=replace(start.mesh, joints=())))
        if self.form.enclosed:  # on a coarse mesh that asks more than the constraint does, and may be infeasible
            self.form, self._may_enclose = replace(self.form, enclosed=()), False
            return self._solved(start)
        if start.path.costates is not None:
            return self._solved(replace(start, path=replace(start.path, costates=None)))
        return solved

    def _check_budget(self) -> None:
        if self.solver.monitor.work >= self.most_work:
            raise Failed(reasons.OverBudget())

    def _verified(self, solved: NlpSolution) -> MeshResult:
        """With its errors estimated and its elements marked."""
        form, monitor = self.form, self.solver.monitor
        with monitor.timing("verify"):
            found = mark(form, self.baseline, solved, self.shapes, self.settings.tolerance)
        iterations, self._counted = monitor.iterations - self._counted, monitor.iterations
        objective = form.original.sign * solved.objective
        monitor.history.append(Iterate(solved.mesh.elements, iterations, objective, found.error))
        return found

    def _marked(self, solved: NlpSolution, start: Start) -> MeshResult:
        """The verified solution. Raises `Failed` if it is spurious."""
        form, found = self.form, self._verified(solved)
        negative = found.path.x[form.original.positive].min(initial=0) < 0
        if negative and found.checked.objective_error > _RUNAWAY and not (form.bounded or self.settings.fixed_mesh):
            raise Failed(reasons.NegativePopulation(solved.mesh.elements))
        if self._is_on_trial(start) and found.estimated_error > 1 and not (form.bounded or self.settings.fixed_mesh):
            raise Failed(reasons.LeftGoodStart(converged=True))
        return found


def _to_enclose(form: Formulation, found: MeshResult, tolerance: float) -> tuple[int, ...]:
    """The state constraints that a solution has passed between the points. Finer meshes would go on gaining by that."""
    equations = form.problem.equations
    passed = found.errors.excess.max(axis=1) > tolerance * found.checked.scales.constraints
    return tuple(
        i
        for i, constraint in enumerate(equations.constraints)
        if (i in form.enclosed or (passed[i] and found.solved.active[i].any()))
        and not constraint.equality
        and form.problem.is_state_constraint(constraint)
        and found.solved.mesh.scheme.degree <= HULL_DEGREE
    )
