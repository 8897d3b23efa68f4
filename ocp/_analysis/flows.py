"""The flows between compartments, read off the equations.

Terms that depend on the states in the same way are found by comparing their values at random points,
so it does not matter how the user bracketed or named them.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
from scipy.sparse.csgraph import connected_components

from ocp_models.expression import ARITHMETIC, FUNCTIONS, ZERO, Expr, fold, names, substitute, terms
from ocp_models.model import Model, expand

_TRIALS = 12  # random parameter sets under which a transfer must balance
_MOST_TERMS = 200  # into which one product is multiplied out
_DIGITS = 9
_ON_ARRAYS = {**ARITHMETIC, **{name: getattr(np, name) for name in FUNCTIONS}}


@dataclass(frozen=True)
class Flow:
    """None is the outside. A flow that is not a `transfer` is driven by its source but takes nothing from it."""

    source: str | None
    target: str | None
    rate: Expr
    transfer: bool = True


def flows(model: Model) -> list[Flow]:
    uses = {name: names(*expand(model, rate)) for name, rate in model.dynamics.items()}
    idle = set(model.states).difference(*uses.values())
    varying = {*model.states, *(name for name, expr in model._expanded.items() if names(expr) & model.states.keys())}
    listed = [(state, term) for state, rate in model.dynamics.items() for term in _multiplied_out(model, rate, varying)]
    written = expand(model, *(term for _, term in listed))
    values = _sampled(model, written)

    groups: dict[object, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for i, (state, _) in enumerate(listed):
        depends = frozenset(names(written[i]) & model.states.keys())
        groups[depends, f"{values[i, 0, 1] / values[i, 0, 0]:.{_DIGITS}g}" if depends else i][state].append(i)
    found = []
    for (depends, _), members in groups.items():  # type: ignore[misc]
        rate = {state: reduce(add, (listed[i][1] for i in indices)) for state, indices in members.items()}
        amount = {state: values[indices, :, 0].sum(axis=0) for state, indices in members.items()}
        losing = [state for state in members if np.median(amount[state]) < 0]
        source = next((state for state in losing if state in depends), None)
        found += [Flow(state, None, -rate[state]) for state in losing if state != source]
        left, rest = (-amount[source], -rate[source]) if source else (np.zeros(_TRIALS), ZERO)
        slack = 10.0**-_DIGITS * np.abs(left)
        # A tally such as cumulative cases copies a flow; the compartments that matter are served first.
        for state in sorted((state for state in members if state not in losing), key=idle.__contains__):
            if source and (amount[state] <= left + slack).all():
                left, rest = left - amount[state], rest - rate[state]
                found.append(Flow(source, state, rate[state]))
            else:
                driver = source or (next(iter(depends)) if len(depends) == 1 else None)
                found.append(Flow(None if driver == state else driver, state, rate[state], transfer=False))
        if source and (left > slack).any():
            found.append(Flow(source, None, rest))
    return found


def populations(model: Model, found: list[Flow]) -> list[list[str]]:
    """The states in groups that exchange individuals: hosts and vectors are two, and a tally is on its own."""
    states = list(model.states)
    linked = np.zeros((len(states), len(states)))
    for flow in found:
        if flow.transfer and flow.source and flow.target:
            linked[states.index(flow.source), states.index(flow.target)] = 1
    count, labels = connected_components(linked, directed=False)
    return [[state for state, label in zip(states, labels, strict=True) if label == group] for group in range(count)]


def _multiplied_out(model: Model, expr: Expr, varying: set[str]) -> list[Expr]:
    """The signed terms of `expr`. Only brackets that hold a state are opened, so (1 - q) stays as it is."""
    found = []
    for sign, term in terms(expr):
        parts = [term]
        if term.name in varying and term.name in model.definitions:
            inner = _multiplied_out(model, model.definitions[term.name], varying)
            parts = inner if len(inner) > 1 and not all(part.name in model.states for part in inner) else parts
        elif term.op in ("mul", "div"):
            opened = [
                _multiplied_out(model, arg, varying) if arg.args and names(arg) & varying else [arg]
                for arg in term.args
            ]
            left, right = opened[0], opened[1] if term.op == "mul" else [term.args[1]]
            if 1 < len(left) * len(right) <= _MOST_TERMS:
                parts = [ARITHMETIC[term.op](a, b) for a in left for b in right]
        found += [part * sign for part in parts]
    return found


def _sampled(model: Model, roots: list[Expr]) -> np.ndarray:
    """Values by (root, trial, point). The two points of a trial differ in their states alone."""
    rng = np.random.default_rng(0)
    derived = {name: formula for name, formula in model._formulas.items() if names(formula)}
    while names(*roots) & derived.keys():
        roots = substitute(roots, derived)
    values = {
        name: 10 ** rng.uniform(-2, -0.4, (_TRIALS, 1))
        for name in (*model.parameters, *model.controls, *model.inputs, "t")
    }
    values |= {name: rng.uniform(0.1, 0.4, (_TRIALS, 2)) for name in model.states}
    with np.errstate(all="ignore"):
        found = fold(roots, lambda leaf: values[leaf.name] if leaf.name else np.float64(leaf.value), _ON_ARRAYS)
    return np.array([np.broadcast_to(value, (_TRIALS, 2)) for value in found]).reshape(-1, _TRIALS, 2)
