"""The flows between compartments, read off the equations.

A flow is a term that one equation loses and others gain. Terms that depend on the states in the same way are found
by comparing their values at random points, so it does not matter how the user bracketed or named them.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from operator import add

import numpy as np

from ocp_models.language.expression import (
    ARITHMETIC,
    FUNCTIONS,
    STEP,
    ZERO,
    Expr,
    fold,
    names,
    postorder,
    substitute,
    terms,
)
from ocp_models.model.model import Model, expand
from ocp_solvers.piecewise import Array

_TRIALS = 48  # parameter sets under which a transfer must balance: random ones, and last the model's own
_MOST_TERMS = (12, 400)  # into which one product is multiplied out: at first, and when it is opened fully
_DIGITS = 9  # to which two amounts must agree
_SAME = 10.0**-_DIGITS
ON_ARRAYS = {
    **ARITHMETIC,
    **{name: getattr(np, f"arc{name[1:]}" if name.startswith("a") else name) for name in FUNCTIONS},
    **{"min": np.minimum, "max": np.maximum, "abs": np.abs, STEP: lambda a: 1.0 * (a >= 0)},
}
# For comparing terms, a corner is any smooth function of both arguments: a sample would see only one of its sides.
_FOR_COMPARING = {**ON_ARRAYS, "min": lambda a, b: a * b / np.hypot(a, b), "max": np.hypot}

_Term = tuple[str, Expr]  # a state, and a signed term of its equation


@dataclass(frozen=True)
class CompartmentFlow:
    """None is the outside. A flow that is not a `transfer` is driven by its source but takes nothing from it."""

    source: str | None
    target: str | None
    rate: Expr
    transfer: bool = True


def flows(model: Model) -> list[CompartmentFlow]:
    """Definitions inside products, and long sums, stay whole unless a transfer shows only when they are written out."""
    return list(_flows(model))


@lru_cache(maxsize=2)  # an analysis and a report ask many times
def _flows(model: Model) -> list[CompartmentFlow]:
    varying = _varying(model)
    listed = [(state, term) for state, rate in model.dynamics.items() for term in _opened(model, rate, varying, False)]
    found = _matched(model, listed)
    transfers = [flow for flow in found if _is_between_states(flow)]
    left = [flow for flow in found if not _is_between_states(flow)]
    finer = [
        (flow.target or flow.source or "", term)
        for flow in left
        for term in _opened(model, flow.rate if flow.target else -flow.rate, varying, True)
    ]
    again = _matched(model, finer)
    return transfers + again if any(map(_is_between_states, again)) else found


def populations(model: Model, found: list[CompartmentFlow]) -> list[list[str]]:
    """The states in groups that exchange individuals: hosts and vectors are two, and a tally is on its own."""
    from scipy.sparse.csgraph import connected_components  # slow to import, and a simulation needs only the flows

    states = list(model.states)
    linked = np.zeros((len(states), len(states)))
    for flow in found:
        if flow.transfer and flow.source and flow.target:
            linked[states.index(flow.source), states.index(flow.target)] = 1
    count, labels = connected_components(linked, directed=False)
    return [[state for state, label in zip(states, labels, strict=True) if label == group] for group in range(count)]


def idle_states(model: Model) -> set[str]:
    """The states on which no equation depends, not even their own: the dead, or cases so far."""
    return set(model.states) - names(*expand(model, *model.dynamics.values()))


def _is_between_states(flow: CompartmentFlow) -> bool:
    return bool(flow.transfer and flow.source and flow.target)


def _varying(model: Model) -> set[str]:
    """The states, and the definitions that depend on them."""
    found = set(model.states)
    for name, expr in model.definitions.items():
        if names(expr) & found:
            found.add(name)
    return found


def _opened(model: Model, expr: Expr, varying: set[str], fully: bool) -> list[Expr]:
    """The signed terms of `expr`. Only brackets that hold a state are opened, so (1 - q) stays as it is.

    A definition that is a term by itself is opened, and `fully` also one inside a product. A total such as N is not.
    """

    def signed_parts(expr: Expr, in_product: bool) -> list[tuple[int, Expr]]:
        found = []
        for sign, term in terms(expr):
            parts = [(1, term)]
            if term.name in varying and term.name in model.definitions and (fully or not in_product):
                inner = signed_parts(model.definitions[term.name], in_product)
                parts = inner if len(inner) > 1 and not all(part.name in model.states for _, part in inner) else parts
            elif term.op in ("mul", "div"):
                left, right = (signed_parts(arg, True) if names(arg) & varying else [(1, arg)] for arg in term.args)
                right = right if term.op == "mul" else [(1, term.args[1])]
                if 1 < len(left) * len(right) <= _MOST_TERMS[fully]:
                    parts = [(i * j, ARITHMETIC[term.op](a, b)) for i, a in left for j, b in right]
            found += [(sign * inner_sign, part) for inner_sign, part in parts]
        return found

    return [part * sign for sign, part in signed_parts(expr, False)]


def _matched(model: Model, listed: list[_Term]) -> list[CompartmentFlow]:
    written = expand(model, *(term for _, term in listed))
    values, depends, idle = _sampled(model, written), _states_in(model, written), idle_states(model)
    alike: dict[tuple[frozenset[str], object], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for i, (state, _) in enumerate(listed):
        shape = f"{values[i, 0, 1] / values[i, 0, 0]:.{_DIGITS}g}" if depends[i] else i
        alike[depends[i], shape][state].append(i)
    found, amounts = [], values[:, :, 0]
    relieved: list[tuple[frozenset[str], dict[str, Expr], dict[str, Array], str]] = []

    def rate(positions: list[int]) -> Expr:
        return reduce(add, (listed[i][1] for i in positions))

    for (states, _), members in alike.items():
        for state in (state for state in members if state in states):
            # In β I - γ I the parameters decide the sign of the sum, so growth and removal are two flows.
            net, gains = amounts[members[state]].sum(axis=0), [i for i in members[state] if (amounts[i] >= 0).all()]
            if gains and net.min() < 0 < net.max():
                found.append(CompartmentFlow(None, state, rate(gains), transfer=False))
                members[state] = [i for i in members[state] if i not in gains]
        for part in _by_source(members, amounts):
            totals = {state: amounts[own].sum(axis=0) for state, own in part.items()}
            # A tally such as cumulative cases copies a flow, and shedding has a rate of its own. Both are served last.
            lost = names(*(rate(own) for state, own in part.items() if _median(totals[state]) < 0))
            order = sorted(part, key=lambda state: (state in idle, not names(rate(part[state])) <= lost))
            rates = {state: rate(part[state]) for state in order}
            if spared := _spared(model, rates, totals, idle):
                relieved.append((states, rates, totals, spared))
            else:
                found += _balanced(model, states, rates, totals)
    for states, rates, totals, spared in relieved:
        lessened = {f.target: i for i, f in enumerate(found) if f.transfer and f.source == spared and f.target in rates}
        if lessened.keys() >= rates.keys() - idle - {spared}:
            for state, i in lessened.items():
                found[i] = replace(found[i], rate=found[i].rate + rates[state])
        else:
            found += _balanced(model, states, rates, totals)
    return found


def _spared(model: Model, rates: dict[str, Expr], amounts: dict[str, Array], idle: set[str]) -> str | None:
    """The uninfected state that gains, in proportion to its own size, just what infected states lose by these terms.

    That is the negative term of an incidence such as (β - δ I/(m + I)) S I. It lessens infection, and is no recovery.
    """
    infected = model.epidemic.infected if model.epidemic else ()
    others = [state for state in rates if state not in infected and state not in idle]
    if len(others) != 1 or _median(gain := amounts[others[0]]) <= 0:
        return None
    loss = -sum(amounts[state] for state in rates if state in infected)
    if not np.allclose(gain, loss, rtol=_SAME, atol=0):
        return None
    return others[0] if substitute(expand(model, rates[others[0]]), {others[0]: ZERO})[0] is ZERO else None


def _by_source(members: dict[str, list[int]], amounts: Array) -> list[dict[str, list[int]]]:
    """Terms of one kind, parted by who loses them if each gain equals just one state's loss.

    In a co-infection both A and B lose a multiple of A B, and one state gains the two.
    """
    losses = {state: -total for state, own in members.items() if _median(total := amounts[own].sum(axis=0)) < 0}
    if len(losses) < 2:
        return [members]
    parts = {source: {source: members[source]} for source in losses}
    gains = [(state, i) for state, own in members.items() if state not in losses for i in own]
    for state, i in gains:
        sources = [source for source, loss in losses.items() if np.allclose(amounts[i], loss, rtol=_SAME, atol=0)]
        if len(sources) != 1:
            return [members]
        parts[sources[0]].setdefault(state, []).append(i)
    return list(parts.values())


def _balanced(
    model: Model, depends: frozenset[str], rates: dict[str, Expr], amounts: dict[str, Array]
) -> list[CompartmentFlow]:
    """The flows of one kind of term: what the source loses goes to those that gain, as far as it reaches."""
    infected = model.epidemic.infected if model.epidemic else ()
    losing = [state for state in rates if _median(amounts[state]) < 0]
    source = min((state for state in losing if state in depends), key=infected.__contains__, default=None)
    found = [CompartmentFlow(state, None, -rates[state]) for state in losing if state != source]
    left, rest = (-amounts[source], -rates[source]) if source else (np.zeros(_TRIALS), ZERO)
    slack = _SAME * np.abs(left)
    for state in (state for state in rates if state not in losing):
        # Infection moves individuals even where the two equations write its rate with different symbols.
        is_infection = state in infected and source not in infected and len(depends) > 1 and (left > slack).any()
        if source and (is_infection or not (amounts[state] > left + slack).any()):
            left, rest = left - amounts[state], rest - rates[state]
            found.append(CompartmentFlow(source, state, rates[state]))
        else:
            driver = source or (next(iter(depends)) if len(depends) == 1 else None)
            found.append(CompartmentFlow(None if driver == state else driver, state, rates[state], transfer=False))
    if source and (left > slack).any():
        found.append(CompartmentFlow(source, None, rest))
    return found


def _median(amounts: Array) -> float:
    """Over the trials. NumPy's own takes ten times as long."""
    ordered = np.sort(amounts)
    return np.nan if np.isnan(ordered[-1]) else (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def _states_in(model: Model, roots: list[Expr]) -> list[frozenset[str]]:
    found: dict[Expr, frozenset[str]] = {}
    for item in postorder(roots):
        own = frozenset([item.name] if item.name in model.states else [])
        found[item] = own.union(*(found[arg] for arg in item.args))
    return [found[root] for root in roots]


def _sampled(model: Model, roots: list[Expr]) -> Array:
    """Values by (root, trial, point). The two points of a trial differ in their states alone."""
    rng = np.random.default_rng(0)
    derived = {name: formula for name, formula in model._formulas.items() if formula.op != "num" and names(formula)}
    while names(*roots) & derived.keys():
        roots = substitute(roots, derived)
    constants = (*model.parameters, *model.controls, *model.inputs, "t")
    values = dict(zip(constants, 10 ** rng.uniform(-2, -0.4, (len(constants), _TRIALS, 1)), strict=True))
    for name, value in model.parameters.items():
        values[name][-1] = value
    values |= {name: rng.uniform(0.1, 0.4, (_TRIALS, 2)) for name in model.states}
    with np.errstate(all="ignore"):
        found = fold(roots, lambda leaf: values[leaf.name] if leaf.name else np.float64(leaf.value), _FOR_COMPARING)
    return np.array([np.broadcast_to(value, (_TRIALS, 2)) for value in found]).reshape(-1, _TRIALS, 2)
