"""Expressions as a shared graph: equal expressions are one object, so common parts are computed once."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar
from weakref import WeakValueDictionary

T = TypeVar("T")

FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "asin", "acos", "atan", "sinh", "cosh")  # smooth
CORNERS = ("min", "max", "abs")  # min and max have two arguments
STEP = "step"  # 1 where its argument is >= 0, else 0. Only derivatives of CORNERS have it; a model file cannot.
SUM = "sum"  # over a group. Only expressions as written have it: see indexing.py.
ARITHMETIC: Mapping[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "neg": operator.neg,
}


class Expr:
    """A number (`op` "num"), a name ("sym"), or an operation on `args`: ARITHMETIC, FUNCTIONS, CORNERS or STEP.

    Python's operators drop zeros and ones; `node` keeps an operation exactly as written.
    """

    __slots__ = ("__weakref__", "args", "name", "op", "value")
    op: str
    args: tuple[Expr, ...]
    name: str
    value: float

    def __repr__(self) -> str:
        inside = self.name or ", ".join(arg.name or arg.op for arg in self.args) or self.value
        return f"<{self.op} {inside}>"

    def __reduce__(self) -> tuple[Any, ...]:
        nodes = postorder([self])
        place = {item: i for i, item in enumerate(nodes)}
        return _rebuild, ([(n.op, [place[a] for a in n.args], n.name, n.value) for n in nodes],)

    def __neg__(self) -> Expr:
        if self.op == "num":
            return number(-self.value)
        return self.args[0] if self.op == "neg" else node("neg", self)

    def __add__(self, other: Expr | float) -> Expr:
        other = _coerce(other)
        if self is ZERO or other is ZERO:
            return other if self is ZERO else self
        if self.op == other.op == "num":
            return number(self.value + other.value)
        return self - other.args[0] if other.op == "neg" else node("add", self, other)

    def __sub__(self, other: Expr | float) -> Expr:
        other = _coerce(other)
        if self is ZERO or other is ZERO:
            return -other if self is ZERO else self
        if self.op == other.op == "num":
            return number(self.value - other.value)
        return ZERO if self is other else node("sub", self, other)

    def __mul__(self, other: Expr | float) -> Expr:
        other = _coerce(other)
        if self is ZERO or other is ZERO:
            return ZERO
        if self is ONE or other is ONE:
            return other if self is ONE else self
        if self.op == other.op == "num":
            return number(self.value * other.value)
        if self is MINUS_ONE or other is MINUS_ONE:
            return -other if self is MINUS_ONE else -self
        return node("mul", self, other)

    def __truediv__(self, other: Expr | float) -> Expr:
        other = _coerce(other)
        return self if self is ZERO or other is ONE else node("div", self, other)

    def __pow__(self, other: Expr | float) -> Expr:
        other = _coerce(other)
        if other is ZERO or other is ONE:
            return ONE if other is ZERO else self
        return node("pow", self, other)

    def __radd__(self, other: float) -> Expr:
        return number(other) + self

    def __rsub__(self, other: float) -> Expr:
        return number(other) - self

    def __rmul__(self, other: float) -> Expr:
        return number(other) * self

    def __rtruediv__(self, other: float) -> Expr:
        return number(other) / self


_INTERNED: WeakValueDictionary[Any, Expr] = WeakValueDictionary()


def _intern(op: str, args: tuple[Expr, ...], name: str, value: float) -> Expr:
    key = (op, args, name, value)
    found = _INTERNED.get(key)
    if found is None:
        found = _INTERNED[key] = Expr()
        found.op, found.args, found.name, found.value = key
    return found


def _rebuild(records: list[tuple[str, list[int], str, float]]) -> Expr:
    nodes: list[Expr] = []
    for op, args, name, value in records:
        nodes.append(_intern(op, tuple(nodes[i] for i in args), name, value))
    return nodes[-1]


def _coerce(value: Expr | float) -> Expr:
    return value if isinstance(value, Expr) else number(value)


def number(value: float) -> Expr:
    return _intern("num", (), "", float(value) + 0.0)


def symbol(name: str) -> Expr:
    return _intern("sym", (), name, 0.0)


def node(op: str, *args: Expr) -> Expr:
    return _intern(op, args, "", 0.0)


ZERO, ONE, MINUS_ONE = number(0), number(1), number(-1)
PI = number(math.pi)
TIME = symbol("t")


def postorder(roots: Iterable[Expr], skip: Container[Expr] = ()) -> list[Expr]:
    """Every distinct part of `roots`, each after its arguments. Not recursive: a long sum is a deep graph.

    The arguments in `skip` are left out, with their parts.
    """
    seen: dict[Expr, None] = {}
    stack: list[tuple[Expr | None, Iterator[Expr]]] = [(None, iter(roots))]  # each with the arguments still to visit
    while stack:
        parent, waiting = stack[-1]
        for item in waiting:
            if item in seen or (parent is not None and item in skip):
                continue
            if item.args:
                stack.append((item, iter(item.args)))
                break
            seen[item] = None
        else:
            stack.pop()
            if parent is not None:
                seen[parent] = None
    return list(seen)


def fold(roots: Sequence[Expr], leaf: Callable[[Expr], T], operations: Mapping[str, Callable[..., T]]) -> list[T]:
    """Translate `roots` into another algebra: floats, SymPy, Pyomo. `leaf` takes numbers and names."""
    done: dict[Expr, T] = {}
    for item in postorder(roots):
        done[item] = operations[item.op](*[done[arg] for arg in item.args]) if item.args else leaf(item)
    return [done[root] for root in roots]


def names(*roots: Expr) -> set[str]:
    return {item.name for item in postorder(roots) if item.op == "sym"}


def substitute(roots: Sequence[Expr], replacements: Mapping[str, Expr]) -> list[Expr]:
    """Put expressions in the place of names, dropping the zeros and ones that this brings."""
    done: dict[Expr, Expr] = {}
    for item in postorder(roots):
        args = tuple(done[arg] for arg in item.args)
        if args == item.args:
            done[item] = replacements.get(item.name, item)
        else:
            done[item] = ARITHMETIC[item.op](*args) if item.op in ARITHMETIC else node(item.op, *args)
    return [done[root] for root in roots]


ON_FLOATS: Mapping[str, Callable[..., float]] = {
    **ARITHMETIC,
    **{name: getattr(math, name) for name in FUNCTIONS},
    "pow": math.pow,
    # Python's own min and max would drop a NaN in second place.
    "min": lambda a, b: b if math.isnan(b) else min(a, b),
    "max": lambda a, b: b if math.isnan(b) else max(a, b),
    "abs": abs,
    STEP: lambda a: float(a >= 0),
}


def evaluate(expr: Expr, values: Mapping[str, float]) -> float:
    """The value of `expr`; NaN where it has none (division by zero, overflow, log of a negative)."""
    try:
        return fold([expr], lambda leaf: float(values[leaf.name]) if leaf.name else leaf.value, ON_FLOATS)[0]
    except (ArithmeticError, ValueError):
        return math.nan


def terms(expr: Expr) -> list[tuple[int, Expr]]:
    """The additive terms of `expr` in written order, each with its sign. Products are not multiplied out."""
    found, stack = [], [(1, expr)]
    while stack:
        sign, item = stack.pop()
        if item.op in ("add", "sub"):
            stack += [(sign if item.op == "add" else -sign, item.args[1]), (sign, item.args[0])]
        elif item.op == "neg":
            stack.append((-sign, item.args[0]))
        elif item is not ZERO:
            found.append((sign, item))
    return found
