"""The collocation solver, from the top. These guesses are collocated, in this order, and the best answer wins:

1. the start that was given, and the basins that screening found, each within its share of the work;
2. a control that keeps the constraints, if the first guess came nowhere near to that;
3. those that ran out of their share, if they may still win;
4. the best constant control, if nothing has been verified;
5. random starts, if a held control with a linear cost meets a path constraint;
6. the best answer with a short pulse moved, where simulation shows a gain;
7. the random starts that the user asked for.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import islice

from pyomo.common.gc_manager import PauseGC

from ocp_models.language.expression import ZERO
from ocp_solvers import reasons
from ocp_solvers.collocation.settings import CLOSE
from ocp_solvers.integration.baseline import Baseline
from ocp_solvers.integration.features import anchored_at_features
from ocp_solvers.monitor import Monitor
from ocp_solvers.piecewise import Piecewise
from ocp_solvers.problem import Problem
from ocp_solvers.search import angles, choice, feasibility, guesses, ill_posed, no_control, pulses
from ocp_solvers.search.attempts import Attempt, Collocator
from ocp_solvers.search.guesses import Guess
from ocp_solvers.search.options import Options, Warm
from ocp_solvers.solution import Solution
from ocp_solvers.threads import one_thread
from ocp_solvers.verification.optimality import better_constant_control

__all__ = ["Options", "Warm", "solve"]

_SHARE, _SHARE_FOR_EACH = 6e5, 1.2e4  # of `Monitor.work` for one guess: a few seconds; or so much a state or control
_RIVAL = 0.5  # of that work, for a guess that comes after an answer has been found
_MOST_SAMPLES, _SAMPLING = 16, 2e6  # random starts for held controls, and the work for them all
_REPEATS = 4  # of those starts in a row that find no new optimum, after which the rest are left out
_MOVES = 4  # of a pulse to another time, each with a solve of its own


def solve(problem: Problem, options: Options, start: Warm | Piecewise | None, monitor: Monitor) -> Solution:
    """The best optimum that the search finds, with the evidence for it."""
    if problem.has_no_choice:
        return no_control.solve(problem, options.tolerance, monitor)
    with one_thread():
        return _solve(problem, options, start, monitor)


def _solve(problem: Problem, options: Options, start: Warm | Piecewise | None, monitor: Monitor) -> Solution:
    problem.equations.prepare()
    baseline = Baseline(anchored_at_features(angles.unbounded(problem)))
    if hopeless := ill_posed.undefined(baseline) or feasibility.violated_at_start(baseline, options.tolerance):
        return choice.without_answer(baseline, options, hopeless, [])
    with monitor.timing("guess"):
        plan = guesses.plan(baseline, options, start, monitor)

    search = _Search(baseline, options, monitor)
    first, *others = plan.guesses
    search.collocate(first, others_wait=bool(others))
    if not search.best() and (ray := ill_posed.unbounded_ray(baseline, monitor)):
        return choice.without_answer(baseline, options, ray, search.attempts)
    if search.doubts_feasibility():
        closest = feasibility.least_violation(search.attempts[-1].local.form, baseline, options.tolerance, monitor)
        if closest and closest.missed:
            reason = reasons.LeastViolation(closest.missed)
            return choice.without_answer(baseline, options, reason, search.attempts, closest.trial)
        others += [Guess(label="from a feasible control", control=closest.path.control)] if closest else []
    for guess in others:
        search.collocate(guess, others_wait=True)
    for attempt in search.given_up():
        if choice.might_win(options, attempt, search.best()):
            search.collocate(attempt.guess, unfinished=attempt)
    if not search.answered() and (constant := search.untried_constant()):
        search.collocate(constant)
    if options.explore and not plan.convex:
        search.sample_held_controls()
        plan = replace(plan, guesses=(*plan.guesses, *search.move_pulses()))
    further = list(islice(guesses.random_starts(baseline, seed=3), options.starts - 1))
    for guess in further:
        search.collocate(guess, others_wait=True, in_full=True)
    if runaway := ill_posed.runaway(baseline, search.attempts):
        return choice.without_answer(baseline, options, runaway, search.attempts)
    return choice.chosen(problem, baseline, options, plan, search.attempts, further, monitor)


class _Search:
    """The attempts so far."""

    def __init__(self, baseline: Baseline, options: Options, monitor: Monitor) -> None:
        self.baseline, self.options, self.monitor = baseline, options, monitor
        self.attempts: list[Attempt] = []

    def collocate(
        self, guess: Guess, *, others_wait: bool = False, in_full: bool = False, unfinished: Attempt | None = None
    ) -> None:
        """Solve, verify and refine. Unless `in_full`, that stops once the best answer so far is plainly better.

        If `others_wait` it also stops after its share of work, unless by then it is close to a better answer.
        """
        if self.attempts and self.monitor.expired:
            return
        best, problem = self.best(), self.baseline.problem
        share = max(_SHARE, _SHARE_FOR_EACH * (len(problem.initial) + len(problem.lower))) * (_RIVAL if best else 1)
        collocator = Collocator(
            baseline=self.baseline,
            options=self.options,
            monitor=self.monitor,
            best=best,
            in_full=in_full,
            most_work=self.monitor.work + share if others_wait and not self.options.elements else math.inf,
        )
        # A Pyomo model is so many objects that the cyclic collector would spend longer on it than IPOPT does.
        with PauseGC():
            self.attempts += collocator.attempts(guess, unfinished)

    def sample_held_controls(self) -> None:
        """Along a constraint, a held control with a linear cost may gain by alternating, in many ways.

        Those optima differ too little for the screening to tell them apart, so random starts are collocated.
        """
        problem, best = self.baseline.problem, self.best()
        curvatures = zip(problem.hold, problem.equations.pontryagin.curvature, strict=True)
        is_linear = any(0 < hold < math.inf and curvature is ZERO for hold, curvature in curvatures)
        if not (best and is_linear and best.result.solved.on_constraint.any()):
            return
        counts, most_work = [self._count_of_optima()], self.monitor.work + _SAMPLING
        for guess in islice(guesses.random_starts(self.baseline, seed=4), _MOST_SAMPLES):
            self.collocate(guess, others_wait=True)
            counts.append(self._count_of_optima())
            if self.monitor.work > most_work or counts[-1 - _REPEATS :].count(counts[-1]) > _REPEATS:
                break

    def _count_of_optima(self) -> int:
        best, solved = self.best(), [attempt for attempt in self.attempts if attempt.local.result]
        return len(choice.optima(self.options, best, solved)) if best else 0

    def move_pulses(self) -> list[Guess]:
        """The guesses that were tried."""
        moved: list[Guess] = []
        for _ in range(_MOVES):
            leader = min(self.attempts, key=choice.upper_bound)
            if math.isinf(choice.upper_bound(leader)) or (moved and leader.guess is not moved[-1]):
                break
            with self.monitor.timing("guess"):
                guess = pulses.better_timed(self.baseline, leader.result, self.options.tolerance, self.monitor)
            if not guess:
                break
            self.collocate(guess)
            moved.append(guess)
        return moved

    def best(self) -> Attempt | None:
        return min((attempt for attempt in self.attempts if attempt.verified), key=lambda a: a.objective, default=None)

    def given_up(self) -> list[Attempt]:
        """Those that ran out of their share of the work. The ones that got as far as a solution come first."""
        over = [attempt for attempt in self.attempts if isinstance(attempt.local.failure, reasons.OverBudget)]
        # To start those again would repeat the attempts that came to an end.
        ended = {attempt.guess for attempt in self.attempts if attempt.local.result and attempt not in over}
        return sorted((a for a in over if a.local.result or a.guess not in ended), key=choice.upper_bound)

    def doubts_feasibility(self) -> bool:
        """Whether nothing so far has come close to meeting the constraints."""
        results = [attempt.local.result for attempt in self.attempts]
        if any(found and (found.checked.constraint_error <= CLOSE or self.options.elements) for found in results):
            return False
        return not self.monitor.expired and feasibility.is_in_doubt(self.baseline)

    def answered(self) -> bool:
        best = self.best()
        return bool(best and not choice.beaten_by_constant(self.baseline, self.options, best))

    def untried_constant(self) -> Guess | None:
        """The best constant control, unless an attempt has started from it, or a fixed mesh is at fault."""
        if self.options.elements and any(attempt.local.result for attempt in self.attempts):
            return None
        control = (better_constant_control(self.baseline, math.inf) or self.baseline.ranked[0]).control
        is_tried = any(attempt.guess.control is control for attempt in self.attempts)
        return None if is_tried else Guess(label="constant guess", control=control)
