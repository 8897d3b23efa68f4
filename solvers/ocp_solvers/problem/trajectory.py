"""A control with its states, sampled at even steps inside each element."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ocp_solvers.piecewise import SAME_TIME, Array, Piecewise


@dataclass(frozen=True, eq=False)
class Trajectory:
    """`t` has a row for each element, both ends included; other arrays have their component first."""

    t: Array
    x: Array
    control: Piecewise
    costates: Array | None = None
    cumulative_multipliers: Array | None = (
        None  # each constraint's multiplier, summed from the start for a path constraint
    )
    swept: bool = False

    @property
    def from_sweep(self) -> bool:
        """Whether it comes from converged sweeps, and still has their costates."""
        return self.swept and self.costates is not None

    @property
    def end(self) -> float:
        return float(self.t[-1, -1])

    def stretched(self, start: float, end: float) -> Trajectory:
        if (start, end) == (self.t[0, 0], self.end):
            return self
        t, edges = (np.interp(times, [self.t[0, 0], self.end], [start, end]) for times in (self.t, self.control.edges))
        return replace(self, t=t, control=replace(self.control, edges=edges))

    def at(self, values: Array, t: Array) -> Array:
        """`values`, sampled as this trajectory is, at other times."""
        times = self.t.ravel()
        return np.array([np.interp(t, times, row.ravel()) for row in values]).reshape(len(values), *t.shape)

    def smoothly_at(self, values: Array, t: Array) -> Array:
        """The same by cubics through neighbouring samples. At an edge it gives the end of the element before it."""
        edges, intervals = edges_of(self.t), self.t.shape[1] - 1
        element = np.searchsorted(edges[1:-1], t - SAME_TIME * (edges[-1] - edges[0]))
        place = np.clip((t - edges[element]) / np.diff(edges)[element], 0, 1) * intervals
        first = np.clip(place.astype(np.int64) - 1, 0, intervals - 3)
        s, first, flat = place - first, first + element * (intervals + 1), values.reshape(len(values), self.t.size)
        weights = (
            -(s - 1) * (s - 2) * (s - 3) / 6,
            s * (s - 2) * (s - 3) / 2,
            -s * (s - 1) * (s - 3) / 2,
            s * (s - 1) * (s - 2) / 6,
        )
        terms = [weight * flat.take(first + i, axis=1) for i, weight in enumerate(weights)]
        return np.asarray(sum(terms))


def sample_times(edges: Array, intervals: int) -> Array:
    t = edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * (np.arange(intervals + 1) * (1 / intervals))
    t[:, -1] = edges[1:]
    return t


def edges_of(t: Array) -> Array:
    """The inverse of `sample_times`."""
    return np.concatenate([t[:, 0], t[-1, -1:]])


def as_grid(samples: Array) -> Array:
    """Samples by element to one sequence, with each inner edge once (from its right)."""
    return np.concatenate([samples[..., :-1].reshape(*samples.shape[:-2], -1), samples[..., -1, -1:]], axis=-1)


def by_element(sequence: Array, elements: int) -> Array:
    """The inverse of `as_grid`."""
    intervals = (sequence.shape[-1] - 1) // elements
    return sequence[..., intervals * np.arange(elements)[:, None] + np.arange(intervals + 1)]


def sampled(signals: Piecewise, t: Array) -> Array:
    """Signals at samples by element; at its ends an element sees its own side of a jump."""
    return signals(t, signals.piece((t[:, :1] + t[:, -1:]) / 2))


@cache
def _simpson(intervals: int) -> Array:
    return np.r_[1, np.tile([4, 2], intervals // 2)[:-1], 1] / (3 * intervals)


def integrals(samples: Array, t: Array) -> Array:
    """Over each element, by Simpson's rule."""
    return samples @ _simpson(t.shape[1] - 1) * (t[:, -1] - t[:, 0])


def peaks(samples: Array) -> Array:
    """The largest value in each element, with a parabola through each three samples to see between them."""
    left, middle, right = samples[..., :-2], samples[..., 1:-1], samples[..., 2:]
    slope, bend = (right - left) / 2, 2 * middle - left - right
    inside = np.abs(slope) < bend
    tops = np.where(inside, middle + slope**2 / (2 * np.where(inside, bend, 1)), middle)
    return np.maximum(tops.max(axis=-1), samples.max(axis=-1))
