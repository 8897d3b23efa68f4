"""The local optimum near one guess, by adaptive collocation: solve, verify, estimate, mark, refine.

Each mesh starts from the solution on the last (Betts, Practical Methods for Optimal Control, chapter 4).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ocp_models import limits
from ocp_solvers import reasons
from ocp_solvers.collocation import rivals
from ocp_solvers.collocation.confirmation import Confirmation
from ocp_solvers.collocation.formulation import Formulation
from ocp_solvers.collocation.marking import MeshResult
from ocp_solvers.collocation.mesh import Mesh
from ocp_solvers.collocation.mesh_solver import MeshSolver
from ocp_solvers.collocation.nlp_run import Start
from ocp_solvers.collocation.program import Program
from ocp_solvers.collocation.progress import Progress
from ocp_solvers.collocation.remeshing import next_mesh
from ocp_solvers.collocation.safeguards import Failed, SafeguardedSolver
from ocp_solvers.collocation.settings import BELIEVABLE, Settings
from ocp_solvers.collocation.shapes import as_linear, cheap_controls, control_shapes, straightened
from ocp_solvers.collocation.travel import Travel
from ocp_solvers.integration.baseline import Baseline
from ocp_solvers.monitor import Monitor, OutOfTime
from ocp_solvers.problem.trajectory import Trajectory
from ocp_solvers.reasons import Reason
from ocp_solvers.verification.verdict import FAR, AnswerErrors, failed_check

_MESHES = 24
_EXTRA_MESHES = 4  # for a control that is right pointwise, once the objective meets the tolerance
_GROWTH = 100  # times the first mesh's elements, but at least _MANY_ELEMENTS, where refinement is given up
_MANY_ELEMENTS = 3000


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalSolution:
    """The end of one refinement. `failure` is None if every check passed."""

    form: Formulation
    failure: Reason | None
    result: MeshResult | None = None  # the last mesh that met the tolerance, or else the last that was solved
    errors: AnswerErrors | None = None  # of that result
    settled: bool = False
    program: Program | None = None
    earlier: tuple[MeshResult, ...] = ()  # the solutions on the way, by which a rival knows that it is on the same way


def refine(
    form: Formulation,
    baseline: Baseline,
    *,
    mesh: Mesh,
    guess: Trajectory,
    objective: float,
    settings: Settings,
    monitor: Monitor,
    program: Program | None = None,
) -> LocalSolution:
    """`guess` is in the model's own states, and `objective` is about what it costs. `program` may be reused."""
    solver = MeshSolver(settings.tolerance, monitor, program)
    shapes = control_shapes(form.original, guess)
    if form.bounded:  # the values of an unbounded control at the points can exploit a coarse mesh
        shapes = straightened(shapes, np.flatnonzero(np.isinf(form.original.upper - form.original.lower)).tolist())
    if settings.near_optimum and not guess.from_sweep:
        gain = min(abs(objective - baseline.ranked[0].run.objective), abs(objective))
        shapes = as_linear(shapes, cheap_controls(form.original, guess, gain))
    refinement = _Refinement(SafeguardedSolver(form, shapes, baseline, settings, solver))
    scales = baseline.scales(guess)
    start = Start(mesh=mesh, path=guess, scales=scales, objective=objective, near_optimum=settings.near_optimum)
    try:
        reason = refinement.run(start)
    except OutOfTime:
        reason = monitor.reason
    except Failed as failed:
        reason = failed.reason
    return refinement.best if refinement.best.settled else replace(refinement.best, failure=reason)


