"""What one policy for several scenarios is compared with.

the regret in a scenario    its objective under the policy, less its own optimum
perfect information         the risk of the scenarios' own optima
the nominal policy          the optimum of the model as it stands, replayed in each scenario
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ocp_solvers.continuation import shared_mesh
from ocp_solvers.continuation.branch import Branch, Step
from ocp_solvers.estimation.runner import Mapper
from ocp_solvers.integration.baseline import Baseline
from ocp_solvers.integration.firing import under_policy
from ocp_solvers.monitor import Monitor
from ocp_solvers.problem import Problem
from ocp_solvers.problem.trajectory import Trajectory
from ocp_solvers.reasons import Violation
from ocp_solvers.restatement.joining import ScenarioProblem
from ocp_solvers.restatement.reading import Answer
from ocp_solvers.restatement.solve import StartingPolicy, solve
from ocp_solvers.results import SimulationError, Status
from ocp_solvers.search.options import Options
from ocp_solvers.solution import Solution
from ocp_solvers.verification.replay import replayed, violations

SCOUTS = 4  # scenarios whose own optimum is searched for afresh in any case
_MANY, _PILOTS = 20, 6  # scenarios from which continuation pays, and those that its mesh is fitted to
TIME_SHARE = 0.25  # of a time limit, after which the own optima wait for the policy itself

Follow = Callable[[int], Step | None]  # the nominal optimum continued to the scenario of this index


@dataclass(frozen=True, eq=False, kw_only=True)
class Replay:
    """A given policy in one scenario. The objective is in the user's sense."""

    objective: float = np.nan
    violations: tuple[Violation, ...] = ()


def as_guess(answer: Answer) -> StartingPolicy | None:
    if answer.solution.status not in (Status.OPTIMAL, Status.INACCURATE):
        return None
    return StartingPolicy(control=answer.solution.control, decisions=answer.decisions, warm=answer.warm)


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnOptimum:
    """Of one scenario alone. The whole `answer` is kept only if it is needed, as it is slow to leave a worker."""

    objective: float
    status: Status
    iterations: int  # IPOPT's, which the monitor of a worker would keep to itself
    answer: Answer | None


class OwnOptima:
    """`found` has those that have been gathered, by the scenario's index. Gathering stops at an infeasible one.

    A few scouts search afresh. The others follow the nominal optimum, by continuation if they can, unless a search has
    found several basins. No solve depends on another of its kind, so `mapper` may work ahead on other cores.
    """

    def __init__(
        self, scenarios: Sequence[ScenarioProblem], planned: Answer, options: Options, monitor: Monitor, mapper: Mapper
    ) -> None:
        self._scenarios, self._planned, self._options = scenarios, planned, options
        self._monitor, self._mapper = monitor, mapper
        self._guess = as_guess(planned)
        if self._guess and self._guess.warm and _has_junctions(self._guess.warm.form.original):
            self._guess = replace(self._guess, warm=None)
        self.found: dict[int, OwnOptimum] = {}
        self.infeasible: int | None = None
        self._waiting: deque[int] = deque()
        self._answers: Generator[OwnOptimum, None, None] = mapper(self._alone, ())

    def begin(self, replays: Sequence[Replay]) -> None:
        """Gathers the scouts, and those that are likeliest to be infeasible. The rest are set going."""
        count, monitor = len(self._scenarios), self._monitor
        self._set_going(range(0, count, math.ceil(count / SCOUTS)), partial(self._alone, is_scout=True))
        self.gather(TIME_SHARE)
        if self.infeasible is not None:
            return
        scouts = [own.answer for own in self.found.values() if own.answer]
        explore = self._guess is None or any(map(_has_rivals, [self._planned, *scouts]))
        follow = None
        if not (explore or monitor.has_spent(TIME_SHARE)):
            follow = _continuation(self._scenarios, self._planned, self._options.tolerance)
        first = [i for i in most_violated(replays) if i not in self.found]
        others = [i for i in range(count) if i not in self.found and i not in first]
        self._set_going([*first, *others], partial(self._alone, explore=explore, follow=follow))
        self.gather(TIME_SHARE, max(len(first), 1))

    def gather(self, time_share: float, most: float = math.inf) -> None:
        """Until that share of the time is spent."""
        monitor, most = self._monitor, len(self.found) + most
        while self._waiting and len(self.found) < most and self.infeasible is None:
            if self.found and monitor.has_spent(time_share):
                return
            i = self._waiting.popleft()
            monitor.say(f"scenario {i + 1} of {len(self._scenarios)} alone")
            self.found[i] = own = next(self._answers)
            monitor.iterations += own.iterations
            if own.status is Status.INFEASIBLE:
                self.infeasible = i

    def close(self) -> None:
        self._answers.close()

    def _set_going(self, indices: Sequence[int], alone: Callable[[int], OwnOptimum]) -> None:
        self.close()
        self._waiting, self._answers = deque(indices), self._mapper(alone, indices)

    def _alone(self, i: int, is_scout: bool = False, explore: bool = True, follow: Follow | None = None) -> OwnOptimum:
        monitor, before = self._monitor, self._monitor.iterations
        if follow and (step := follow(i)) and step.passed:
            own = Answer(solution=step.passed.solution(self._options.tolerance, "continuation"), decisions={})
        else:
            with monitor.aside(is_silent=not is_scout):
                own = solve(self._scenarios[i].problem, replace(self._options, explore=explore), self._guess, monitor)
            own = replace(own, solution=replace(own.solution, warm=None), warm=None)  # frees its NLP
        iterations, monitor.iterations, status = monitor.iterations - before, before, own.solution.status
        answer = own if is_scout or self._guess is None or status is Status.INFEASIBLE else None
        return OwnOptimum(objective=own.solution.objective, status=status, iterations=iterations, answer=answer)


