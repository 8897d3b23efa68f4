"""A schedule's events: their choices rounded, and what each firing uses of a budget."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ocp._schedule.steps import Staircase, level_unit
from ocp._series.occurrences import Events
from ocp_models.language.expression import ZERO, names
from ocp_models.model.model import Model, expand
from ocp_models.model.parts import Control
from ocp_solvers.integration.adaptive import Run
from ocp_solvers.piecewise import Array
from ocp_solvers.problem import Problem
from ocp_solvers.problem.links import Link, occurrence_key
from ocp_solvers.problem.trajectory import edges_of


def measure_events(model: Model) -> list[str]:
    """The events that somebody carries out: those with a choice, a decision or a cost. The others only happen."""
    found = []
    for name, event in model.events.items():
        used = names(*expand(model, *event.time_formulas, *event.set.values(), event.when or ZERO))
        if event.choose or event.cost is not ZERO or used & model.decisions.keys():
            found.append(name)
    return found


def choices_as_controls(
    model: Model, events: Events, span: tuple[float, float]
) -> dict[str, tuple[Control, Staircase]]:
    """Each free choice from the plan's start on, under its `occurrence_key`, as a control with a single step.

    So it is rounded and repaired as the level of a step is.
    """
    found = {}
    for name, own in events.items():
        for choice, limits in model.events[name].choose.items():
            control = Control(limits.min, limits.max, off=min(max(0.0, limits.min), limits.max))
            values = {k: each[choice] for k, each in enumerate(own) if each["time"] >= span[0]}
            if values and limits.min < limits.max:
                unit = level_unit(max(map(abs, values.values())), control)
                for k, value in values.items():
                    found[occurrence_key(name, k, choice)] = control, Staircase(np.array(span), np.array([value]), unit)
    return found


def rounded_choice(control: Control, exact: Staircase, lean: int) -> Staircase:
    """To the nearest; with `lean` 1 away from off, and with -1 towards it. A choice at a bound stays there."""
    nearest = exact.rounded(control)
    direction, error = lean * math.copysign(1, exact.levels[0] - control.off), exact.levels[0] - nearest.levels[0]
    if direction * error <= 1e-3 * exact.unit:
        return nearest
    return replace(nearest, levels=nearest.levels + direction * exact.unit).rounded(control)


@dataclass(frozen=True, kw_only=True)
class Fired:
    """One choice at one firing. An event without choices has one entry for each firing, with no `choice`."""

    event: str
    occurrence: int
    time: float
    choice: str = ""
    value: float | None = None
    uses: Mapping[str, float]  # by budget


def fired(played: Problem, run: Run, stocks: Mapping[str, Array]) -> Iterator[Fired]:
    """`stocks` has for each budget the weight of each state in it.

    One of several choices uses what the jump takes, less what it would take with that choice at zero.
    """

    def uses(change: Array) -> dict[str, float]:
        return {budget: float(weights @ change) for budget, weights in stocks.items()}

    def without(link: Link, name: str, x: Array, signals: Array, t: float) -> Array:
        parameters = np.where(np.array(played.equations.parameters) == name, 0.0, played.parameters)
        return replace(played, parameters=parameters).jumped([link], x, signals, t)[0]

    edges, counts = edges_of(run.t), [0] * len(played.equations.jumps)
    for edge, links in played.firings(edges).items():
        x = run.x[:, edge - 1, -1] if edge else played.initial
        signals = run.signals[:, edge - 1, -1] if edge else run.signals[:, 0, 0]
        for link in links:
            jump, t = played.equations.jumps[link.jump], played.time(link.time)
            after, cost = played.jumped([link], x, signals, t)
            whole = Fired(event=jump.name, occurrence=counts[link.jump], time=t, uses=uses(after - x))
            for choice, name in zip(jump.choice_names, link.choices, strict=True):
                is_shared = stocks and len(link.choices) > 1
                own = uses(after - without(link, name, x, signals, t)) if is_shared else whole.uses
                yield replace(whole, choice=choice, value=played.numbers[name] + 0.0, uses=own)
            if not link.choices and (cost or (after != x).any()):  # not opening what is open
                yield whole
            x, counts[link.jump] = after, counts[link.jump] + 1
