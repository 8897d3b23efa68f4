"""The symbolic side of a problem, and its compiled functions. It holds no numbers, so scenarios share it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from ocp_models.calculus import gradients
from ocp_models.expression import ZERO, Expr, names, substitute, terms
from ocp_solvers.native.kernel import Kernel, compile_kernel
from ocp_solvers.pontryagin import Pontryagin


@dataclass(frozen=True)
class Limit:
    """A constraint as g <= 0, or g == 0.

    For a path constraint or a state bound, g is `pointwise` at every time. For the others it is the
    integral of `pointwise` plus `final` at the final time.
    """

    name: str
    kind: str
    text: str
    pointwise: Expr
    final: Expr
    equality: bool
    sign: int  # g is sign * (left - right)
    bound: Expr  # the right-hand side if it is constant, or else zero
    implied: bool = False  # a population's zero bound, which most dynamics keep unaided

    @property
    def is_path(self) -> bool:
        return self.kind in ("path", "bound")

    @property
    def integrand(self) -> Expr:
        return ZERO if self.is_path else self.pointwise


@dataclass(frozen=True)
class Equations:
    """Minimise the integral of `running` plus `terminal`. Definitions are written out."""

    states: tuple[str, ...]
    controls: tuple[str, ...]
    inputs: tuple[str, ...]
    parameters: tuple[str, ...]
    dynamics: tuple[Expr, ...]
    running: Expr
    terminal: Expr
    limits: tuple[Limit, ...]

    @property
    def signals(self) -> tuple[str, ...]:
        return (*self.controls, *self.inputs)

    @cached_property
    def integrals(self) -> list[int]:
        """The limits that have an integral."""
        return [i for i, limit in enumerate(self.limits) if limit.integrand is not ZERO]

    @cached_property
    def field(self) -> Kernel:
        """(states, accumulators, signals, t) to the rates of the states, the cost and the limits' integrals."""
        integrands = (self.running, *(self.limits[i].integrand for i in self.integrals))
        accumulators = tuple(f"∫{i}" for i in range(len(integrands)))
        return compile_kernel(
            (*self.states, *accumulators, *self.signals, "t"), self.parameters, (*self.dynamics, *integrands)
        )

    @cached_property
    def limit_terms(self) -> list[list[Expr]]:
        """For each limit, the additive terms whose size is the yardstick of its violation."""
        return [[term for _, term in terms(limit.pointwise + limit.final)] or [ZERO] for limit in self.limits]

    @cached_property
    def gauges(self) -> Kernel:
        """(states, signals, t) to running, terminal, each limit's g less its integral, its bound, its terms."""
        values = [limit.pointwise if limit.is_path else limit.final for limit in self.limits]
        bounds = [limit.bound for limit in self.limits]
        outputs = (self.running, self.terminal, *values, *bounds, *(t for ts in self.limit_terms for t in ts))
        return compile_kernel((*self.states, *self.signals, "t"), self.parameters, outputs)

    @cached_property
    def pontryagin(self) -> Pontryagin:
        return Pontryagin(self)

    @cached_property
    def simple_bounds(self) -> dict[int, int]:
        """The limits that only bound one state by a constant, each with that state."""
        found = {}
        for i, limit in enumerate(self.limits):
            used = names(limit.pointwise) - set(self.parameters)
            if limit.is_path and not limit.equality and len(used) == 1 and used <= set(self.states):
                [state] = used
                [at_zero] = substitute([limit.pointwise], {state: ZERO})
                slope = gradients([limit.pointwise], used)[0].get(state, ZERO)
                if slope.value == limit.sign and at_zero is -(limit.bound * limit.sign):
                    found[i] = self.states.index(state)
        return found

    def substituted(self, replacements: dict[str, Expr]) -> Equations:
        parts = [part for limit in self.limits for part in (limit.pointwise, limit.final)]
        running, terminal, *rest = substitute([self.running, self.terminal, *self.dynamics, *parts], replacements)
        n = len(self.dynamics)
        limits = zip(self.limits, rest[n::2], rest[n + 1 :: 2], strict=True)
        return replace(
            self,
            dynamics=tuple(rest[:n]),
            running=running,
            terminal=terminal,
            limits=tuple(replace(limit, pointwise=p, final=f) for limit, p, f in limits),
        )


@lru_cache(maxsize=32)
def shared(equations: Equations) -> Equations:
    """The first of equal equations, which may have its derivatives and kernels ready."""
    return equations
