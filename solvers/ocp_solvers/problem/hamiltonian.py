"""The control that minimises the Hamiltonian within its bounds, at many times at once.

Where H is quadratic in a control, the minimiser is the root of ∂H/∂u = 0 projected onto the bounds. Where it is linear
or concave, it is a bound. Otherwise Newton's method descends from the lowest points of a scan. Controls that are
coupled in H take turns (coordinate descent).
"""

from __future__ import annotations

from copy import copy

import numpy as np

from ocp_models.language.expression import ZERO
from ocp_solvers.piecewise import Array
from ocp_solvers.problem import Problem

_ROUNDS = 200  # of coordinate descent, for controls that are coupled in H
_NEWTON_STEPS = 60  # with bisection as the fallback, enough to exhaust a double
_STILL = 1e-12  # relative change at which either iteration has ended
_SCAN = np.linspace(0, 1, 17)  # where a non-convex H is tried between the bounds


def final_costates(problem: Problem, x: Array, signals: Array, end: float, multipliers: Array) -> Array:
    """λ(T) by the transversality condition, from the states and signals at the final time."""
    m = len(problem.lower)
    point = np.concatenate([signals[:m], np.zeros_like(x), x, problem.inputs(end), [end]])
    return problem.equations.pontryagin.pointwise(point, np.concatenate([problem.parameters, multipliers]))[1 + 3 * m :]


class Hamiltonian:
    """H as a function of the controls, along given states and costates. Arrays share their trailing shape."""

    def __init__(
        self, problem: Problem, *, x: Array, costates: Array, inputs: Array, t: Array, multipliers: Array
    ) -> None:
        self.problem, self.system, self.count = problem, problem.equations.pontryagin, len(problem.lower)
        self._points = np.concatenate([np.empty((self.count, *t.shape)), costates, x, inputs, t[None]])
        self._parameters = np.concatenate([problem.parameters, multipliers])
        self.states, self.costates = x, costates

    def shifted(self, change: Array) -> Hamiltonian:
        """With `change` added to the costates."""
        other = copy(self)
        other.costates, other._points = self.costates + change, self._points.copy()
        other._points[self.count : self.count + len(change)] = other.costates
        return other

    def _outputs(self, u: Array) -> Array:
        self._points[: self.count] = u
        return self.system.pointwise(self._points, self._parameters)

    def __call__(self, u: Array) -> Array:
        return self._outputs(u)[0]

    def slope(self, u: Array) -> Array:
        """∂H/∂u, the switching function."""
        return self._outputs(u)[1 : 1 + self.count]

    def curvature(self, u: Array) -> Array:
        return self._outputs(u)[1 + self.count : 1 + 2 * self.count]

    def derivatives(self, u: Array) -> Array:
        """The slope and the curvature, from one evaluation."""
        return self._outputs(u)[1 : 1 + 2 * self.count].reshape(2, *u.shape)

    def unclipped(self, u: Array) -> Array:
        """Where each control would go from `u` if it had no bounds: Newton's step, exact for a quadratic H."""
        slope, curvature = self.derivatives(u)
        return np.where(curvature > 0, u - slope / curvature, u)

    def minimiser(self, u: Array, movable: np.ndarray | None = None) -> Array:
        """The least H found from `u`, one control at a time; ±inf where H falls without end.

        Where `movable` is false a control keeps its value.
        """
        best = u.copy()
        for _ in range(_ROUNDS if self.system.coupled else 1):
            before = best.copy()
            for members in self.system.uncoupled_sets:  # one evaluation serves a whole set
                outputs = self._outputs(np.where(np.isinf(best), 0, best))
                for j in members:
                    if movable is None:
                        best[j] = self._coordinate(best, j, outputs)
                    elif movable[j].any():
                        best[j] = np.where(movable[j], self._coordinate(best, j, outputs), best[j])
            if not self.system.coupled or not (np.abs(best - before) > _STILL * np.abs(best)).any():
                break
        return best

    def _coordinate(self, u: Array, j: int, outputs: Array) -> Array:
        lower, upper = self.problem.lower[j], self.problem.upper[j]
        slope, curvature, law = outputs[1 + j :: self.count][:3]
        linear = self.system.curvature[j] is ZERO
        if self.system.laws[j] is None and not linear:
            return self._searched(u, j)
        if (curvature > 0).all():
            return np.clip(law, lower, upper)
        # Without convexity the least value is at a bound; a parabola is symmetric about its stationary point.
        downhill = np.where(curvature < 0, (lower + upper) / 2 - law, -slope)
        at_bound = np.where(downhill > 0, upper, np.where((downhill < 0) | (curvature < 0), lower, u[j]))
        return np.where(curvature > 0, np.clip(law, lower, upper), at_bound)

    def _searched(self, u: Array, j: int) -> Array:
        """The least of the valleys that hold `u` and the two lowest dips of a scan between the bounds."""
        lower, upper, trial = self.problem.lower[j], self.problem.upper[j], u.copy()

        def value(candidate: Array | float) -> Array:
            trial[j] = candidate
            return np.nan_to_num(self(trial), nan=np.inf, posinf=np.inf)

        candidates = [u[j], self._descended(u, j, u[j])]
        candidates += [np.full(u.shape[1:], bound) for bound in (lower, upper) if np.isfinite(bound)]
        if np.isfinite(upper - lower):
            scan = lower + _SCAN * (upper - lower)
            values = np.array([value(point) for point in scan])
            walled = np.concatenate([values[:1] + np.inf, values, values[:1] + np.inf])
            dips = np.where((values <= walled[:-2]) & (values <= walled[2:]), values, np.inf)
            lowest = np.argsort(dips, axis=0)[: 1 + (np.isfinite(dips).sum(axis=0) > 1).any()]
            candidates += [self._descended(u, j, scan[index]) for index in lowest]
        # Backward, so that a polished candidate wins a tie.
        least = np.array([value(candidate) for candidate in candidates[::-1]]).argmin(axis=0)
        return np.choose(least, candidates[::-1])

    def _descended(self, u: Array, j: int, start: Array) -> Array:
        """Newton's method on ∂H/∂u from `start`, kept inside a bracket by bisection."""
        trial = u.copy()
        trial[j] = start
        left, right = np.full(start.shape, self.problem.lower[j]), np.full(start.shape, self.problem.upper[j])
        for _ in range(_NEWTON_STEPS):
            here = trial[j].copy()
            slope, curvature = self._outputs(trial)[1 + j :: self.count][:2]
            slope = np.where(np.isnan(slope), here - start, slope)  # outside the domain of H, turn back
            left, right = np.where(slope <= 0, here, left), np.where(slope >= 0, here, right)
            newton = here - slope / curvature
            halved = np.where(np.isinf(right - left), here - np.sign(slope) * (1 + np.abs(here)), (left + right) / 2)
            trial[j] = np.where((curvature > 0) & (left <= newton) & (newton <= right), newton, halved)
            if not (np.abs(trial[j] - here) > _STILL * np.abs(here).max()).any():
                break
        return trial[j]
