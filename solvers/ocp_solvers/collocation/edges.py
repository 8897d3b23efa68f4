"""The times of a mesh's edges in its Pyomo model: numbers, or variables where the mesh can move."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Var

from ocp_solvers.collocation.mesh import SHORTEST, Mesh
from ocp_solvers.piecewise import Array
from ocp_solvers.problem import Problem

LEAST_SHARE = 0.05  # of its width, that an element beside a sliding edge must keep
MOST_STRETCH = 2.0  # factor by which a phase may grow or shrink in one solve: its elements must still resolve it
_ALMOST = 1.001  # factor within which a limit counts as reached
_SHORTEST_HORIZON = 1e-6  # of its guess; a horizon of zero has no mesh


@dataclass(frozen=True)
class Edges:
    times: list[Any]
    move: bool = False
    earliest_end: float = 0.0  # of a free final time, on this mesh
    stretches: Sequence[Any] = ()  # the factor of each phase's length, if the mesh has joints


def at_their_limit(problem: Problem, mesh: Mesh, edges: Array) -> np.ndarray:
    """The elements whose limits kept `mesh` from moving further than to `edges`.

    One phase at its limit is not among them, as `phases` measures what that costs. It does not see a free final time
    that all the phases hold back together.
    """
    shares = np.diff(edges) / np.diff(mesh.edges)
    if not (mesh.joints and problem.free):
        return shares < _ALMOST * LEAST_SHARE * np.median(shares)
    free = mesh.edges[1:] > problem.breakpoints(mesh.edges[-1])[-2]
    return free & (max(shares[free].min(), 1 / shares[free].max()) * _ALMOST > MOST_STRETCH)


def add_edges(m: ConcreteModel, problem: Problem, mesh: Mesh) -> Edges:
    """A pinned edge slides alone. A joint, or a free final time, takes the edges up to the next fixed one with it."""
    nominal, last = mesh.edges.tolist(), mesh.elements
    if not (mesh.pins or mesh.joints or problem.free):
        return Edges(nominal)
    firm = {mesh.edge_at(time) for time in problem.breakpoints(nominal[-1])}
    sliding = {mesh.edge_at(pin.time) for pin in mesh.pins} - firm
    joints = set(mesh.joints) - firm
    if not (sliding or joints or problem.free):
        return Edges(nominal)

    m.edge = Var(range(last + 1), initialize=dict(enumerate(nominal)))
    edges = list(m.edge.values())
    anchor = last if not problem.free else max(firm - {last}) if mesh.anchored else 0
    fixed = {k for k in range(anchor + 1) if (k in firm if joints else k not in sliding)}
    for k in fixed:
        edges[k].fix()
    earliest = 0.0
    if problem.free:
        room = nominal[-1] - nominal[anchor]
        earliest = nominal[anchor] + max(_SHORTEST_HORIZON * room, SHORTEST * (nominal[-1] - nominal[0]))
        edges[-1].bounds = (float(max(problem.free[0], earliest)), float(min(problem.free[1], mesh.latest)))

    stretch: dict[int, Any] = {}  # of each element that has one
    factors = []
    if joints:
        phases = [(a, b) for a, b in pairwise(sorted(fixed | joints | {last})) if not {a, b} <= fixed]
        m.stretch = Var(range(len(phases)), initialize=1.0, bounds=(1 / MOST_STRETCH, MOST_STRETCH))
        factors = list(m.stretch.values())
        stretch = {k: factor for factor, phase in zip(factors, phases, strict=True) for k in range(*phase)}
        m.stretching = Constraint(
            list(stretch), rule=lambda _, k: edges[k + 1] - edges[k] == (nominal[k + 1] - nominal[k]) * stretch[k]
        )
    elif problem.free:
        stretch = dict.fromkeys(range(anchor, last), (edges[-1] - nominal[anchor]) / room)
        m.stretching = Constraint(
            sorted(set(range(anchor + 1, last)) - sliding),
            rule=lambda _, k: edges[k] - nominal[anchor] == (nominal[k] - nominal[anchor]) * stretch[k],
        )
    m.least_width = Constraint(
        sorted(sliding | {k - 1 for k in sliding}),
        rule=lambda _, k: edges[k + 1] - edges[k] >= LEAST_SHARE * (nominal[k + 1] - nominal[k]) * stretch.get(k, 1),
    )
    return Edges(edges, move=True, earliest_end=earliest, stretches=factors)
