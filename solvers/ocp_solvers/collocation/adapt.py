"""Solve, check, refine, and solve again from there, until the answer holds."""

from __future__ import annotations

import gc
from dataclasses import dataclass, replace

import numpy as np

from ocp_models import limits
from ocp_models.calculus import gradients
from ocp_models.expression import names
from ocp_solvers.collocation.assess import SHARE, Assessment, assess
from ocp_solvers.collocation.formulation import Formulation
from ocp_solvers.collocation.mesh import SHORTEST, Mesh, on_breakpoints
from ocp_solvers.collocation.program import Program, Solved
from ocp_solvers.collocation.transcription import layout
from ocp_solvers.control_law import Hamiltonian
from ocp_solvers.outcome import Iterate
from ocp_solvers.probes import Survey
from ocp_solvers.problem import Problem
from ocp_solvers.trajectory import Sizes, Trajectory, sampled
from ocp_solvers.watch import OutOfTime, Watch

_MESHES = 24
_POLISHES = 4  # further meshes for a sharper control, once the tolerance is met
_STALLS = 5  # meshes in a row without a better error
_GROWTH = 100  # times the first mesh's elements, but at least _MANY_ELEMENTS, where refinement is given up
_MANY_ELEMENTS = 3000
_RESCALE = 100.0  # an objective that turns out this much smaller than it was scaled for is solved again
_LEAST_OBJECTIVE = 1e-6  # of its response: IPOPT is not asked to resolve less
_RUNAWAY = 0.1  # relative error of the objective that, with a negative population, marks a spurious solution
_LARGE = 30_000  # variables: the collector is paused, so a model this large is freed before the next is built
_STRETCHES = 4  # solves that look for a free final time before its breakpoints are put on the mesh
_WINDOWS = 40  # and that move it from one pair of breakpoints to the next


@dataclass(frozen=True, eq=False)
class Outcome:
    """The end of one attempt. `trouble` is empty if every check passed."""

    form: Formulation
    trouble: str
    assessment: Assessment | None = None
    change: float | None = None
    settled: bool = False
    program: Program | None = None


def control_shapes(problem: Problem, guess: Trajectory) -> tuple[str, ...]:
    """A control that enters linearly gets straight pieces: free nodal values would ring on a singular arc."""
    equations, m = problem.equations, len(problem.lower)
    signals, rng = sampled(problem.signals(guess.control), guess.t), np.random.default_rng(0)
    prices = rng.uniform(1, 2, len(equations.limits))
    hamiltonian = Hamiltonian(
        problem, guess.x, rng.uniform(1, 2, guess.x.shape), signals[m:], guess.t, prices
    )
    curved = (hamiltonian.curvature(signals[:m]) != 0).any(axis=(1, 2))
    for j, name in enumerate(equations.controls):
        curvature = equations.pontryagin.curvature[j]
        curved[j] |= name in names(curvature)  # it may vanish at the guess alone
        for limit in (limit for limit in equations.limits if limit.is_path):
            slope = gradients([limit.pointwise], [name])[0].get(name)
            curved[j] |= slope is not None and (limit.equality or name in names(slope))
    return tuple(
        "held" if hold else "nodal" if bent else "linear"
        for hold, bent in zip(problem.hold, curved, strict=True)
    )


