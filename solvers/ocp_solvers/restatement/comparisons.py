"""What one policy for several scenarios is compared with.

the regret in a scenario    its objective under the policy, less its own optimum
perfect information         the risk of the scenarios' own optima
the nominal policy          the optimum of the model as it stands, replayed in each scenario
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import closing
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
_TIME_SHARE = 0.25  # of a time limit, after which the own optima wait for the policy itself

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


def own_optima(
    scenarios: Sequence[ScenarioProblem], planned: Answer, options: Options, monitor: Monitor, mapper: Mapper
) -> list[Answer]:
    """Of each scenario alone, up to the first that is infeasible, or as many as there is time for.

    A few scouts search afresh. The others follow the nominal optimum, by continuation if they can, unless a search has
    found several basins. No solve depends on another of its kind, so `mapper` may share them among the cores.
    """
    guess = as_guess(planned)
    if guess and guess.warm and _has_junctions(guess.warm.form.original):
        guess = replace(guess, warm=None)

    def alone(i: int, explore: bool, follow: Follow | None) -> tuple[Answer, int]:
        """With IPOPT's iterations, which the monitor of a worker would keep to itself."""
        if follow and (step := follow(i)) and step.passed:
            return Answer(solution=step.passed.solution(options.tolerance, "continuation"), decisions={}), 0
        before = monitor.iterations
        own = solve(scenarios[i].problem, replace(options, explore=explore), guess, monitor)
        iterations, monitor.iterations = monitor.iterations - before, before
        return replace(own, solution=replace(own.solution, warm=None), warm=None), iterations  # frees its NLP

    def take(indices: Sequence[int], explore: bool, follow: Follow | None = None) -> None:
        with closing(mapper(partial(alone, explore=explore, follow=follow), indices)) as answers:
            for i in indices:
                if found and monitor.has_spent(_TIME_SHARE):
                    return
                monitor.say(f"scenario {i + 1} of {len(scenarios)} alone")
                found[i], iterations = next(answers)
                monitor.iterations += iterations
                if found[i].solution.status is Status.INFEASIBLE:
                    return

    found: dict[int, Answer] = {}
    take(range(0, len(scenarios), math.ceil(len(scenarios) / SCOUTS)), explore=True)
    last = next((i for i, own in found.items() if own.solution.status is Status.INFEASIBLE), len(scenarios))
    explore = guess is None or any(map(_has_rivals, [planned, *found.values()]))
    follow = None if explore or monitor.has_spent(_TIME_SHARE) else _continuation(scenarios, planned, options.tolerance)
    take([i for i in range(last) if i not in found], explore, follow)
    in_order: list[Answer] = []
    while (own := found.get(len(in_order))) and not (in_order and in_order[-1].solution.status is Status.INFEASIBLE):
        in_order.append(own)
    return in_order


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
    scenario: ScenarioProblem, own: Answer | None, shared: Solution, common: Answer, options: Options, monitor: Monitor
) -> float:
    """A scenario's own optimum. If the common policy beats it, it was a local one, and is sought again from there."""
    sign, margin = scenario.problem.sign, 2 * options.tolerance * abs(shared.objective)

    def beaten(answer: Answer) -> bool:
        return (
            answer.solution.status is not Status.OPTIMAL
            or sign * (answer.solution.objective - shared.objective) > margin
        )

    if common.solution.status is not Status.OPTIMAL:
        return own.solution.objective if own and own.solution.status is Status.OPTIMAL else np.nan
    if (not own or beaten(own)) and not monitor.expired:
        own = solve(
            scenario.problem, options, StartingPolicy(control=shared.control, decisions=common.decisions), monitor
        )
    if not own or beaten(own):
        return np.nan
    return sign * min(sign * own.solution.objective, sign * shared.objective)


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
