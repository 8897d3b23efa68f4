"""Piecewise polynomials in time: the one form that controls and inputs take in every solver."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]  # of float64; NumPy's stubs lose that in most operations
Indices = NDArray[np.int64]

# Breakpoints closer than this share of the span are one breakpoint, told apart by rounding alone.
SAME_TIME = 1e-13


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Signal j on piece k is sum_d coefficients[k, j, d] s^d, clipped to [lower[j], upper[j]].

    s runs from 0 at edges[k] to 1 at edges[k + 1]. A signal is continuous from the right.
    """

    edges: Array
    coefficients: Array
    lower: Array
    upper: Array

    @classmethod
    def unbounded(cls, edges: ArrayLike, coefficients: Array) -> Piecewise:
        far = np.full(coefficients.shape[1], np.inf)
        return cls(np.asarray(edges, float), coefficients, -far, far)

    @classmethod
    def constant(cls, values: ArrayLike, start: float, end: float) -> Piecewise:
        return cls.unbounded([start, end], np.asarray(values, float).reshape(1, -1, 1))

    @classmethod
    def linear(cls, times: Array, values: Array) -> Piecewise:
        """Straight lines through values[j, i] at times[i]."""
        coefficients = np.empty((len(times) - 1, len(values), 2))
        coefficients[..., 0], coefficients[..., 1] = values.T[:-1], values.T[1:] - values.T[:-1]
        return cls.unbounded(times, coefficients)

    @classmethod
    def series(cls, times: ArrayLike, values: ArrayLike, step: bool, start: float, end: float) -> Piecewise:
        """One tabulated signal on [start, end]; it keeps its first and last value outside the table."""
        times, values = np.asarray(times, float), np.asarray(values, float)
        edges = merged([start, end], times)
        if not step:
            # Each piece lies between two rows of the table, so a time that is given twice becomes a jump.
            after = np.searchsorted(times, (edges[:-1] + edges[1:]) / 2)
            i, j = np.maximum(after - 1, 0), np.minimum(after, len(times) - 1)
            slope = np.divide(values[j] - values[i], times[j] - times[i], out=np.zeros(len(i)), where=j > i)
            first = values[i] + slope * (edges[:-1] - times[i])
            return cls.unbounded(edges, np.stack([first, slope * np.diff(edges)], axis=-1)[:, None])
        held = values[np.maximum(np.searchsorted(times, (edges[:-1] + edges[1:]) / 2) - 1, 0)]
        changes = np.r_[True, np.diff(held) != 0]
        return cls.unbounded(np.r_[edges[:-1][changes], end], held[changes].reshape(-1, 1, 1))

    def piece(self, t: ArrayLike) -> Indices:
        return self.edges[1:-1].searchsorted(t, side="right")

    def __call__(self, t: ArrayLike, piece: Indices | None = None) -> Array:
        """Values with the signal as first axis. `piece` picks the side of a jump."""
        t = np.asarray(t, float)
        if not len(self.lower):  # most problems have no inputs
            return np.empty((0, *(t.shape if piece is None else np.broadcast(t, piece).shape)))
        k = self.piece(t) if piece is None else piece
        left, rows = self.edges[k], self.coefficients.take(k, axis=0)
        s = np.minimum(np.maximum((t - left) / (self.edges[k + 1] - left), 0), 1)[..., None]
        values = rows[..., -1] + 0 * s
        for power in range(rows.shape[-1] - 2, -1, -1):
            values = values * s + rows[..., power]
        return np.minimum(np.maximum(values, self.lower), self.upper).transpose(-1, *range(values.ndim - 1))

    def on(self, edges: Array) -> Piecewise:
        """The same signals on finer pieces."""
        if edges is self.edges or np.array_equal(edges, self.edges):
            return self
        k = self.piece((edges[:-1] + edges[1:]) / 2)
        width = self.edges[k + 1] - self.edges[k]
        shift, stretch = ((edges[:-1] - self.edges[k]) / width)[:, None], (np.diff(edges) / width)[:, None]
        old = self.coefficients[k]
        new = np.zeros_like(old)
        for power in range(old.shape[-1]):
            for kept in range(power + 1):
                new[..., kept] += comb(power, kept) * old[..., power] * shift ** (power - kept) * stretch**kept
        return Piecewise(edges, new, self.lower, self.upper)


def merged(edges: ArrayLike, extra: ArrayLike) -> Array:
    """`edges` with those of `extra` that lie inside them and are not there already."""
    edges, extra = np.asarray(edges, float), np.asarray(extra, float)
    extra, close = np.sort(extra[(extra > edges[0]) & (extra < edges[-1])]), SAME_TIME * (edges[-1] - edges[0])
    if not len(extra):
        return edges.copy()
    extra = extra[np.concatenate([[True], extra[1:] - extra[:-1] > close])]
    above = np.searchsorted(edges, extra)
    apart = np.minimum(edges[above] - extra, extra - edges[above - 1]) > close
    return np.sort(np.concatenate([edges, extra[apart]]))


def stacked(parts: Sequence[Piecewise]) -> Piecewise:
    """The signals of all `parts` as one, over the span of the first."""
    edges = parts[0].edges
    parts = [part for part in parts if len(part.lower)] or parts[:1]
    if len(parts) == 1 and parts[0].edges is edges:
        return parts[0]
    if any(part.edges is not edges for part in parts):
        edges = merged(edges, np.concatenate([part.edges for part in parts]))
    lower, upper = np.concatenate([p.lower for p in parts]), np.concatenate([p.upper for p in parts])
    coefficients = np.zeros((len(edges) - 1, len(lower), max(p.coefficients.shape[-1] for p in parts)))
    first = 0
    for part in parts:
        block = part.on(edges).coefficients
        coefficients[:, first : first + block.shape[1], : block.shape[2]] = block
        first += block.shape[1]
    return Piecewise(edges, coefficients, lower, upper)
