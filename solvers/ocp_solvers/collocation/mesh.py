"""The mesh: element edges, and those of them that may move with a switch of the control."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ocp_solvers.collocation.scheme import Scheme
from ocp_solvers.integration.features import explicit_features
from ocp_solvers.piecewise import Array, Indices, merged
from ocp_solvers.problem import Problem

_FIRST_ELEMENTS = 12
_GRADING = 3.0  # ratio of neighbouring elements in the layers at both ends
_DISPLACED = 0.3  # a cut this close to an edge, as a share of the element, moves that edge and adds no sliver
_VANISHED = 1e-6  # of the horizon
SHORTEST = 1e-9  # of the horizon: an element is not split below this


@dataclass(frozen=True)
class Pin:
    """A control is at a bound on one or both sides of `time`, and IPOPT may slide that edge."""

    time: float
    control: int
    before: float | None
    after: float | None


@dataclass(frozen=True, eq=False)
class Mesh:
    """Every breakpoint of the problem is an edge."""

    edges: Array
    scheme: Scheme
    pins: tuple[Pin, ...] = ()
    joints: tuple[int, ...] = ()  # the edges between phases, each of which may stretch as a whole

    @property
    def elements(self) -> int:
        return len(self.edges) - 1

    @property
    def middles(self) -> Array:
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def points(self) -> Array:
        return self.edges[:-1, None] + np.diff(self.edges)[:, None] * self.scheme.points

    @property
    def divisible(self) -> np.ndarray:
        return np.diff(self.edges) > SHORTEST * (self.edges[-1] - self.edges[0])

    def edge_at(self, time: float) -> int:
        return int(np.abs(self.edges - time).argmin())

    def refined(self, problem: Problem, parts: Indices, cuts: Sequence[float], pins: Sequence[Pin]) -> Mesh:
        """Element k in parts[k] equal parts, and an edge at each of `cuts` and `pins`."""
        widths, parts = np.diff(self.edges), np.where(self.divisible, parts, 1)
        element = np.repeat(np.arange(self.elements), parts)
        within = np.arange(len(element)) - np.repeat(np.cumsum(parts) - parts, parts)
        edges = np.r_[self.edges[element] + widths[element] * within / parts[element], self.edges[-1]]
        firm = problem.breakpoints(self.edges[-1])
        placed = []
        for pin in pins:
            edges, firm, time = _cut(edges, firm, pin.time)
            if edges[0] < time < edges[-1]:
                placed.append(replace(pin, time=time))
        for time in cuts:
            edges, firm, _ = _cut(edges, firm, time)
        return replace(self, edges=edges, pins=tuple(placed), joints=())

    def jointed(self, problem: Problem, parts: Indices, cuts: Sequence[float], joints: Sequence[float]) -> Mesh:
        """As `refined`, with joints at these times in place of pins."""
        mesh = self.refined(problem, parts, [*joints, *cuts], ())
        return replace(mesh, joints=tuple(sorted({mesh.edge_at(time) for time in joints} - {0, mesh.elements})))

    def stretched(self, problem: Problem, end: float) -> Mesh:
        """The same pattern up to another final time, on the breakpoints of `problem`, without vanished phases."""
        edges = np.interp(self.edges, self.edges[[0, -1]], [problem.start, end])
        edges = np.r_[edges[0], edges[1:-1][np.diff(edges)[1:] > _VANISHED * (end - problem.start)], end]
        return Mesh(on_breakpoints(problem, edges), self.scheme)


def _cut(edges: Array, firm: Array, time: float) -> tuple[Array, Array, float]:
    nearest = int(np.abs(edges - time).argmin())
    if abs(edges[nearest] - time) <= SHORTEST * (edges[-1] - edges[0]):
        return edges, np.append(firm, edges[nearest]), float(edges[nearest])
    right = int(np.searchsorted(edges, time))
    is_firm = np.abs(firm - edges[nearest]).min() <= SHORTEST * (edges[-1] - edges[0])
    if not is_firm and abs(edges[nearest] - time) < _DISPLACED * (edges[right] - edges[right - 1]):
        edges = np.delete(edges, nearest)
    return np.sort(np.append(edges, time)), np.append(firm, time), time


def on_breakpoints(problem: Problem, edges: Array) -> Array:
    """Every breakpoint, and those of `edges` that are not beside one."""
    firm, inner = problem.breakpoints(edges[-1]), edges[1:-1]
    right = np.searchsorted(firm, inner).clip(1)
    distance = np.minimum(firm[right] - inner, inner - firm[right - 1])
    widths = np.diff(edges)
    return merged(firm, inner[distance > _DISPLACED * np.minimum(widths[:-1], widths[1:])])


def uniform(problem: Problem, scheme: Scheme, elements: int, end: float) -> Mesh:
    return Mesh(on_breakpoints(problem, np.linspace(problem.start, end, elements + 1)), scheme)


def graded(problem: Problem, scheme: Scheme, end: float, time_scale: float, fineness: int) -> Mesh:
    """Uniform in the middle and down to `time_scale` at both ends, where states and costates have their layers.

    Pulses and oscillations that the equations have in t get elements of their own.
    """
    edges = np.linspace(problem.start, end, _FIRST_ELEMENTS * fineness + 1)
    width = edges[1] - edges[0]
    levels = math.ceil(math.log(width / max(time_scale, SHORTEST * width * len(edges)), _GRADING) - 0.5)
    layer = width / _GRADING ** np.arange(1, levels + 1)
    further = np.r_[problem.start + layer, end - layer, explicit_features(problem, end, width)]
    return Mesh(on_breakpoints(problem, merged(edges, further)), scheme)
