"""The direction of projected L-BFGS, by the two-loop recursion (Nocedal and Wright, Numerical Optimization, 7.2).

A variable at a bound that the gradient presses on is held there (Bertsekas, 1982). The variables are scaled.
"""

from __future__ import annotations

import numpy as np

from ocp_solvers.native.routine import Record, compile_routine
from ocp_solvers.piecewise import Array

_MEMORY = 12  # pairs of a step and the change of the gradient over it
_GROWTH = 4.0  # of the last step, for the next one, where the function shows no curvature


class LimitedMemory:
    """`length` is that of the first step."""

    def __init__(self, lower: Array, upper: Array, length: float) -> None:
        steps, changes = np.zeros((2, _MEMORY * len(lower)))
        point, gradient, last_point, last_gradient, free, direction = np.zeros((6, len(lower)))
        products, shares = np.zeros((2, _MEMORY))
        self._memory = _Memory(
            n=len(lower), lower=lower, upper=upper, length=length, pairs=-1, steps=steps, changes=changes, point=point,
            gradient=gradient, last_point=last_point, last_gradient=last_gradient, free=free, direction=direction,
            products=products, shares=shares,
        )  # fmt: skip
        self._find = compile_routine(_find_direction).bound(self._memory)

    def direction(self, point: Array, gradient: Array) -> Array:
        """-H·gradient, or steepest descent if no pair shows curvature. H learns from the way since the last call."""
        self._memory.point[:], self._memory.gradient[:] = point, gradient
        self._find()
        return self._memory.direction

    def forget(self) -> bool:
        """Whether there was anything to forget."""
        had_pairs, self._memory.pairs = self._memory.pairs > 0, -1
        return had_pairs


class _Memory(Record):
    n: int
    lower: Array
    upper: Array
    length: float  # of a step of steepest descent
    pairs: int  # since the last fresh start, or -1 before the first point
    steps: Array  # (pair, variable), as is the next. A new pair takes the place of the oldest
    changes: Array
    point: Array
    gradient: Array
    last_point: Array
    last_gradient: Array
    free: Array  # one for a free variable, and zero for one that is held
    direction: Array
    products: Array  # of each pair's step and change, in the free variables
    shares: Array


def _find_direction(m: _Memory) -> int:
    newest = max(m.pairs, 0)
    while newest >= _MEMORY:
        newest -= _MEMORY
    _add_pair(m, newest)
    largest = 0.0
    for j in range(m.n):
        m.free[j] = m.point[j] < m.upper[j]
        if m.gradient[j] > 0.0:
            m.free[j] = m.point[j] > m.lower[j]
        m.direction[j] = -m.gradient[j] * m.free[j]
        largest = max(largest, abs(m.direction[j]))
    if largest > 0.0 and _two_loops(m, newest) == 0:
        square = 0.0
        for j in range(m.n):
            m.direction[j] /= largest
            square += m.direction[j] * m.direction[j]
        for j in range(m.n):
            m.direction[j] *= m.length / square**0.5
    return 0


def _add_pair(m: _Memory, place: int) -> int:
    """A pair that shows no curvature makes a fresh start."""
    product = 0.0
    square = 0.0
    for j in range(m.n):
        step = m.point[j] - m.last_point[j]
        m.steps[place * m.n + j] = step
        m.changes[place * m.n + j] = m.gradient[j] - m.last_gradient[j]
        product += step * m.changes[place * m.n + j]
        square += step * step
        m.last_point[j] = m.point[j]
        m.last_gradient[j] = m.gradient[j]
    if m.pairs >= 0:
        m.length = _GROWTH * square**0.5
    m.pairs += 1
    if not product > 0.0:
        m.pairs = 0
    return 0


def _two_loops(m: _Memory, newest: int) -> int:
    """Multiply the direction by H, within the free variables. Returns the number of pairs that show curvature there."""
    n = m.n
    place = newest + 1
    used = 0
    scale = 1.0
    for _ in range(min(m.pairs, _MEMORY)):  # from the newest
        place -= 1
        if place < 0:
            place += _MEMORY
        product = 0.0
        share = 0.0
        square = 0.0
        for j in range(n):
            product += m.free[j] * m.steps[place * n + j] * m.changes[place * n + j]
            square += m.free[j] * m.changes[place * n + j] * m.changes[place * n + j]
            share += m.steps[place * n + j] * m.direction[j]
        m.products[place] = product
        if product > 0.0:
            if used == 0:
                scale = product / square
            used += 1
            m.shares[place] = share / product
            for j in range(n):
                m.direction[j] -= m.free[j] * m.shares[place] * m.changes[place * n + j]
    for j in range(n):
        m.direction[j] *= scale
    for _ in range(min(m.pairs, _MEMORY)):  # and back from the oldest
        if m.products[place] > 0.0:
            share = 0.0
            for j in range(n):
                share += m.changes[place * n + j] * m.direction[j]
            share = m.shares[place] - share / m.products[place]
            for j in range(n):
                m.direction[j] += m.free[j] * share * m.steps[place * n + j]
        place += 1
        if place == _MEMORY:
            place = 0
    return used
