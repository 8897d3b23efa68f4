"""Which scenarios the joined problem must hold, by the exchange method of semi-infinite programming.

The worst case and CVaR count only the scenarios that turn out badly. Leaving the others out is a relaxation. If its
optimum keeps their constraints, and none of them costs more than the least bad of those that count, it is an optimum of
the whole problem, with zero multipliers for the rest. Otherwise the worst offenders become members too.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from ocp_solvers.piecewise import Array
from ocp_solvers.problem import Problem
from ocp_solvers.restatement.comparisons import Replay, most_violated
from ocp_solvers.restatement.joining import ScenarioProblem
from ocp_solvers.restatement.reading import Reading
from ocp_solvers.restatement.risk import Risk

_SPARE = 2  # members beyond those that are expected to count, for each way of ranking them
_LARGEST_SHARE = 0.7  # of the scenarios: with more members, the risk of another round outweighs the saving
_TIE = 0.1  # of the tolerance, by which a scenario that is left out may cost more than one that counts


def first_members(
    scenarios: Sequence[ScenarioProblem], risk: Risk, optima: Array, nominal: Sequence[Replay]
) -> list[int]:
    """Those that are worst by their own `optima` or under the nominal policy, and that it fails most.

    For the mean that is all of them.
    """
    if risk.kind == "mean" or not allow_the_same(scenarios):
        return list(range(len(scenarios)))
    probabilities, members = np.array([scenario.probability for scenario in scenarios]), set[int]()
    costs = scenarios[0].problem.sign * np.array([replay.objective for replay in nominal])
    for ranked in (optima, np.nan_to_num(costs, nan=np.inf)):
        order = np.argsort(-ranked)
        last = np.flatnonzero(risk.weights(ranked, probabilities)[order])[-1]
        members.update(order[: last + 1 + _SPARE].tolist())
    members.update(most_violated(nominal))
    return sorted(members) if len(members) <= _LARGEST_SHARE * len(scenarios) else list(range(len(scenarios)))


def further_members(
    scenarios: Sequence[ScenarioProblem], risk: Risk, members: list[int], readings: Sequence[Reading], tolerance: float
) -> list[int]:
    """None if the optimum of `members`, which `readings` has in every scenario, is that of all."""
    checks, probabilities = [reading.checked for reading in readings], np.array([s.probability for s in scenarios])
    costs = np.nan_to_num([checked.run.objective for checked in checks], nan=np.inf)
    level = costs[members][risk.weights(costs[members], probabilities[members]) > 0].min()
    others = sorted(set(range(len(scenarios))) - set(members))
    infeasible = [i for i in others if checks[i].constraint_error > tolerance]
    costlier = [i for i in others if costs[i] - level > _TIE * tolerance * checks[members[0]].objective_scale]
    infeasible.sort(key=lambda i: -checks[i].constraint_error)
    costlier.sort(key=lambda i: -costs[i])
    added = {*infeasible[: len(members)], *costlier[: len(members)]}
    return others if added and len(members) + len(added) > _LARGEST_SHARE * len(scenarios) else sorted(added)


def allow_the_same(scenarios: Sequence[ScenarioProblem]) -> bool:
    """Whether a policy for one of them is within the bounds and windows of all."""
    return len({_choices(scenario.problem) for scenario in scenarios}) == 1


def _choices(problem: Problem) -> Hashable:
    """What a scenario allows a policy to be. A replay would not show that one is outside this."""
    decisions = [(name, decision.min, decision.max) for name, decision in problem.decisions.items()]
    dates = [constraint.at for constraint in problem.equations.constraints] if problem.free else []
    return (*problem.lower, *problem.upper, *problem.off, *problem.windows.items(), *decisions, *dates)
