"""When a problem's triggers fire under a given control. Once that is known they are links, as timed events are."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ocp_models import limits
from ocp_solvers.integration.adaptive import Run, first_floors
from ocp_solvers.integration.flow import state_flow
from ocp_solvers.integration.hybrid import Firing, Guard, Passage, integrate_with_jumps
from ocp_solvers.piecewise import Array, Piecewise, merged
from ocp_solvers.problem import Problem
from ocp_solvers.problem.equations import shared
from ocp_solvers.problem.links import Jump, Link, choice_name, occurrence_key, off_key
from ocp_solvers.problem.trajectory import edges_of
from ocp_solvers.results import SimulationError

_TOLERANCE = 1e-12  # the integrator's, so that no error of a firing's time shows beside a simulation's own


@dataclass(frozen=True, eq=False, kw_only=True)
class Located:
    problem: Problem  # with a link for each of `passage.firings`, and no trigger
    passage: Passage  # its y is that of `Problem.extended`, and the cost includes the jumps
    sources: tuple[Link, ...]  # for each firing, the link as it was, whose time may be a formula


def located(problem: Problem, control: Piecewise) -> Problem:
    """`problem` with links in the place of its triggers. Raises `SimulationError` if one fires without end."""
    return locate(problem, control).problem if problem.triggers else problem


def locate(
    problem: Problem,
    control: Piecewise,
    tolerance: float = _TOLERANCE,
    effort: float = 1.0,
    most: int = limits.OCCURRENCES,
) -> Located:
    """`tolerance` and `effort` are the integrator's, and the triggers may fire `most` times."""
    problem, n, end = problem.under(control), len(problem.initial), float(control.edges[-1])
    signals, jumps, triggers = problem.signals(problem.acting(control)), problem.equations.jumps, problem.triggers
    windows = [time for trigger in triggers for time in trigger.window]
    grid = merged(signals.edges, np.r_[problem.breakpoints(end), windows])
    given = [link for links in problem.firings(grid).values() for link in links]
    counts, fired = Counter[int](), list[Link]()

    def jump(firing: Firing, y: Array, before: Array) -> Array:
        link = (
            triggers[firing.index].link(counts[firing.index], firing.time) if firing.is_guard else given[firing.index]
        )
        counts[firing.index] += firing.is_guard
        fired.append(link)
        after, cost = problem.jumped([link], y[:n], before, firing.time)
        if np.isfinite(y).all():
            require_finite_jump(problem, link, after, firing.time)
        return np.concatenate([after, [y[n] + cost], y[n + 1 :]])

    passage = integrate_with_jumps(
        state_flow(problem, signals, grid),
        problem.extended(problem.initial),
        tolerance,
        first_floors(problem),
        timed=[(problem.time(link.time), link.jump) for link in given],
        guards=[Guard(jumps[t.jump].name, t.condition, t.jump, t.strict, t.window) for t in triggers],
        jump=jump,
        effort=effort,
        most=most,
    )
    links = tuple(replace(link, time=firing.time) for link, firing in zip(fired, passage.firings, strict=True))
    return Located(problem=replace(problem, links=links, triggers=()), passage=passage, sources=tuple(fired))


def require_finite_jump(problem: Problem, link: Link, after: Array, time: float) -> None:
    for i in np.flatnonzero(~np.isfinite(after)):
        raise SimulationError(
            f"at t = {time:.6g} the event {problem.equations.jumps[link.jump].name} gives "
            f"{problem.equations.states[i]} a value that is not finite. Look for a division by zero, a log or a root."
        )


def in_order(problem: Problem, end: float) -> list[Link]:
    """The links that fire up to `end`, in the order in which they do."""
    return [link for links in problem.firings(problem.breakpoints(end)).values() for link in links]


def under_policy(problem: Problem, values: Mapping[str, float], control: Piecewise) -> Problem:
    """`problem` with nothing left to choose or to locate. `values` are as for `with_values`."""
    return located(with_values(problem, values, float(control.edges[-1])), control)


def with_values(problem: Problem, values: Mapping[str, float], end: float) -> Problem:
    """`problem` with its decisions made, for a horizon that ends at `end`.

    `values` has the decisions, and what `occurrence_key` and `off_key` name. What it lacks is at its guess.
    """
    jumps, free = problem.equations.jumps, problem.decisions
    problem = problem.decided(values) if free else problem
    if not any(jump.choices for jump in jumps):
        return problem

    def chosen(jump: Jump, occurrence: int, names: tuple[str, ...]) -> dict[str, float]:
        """Those of a firing's choices that are free here and have a value, which stops at their bounds."""
        keys = (occurrence_key(jump.name, occurrence, choice) for choice in jump.choice_names)
        pairs = ((name, key) for name, key in zip(names, keys, strict=True) if name in free and key in values)
        return {name: min(max(values[key], free[name].min), free[name].max) for name, key in pairs}

    off = {i for i, jump in enumerate(jumps) if off_key(jump.name) in values}
    links = tuple(link for link in problem.links if link.jump not in off or problem.time(link.time) < problem.now)
    problem, counts, constants = replace(problem, links=links), Counter[int](), problem.constants
    for link in in_order(problem, end):
        constants |= chosen(jumps[link.jump], counts[link.jump], link.choices)
        counts[link.jump] += 1
    triggers = []
    for trigger in (trigger for trigger in problem.triggers if trigger.jump not in off):
        jump, own = jumps[trigger.jump], list[tuple[str, ...]]()
        while found := chosen(jump, len(own), trigger.choices):
            own.append(tuple(choice_name(jump.name, choice, len(own)) for choice in jump.choice_names))
            constants |= {
                name: found.get(each, constants[each]) for name, each in zip(own[-1], trigger.choices, strict=True)
            }
        triggers.append(replace(trigger, own_choices=tuple(own)))
    if len(constants) > len(problem.parameters):
        problem = replace(problem, equations=shared(replace(problem.equations, parameters=tuple(constants))))
    return replace(problem, parameters=np.array(list(constants.values())), triggers=tuple(triggers))


def occurrences(problem: Problem, end: float) -> dict[str, list[dict[str, float]]]:
    """For each jump of a problem without triggers, its firings, each with its `time` and its choices."""
    found: dict[str, list[dict[str, float]]] = {jump.name: [] for jump in problem.equations.jumps}
    for link in in_order(problem, end):
        jump, chosen = problem.equations.jumps[link.jump], (problem.numbers[name] + 0.0 for name in link.choices)
        found[jump.name].append({"time": problem.time(link.time), **dict(zip(jump.choice_names, chosen, strict=True))})
    return found


def jumps_along(problem: Problem, t: Array, x: Array, signals: Array) -> tuple[Array, Array, Array]:
    """The times at which links fire along states that are sampled by element, their costs, and the final states."""
    edges, final = edges_of(t), x[:, -1, -1]
    firings, costs = problem.firings(edges), []
    for edge, links in firings.items():
        before = (x[:, edge - 1, -1], signals[:, edge - 1, -1]) if edge else (problem.initial, signals[:, 0, 0])
        after, cost = problem.jumped(links, *before, edges[edge])
        costs.append(cost)
        final = after if edge == len(t) else final
    return edges[list(firings)], np.array(costs), final


def jump_costs(problem: Problem, run: Run) -> tuple[Array, Array]:
    """The times at which links fire in `run`, and what they cost."""
    return jumps_along(problem, run.t, run.x, run.signals)[:2]
