"""Closed forms of the equilibria and of R0. Each is kept only if it gives the number found numerically."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from ocp._algebra.convert import exact, from_sympy, shortest, to_sympy
from ocp._analysis.next_generation import NextGeneration
from ocp._analysis.system import System
from ocp._control import unused_name
from ocp_models.expression import Expr
from ocp_solvers.piecewise import Array

_AGREEMENT = 1e-7  # relative, between a closed form and the number
_READABLE, _BRIEF = 150, 70  # operations: in a formula worth showing, and in one worth writing out in full


class Algebra:
    """The system in SymPy. A control that is zero drops out; any other stays as its name."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._off = {name: sympy.S.Zero for name, value in system.controls.items() if value == 0}
        self.states = [sympy.Symbol(name) for name in system.states]
        self.infected = [sympy.Symbol(name) for name in system.infected_names]
        self.numbers = {sympy.Symbol(name): exact(system.value(name)) for name in system.constants}
        self.totals: dict[str, tuple[float, str]] = {}  # names that closed forms bring in: value and meaning

    def convert(self, roots: list[Expr]) -> list[Any]:
        return to_sympy(roots, self._off)

    def _value(self, expr: Any, point: Mapping[Any, Any]) -> complex:
        totals = {sympy.Symbol(name): exact(value) for name, (value, _) in self.totals.items()}
        return complex(expr.xreplace({**self.numbers, **totals, **point}).evalf())

    def _vanishes(self, expr: Any, point: Mapping[Any, Any]) -> bool:
        values = {symbol: sympy.Float(value) for symbol, value in {**self.numbers, **point}.items()}
        parts = [self._value(term, values) for term in sympy.Add.make_args(sympy.expand(expr))]
        return abs(sum(parts)) <= _AGREEMENT * sum(map(abs, parts))

    def equilibrium(self, x: Array) -> dict[Any, Any]:
        """Each state, in terms of parameters and of the states listed before it.

        Equations are solved one at a time, each for a state in which the factor that vanishes at x is linear.
        """
        point = {state: exact(value) for state, value in zip(self.states, x, strict=True)}
        zeros = {
            state: sympy.S.Zero
            for state, infected in zip(self.states, self.system.infected, strict=True)
            if infected and not point[state]
        }
        grouped, restored = self._grouped([rate.xreplace(zeros) for rate in self.convert(self.system.rates)])
        point |= {dummy: expr.xreplace(self.numbers) for dummy, expr in restored.items()}
        equations, unknown = grouped + self._conservation(x), [s for s in self.states if s not in zeros]
        steps: list[tuple[Any, Any]] = []
        while unknown:
            equations = [factor for equation in equations if (factor := self._vanishing(equation, unknown, point))]
            options = [
                (sympy.degree(e, s), len(e.free_symbols & set(unknown)), sympy.count_ops(e), i, k)
                for i, e in enumerate(equations)
                for k, s in enumerate(unknown)
                if e.has(s)
            ]
            if not options:
                break
            degree, _, _, i, k = min(options)
            if degree > 2:
                raise NotImplementedError
            state, equation = unknown.pop(k), equations.pop(i)
            root = min(sympy.roots(equation, state), key=lambda root: abs(self._value(root - state, point)))
            steps.append((state, sympy.factor(root)))
            equations = [equation.xreplace(dict(steps[-1:])) for equation in equations]
        found = dict(zeros)
        for state in unknown:  # a line of equilibria: the initial population picks the point
            meaning = f"the value of {state.name} that the initial population gives"
            found[state] = (
                self._total(f"{state.name}_0", float(point[state]), meaning) if point[state] else sympy.S.Zero
            )
        for state, root in reversed(steps):
            whole = root.xreplace(found)
            brief = sympy.count_ops(whole) <= _BRIEF or not x[self.system.infected].any()
            found[state] = sympy.factor(whole) if brief else root
        for state, expr in found.items():
            written = sympy.factor_terms(expr.xreplace(restored))
            found[state] = shortest(written, sympy.factor(written)) if sympy.count_ops(written) <= _BRIEF else written
        if not all(
            abs(self._value(expr - state, point)) <= _AGREEMENT * (point[state] or x.max())
            for state, expr in found.items()
        ):
            raise NotImplementedError
        return found

    def _total(self, name: str, value: float, meaning: str) -> Any:
        taken = {*self.system.constants, *self.system.model.states, *self.system.model.definitions}
        name = unused_name(name, taken | {other for other, known in self.totals.items() if known != (value, meaning)})
        self.totals[name] = (value, meaning)
        return sympy.Symbol(name)

    def _conservation(self, x: Array) -> list[Any]:
        """Each population whose total never changes has its initial one."""
        system, equations = self.system, []
        rates, values = dict(zip(system.states, self.convert(system.rates), strict=True)), system.named(x)
        groups = [group for group in system.populations if len(group) > 1 and set(group) <= rates.keys()]
        for group in groups:
            if sympy.expand(sum(rates[name] for name in group)) == 0:
                name, total = (f"N_{group[0] if len(groups) > 1 else 0}", sum(system.setting.initial[n] for n in group))
                symbol = self._total(name, total, f"the initial {' + '.join(group)}")
                equations.append(sum(sympy.Symbol(name) for name in group if values[name]) - symbol)
        return equations

    def _grouped(self, rates: list[Any]) -> tuple[list[Any], dict[Any, Any]]:
        """With a stand-in for each sum of parameters such as γ + μ, unless that would hide a conserved total."""
        sums = {part for rate in rates for part in rate.atoms(sympy.Add) if not part.has(*self.states)}
        if len(self.system.invariants(self.system.setting)):
            return rates, {}
        dummies = {part: sympy.Dummy() for part in sorted(sums, key=sympy.default_sort_key)}
        return [rate.xreplace(dummies) for rate in rates], {dummy: part for part, dummy in dummies.items()}

    def _vanishing(self, equation: Any, unknown: list[Any], point: Mapping[Any, Any]) -> Any:
        numerator = sympy.fraction(sympy.together(equation))[0]
        factors = [f for f, _ in sympy.factor_list(numerator)[1] if f.has(*unknown) and self._vanishes(f, point)]
        return shortest(*factors) if factors else None

    def matrices(self, disease_free: Mapping[Any, Any]) -> tuple[Any, Any]:
        """F and V."""
        rates = [
            rate for rate, chosen in zip(self.convert(self.system.rates), self.system.infected, strict=True) if chosen
        ]
        incidence = sympy.Matrix(self.convert(self.system.incidence))
        return tuple(
            part.jacobian(self.infected).xreplace(disease_free).applyfunc(lambda e: shortest(e, sympy.factor(e)))
            for part in (incidence, incidence - sympy.Matrix(rates))
        )

    def reproduction_number(self, F: Any, V: Any, numeric: NextGeneration) -> Any:
        """The dominant eigenvalue of the part of F V⁻¹ that belongs to the states that receive new infections."""
        entries: dict[Any, Any] = {}

        def stand_in(entry: Any) -> Any:
            sign = -1 if self._value(entry, {}).real < 0 else 1
            return entry if entry == 0 else sign * entries.setdefault(sign * entry, sympy.Dummy())

        receiving = [i for i in range(F.rows) if any(F.row(i))]
        inverse = V.applyfunc(stand_in).LUsolve(sympy.eye(F.rows)[:, receiving]).applyfunc(sympy.factor)
        K = F.applyfunc(stand_in)[receiving, :] * inverse
        restored = {dummy: entry for entry, dummy in entries.items()}
        roots = []
        for block in K.strongly_connected_components():
            part = K[block, block]
            trace = part.trace()
            minors = sympy.Add(
                *(part[i, i] * part[j, j] - part[i, j] * part[j, i] for i in range(len(block)) for j in range(i))
            )
            trace, minors = (self._tidy(value, restored) for value in (trace, -minors))
            if minors == 0:
                roots.append(trace)
            else:
                roots.append(sympy.sqrt(minors) if trace == 0 else (trace + sympy.sqrt(trace**2 + 4 * minors)) / 2)
            # These are the eigenvalue only where F V⁻¹ has rank two at most.
            if (
                np.linalg.matrix_rank(
                    np.array(part.xreplace(restored).applyfunc(lambda e: self._value(e, {})), complex)
                )
                > 2
            ):
                raise NotImplementedError
        roots = [root for root in dict.fromkeys(roots) if root != 0] or [sympy.S.Zero]
        if abs(max(self._value(root, {}).real for root in roots) - numeric.R0) > _AGREEMENT * numeric.R0:
            raise NotImplementedError
        return roots[0] if len(roots) == 1 else sympy.Max(*roots, evaluate=False)

    def _tidy(self, expr: Any, restored: Mapping[Any, Any]) -> Any:
        by_route = sympy.Add(*(sympy.factor(term) for term in sympy.Add.make_args(expr)))
        forms = [sympy.factor_terms(form.xreplace(restored)) for form in (by_route, sympy.factor(expr))]
        return shortest(*forms, sympy.factor(forms[1]))


def readable(expr: Any) -> Expr | None:
    return from_sympy(expr) if expr is not None and sympy.count_ops(expr) <= _READABLE else None
