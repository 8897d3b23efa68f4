"""The collocation solver: attempts in turn until one checks out, and the verdict."""

from __future__ import annotations

from dataclasses import replace
from itertools import chain

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ocp_models.expression import names
from ocp_solvers.collocation import feasibility, guess
from ocp_solvers.collocation.adapt import CLOSE, Outcome
from ocp_solvers.collocation.attempts import Attempts, Options, Warm
from ocp_solvers.outcome import Evidence, Status
from ocp_solvers.piecewise import Piecewise
from ocp_solvers.probes import Probe, Survey
from ocp_solvers.problem import Problem
from ocp_solvers.solution import Solution, assemble, unchecked
from ocp_solvers.trajectory import sampled
from ocp_solvers.watch import Watch

_UNSETTLED = 2  # attempts that converge without settling; more would only repeat them
_DISAGREEMENT = 10.0  # tolerances between the objectives of two starts


def solve(problem: Problem, options: Options, start: Warm | Piecewise | None, watch: Watch) -> Solution:
    # A Pyomo model is so many objects that the cyclic collector would spend longer on it than IPOPT does.
    with PauseGC():
        return _best_of_starts(problem, options, start, watch)


def _best_of_starts(problem: Problem, options: Options, start: Warm | Piecewise | None, watch: Watch) -> Solution:
    survey = Survey(problem)
    solutions = [_Search(survey, options, watch).solution(start)]
    with watch.timing("guess"):
        others = [survey.beyond_a_ridge(problem.sign * solutions[0].objective)]
    for probe in filter(None, chain(others, (guess.random_probe(survey, seed) for seed in range(1, options.starts)))):
        if watch.expired:
            break
        solutions.append(_Search(survey, options, watch).solution(probe.control, persist=False))
    if len(solutions) == options.starts == 1:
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
        self._ways = Attempts(survey, options, watch)

    def solution(self, start: Warm | Piecewise | None, persist: bool = True) -> Solution:
        if hopeless := self._violated_from_the_start():
            return hopeless
        for label, outcome in self._ways.outcomes(start, persist):
            if not outcome.trouble and outcome.assessment:
                found = outcome.assessment
                if self.survey.beats(found.solved.objective, 2 * self.options.tolerance * found.objective_size):
                    outcome = replace(outcome, trouble="it is a local optimum that a constant control beats")
            self._attempts.append((label, outcome))
            unsettled = sum(bool(o.assessment and not o.settled) for _, o in self._attempts)
            if not outcome.trouble or self.watch.expired or unsettled >= _UNSETTLED or self._mesh_to_blame(outcome):
                break
            missed = outcome.assessment and outcome.assessment.constraint_error > CLOSE and not self.options.elements
            if persist and (missed or not outcome.assessment) and (impossible := self._infeasible()):
                return impossible
        return self._reported()

    def _mesh_to_blame(self, outcome: Outcome) -> bool:
        """A fixed mesh that is too coarse for the control is so however the states are written."""
        found = outcome.assessment
        if not self.options.elements or not found or outcome.settled:
            return False
        return (found.residual or 0) > self.options.tolerance and found.objective_error < CLOSE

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
        if self._ways.feasible or (all(limit.implied for limit in problem.equations.limits) and problem.positive.all()):
            return None
        if not problem.equations.limits or survey.beats(np.inf, 0):
            return None
        closest = feasibility.least_violation(self._attempts[-1][1].form, survey, tolerance, self.watch)
        self._ways.feasible = closest.path if closest else None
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
