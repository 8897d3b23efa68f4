"""The NLP of one formulation on one mesh: built, or reused if only its numbers differ, and solved."""

from __future__ import annotations

from dataclasses import replace

from ocp_solvers import checkpoints
from ocp_solvers.collocation import passing
from ocp_solvers.collocation.disposal import dispose_with
from ocp_solvers.collocation.formulation import Formulation
from ocp_solvers.collocation.nlp_run import ITERATIONS, NlpSolution, RunSettings, Start
from ocp_solvers.collocation.optimise import optimise
from ocp_solvers.collocation.program import Program
from ocp_solvers.collocation.shapes import Shape
from ocp_solvers.collocation.transcription import layout
from ocp_solvers.monitor import Monitor
from ocp_solvers.piecewise import Piecewise

_FIRST_PASS = 2e-3  # of the horizon, by which two breakpoints that have met are moved past each other
_SECONDS_A_VALUE = 5e-5  # of a state at a point: less than any machine takes to build an NLP and solve it
_MESH_NOISE = 1e-3  # relative difference between the objectives on two first meshes that says nothing


class MeshSolver:
    """`program` is the NLP that it last solved, or was given. A start is in the model's own states."""

    def __init__(self, tolerance: float, monitor: Monitor, program: Program | None = None) -> None:
        self.tolerance, self.monitor, self.program = tolerance, monitor, program

    def solve(
        self, form: Formulation, shapes: tuple[Shape, ...], start: Start, iterations: int = ITERATIONS
    ) -> NlpSolution:
        """Breakpoints that meet pass each other while that gains, further each time. No order is tried twice."""
        problem, given = form.original, start.path.stretched(*start.mesh.edges[[0, -1]])
        if (control := passing.untied(problem, given.control)) is not given.control:
            start = _moved(form, start, control)
        solved, distance = self._solve_once(form, shapes, start, iterations), _FIRST_PASS
        noise = min(start.error or _MESH_NOISE, _MESH_NOISE) * start.objective_scale
        tried = set()
        while solved.usable and (passed := passing.passed(problem, solved.path.control, distance)):
            tried.add(passing.order(problem, solved.path.control))
            passed, program, other = passing.untied(problem, passed), self.program, None
            if (order := passing.order(problem, passed)) not in tried:
                tried.add(order)
                reached = replace(start, mesh=solved.mesh, path=form.outward(solved.path))
                other = self._solve_once(form, shapes, _moved(form, reached, passed), iterations)
            if other and other.usable and other.objective < solved.objective + noise:
                solved, distance = other, 2 * distance
            elif distance > _FIRST_PASS:
                self.program, distance = program, _FIRST_PASS
            else:
                self.program = program
                break
        return solved

    def _solve_once(self, form: Formulation, shapes: tuple[Shape, ...], start: Start, iterations: int) -> NlpSolution:
        mesh, monitor = start.mesh, self.monitor
        monitor.check()
        monitor.say(f"{mesh.elements} elements, building")
        path = form.inward(start.path.stretched(mesh.edges[0], mesh.edges[-1]))
        problem = form.problem.under(path.control)
        with monitor.timing("build"):
            wanted = layout(problem, shapes, form.imposed, form.enclosed)
            if self.program and self.program.serves(problem, mesh, wanted):
                self.program.update(problem)
            else:
                self.program = None  # freed before the next is built
                monitor.require(_SECONDS_A_VALUE * mesh.elements * mesh.scheme.degree * len(problem.initial))
                with checkpoints.checked_by(monitor.check):
                    self.program = Program(problem, mesh, wanted)
                dispose_with(self.program, self.program.parts.model)
        run = RunSettings(
            tolerance=self.tolerance,
            monitor=monitor,
            positive=form.positive & ~form.logarithmic.any(),
            iterations=iterations,
            least_gain=start.least_gain,
        )
        with monitor.timing("solve"):
            solved = optimise(self.program, replace(start, path=path, scales=form.scales(start.scales)), run)
        if not solved.usable:
            monitor.check()
        return solved


def _moved(form: Formulation, start: Start, control: Piecewise) -> Start:
    """`start` with the static variables and the final time of `control`, on a mesh that has their breakpoints."""
    path = replace(start.path.stretched(*control.edges[[0, -1]]), control=control)
    return replace(start, mesh=start.mesh.stretched(form.original.under(control), path.end), path=path)
