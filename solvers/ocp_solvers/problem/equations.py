"""The symbolic side of a problem, and its compiled functions. It holds no numbers, so scenarios share it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from ocp_models.language.calculus import gradients
from ocp_models.language.expression import CORNERS, ZERO, Expr, names, postorder, substitute, symbol, terms
from ocp_solvers.native.kernel import Kernel, compile_kernel
from ocp_solvers.problem.constraint import Constraint
from ocp_solvers.problem.links import Jump
from ocp_solvers.problem.pontryagin import Pontryagin


@dataclass(frozen=True, kw_only=True)
class Equations:
    """Minimise the integral of `running` plus `terminal` plus the costs of the jumps. Definitions are written out."""

    states: tuple[str, ...]
    controls: tuple[str, ...]  # with the static variables
    inputs: tuple[str, ...]
    parameters: tuple[str, ...]
    dynamics: tuple[Expr, ...]
    running: Expr
    terminal: Expr
    constraints: tuple[Constraint, ...]
    peak: Expr = ZERO  # its largest value over time is added to the user's objective
    jumps: tuple[Jump, ...] = ()

    @property
    def signals(self) -> tuple[str, ...]:
        return (*self.controls, *self.inputs)

    @cached_property
    def integrals(self) -> list[int]:
        """The constraints that have an integral."""
        return [i for i, constraint in enumerate(self.constraints) if constraint.integrand is not ZERO]

    @cached_property
    def field(self) -> Kernel:
        """(states, accumulators, signals, t) to the rates of the states, the cost and the constraints' integrals."""
        integrands = (self.running, *(self.constraints[i].integrand for i in self.integrals))
        accumulators = tuple(f"∫{i}" for i in range(len(integrands)))
        return compile_kernel(
            (*self.states, *accumulators, *self.signals, "t"), self.parameters, (*self.dynamics, *integrands)
        )

    @cached_property
    def constraint_terms(self) -> list[list[Expr]]:
        """For each constraint, the additive terms whose size its violation is measured against."""
        return [
            [term for _, term in terms(constraint.pointwise + constraint.final)] or [ZERO]
            for constraint in self.constraints
        ]

    @cached_property
    def values(self) -> Kernel:
        """(states, signals, t) to the rows of `PointValues`, one after another."""
        values = [constraint.pointwise if constraint.is_path else constraint.final for constraint in self.constraints]
        bounds = [constraint.bound for constraint in self.constraints]
        parts = [term for own in self.constraint_terms for term in own]
        outputs = (self.running, self.terminal, self.peak, *values, *bounds, *parts)
        return compile_kernel((*self.states, *self.signals, "t"), self.parameters, outputs)

    def prepare(self) -> tuple[Kernel, ...]:
        """The kernels that every solve needs. Those that are made before any is called are compiled together."""
        return self.field, self.values, self.pontryagin.pointwise, self.pontryagin.adjoint_field

    def after(self, jump: Jump) -> tuple[Expr, ...]:
        """Every state after `jump`."""
        values = dict(zip(jump.states, jump.values, strict=True))
        return tuple(values.get(name, symbol(name)) for name in self.states)

    @cached_property
    def jump_kernels(self) -> list[Kernel]:
        """For each jump: (states, signals, t, choices) to the states after it, and its cost."""
        point = (*self.states, *self.signals, "t")
        return [compile_kernel((*point, *j.choices), self.parameters, (*self.after(j), j.cost)) for j in self.jumps]

    @cached_property
    def pontryagin(self) -> Pontryagin:
        return Pontryagin(
            dynamics=dict(zip(self.states, self.dynamics, strict=True)),
            running=self.running,
            terminal=self.terminal,
            constraints=self.constraints,
            controls=self.controls,
            inputs=self.inputs,
            parameters=self.parameters,
        )

    @cached_property
    def simple_bounds(self) -> dict[int, int]:
        """The constraints that only bound one state by a constant at all times, each with that state."""
        found = {}
        for i, constraint in enumerate(self.constraints):
            used = names(constraint.pointwise) - set(self.parameters)
            always = constraint.is_path and not constraint.is_timed
            if always and not constraint.equality and len(used) == 1 and used <= set(self.states):
                [state] = used
                [at_zero] = substitute([constraint.pointwise], {state: ZERO})
                slope = gradients([constraint.pointwise], used)[0].get(state, ZERO)
                if slope.value == constraint.sign and at_zero is -(constraint.bound * constraint.sign):
                    found[i] = self.states.index(state)
        return found

    @property
    def expressions(self) -> list[Expr]:
        """All of them: the costs, the dynamics, both parts of each constraint, the peak, and those of the jumps."""
        parts = [part for constraint in self.constraints for part in (constraint.pointwise, constraint.final)]
        of_jumps = [part for jump in self.jumps for part in (jump.cost, *jump.values)]
        return [self.running, self.terminal, *self.dynamics, *parts, self.peak, *of_jumps]

    @cached_property
    def corners(self) -> list[Expr]:
        """Each min, max and abs, after those inside it."""
        return [item for item in postorder(self.expressions) if item.op in CORNERS]

    def substituted(self, replacements: dict[str, Expr]) -> Equations:
        return self.with_expressions(substitute(self.expressions, replacements))

    def with_expressions(self, expressions: Sequence[Expr]) -> Equations:
        """These equations with others in the place of `self.expressions`."""
        rest = iter(expressions)
        return replace(
            self,
            running=next(rest),
            terminal=next(rest),
            dynamics=tuple(next(rest) for _ in self.dynamics),
            constraints=tuple(replace(c, pointwise=next(rest), final=next(rest)) for c in self.constraints),
            peak=next(rest),
            jumps=tuple(replace(j, cost=next(rest), values=tuple(next(rest) for _ in j.values)) for j in self.jumps),
        )


@lru_cache(maxsize=32)
def shared(equations: Equations) -> Equations:
    """The first of equal equations, which may have its derivatives and kernels ready."""
    return equations
