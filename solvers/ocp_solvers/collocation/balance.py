"""Whether the phases between the switches of a control have the right lengths.

A switch stays on its edge, and a spike in the states stays where the mesh is fine, even if the optimum has them far
away. No error estimate shows that, as each element is accurate. The Hamiltonian does: along an optimum

    H - ∫ ∂H/∂t dt

is constant, and its mean over a phase is the derivative of the objective by that phase's length (Bryson and Ho, Applied
Optimal Control). Where the means differ, the next NLP has the lengths as variables, and each phase takes
its elements with it (Betts, Practical Methods for Optimal Control).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ocp_solvers.collocation.mesh import Pin
from ocp_solvers.collocation.nlp_run import NlpSolution
from ocp_solvers.collocation.residual import arcs
from ocp_solvers.collocation.shapes import Shape
from ocp_solvers.piecewise import Array
from ocp_solvers.problem import Problem
from ocp_solvers.problem.hamiltonian import Hamiltonian
from ocp_solvers.verification.replay import Verification
from ocp_solvers.verification.verdict import FAR

_PLAIN = 10.0  # times the mesh's own error, past which an imbalance is no artefact of that
_IMPULSE = 1e-2  # of the horizon: a shorter arc of an unbounded control is no phase, as only its area counts
_STEP = 1e-3  # of an element, in the difference quotient for ∂H/∂t


@dataclass(frozen=True, eq=False)
class Phases:
    """`imbalance` is the relative gain, to first order, if each phase could double or vanish."""

    joints: tuple[float, ...] = ()
    imbalance: float = 0.0
    steps: Array | float = 0.0  # the largest jump of H at each element's edges, times the horizon, relative


def phases(
    problem: Problem,
    solved: NlpSolution,
    shapes: Sequence[Shape],
    pins: Sequence[Pin],
    checked: Verification,
) -> Phases:
    """Phases end at `pins`, at impulses, and where a curved control meets a bound.

    A curved control has no jump to hold it in place, and most need no phases. It has them if it rings under a
    quadratic cost, or once they have been far from balance.
    """

    def changes(j: int) -> np.ndarray:
        return (np.diff(arcs(problem, solved, j, checked.scales)) != 0) & ~np.diff(solved.is_free[j])

    jumps, inner, laws = [pin.time for pin in pins], solved.mesh.edges[1:-1], problem.equations.pontryagin.laws
    curved = [j for j, shape in enumerate(shapes) if shape in (Shape.NODAL, Shape.STRAIGHTENED)]
    corners = [t for j in curved for t in inner[changes(j)].tolist()]
    for j, shape in enumerate(shapes):
        if shape is Shape.LINEAR and np.isinf(problem.upper[j] - problem.lower[j]):  # its jumps may be impulses
            times = inner[changes(j) | np.diff(solved.on_constraint)]
            jumps += times[np.diff(times, prepend=-np.inf) > _IMPULSE * np.ptp(solved.mesh.edges)].tolist()
    if not jumps and not corners:
        return Phases()
    first_integral = _first_integral(problem, solved) / checked.objective_scale
    rang = any(shapes[j] is Shape.STRAIGHTENED and laws[j] is not None for j in curved)
    least = max(FAR, _PLAIN * checked.objective_error, _PLAIN * checked.constraint_error)
    imbalance = _imbalance(problem, solved, first_integral, jumps + corners)
    steps = np.abs(np.diff(np.pad(first_integral, 1, mode="edge"))) * np.ptp(solved.mesh.edges)
    steps = np.maximum(steps[:-1], steps[1:])
    if not corners or rang or solved.mesh.joints or imbalance > least:
        return Phases(tuple(jumps + corners), imbalance, steps)
    return Phases(tuple(jumps), _imbalance(problem, solved, first_integral, jumps), steps)


def _imbalance(problem: Problem, solved: NlpSolution, first_integral: Array, joints: Sequence[float]) -> float:
    """Breakpoints stay where they are, so the phases between two of them trade time only with one another."""
    mesh = solved.mesh
    if not joints:
        return 0.0
    firm = sorted({mesh.edge_at(time) for time in problem.breakpoints(mesh.edges[-1])})
    ends = np.array(sorted({*firm, *map(mesh.edge_at, joints)}))
    lengths = np.diff(mesh.edges[ends])
    totals = np.add.reduceat(first_integral * np.diff(mesh.edges), ends[:-1])
    group = np.searchsorted(firm, ends[:-1], side="right") - 1
    means = np.bincount(group, totals) / np.bincount(group, lengths)
    return float(np.nan_to_num(np.abs(totals - means[group] * lengths).sum()))


def _first_integral(problem: Problem, solved: NlpSolution) -> Array:
    """Its mean in each element, by the scheme's own quadrature and so exactly as the NLP sees it."""
    mesh, path, m = solved.mesh, solved.path, len(problem.lower)
    assert path.costates is not None and path.cumulative_multipliers is not None
    points, scheme, signals = mesh.points, mesh.scheme, problem.signals(path.control)
    piece = signals.piece((mesh.edges[:-1, None] + mesh.edges[1:, None]) / 2)
    x, costates, u = solved.nodes[..., 1:], path.smoothly_at(path.costates, points), signals(points, piece)[:m]
    widths, is_path = np.diff(mesh.edges)[:, None], [c.is_path for c in problem.equations.constraints]
    densities = np.diff(path.cumulative_multipliers[is_path][..., [0, -1]]) / widths

    def at(t: Array) -> tuple[Array, Array]:
        """H, and μ·g of the path constraints, as they would be with the same states and controls at other times."""
        inputs = signals(t, piece)[m:]
        hamiltonian = Hamiltonian(problem, x=x, costates=costates, inputs=inputs, t=t, multipliers=solved.multipliers)
        limits = problem.values(x, np.concatenate([u, inputs]), t).constraints[is_path]
        return hamiltonian(u), np.where(densities != 0, densities * limits, 0).sum(axis=0)

    now, before = at(points), at(points - _STEP * widths)
    rise = (sum(now) - sum(before)) / _STEP  # ∂H/∂t times the element's width
    return now[0] @ scheme.weights - (rise @ scheme.weights).cumsum() + rise @ (scheme.weights * scheme.points)
