"""Each table of a model file to its checked part."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path
from types import MappingProxyType
from typing import Any

from ocp_models import limits
from ocp_models.errors import InputError
from ocp_models.expression import ZERO, Expr
from ocp_models.fields import Field
from ocp_models.parts import Constraint, Control, Economics, Epidemic, Input, Objective, State, Time
from ocp_models.scope import Scope
from ocp_models.series import read_input
from ocp_models.spelling import plain_expression, plain_name, quoted, unknown

_RELATIONS: dict[str, Any] = {"<=": "<=", "<": "<=", ">=": ">=", ">": ">=", "==": "==", "=": "=="}


def time(field: Field, scope: Scope) -> Time:
    field.table("start", "end", "unit")
    start, end, free = scope.value(field["start"], 0.0), field["end"], None
    if end.is_table:
        end.table("min", "max", "guess")
        lower, upper = scope.bounds(end)
        free = (start if lower == -math.inf else lower, upper)
        if not end["guess"].given and upper == math.inf:
            raise end.error("a free final time needs max or guess. Write { min = 1, max = 10, guess = 5 }.")
        last = scope.value(end["guess"], (free[0] + upper) / 2)
        if free[0] < start or not free[0] <= last <= upper:
            raise end.error(f"the order must be start ({start:g}) <= min <= guess <= max. Correct them.")
    else:
        last = scope.value(end)
    if last <= start:
        raise end.error(f"the end ({last:g}) is not after the start ({start:g}). Make it larger.")
    return Time(start, last, free if free and free[0] < free[1] else None, field["unit"].text())


def state(field: Field, scope: Scope, population: bool) -> State:
    if field.is_table:
        field.table("initial", "label", "min", "max")
    initial = scope.value(field["initial"] if field.is_table else field)
    lower, upper = scope.bounds(field)
    if not lower <= initial <= upper:
        raise field.error(f"the initial value {initial:g} is outside [{lower:g}, {upper:g}]. Change one of them.")
    if population and initial < 0:
        raise field.error(f"{initial:g} is negative, and [epidemic] makes every state a population. Use 0 or more.")
    return State(initial, field["label"].text(), lower, upper)


def control(field: Field, scope: Scope, horizon: Time) -> Control:
    if not field.is_table:
        raise field.expected("a table such as { min = 0, max = 1 }")
    field.table("min", "max", "guess", "label", "hold")
    lower, upper = scope.bounds(field)
    guess, hold = (scope.value(field[key]) if field[key].given else None for key in ("guess", "hold"))
    if guess is not None and not lower <= guess <= upper:
        raise field["guess"].error(f"{guess:g} is outside [{lower:g}, {upper:g}]. Move it inside.")
    if hold is not None and hold * limits.ELEMENTS < horizon.end - horizon.start:
        raise field["hold"].expected(f"a positive time that cuts the horizon into at most {limits.ELEMENTS} pieces")
    return Control(lower, upper, guess, field["label"].text(), hold)


def series(field: Field, scope: Scope, folder: Path) -> Input:
    if not field.is_table:
        raise field.expected('{ times = [...], values = [...] } or { file = "series.csv" }')
    field.table("times", "values", "file", "interpolation")
    if not field["file"].given:
        times, values = ([scope.value(item) for item in field[key].items()] for key in ("times", "values"))
    elif field["times"].given or field["values"].given:
        raise field.error("it has both a file and times or values. Keep one.")
    else:
        inputs = [name for name, table in scope.table_of.items() if table == "inputs"]
        try:
            times, values = read_input(folder / field["file"].text(), plain_name(field.keys[-1]), inputs)
        except InputError as error:
            raise field.error(str(error)) from None
    if len(times) != len(values) or not times:
        raise field.error(
            f"{len(times)} times and {len(values)} values. Give one value for each time (0.45, not 0,45)."
        )
    for earlier, later in pairwise(times):
        if later <= earlier:
            raise field["times"].error(f"{later:g} follows {earlier:g}. Put the times in increasing order.")
    return Input(tuple(times), tuple(values), field["interpolation"].choice("linear", "step"))


def dynamics(field: Field, scope: Scope, states: Collection[str]) -> dict[str, Expr]:
    given = dict(field.entries())
    for name, entry in given.items():
        if name not in states:
            raise entry.error(unknown("state", name, states) + " Each key here is a name from [states].")
    for name in states:
        if name not in given:
            raise field[name].error(f'the state {name!r} has no dynamics. Add {name} = "..." (or "0").')
    return {name: scope.expression(given[name]) for name in states}


def objective(field: Field, scope: Scope) -> Objective:
    field.table("running", "terminal", "sense")
    return Objective(
        scope.expression(field["running"]) if field["running"].given else ZERO,
        scope.expression(field["terminal"], ["controls"]) if field["terminal"].given else ZERO,
        field["sense"].choice("minimize", "maximize"),
    )


def constraint(field: Field, scope: Scope) -> Constraint:
    if not field.is_table or len(field.table("path", "final", "integral").value) != 1:
        raise field.expected('one of { path = "I <= 0.1" }, { final = "x == 0" } and { integral = "u <= 10" }')
    kind: Any = next(iter(field.value))
    field = field[kind]
    pieces = re.split("([<>=!]=|[<>=])", plain_expression(field.text()))
    if len(pieces) != 3 or pieces[1] not in _RELATIONS:
        raise field.expected("one comparison, with <=, >= or ==; a range is two constraints")
    left, right = (
        scope.expression(Field(side.strip(), field.origin, field.keys), ["controls"] * (kind == "final"))
        for side in pieces[::2]
    )
    relation = _RELATIONS[pieces[1]]
    if scope.varies(right) and not scope.varies(left):
        left, right, relation = right, left, {"<=": ">=", ">=": "<="}.get(relation, relation)
    if kind == "integral" and scope.varies(right):
        raise field.error(f"both sides of {quoted(field.value)} change with time. Write integrand <= number.")
    return Constraint(kind, left, relation, right, field.value)


def epidemic(field: Field, scope: Scope, states: Collection[str]) -> Epidemic:
    field.table("infected", "incidence")
    infected = [plain_name(item.text()) for item in field["infected"].items()]
    for name in infected:
        if name not in states:
            raise field["infected"].error(unknown("state", name, states))
    if not infected or len(set(infected)) < len(infected):
        raise field["infected"].expected("each infected state once")
    incidence = {}
    for name, entry in field["incidence"].entries():
        if name not in infected:
            raise entry.error(unknown("infected state", name, infected))
        incidence[name] = scope.expression(entry)
    return Epidemic(tuple(infected), MappingProxyType(incidence))


def economics(field: Field, scope: Scope) -> Economics:
    field.table("cost", "effect", "discount")
    cost, effect = (scope.expression(field[key]) if field[key].given else None for key in ("cost", "effect"))
    discount = scope.value(field["discount"], 0.0)
    if discount < 0:
        raise field["discount"].expected("a rate of 0 or more per time unit, such as 0.03")
    return Economics(cost, effect, discount)
