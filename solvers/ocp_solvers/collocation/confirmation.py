"""The error where the Pontryagin residual says nothing: on singular arcs and along state constraints.

There it is measured, by dividing the elements and solving again. The change in the objective is traced to where it
arose by the identity

    J_coarse - J_fine = Σ over elements [ ∫ (L_coarse - L_fine) dt + λ·δx at the right edge - λ·δx at the left ]

in which the costate takes out what an element merely inherits from those before it. Where an edge has moved with its
phase, λ·δx - H·δt takes the place of λ·δx. Richardson's rule turns each share into the error that is left. Only the
elements that still matter, usually the junctions, are divided again.
"""

from __future__ import annotations

import numpy as np

from ocp_solvers.collocation import subdivision
from ocp_solvers.collocation.marking import MeshResult
from ocp_solvers.collocation.residual import widened
from ocp_solvers.piecewise import Array, Indices
from ocp_solvers.verification.verdict import MEASURED_SHARE

_NEAR = 100.0  # tolerances of estimated error, within which a mesh is close enough to final for the test to be worth it
_SAME_EDGE = 1e-9  # of the horizon
_JUNCTION_ORDER, _ARC_ORDER = 1.0, 2.0  # of the error in the width: at a jump inside an element, and along an arc
_MARKING_ORDER = 2.0
_CANCELLING = 4.0  # shares that cancel to a small change are believed to do so by no more than this factor
_DIVIDED = 0.7  # the most that the widest new element may be of the widest old, for a stretch to count as divided
_GRADING = 3.0  # ratio of neighbouring elements beside a junction
_SLIGHT = 0.02  # of the tolerance: an element that can gain no more than this is not tested, and counts for as much
_UNKNOWN = 0.3  # share of an element that may be untested, after its edges have slid


class Confirmation:
    """What is known of each part of the horizon. `change` is that of the objective on the last finer mesh, relative."""

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self.change: float | None = None
        self._last: MeshResult | None = None
        self._errors = np.zeros(0)  # of each element of the last mesh, relative; NaN where it is not known

    def record(self, found: MeshResult) -> None:
        last, self._last = self._last, found
        if last is None:
            self._errors = np.full(found.solved.mesh.elements, np.nan)
        else:
            self.change = abs(found.objective - last.objective) / found.checked.objective_scale
            self._errors = _inherited(_shares(last.solved.mesh.edges), self._errors, _as_cut(found))
            if found.unestimated.any():
                self._measure(last, found)
        # An element that has an estimate needs no test, and is not known to this one if it loses that estimate.
        self._errors[~widened(found.unestimated)] = np.nan

    def _measure(self, coarse: MeshResult, fine: MeshResult) -> None:
        old, new = _shares(coarse.solved.mesh.edges), _as_cut(fine)
        nearest = _nearest(new, old)
        in_old = np.flatnonzero(np.abs(new[nearest] - old) <= _SAME_EDGE)
        in_new, kept = np.unique(nearest[in_old], return_index=True)
        in_old = in_old[kept]
        inherited = _inherited_cost(coarse, fine, in_old, in_new)
        weights = fine.integral_weights
        costs = [
            np.add.reduceat(weights @ r.errors.integrals + r.errors.defect_costs, at[:-1])
            for r, at in ((coarse, in_old), (fine, in_new))
        ]
        shares = np.abs(costs[0] - costs[1] + np.diff(inherited)) / fine.checked.objective_scale
        true_change = (
            coarse.objective + coarse.errors.defect_costs.sum() - fine.objective - fine.errors.defect_costs.sum()
        )
        total = max(abs(true_change) / fine.checked.objective_scale, shares.sum() / _CANCELLING)
        shares *= total / (shares.sum() or 1)

        widest_old, widest_new = (np.maximum.reduceat(np.diff(e), at[:-1]) for e, at in ((old, in_old), (new, in_new)))
        ratio = widest_new / widest_old
        at_junction = np.logical_or.reduceat(fine.errors.residual.junctions, in_new[:-1])
        left = shares / (ratio ** -np.where(at_junction, _JUNCTION_ORDER, _ARC_ORDER) - 1)
        stretch = np.repeat(np.arange(len(shares)), np.diff(in_new))
        spread = left[stretch] * np.diff(new) / np.diff(new[in_new])[stretch]
        self._errors = np.where(ratio[stretch] <= _DIVIDED, spread, self._errors)

    def error(self, found: MeshResult) -> float:
        """Relative, in the elements without an estimate; NaN if some have not been tested."""
        return float(self._bounded(found)[found.unestimated].sum())

    def _bounded(self, found: MeshResult) -> Array:
        """The errors, each at most what its element could gain. An untested one counts for that if it is slight.

        A control is loose in a very short element, and may seem singular there. Dividing that would only make more.
        """
        most = found.errors.residual.most / found.checked.objective_scale
        return np.where(most < _SLIGHT * self.tolerance, np.fmin(most, self._errors), np.minimum(most, self._errors))

    def parts(self, found: MeshResult) -> Indices:
        """Far from the tolerance the objective will move anyway, and a test would be wasted."""
        if not (found.accurate or self.change is None or found.error < _NEAR * self.tolerance):
            return np.ones(len(self._errors), np.int64)
        untested = np.isnan(errors := self._bounded(found))
        known = np.where(found.unestimated & ~untested, errors, 0)
        parts = subdivision.for_sum(known, MEASURED_SHARE * self.tolerance, _MARKING_ORDER)
        return np.maximum(parts, 1 + (widened(found.unestimated) & untested & widened(found.unestimated & untested)))


