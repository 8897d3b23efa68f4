"""The collocation solver: formulations and first guesses in turn, until one gives an answer that checks out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ocp_models.expression import names
from ocp_solvers.collocation import feasibility, guess, head_start
from ocp_solvers.collocation.adapt import CLOSE, SLOW, Outcome, Refinement
from ocp_solvers.collocation.formulation import Formulation
from ocp_solvers.collocation.mesh import Mesh, graded, uniform
from ocp_solvers.collocation.program import Program
from ocp_solvers.collocation.scheme import Scheme
from ocp_solvers.equations import shared
from ocp_solvers.outcome import Evidence, Status
from ocp_solvers.piecewise import Piecewise
from ocp_solvers.probes import Probe, Survey
from ocp_solvers.problem import Problem
from ocp_solvers.solution import Solution, assemble, unchecked
from ocp_solvers.trajectory import Trajectory, sampled
from ocp_solvers.watch import Watch

_FINER = 3  # times the elements of the first mesh, for the later attempts
_HORIZONS = (0.1, 0.25, 0.5)  # shares of the horizon through which continuation passes
_ROUGH = 1e-2  # its tolerance on the way
_WARM_LENIENCY = 10.0  # on the control's pointwise error, before a compiled program is given up for a new mesh
_UNSETTLED = 2  # attempts that converge without settling; more would only repeat them
_DISAGREEMENT = 10.0  # tolerances between the objectives of two starts


@dataclass(frozen=True, eq=False)
class Warm:
    """What one solve hands to the next. A solve takes the program out of the list while it uses it."""

    form: Formulation
    mesh: Mesh
    path: Trajectory
    objective: float
    programs: list[Program] = field(default_factory=list)


@dataclass(frozen=True)
class Options:
    tolerance: float
    scheme: Scheme
    elements: int | None
    starts: int


def solve(problem: Problem, options: Options, start: Warm | Piecewise | None, watch: Watch) -> Solution:
    # A Pyomo model is so many objects that the cyclic collector would spend longer on it than IPOPT does.
    with PauseGC():
        return _best_of_starts(problem, options, start, watch)


def _best_of_starts(problem: Problem, options: Options, start: Warm | Piecewise | None, watch: Watch) -> Solution:
    search = _Search(Survey(problem), options, watch)
    solutions = [search.solution(start)]
    for seed in range(1, options.starts):
        if not watch.expired:
            with watch.timing("guess"):
                probe = guess.random_probe(search.survey, seed)
            solutions.append(_Search(search.survey, options, watch).solution(probe.control, persist=False))
    if options.starts == 1:
        return solutions[0]
    # A start that settled and is not called optimal has found a local optimum that a constant control beats.
    values = [s.objective if s.evidence.settled else np.nan for s in solutions]
    found = [value for value in values if np.isfinite(value)]
    optimal = [s for s in solutions if s.status is Status.OPTIMAL]
    best = min(optimal, key=lambda s: problem.sign * s.objective, default=solutions[0])
    notes = best.notes
    if found and np.ptp(found) > _DISAGREEMENT * options.tolerance * np.abs(found).max() + np.finfo(float).eps:
        notes += (
            f"The starts disagree: their objectives run from {min(found):.7g} to {max(found):.7g}, "
            "so there are several local optima. This is the best that was found.",
        )
    return replace(best, evidence=replace(best.evidence, starts=tuple(values)), notes=notes)


class _Search:
    def __init__(self, survey: Survey, options: Options, watch: Watch) -> None:
        self.survey, self.problem, self.options, self.watch = survey, survey.problem, options, watch
        self._attempts: list[tuple[str, Outcome]] = []
        self._least_violation: Trajectory | None = None

    def solution(self, start: Warm | Piecewise | None, persist: bool = True) -> Solution:
        if hopeless := self._violated_from_the_start():
            return hopeless
        for label, outcome in self._outcomes(start, persist):
            if not outcome.trouble and outcome.assessment:
                found = outcome.assessment
                if self.survey.beats(found.solved.objective, 2 * self.options.tolerance * found.objective_size):
                    outcome = replace(outcome, trouble="it is a local optimum that a constant control beats")
            self._attempts.append((label, outcome))
            unsettled = sum(bool(o.assessment and not o.settled) for _, o in self._attempts)
            if not outcome.trouble or self.watch.expired or unsettled >= _UNSETTLED or self._mesh_to_blame(outcome):
                break
            if persist and not outcome.assessment and (impossible := self._infeasible()):
                return impossible
        return self._reported()

    def _mesh_to_blame(self, outcome: Outcome) -> bool:
        """A fixed mesh that is too coarse for the control is so however the states are written."""
        found = outcome.assessment
        if not self.options.elements or not found or outcome.settled:
            return False
        return (found.residual or 0) > self.options.tolerance and found.objective_error < CLOSE

    def _outcomes(self, start: Warm | Piecewise | None, persist: bool) -> Iterator[tuple[str, Outcome]]:
        survey = self.survey
        if isinstance(start, Warm):
            yield f"{start.form.name}, warm start", self._warm(start)
        elif start is not None:
            for form in self._formulations(probe := self._resampled(start)):
                yield f"{form.name}, given start", self._from_probe(form, probe, 1, sweeps=True)
        if not persist:
            return
        with self.watch.timing("guess"):
            first = survey.ranked[0]
            forms = self._formulations(first)
        slow = []
        for form in forms:
            outcome = self._from_probe(form, first, 1, sweeps=True, hasty=len(forms) > 1)
            slow += [form] * (outcome.trouble == SLOW)
            yield form.name, outcome
        for form in slow:
            yield f"{form.name}, more iterations", self._from_probe(form, first, 1, sweeps=True)
        if self._least_violation:
            path = self._least_violation
            for form in forms:
                mesh = Mesh(path.control.edges, self.options.scheme)
                yield (f"{form.name}, from a feasible control", self._run(form, mesh, path, first.run.objective))
        others = [survey.beats(np.inf, 0), survey.ranked[len(survey.ranked) // 2], guess.random_probe(survey, 0)]
        for probe in filter(None, others):
            for form in self._formulations(probe)[:2]:
                yield f"{form.name}, another guess", self._from_probe(form, probe, _FINER)
        for form in forms[:2] if not self.problem.free else ():
            yield f"{form.name}, continuation in the horizon", self._continued(form)

    def _formulations(self, probe: Probe) -> list[Formulation]:
        """Plain is the quickest, but logarithms come first where it is known to go wrong."""
        problem = self.problem
        logarithms = guess.logarithms(self.survey, probe.trajectory)
        bounded = Formulation.plain(problem, bounded=True) if problem.positive.any() else None
        order = [Formulation.plain(problem), logarithms, bounded]
        return list(filter(None, [logarithms, bounded, order[0]] if logarithms and self.survey.rebounds else order))

    def _run(
        self,
        form: Formulation,
        mesh: Mesh,
        path: Trajectory,
        objective: float,
        program: Program | None = None,
        hasty: bool = False,
    ) -> Outcome:
        options = self.options
        if options.elements:
            mesh = uniform(self.problem, options.scheme, options.elements, mesh.edges[-1])
        refinement = Refinement(form, self.survey, options.tolerance, self.watch, bool(options.elements))
        refinement.program, refinement.hasty = program, hasty
        if program:
            refinement.leniency = _WARM_LENIENCY
        return refinement.run(mesh, path, objective)

    def _from_probe(
        self, form: Formulation, probe: Probe, fineness: int, sweeps: bool = False, hasty: bool = False
    ) -> Outcome:
        with self.watch.timing("guess"):
            probe_is_ours = probe in self.survey.probes and bool(np.isnan(self.problem.guess).all())
            mesh, probe = guess.fitted_mesh(form, self.survey, probe, self.options.scheme, fineness)
            start = None
            if sweeps and head_start.applies(self.problem, probe.trajectory):
                start = head_start.improved(form, self.survey, probe, mesh, self.options.tolerance, probe_is_ours)
        return self._run(form, *(start or (mesh, probe.trajectory, probe.run.objective)), hasty=hasty)

    def _resampled(self, control: Piecewise) -> Probe:
        """A control from elsewhere, as straight pieces on a first mesh of this problem."""
        problem, (start, end) = self.problem, control.edges[[0, -1]]
        last = float(np.clip(problem.start + end - start, *problem.free)) if problem.free else problem.end
        edges = graded(problem, self.options.scheme, last, self.survey.time_scale, 2).edges
        values = control(np.interp(edges, edges[[0, -1]], [start, end]))
        return self.survey.probe(
            Piecewise.linear(edges, np.clip(values, problem.lower[:, None], problem.upper[:, None]))
        )

    def _warm(self, warm: Warm) -> Outcome:
        problem, old, mesh = self.problem, warm.form.original, warm.mesh
        end = float(np.clip(mesh.edges[-1], *problem.free)) if problem.free else problem.end
        same = np.array_equal(problem.breakpoints(end), old.breakpoints(mesh.edges[-1]))
        same &= np.array_equal([problem.lower, problem.upper], [old.lower, old.upper])
        if not same or mesh.scheme != self.options.scheme:
            mesh = replace(mesh.stretched(problem, end), scheme=self.options.scheme)
        form = warm.form.moved_to(problem)
        path, objective = warm.path.stretched(problem.start, end), warm.objective
        with self.watch.timing("guess"):
            if head_start.applies(problem, path):
                path, objective = head_start.corrected(self.survey, path, self.options.tolerance) or (path, objective)
        program = warm.programs.pop() if warm.programs else None
        try:
            return self._run(form, mesh, path, objective, program)
        finally:
            warm.programs.extend(filter(None, [program]))

    def _continued(self, form: Formulation) -> Outcome:
        """Short horizons are easy, and each is the guess for a longer one. End conditions wait for the last."""
        problem, scheme, path, objective = self.problem, self.options.scheme, None, 0.0
        limits = tuple(limit for limit in problem.equations.limits if limit.is_path)
        for share in _HORIZONS:
            end = problem.start + share * (problem.end - problem.start)
            shorter = replace(problem, end=end, equations=shared(replace(problem.equations, limits=limits)))
            survey = Survey(shorter)
            mesh = graded(shorter, scheme, end, survey.time_scale, _FINER)
            if path is None:
                path, objective = survey.ranked[0].trajectory, survey.ranked[0].run.objective
            outcome = Refinement(replace(form, original=shorter), survey, _ROUGH, self.watch).run(mesh, path, objective)
            if not outcome.assessment:
                return Outcome(form, f"at {share:.0%} of the horizon, {outcome.trouble}")
            path, objective = (
                replace(outcome.assessment.path, costates=None, accrued=None),
                outcome.assessment.solved.objective,
            )
        assert path is not None
        mesh = graded(problem, scheme, problem.end, self.survey.time_scale, _FINER)
        return self._run(form, mesh, path.stretched(problem.start, problem.end), objective)

    def _violated_from_the_start(self) -> Solution | None:
        problem, equations = self.problem, self.problem.equations
        t = np.full((1, 1), problem.start)
        signals = np.concatenate([problem.off[:, None, None], sampled(problem.inputs, t)])
        values = problem.gauges(problem.initial[:, None, None], signals, t)[2:, 0, 0]
        for i, limit in enumerate(equations.limits):
            excess = abs(values[i]) if limit.equality else values[i]
            if limit.is_path and excess > 0 and not names(limit.pointwise) & set(equations.controls):
                probe = self.survey.ranked[0]
                if excess > self.options.tolerance * self.survey.sizes(probe.trajectory).limits[i]:
                    cause = f"{limit.name} ({limit.text}) is missed by {excess:.6g} at the start already"
                    return self._without_answer(
                        Status.INFEASIBLE, f"{cause}. Relax it, or change the initial state.", probe
                    )
        return None

    def _infeasible(self) -> Solution | None:
        """The verdict, if even the least violation is more than the tolerance. It is sought once."""
        problem, survey, tolerance = self.problem, self.survey, self.options.tolerance
        if self._least_violation or (
            all(limit.implied for limit in problem.equations.limits) and problem.positive.all()
        ):
            return None
        if not problem.equations.limits or survey.beats(np.inf, 0):
            return None
        closest = feasibility.least_violation(self._attempts[-1][1].form, survey, tolerance, self.watch)
        self._least_violation = closest.path if closest else None
        if not closest or not closest.missed:
            return None
        remedy = "Relax it, or widen the bounds of the controls."
        message = f"No control meets the constraints: at best, {closest.missed}. {remedy}"
        return self._without_answer(Status.INFEASIBLE, message, closest.probe)

    def _tried(self, skip: Outcome | None = None) -> tuple[str, ...]:
        return tuple(f"{label}: {outcome.trouble}" for label, outcome in self._attempts if outcome is not skip)

    def _without_answer(self, status: Status, message: str, probe: Probe) -> Solution:
        path, evidence = probe.trajectory, unchecked(self.options.tolerance, "none", self._tried())
        sizes = self.survey.sizes(path)
        evidence = replace(
            evidence, constraint_error=float(np.maximum(probe.run.excess / sizes.limits, 0).max(initial=0))
        )
        return assemble(self.problem, (status, message), np.nan, path, probe.run, sizes, evidence)

    def _reported(self) -> Solution:
        problem, tolerance = self.problem, self.options.tolerance
        assessed = [(bool(o.trouble), o.assessment.error, i) for i, (_, o) in enumerate(self._attempts) if o.assessment]
        if not assessed:
            cause = self._attempts[-1 if self.watch.expired else 0][1].trouble
            remedy = (
                "Raise the limit."
                if self.watch.expired
                else ("Check that the objective has a least value and that every control is bounded, or give a guess.")
            )
            return self._without_answer(
                Status.FAILED, f"No solution was found: {cause}. {remedy}", self.survey.ranked[0]
            )
        label, outcome = self._attempts[min(assessed)[2]]
        found = outcome.assessment
        assert found is not None
        verdict = Status.OPTIMAL, "IPOPT converged, and the control passed every check."
        if outcome.trouble:
            remedy = (
                "Raise the limit."
                if self.watch.expired
                else (
                    "Use more elements, or leave their number out."
                    if self.options.elements
                    else "Loosen the tolerance, shorten the horizon, or give the controls a small quadratic cost."
                )
            )
            cause = self._attempts[-1][1].trouble if self.watch.expired else outcome.trouble
            verdict = (
                Status.INACCURATE,
                f"The error is about {found.error:.1e}, against {tolerance:g}: {cause}. {remedy}",
            )
        ringing = tuple(problem.equations.controls[j] for j in found.ringing)
        evidence = Evidence(
            tolerance,
            True,
            outcome.settled,
            found.estimated_error,
            found.objective_error,
            found.constraint_error,
            found.residual,
            outcome.change if found.blind.any() else None,
            ringing,
            label,
            self._tried(outcome),
            found.solved.mesh.elements,
        )
        solution = assemble(problem, verdict, found.solved.objective, found.path, found.run, found.sizes, evidence)
        notes = tuple(
            f"The control {name} rings: it swings from one mesh element to the next. "
            "Only its local mean has meaning there."
            for name in ringing
        )
        assert outcome.program is not None
        warm = Warm(outcome.form, outcome.program.mesh, found.path, found.solved.objective, [outcome.program])
        return replace(solution, notes=notes, warm=warm)