class _Refinement:
    def __init__(self, nlp: SafeguardedSolver) -> None:
        self.nlp, self.settings, self.monitor = nlp, nlp.settings, nlp.solver.monitor
        self.best = LocalSolution(form=nlp.form, failure=None)
        self._confirmation = Confirmation(self.settings.tolerance)
        self._progress = Progress(nlp.form.original.equations.controls)
        self._extra_meshes = 0
        self._travel = Travel(self.settings.tolerance)

    def run(self, start: Start) -> Reason:
        """Why refinement ended. That is of no interest if a settled answer has been kept by then."""
        nlp, most = self.nlp, min(max(_MANY_ELEMENTS, _GROWTH * start.mesh.elements), limits.ELEMENTS)
        for _ in range(_MESHES):
            found = nlp.solve(start)
            if nlp.restates(found, start):
                start = nlp.start_from(found)
                continue
            if self._is_outdone(found):
                return reasons.Outdone()
            found = self._judged(found)
            if reason := self._reason_to_stop(found):
                return reason
            parts = np.maximum(found.needed, self._confirmation.parts(found))
            if nlp.cost <= _EXTRA_MESHES:
                parts = np.maximum(parts, found.wanted)
            start = replace(nlp.start_from(found), mesh=next_mesh(found, nlp, parts, self._travel.goes_on))
            nlp.enclose(found)
            if start.mesh.elements > most:
                return reasons.TooManyElements(most)
        return reasons.TooManyMeshes(_MESHES)

    def _is_outdone(self, found: MeshResult) -> bool:
        """By the best answer so far. One that leads that answer may go on past its share of the work."""
        known, tolerance = self.settings.best_known, self.settings.tolerance
        if known and not self.settings.in_full and rivals.is_outdone(self.nlp.form, found, known, tolerance):
            self._keep(found)
            return True
        if rivals.leads(found, known[-1] if known else None, tolerance):
            self.nlp.most_work = np.inf
        return False

    def _reason_to_stop(self, found: MeshResult) -> Reason | None:
        settings, best = self.settings, self.best
        if best.settled:
            self._extra_meshes += 1 + int(found.unestimated.any()) + self.nlp.cost
        is_sharp = best.settled and best.result is found and found.sharp(settings.control_error)
        if settings.fixed_mesh or is_sharp or self._extra_meshes > (_EXTRA_MESHES if settings.sharpens else 0):
            return reasons.FixedMeshTooCoarse(found.solved.mesh.elements)
        if found.unstable:
            return reasons.OpenLoopUnstable()
        if found.accurate and found.phases.imbalance > FAR and not (best.settled or self.nlp.phases_may_stretch):
            return reasons.PhasesStuck()
        return self._progress.stalled(found, self._confirmation.change)

    def _judged(self, found: MeshResult) -> MeshResult:
        """Put `found` to the verdict, and return the solution to go on from.

        The last that passes is kept, or else the last of all.
        """
        nlp, tolerance, errors, freed = self.nlp, self.settings.tolerance, self._recorded(found), None
        confirmed = self._travel.confirmed(found, errors)
        errors, in_doubt = confirmed or errors, not confirmed and not nlp.has_answer
        if found.accurate and self.settings.fixed_mesh and (in_doubt or failed_check(errors, tolerance)):
            errors = self._errors_by_finer_mesh(found, in_doubt) or errors
        elif found.accurate and in_doubt and not failed_check(replace(errors, imbalance=0.0), tolerance):
            self._keep(found, errors)  # in case the time runs out
            freed = nlp.with_free_phases(found)
            gain = max(found.objective - freed.objective, 0) / found.checked.objective_scale
            errors = replace(errors, change=gain, phases_were_free=bool(freed.solved.mesh.joints))
        settled = found.accurate and not failed_check(errors, tolerance)
        if settled or not self.best.settled:
            self._keep(found, errors, settled)
        if settled or not freed:
            return found
        self._recorded(freed)
        return freed

    def _recorded(self, found: MeshResult) -> AnswerErrors:
        """Its errors, as far as this mesh and the earlier ones show them."""
        self._confirmation.record(found)
        errors = found.answer_errors(self._confirmation.error(found), self._confirmation.change)
        self._travel.record(found, errors)
        return errors

    def _keep(self, found: MeshResult, errors: AnswerErrors | None = None, settled: bool = False) -> None:
        nlp = self.nlp
        self.best = LocalSolution(
            form=nlp.form,
            failure=None,
            result=found,
            errors=errors or found.answer_errors(np.nan, None),
            settled=settled,
            program=nlp.solver.program,
            earlier=(*self.best.earlier, found) if found.error < BELIEVABLE else self.best.earlier,
        )
        nlp.has_answer = settled

    def _errors_by_finer_mesh(self, found: MeshResult, frees_phases: bool) -> AnswerErrors | None:
        """A fixed mesh is returned as it is; the finer one is solved only to compare with."""
        form, solver = self.nlp.form, MeshSolver(self.settings.tolerance, self.monitor)
        mesh, parts = found.solved.mesh, self._confirmation.parts(found)
        meshes = [mesh.refined(found.problem, parts, found.cuts, found.pins)]
        if frees_phases:
            meshes.insert(0, mesh.jointed(found.problem, parts, found.cuts, found.phases.joints))
        for finer in meshes:
            check = solver.solve(
                form, self.nlp.shapes, replace(self.nlp.start_from(found), mesh=finer, path=found.path)
            )
            if check.converged:
                change = abs(check.objective - found.objective) / found.checked.objective_scale
                return replace(found.answer_errors(change, change), phases_were_free=bool(finer.joints))
        return None
