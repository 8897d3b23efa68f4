"""The direction of projected L-BFGS, by the two-loop recursion (Nocedal and Wright, Numerical Optimization, 7.2).

A variable at a bound that the gradient presses on is held there (Bertsekas, 1982). Lengths are those of the variables
over their `units`.
"""

from __future__ import annotations

import math

import numpy as np

from ocp_solvers.native.routine import compile_routine
from ocp_solvers.piecewise import Array, Indices

_MEMORY = 12  # pairs of a step and the change of the gradient over it


class Memory:
    """`pairs` counts those since the last fresh start."""

    def __init__(self, lower: Array, upper: Array, units: Array) -> None:
        self._lower, self._upper, self._units, self.pairs = lower, upper, units, 0
        self._steps, self._changes = np.zeros((2, _MEMORY, len(units)))
        self._free, self._direction = np.zeros((2, len(units)))
        self._sizes = np.array([len(units), 0], np.int64)
        self._recursion = compile_routine(_two_loops).bound(
            self._sizes, self._steps, self._changes, self._free, self._direction, *np.zeros((2, _MEMORY))
        )

    def add(self, step: Array, change: Array) -> float:
        """Returns the length of the step. One that shows no curvature makes a fresh start."""
        own = self._steps[self.pairs % _MEMORY] = step / self._units
        self._changes[self.pairs % _MEMORY] = change * self._units
        self.pairs = self.pairs + 1 if step.dot(change) > 0 else 0
        return math.sqrt(own.dot(own))

    def direction(self, variables: Array, gradient: Array, length: float) -> Array | None:
        """-H·gradient, or steepest descent of this length if no pair shows curvature. None at a stationary point."""
        self._free[:] = np.where(gradient > 0, variables > self._lower, variables < self._upper)
        downhill = np.multiply(-gradient * self._units, self._free, out=self._direction)
        if not np.count_nonzero(downhill):
            return None
        self._sizes[1] = self.pairs
        if not self._recursion():
            downhill /= np.abs(downhill).max()
            downhill *= length / math.sqrt(downhill.dot(downhill))
        return downhill * self._units


def _two_loops(
    sizes: Indices, steps: Array, changes: Array, free: Array, vector: Array, products: Array, shares: Array
) -> int:
    """Multiply `vector` by H, within the free variables. Returns the number of pairs that show curvature there."""
    n = sizes[0]
    pairs = min(sizes[1], _MEMORY)
    place = sizes[1]
    while place > _MEMORY:
        place -= _MEMORY
    used = 0
    scale = 1.0
    for _ in range(pairs):  # from the newest
        place -= 1
        if place < 0:
            place += _MEMORY
        product = 0.0
        share = 0.0
        square = 0.0
        for j in range(n):
            product += free[j] * steps[place * n + j] * changes[place * n + j]
            square += free[j] * changes[place * n + j] * changes[place * n + j]
            share += steps[place * n + j] * vector[j]
        products[place] = product
        if product > 0.0:
            if used == 0:
                scale = product / square
            used += 1
            shares[place] = share / product
            for j in range(n):
                vector[j] -= free[j] * shares[place] * changes[place * n + j]
    for j in range(n):
        vector[j] *= scale
    for _ in range(pairs):  # and back from the oldest
        if products[place] > 0.0:
            share = 0.0
            for j in range(n):
                share += changes[place * n + j] * vector[j]
            for j in range(n):
                vector[j] += free[j] * (shares[place] - share / products[place]) * steps[place * n + j]
        place += 1
        if place == _MEMORY:
            place = 0
    return used
