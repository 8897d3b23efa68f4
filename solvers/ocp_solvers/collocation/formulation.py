"""Ways to state one problem as an NLP: plainly, with positive states bounded, or with some as logarithms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ocp_models.calculus import gradients
from ocp_models.expression import TIME, ZERO, node, symbol
from ocp_solvers.equations import shared
from ocp_solvers.integrate import TINY
from ocp_solvers.piecewise import Array
from ocp_solvers.problem import Problem
from ocp_solvers.trajectory import Sizes, Trajectory


@dataclass(frozen=True, eq=False)
class Formulation:
    """A logarithmic state is y = log(x + lift * exp(-((t - start) / fade)^2)).

    The lift is zero unless x starts at zero, where it has no logarithm. It fades faster than any state decays.
    """

    original: Problem
    logarithmic: np.ndarray
    lift: Array
    fade: float
    bounded: bool  # whether positive states are also told to be so

    @classmethod
    def plain(cls, problem: Problem, bounded: bool = False) -> Formulation:
        n = len(problem.initial)
        return cls(problem, np.zeros(n, bool), np.zeros(n), 1.0, bounded)

    @property
    def name(self) -> str:
        return "logarithms" if self.logarithmic.any() else "bounds" if self.bounded else "plain"

    @cached_property
    def problem(self) -> Problem:
        """The problem in the solver's own states."""
        original, equations = self.original, self.original.equations
        if not self.logarithmic.any():
            return original
        fading = node("exp", -(((TIME - symbol("start:")) / symbol("fade:")) ** 2))
        lifts = {
            name: symbol(f"lift:{name}") * fading if self.lift[i] else ZERO
            for i, name in enumerate(equations.states)
            if self.logarithmic[i]
        }
        changed = equations.substituted(
            {name: node("exp", symbol(name)) - lift for name, lift in lifts.items()}
        )
        dynamics = tuple(
            (rate + gradients([lifts[name]], ["t"])[0].get("t", ZERO)) * node("exp", -symbol(name))
            if name in lifts
            else rate
            for name, rate in zip(equations.states, changed.dynamics, strict=True)
        )
        added = ("start:", "fade:", *(f"lift:{name}" for name in equations.states))
        return replace(
            original,
            equations=shared(replace(changed, dynamics=dynamics, parameters=(*equations.parameters, *added))),
            parameters=np.r_[original.parameters, original.start, self.fade, self.lift],
            initial=self._states(original.initial, np.array(original.start)),
        )

    @cached_property
    def imposed(self) -> tuple[int, ...]:
        """The limits that the NLP holds. A zero bound that the dynamics keep is a safeguard at most, never a constraint."""
        equations = self.original.equations
        unaided = self.original.positive
        return tuple(
            i
            for i, limit in enumerate(equations.limits)
            if not (limit.implied and unaided[equations.simple_bounds[i]])
        )

    def _lifted(self, t: Array) -> Array:
        return np.multiply.outer(self.lift, np.exp(-(((t - self.original.start) / self.fade) ** 2)))

    def _states(self, x: Array, t: Array) -> Array:
        y, chosen = x.copy(), self.logarithmic
        y[chosen] = np.log(np.maximum((np.maximum(x, 0) + self._lifted(t))[chosen], TINY))
        return y

    def inward(self, path: Trajectory) -> Trajectory:
        y = self._states(path.x, path.t)
        return replace(path, x=y, costates=None if path.costates is None else path.costates * self._slopes(y))

    def outward(self, path: Trajectory) -> Trajectory:
        slopes = self._slopes(path.x)
        x = np.where(self.logarithmic[:, None, None], slopes - self._lifted(path.t), path.x)
        return replace(path, x=x, costates=None if path.costates is None else path.costates / slopes)

    def _slopes(self, y: Array) -> Array:
        """dx/dy."""
        return np.exp(np.where(self.logarithmic[:, None, None], y, 0))

    def sizes(self, natural: Sizes) -> Sizes:
        return replace(natural, states=np.where(self.logarithmic, 1, natural.states))
