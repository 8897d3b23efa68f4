"""The step d of sequential quadratic programming, with the constraints c(z) <= 0, or c(z) = 0, as a penalty:

    min  g·d + ½ d·(B + μ I)·d + weight · |c + A d + s|²    over  lower <= z + d <= upper,  s >= 0 (0 for an equality)

So a step exists even where the linearised constraints cannot be met. The multipliers are 2·weight·(c + A d + s), and B
is a damped BFGS matrix of the Lagrangian (Nocedal and Wright, Numerical Optimization, 18.3). As in Levenberg and
Marquardt's method, μ grows when a step has had to be shortened. The variables are scaled.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ocp_solvers.native.routine import compile_routine
from ocp_solvers.piecewise import Array
from ocp_solvers.search.box_qp import minimise_in_box

_DAMPING = 0.2  # Powell's: the least share of the curvature that B has along a step, that one update leaves
_SHORTENED, _RELIEF = 0.7, 3.0  # a step that is cut to less than this share raises μ; another divides it by that


class _Step(NamedTuple):
    point: Array
    derivatives: Array
    direction: Array
    multipliers: Array


class QuadraticModel:
    """B starts as the multiple of the identity that gives a step down g this `length`, if g has the `least_slope`."""

    def __init__(
        self, lower: Array, upper: Array, equalities: np.ndarray, weight: float, length: float, least_slope: float
    ) -> None:
        n, size = len(lower), len(lower) + len(equalities)
        self._lower, self._upper, self._weight = lower, upper, weight
        self._length, self._least_slope = length, least_slope
        self.hessian, self._identity, self._mu = np.zeros((n, n)), np.eye(n), 0.0
        self._last: _Step | None = None
        self._has_learned = False
        self._step, self._change, image = np.zeros((3, n))
        self._update = compile_routine(_update).bound(n, self.hessian, self._step, self._change, image)
        # The quadratic program's variables are d, then s.
        self._rows, self._matrix = np.eye(len(equalities), size, n), np.zeros((size, size))
        self._gradient, self._slope, self._least, self._most, self._solution, *scratch = np.zeros((8, size))
        self._most[n:] = np.where(equalities, 0, np.inf)
        self._minimise = compile_routine(minimise_in_box).bound(
            size, self._matrix, self._slope, self._least, self._most, self._solution, np.empty(size**2), *scratch
        )

    def direction(self, point: Array, derivatives: Array, constraints: Array) -> Array:
        """`derivatives` has g, and then the rows of A. The model learns from the way since the last call."""
        n, self._has_learned = len(point), bool(self._last)
        if self._last:
            self._learn(self._last, point, derivatives)
        else:
            slope = max(math.sqrt(derivatives[0].dot(derivatives[0])), self._least_slope)
            self.hessian[:], self._mu = slope / self._length * self._identity, 0.0
        self._gradient[:n], self._rows[:, :n] = derivatives[0], derivatives[1:]
        self._least[:n], self._most[:n] = self._lower - point, self._upper - point
        self._weighted = 2 * self._weight * self._rows
        self._rows.T.dot(self._weighted, out=self._matrix)
        self._matrix[:n, :n] += self.hessian + self._mu * self._identity
        self._solution.fill(0)
        direction = self.corrected(constraints)
        multipliers = 2 * self._weight * constraints + self._weighted.dot(self._solution)
        self._last = _Step(point, derivatives, direction, multipliers)
        return direction

    def corrected(self, constraints: Array) -> Array:
        """The step from the same point, for other values of c."""
        np.add(self._gradient, constraints.dot(self._weighted), out=self._slope)
        self._minimise()
        return self._solution[: len(self._step)].copy()

    def forget(self) -> bool:
        """Whether there was anything to forget."""
        self._last = None
        return self._has_learned

    def _learn(self, last: _Step, point: Array, derivatives: Array) -> None:
        step, asked = np.subtract(point, last.point, out=self._step), last.direction.dot(last.direction)
        if 0 < (taken := step.dot(step)) < _SHORTENED**2 * asked:  # add the curvature that would have given that step
            curvature = last.direction.dot(self.hessian.dot(last.direction)) / asked + self._mu
            self._mu += curvature * (math.sqrt(asked / taken) - 1)
        else:
            self._mu /= _RELIEF
        change = derivatives - last.derivatives
        np.add(change[0], last.multipliers.dot(change[1:]), out=self._change)
        self._update()


def _update(n: int, hessian: Array, step: Array, change: Array, image: Array) -> int:
    """B is first shrunk, if it has more curvature along the step than the Lagrangian has (Al-Baali, 1998).

    Without that, it would keep for long what the large multipliers of an infeasible start have put into it.
    """
    expected = 0.0
    found = 0.0
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += hessian[i * n + j] * step[j]
        image[i] = total
        expected += step[i] * total
        found += step[i] * change[i]
    if not expected > 0.0:
        return 0
    size = min(max(found / expected, _DAMPING), 1.0)
    if found < _DAMPING * size * expected:
        share = (1.0 - _DAMPING) * size * expected / (size * expected - found)
        for i in range(n):
            change[i] = share * change[i] + (1.0 - share) * size * image[i]
        found = _DAMPING * size * expected
    for i in range(n):
        gained = change[i] / found
        lost = image[i] / expected
        for j in range(n):
            hessian[i * n + j] = size * (hessian[i * n + j] - lost * image[j]) + gained * change[j]
    return 0