def graded_cuts(found: MeshResult, parts: Indices) -> list[float]:
    """Edges that keep the elements on the two sides of a junction alike in width, once they are cut into `parts`.

    A junction locks onto the edge of a much wider element, as entering that would cost too much. Dividing the narrow
    side then changes nothing, which would pass for convergence.
    """
    edges, cuts = found.solved.mesh.edges, []
    widths, at_junction = np.diff(edges) / parts, found.errors.residual.junctions & widened(found.unestimated)
    for k in np.flatnonzero(at_junction[:-1] & at_junction[1:]):
        narrow, wide = sorted(widths[k : k + 2])
        steps = narrow * _GRADING ** np.arange(1, np.log(wide / narrow) / np.log(_GRADING) - 0.5)
        cuts += (edges[k + 1] + np.sign(widths[k + 1] - widths[k]) * steps).tolist()
    return cuts


def _inherited_cost(coarse: MeshResult, fine: MeshResult, in_old: Indices, in_new: Indices) -> Array:
    """λ·δx - H·δt at the edges that both meshes have."""
    (x, costates, h, t), (old_x, old_costates, old_h, old_t) = _edge_values(fine, in_new), _edge_values(coarse, in_old)
    if not _stretches(fine):
        return (costates * (old_x - x)).sum(axis=0)
    # A phase can move far where the objective is flat. The trapezoid rule takes out the terms of second order.
    return (((costates + old_costates) * (old_x - x)).sum(axis=0) - (h + old_h) * (old_t - t)) / 2


def _edge_values(found: MeshResult, edges: Indices) -> list[Array]:
    """x, λ, H and t."""
    path = found.path
    assert path.costates is not None
    samples = (path.x, path.costates, found.errors.residual.hamiltonian, path.t)
    return [np.concatenate([values[..., 0], values[..., -1:, -1]], axis=-1)[..., edges] for values in samples]


def _shares(edges: Array) -> Array:
    """Of the horizon, which may be free."""
    return (edges - edges[0]) / (edges[-1] - edges[0])


def _stretches(found: MeshResult) -> bool:
    """Whether its edges moved with their phases."""
    return bool(found.solved.mesh.joints or found.problem.chosen_times)


def _as_cut(found: MeshResult) -> Array:
    """The edges before their phases stretched, when they still matched those of the last mesh."""
    return _shares(found.solved.built_edges if _stretches(found) else found.solved.mesh.edges)


def _nearest(edges: Array, times: Array) -> Indices:
    return np.searchsorted((edges[:-1] + edges[1:]) / 2, times)


def _inherited(old: Array, errors: Array, new: Array) -> Array:
    """Errors by element on the `old` edges, spread over the `new` ones."""

    def spread(amounts: Array) -> Array:
        return np.diff(np.interp(new, old, np.r_[0, amounts.cumsum()]))

    unknown = ~np.isfinite(errors)
    untested = spread(unknown * np.diff(old)) > _UNKNOWN * np.diff(new)
    return np.where(untested, np.nan, spread(np.where(unknown, 0, errors)))
