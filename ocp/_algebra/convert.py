"""Between ocp's expressions and SymPy's. Objects are built directly: no text is ever parsed by SymPy."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import sympy

from ocp_models.expression import ARITHMETIC, FUNCTIONS, ONE, PI, Expr, node, number, postorder, symbol

_OPERATIONS = {**ARITHMETIC, **{name: getattr(sympy, name) for name in FUNCTIONS}}
_SIMPLE_DENOMINATOR = 12  # 1/3 stays a fraction; 23/10000 is written 0.0023
_LARGEST_EXACT_POWER = 64  # a number to a higher power is taken as a float, not as an integer of any length


def exact(value: float) -> Any:
    """The decimal that the user wrote, as a rational."""
    fraction = Fraction(repr(float(value)))
    return sympy.Rational(fraction.numerator, fraction.denominator)


def to_sympy(roots: Sequence[Expr], values: Mapping[str, Any] | None = None) -> list[Any]:
    """`values` stand in for names."""
    done: dict[Expr, Any] = {}
    for item in postorder(roots):
        args = [done[arg] for arg in item.args]
        if item.op == "pow" and all(arg.is_Rational for arg in args):
            base, power = args
            done[item] = base**power if abs(power) * len(str(base)) < _LARGEST_EXACT_POWER**2 else base.evalf() ** power
        elif args:
            done[item] = _OPERATIONS[item.op](*args)
        elif item.name:
            done[item] = (values or {}).get(item.name, sympy.Symbol(item.name))
        else:
            done[item] = sympy.pi if item is PI else exact(item.value)
    return [done[root] for root in roots]


def from_sympy(expr: Any) -> Expr:
    """As one would write it: positive terms first, and one fraction bar."""
    if expr.is_Symbol:
        return symbol(expr.name)
    if expr.is_Add:
        terms = sorted(expr.as_ordered_terms(), key=lambda term: term.as_coeff_Mul()[0].is_negative)
        return reduce(operator.add, map(from_sympy, terms))
    if expr.is_Mul or expr.is_Rational or (expr.is_Pow and expr.exp.is_negative):
        return _product(expr)
    if expr.is_Pow:
        base = from_sympy(expr.base)
        return node("sqrt", base) if expr.exp == sympy.S.Half else base ** from_sympy(expr.exp)
    if expr.is_Function:
        return node(type(expr).__name__, *map(from_sympy, expr.args))
    return number(float(expr))


def _product(expr: Any) -> Expr:
    coefficient, rest = expr.as_coeff_Mul()
    negative, coefficient = bool(coefficient.is_negative), abs(coefficient)
    simple = coefficient.is_Rational and (coefficient.q <= _SIMPLE_DENOMINATOR or (coefficient.p == 1 and rest != 1))
    above, below = ([number(coefficient.p)], [number(coefficient.q)]) if simple else ([number(float(coefficient))], [])
    for factor in sorted(rest.as_ordered_factors(), key=_customary) if rest != 1 else ():
        inverted = factor.is_Pow and factor.exp.is_negative
        factor = 1 / factor if inverted else factor
        # -(u - 1) reads better as 1 - u.
        signs = [term.as_coeff_Mul()[0].is_negative for term in factor.args] if factor.is_Add else []
        if any(signs) and (negative or all(signs)):
            factor, negative = -factor, not negative
        (below if inverted else above).append(from_sympy(factor))
    product = reduce(operator.mul, above, ONE) / reduce(operator.mul, below, ONE)
    return node("neg", product) if negative else product


def _customary(factor: Any) -> tuple[bool, bool]:
    """Rates before compartments, which are capitals, and costates last: β S I (λ_S - λ_I)."""
    names = [symbol.name for symbol in factor.free_symbols]
    return any(name.startswith("lambda_") for name in names), any(name[0].isupper() for name in names)


def shortest(*forms: Any) -> Any:
    return min(forms, key=sympy.count_ops)
