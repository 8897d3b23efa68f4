"""Corners of the control: switches of a bang-bang arc, junctions with a bound, and ringing."""

from __future__ import annotations

from itertools import groupby, pairwise

import numpy as np

from ocp_solvers.collocation.mesh import Pin
from ocp_solvers.collocation.nlp_run import NlpSolution
from ocp_solvers.collocation.residual import Residual, arcs
from ocp_solvers.collocation.shapes import Shape
from ocp_solvers.piecewise import Array
from ocp_solvers.problem import Problem
from ocp_solvers.problem.scales import Scales

_SMEAR = 2  # elements over which a jump inside an element spreads
_RESISTANCE = 0.25  # share of the samples beside a switch at which the law may disagree
_JUMP = 0.1  # of the control's size: a smaller step onto an interior arc is taken for a continuous junction
_LEAST_PEAK = 0.1  # of its range: a control that stays smaller is judged against this
_RINGING_SWING = 0.02  # of the control's size
_RINGING_TURNS = 5  # in a row, each within an element or so of the last


def resisted(solved: NlpSolution, found: Residual) -> np.ndarray:
    """The elements pinned at a bound against the Hamiltonian: what looked like a switch is a short singular arc."""
    marked = np.zeros(solved.mesh.elements, bool)
    for pin in solved.mesh.pins:
        if pin.before is not None and pin.after is not None:
            both = slice(solved.mesh.edge_at(pin.time) - 1, solved.mesh.edge_at(pin.time) + 1)
            marked[both] |= (found.law[pin.control, both] != found.control[pin.control, both]).mean() > _RESISTANCE
    return marked


def pins(
    problem: Problem, solved: NlpSolution, shapes: tuple[Shape, ...], scales: Scales, doubted: np.ndarray
) -> list[Pin]:
    """An edge for each jump of a control that enters linearly, placed so as to keep the control's integral."""
    found = []
    edges = solved.mesh.edges
    for j in (j for j, shape in enumerate(shapes) if shape is Shape.LINEAR):
        means, level = solved.knots[j].mean(axis=1), {-1: float(problem.lower[j]), 1: float(problem.upper[j])}
        kinds = np.where(doubted & solved.is_free[j], 0, arcs(problem, solved, j, scales)).tolist()
        runs = [(kind, list(group)) for kind, group in groupby(range(len(kinds)), kinds.__getitem__)]
        for (left, _), (right, after) in pairwise(runs):
            if left in level and right in level:
                found.append(Pin(float(edges[after[0]]), j, level[left], level[right]))
        for i, (kind, run) in enumerate(runs):
            left, right = (runs[k][0] if 0 <= k < len(runs) and runs[k][0] in level else 0 for k in (i - 1, i + 1))
            if kind or doubted[run].any():
                continue
            if len(run) <= _SMEAR and left != right:
                before, after_ = level[left or -right], level[right or -left]
                time = _switch_time(edges, means, run, before, after_)
                if np.isfinite(before - after_) and edges[0] < time < edges[-1]:
                    found.append(Pin(time, j, before, after_))
            elif len(run) > 2 * _SMEAR:
                inner = float(means[run[_SMEAR]])
                if left and abs(inner - level[left]) > _JUMP * scales.controls[j]:
                    found.append(
                        Pin(_switch_time(edges, means, run[:_SMEAR], level[left], inner), j, level[left], None)
                    )
                inner = float(means[run[-1 - _SMEAR]])
                if right and abs(inner - level[right]) > _JUMP * scales.controls[j]:
                    found.append(
                        Pin(_switch_time(edges, means, run[-_SMEAR:], inner, level[right]), j, None, level[right])
                    )
    return sorted(found, key=lambda pin: (pin.control, pin.time))


def _switch_time(edges: Array, means: Array, zone: list[int], before: float, after: float) -> float:
    shares = np.clip((means[zone] - after) / (before - after), 0, 1)
    return float(edges[zone[0]] + shares @ np.diff(edges)[zone])


def unsharp(solved: NlpSolution, wanted: list[Pin]) -> bool:
    """Whether some jump is not yet at a sliding edge."""
    mesh = solved.mesh
    held = {(pin.control, mesh.edge_at(pin.time), pin.before, pin.after) for pin in mesh.pins}
    return any((pin.control, mesh.edge_at(pin.time), pin.before, pin.after) not in held for pin in wanted)


def peaks(samples: Array, scales: Array) -> Array:
    """What the pointwise error of each control is relative to."""
    return np.maximum(np.abs(samples).max(axis=(1, 2), initial=0), _LEAST_PEAK * scales)


def corners(problem: Problem, t: Array, unclipped: Array, wanted: np.ndarray) -> list[float]:
    """The times at which the unclipped law crosses a bound, for the controls and elements that `wanted` marks."""
    times = []
    for bound in (problem.lower, problem.upper):
        times += crossings(t, unclipped - bound[:, None, None], wanted)
    return times


def crossings(t: Array, values: Array, wanted: np.ndarray) -> list[float]:
    """The times at which sampled `values` change sign, for the rows and elements that `wanted` marks."""
    j, k, i = np.nonzero((values[..., :-1] * values[..., 1:] < 0) & wanted[..., None])
    return (t[k, i] + (t[k, i + 1] - t[k, i]) * values[j, k, i] / (values[j, k, i] - values[j, k, i + 1])).tolist()


def ringing(solved: NlpSolution, shapes: tuple[Shape, ...], scales: Scales) -> list[int]:
    """The controls that swing back and forth at the scale of the mesh."""
    return [
        j
        for j, knots in enumerate(solved.knots)
        if shapes[j] is not Shape.HELD and _rings(knots[solved.is_free[j]], _RINGING_SWING * scales.controls[j])
    ]


def _rings(by_element: Array, swing: float) -> bool:
    values, turns = by_element.ravel().tolist(), []
    extreme, direction = 0, 0.0
    for i, value in enumerate(values):
        if (value - values[extreme]) * direction > 0:
            extreme = i
        elif abs(value - values[extreme]) > swing:
            turns.append(extreme)
            extreme, direction = i, value - values[extreme]
    quick = "".join("x" if gap <= by_element.shape[1] + 1 else " " for gap in np.diff(turns))
    return "x" * (_RINGING_TURNS - 1) in quick