class Refinement:
    """One formulation, from one guess. With `fixed`, the first mesh is judged and kept."""

    def __init__(
        self, form: Formulation, survey: Survey, tolerance: float, watch: Watch, fixed: bool = False
    ) -> None:
        self.form, self.survey, self.tolerance, self.watch, self.fixed = form, survey, tolerance, watch, fixed
        self.program: Program | None = None
        self.polishes = _POLISHES
        self._best = Outcome(form, "")

    def run(self, mesh: Mesh, guess: Trajectory, objective: float) -> Outcome:
        """`guess` is in the model's own states, and `objective` is about what it costs."""
        problem = self.form.original
        self.shapes = control_shapes(problem, guess)
        self._layout = layout(
            self.form.problem, self.shapes, self.form.imposed, problem.positive & self.form.bounded
        )
        try:
            trouble = self._refine(mesh, guess, self.survey.sizes(guess), objective)
        except OutOfTime:
            trouble = f"the time limit of {self.watch.time_limit:g} s passed"
        return (
            self._best
            if self._best.settled and not self._best.trouble
            else replace(self._best, trouble=trouble)
        )

    def _refine(self, mesh: Mesh, guess: Trajectory, sizes: Sizes, objective: float) -> str:
        problem, tolerance = self.form.original, self.tolerance
        most = min(max(_MANY_ELEMENTS, _GROWTH * mesh.elements), limits.ELEMENTS)
        previous, halved, confirmed, polishes, progress = None, False, False, 0, []
        for _ in range(_MESHES):
            before = self.watch.iterations
            scale = _ipopt_scale(sizes, objective)
            solved = self._solve(mesh, guess, sizes, scale)
            if not solved.converged and (mesh.pins or guess.costates is not None):
                solved = self._solve(replace(mesh, pins=()), replace(guess, costates=None), sizes, scale)
            if not solved.converged:
                return f"IPOPT ended with '{solved.ending}' on {mesh.elements} elements"
            with self.watch.timing("verify"):
                found = assess(self.form, self.survey, solved, self.shapes, tolerance)
            guess, sizes, objective = found.path, found.sizes, solved.objective
            error = found.error
            self.watch.history.append(
                Iterate(solved.mesh.elements, self.watch.iterations - before, problem.sign * objective, error)
            )
            if self._spurious(found):
                return f"a population went negative on {mesh.elements} elements"
            if scale > _RESCALE * _ipopt_scale(sizes, objective) and (self.fixed or found.accurate):
                mesh = solved.mesh
                continue
            change = None if previous is None else abs(objective - previous) / found.objective_size
            confirmed |= halved and change is not None and change <= SHARE * tolerance
            if self.fixed and found.accurate and found.blind.any():
                change = self._change_on_halving(found, scale)
                confirmed = change <= SHARE * tolerance
            settled = found.accurate and (confirmed or not found.blind.any())
            if settled or not self._best.settled:
                self._best = Outcome(
                    self.form, "" if settled else "unsettled", found, change, settled, self.program
                )
            polishes += settled or bool(polishes)
            if self.fixed or polishes > self.polishes or (settled and found.sharp):
                return f"{mesh.elements} fixed elements are too few for the tolerance"
            progress.append(error if not found.accurate else 0.0)
            if min(progress[-_STALLS:]) > min(progress[:-_STALLS], default=np.inf) > 0:
                return f"refinement stopped helping at {mesh.elements} elements"
            parts = np.maximum(found.needed, found.wanted)
            # Where no estimate applies, the test is whether halving the elements moves the objective.
            halved = (
                not confirmed
                and found.blind.any()
                and (found.accurate or previous is None or error < 30 * tolerance)
            )
            if halved:
                parts = np.maximum(parts, 1 + found.blind)
            previous, mesh = objective, solved.mesh.refined(problem, parts, found.cuts, found.pins)
            if mesh.elements > most:
                return f"the tolerance needs more than {most} elements"
        return f"refinement had not settled after {_MESHES} meshes"

    def _spurious(self, found: Assessment) -> bool:
        lowest = found.path.x[self.form.original.positive].min(initial=0)
        return bool(
            lowest < 0 and found.objective_error > _RUNAWAY and not self.form.bounded and not self.fixed
        )

    def _change_on_halving(self, found: Assessment, scale: float) -> float:
        program = self.program
        finer = found.solved.mesh.refined(self.form.original, 1 + found.blind, found.cuts, found.pins)
        check = self._solve(finer, found.path, found.sizes, scale)
        self.program = program
        return (
            abs(check.objective - found.solved.objective) / found.objective_size
            if check.converged
            else np.inf
        )

    def _solve(self, mesh: Mesh, guess: Trajectory, sizes: Sizes, scale: float) -> Solved:
        """With a free final time and breakpoints, this also finds which two of them it lies between."""
        problem = self.form.original
        if not problem.free or not (problem.hold.any() or len(problem.inputs.edges) > 2):
            return self._solve_once(mesh, guess, sizes, scale)
        for _ in range(_STRETCHES if guess.costates is None else 0):
            solved = self._solve_once(replace(mesh, anchored=False), guess, sizes, scale)
            if not solved.converged:
                return solved
            guess, before = self.form.outward(solved.path), len(problem.breakpoints(mesh.edges[-1]))
            mesh = mesh.stretched(problem, guess.end)
            if len(problem.breakpoints(guess.end)) == before:
                break
        for _ in range(_WINDOWS):
            solved = self._solve_once(mesh, guess, sizes, scale)
            inner, end = problem.breakpoints(mesh.edges[-1])[1:-1], solved.path.end
            span = end - problem.start
            passed = len(problem.breakpoints(end - SHORTEST * span)) - 2 > len(inner)
            if not solved.converged or not (passed or (solved.at_anchor and len(inner))):
                return solved
            edges = solved.mesh.edges if passed else mesh.edges[mesh.edges <= inner[-1]]
            mesh = Mesh(on_breakpoints(problem, edges), mesh.scheme, latest=np.inf if passed else inner[-1])
            guess = self.form.outward(solved.path)
        return replace(solved, ending="no settled final time")

    def _solve_once(self, mesh: Mesh, guess: Trajectory, sizes: Sizes, scale: float) -> Solved:
        form, watch = self.form, self.watch
        watch.check()
        watch.say(f"{mesh.elements} elements, building")
        with watch.timing("build"):
            if self.program and self.program.serves(form.problem, mesh, self._layout):
                self.program.update(form.problem)
            else:
                if self.program and self.program.nlp.size[1] > _LARGE:
                    self.program = None
                    gc.collect()
                self.program = Program(form.problem, mesh, self._layout)
        with watch.timing("solve"):
            start = form.inward(guess.stretched(mesh.edges[0], mesh.edges[-1]))
            solved = self.program.solve(
                start,
                form.sizes(sizes),
                scale,
                self.tolerance,
                watch,
                form.original.positive & ~form.logarithmic,
            )
        if not solved.converged:
            watch.check()
        return solved


def _ipopt_scale(sizes: Sizes, objective: float) -> float:
    return (
        float(np.fmax(abs(objective), _LEAST_OBJECTIVE * sizes.response))
        if objective
        else sizes.response or 1.0
    )