def most_violated(replays: Sequence[Replay]) -> list[int]:
    """For each constraint, the scenario in which the policy misses it by most."""
    missed = [(miss.name, miss.amount, i) for i, replay in enumerate(replays) for miss in replay.violations]
    return sorted(set({name: i for name, _, i in sorted(missed)}.values()))


def _continuation(scenarios: Sequence[ScenarioProblem], planned: Answer, tolerance: float) -> Follow | None:
    """On a mesh that suits the scenarios furthest from the nominal one. None if that does not pay, or cannot be had."""
    problems, warm = [scenario.problem for scenario in scenarios], planned.warm
    if len(problems) < _MANY or not warm or warm.rivals or not all(problem.is_standard for problem in problems):
        return None
    if any(problem.equations != warm.form.original.equations for problem in problems):
        return None
    if not (branch := Branch.of(warm, tolerance)):
        return None
    origin, *numbers = (np.r_[problem.parameters, problem.initial] for problem in (warm.form.original, *problems))
    spread = np.ptp([origin, *numbers], axis=0)
    positions = (np.array(numbers) - origin)[:, spread > 0] / spread[spread > 0]
    if not positions.size:
        return None
    furthest = np.argsort(-np.linalg.norm(positions, axis=1), kind="stable")[:_PILOTS]
    fitted, known = shared_mesh.fitted(branch, 0 * positions[0], [(problems[i], positions[i]) for i in furthest])
    return lambda i: fitted.step(problems[i], positions[i], known)


def _has_rivals(answer: Answer) -> bool:
    return len(answer.solution.evidence.optima) > 1


def _has_junctions(standard: Problem) -> bool:
    """A mesh is refined round the junctions of its path constraints, and so is no start for another scenario."""
    return any(constraint.is_path and not constraint.implied for constraint in standard.equations.constraints)


def no_worse(
    scenario: ScenarioProblem,
    own: OwnOptimum | None,
    shared: Solution,
    common: Answer,
    options: Options,
    monitor: Monitor,
) -> float:
    """A scenario's own optimum. If the common policy beats it, it was a local one, and is sought again from there."""
    sign, margin = scenario.problem.sign, 2 * options.tolerance * abs(shared.objective)

    def verified(found: OwnOptimum | Solution | None) -> float:
        return found.objective if found and found.status is Status.OPTIMAL else np.nan

    def holds(objective: float) -> bool:
        return sign * (objective - shared.objective) <= margin

    best = verified(own)
    if common.solution.status is not Status.OPTIMAL:
        return best
    if not holds(best) and not monitor.expired:
        start = StartingPolicy(control=shared.control, decisions=common.decisions)
        best = verified(solve(scenario.problem, options, start, monitor).solution)
    return sign * min(sign * best, sign * shared.objective) if holds(best) else np.nan


def replay(problem: Problem, planned: Answer, tolerance: float) -> Replay:
    """Where the scenario's bounds are tighter than the plan, the controls and decisions stop at them."""
    if planned.solution.status is not Status.OPTIMAL:
        return Replay()
    bounds = problem.decisions
    decisions = {
        n: min(max(value, bounds[n].min), bounds[n].max) for n, value in planned.decisions.items() if n in bounds
    }
    control = replace(planned.solution.control, lower=problem.lower, upper=problem.upper)
    try:
        problem = under_policy(problem, {**planned.decisions, **decisions}, control)
    except SimulationError:
        return Replay()
    run = replayed(problem, control)
    if not run.finite:
        return Replay()
    missed: tuple[Violation, ...] = ()
    if (run.excess > 0).any():
        scales = Baseline(problem).scales(Trajectory(run.t, run.x, control))
        missed = violations(problem, run, scales, tolerance)
    return Replay(objective=problem.sign * run.objective + 0.0, violations=missed)
