"""The Pontryagin residual ∫ H(u) - min H dt of each element, with the control law that it is measured against."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocp_solvers.collocation.boundary_arcs import boundary_arcs
from ocp_solvers.collocation.mixed_constraints import constrained_law, mixed_constraints
from ocp_solvers.collocation.nlp_run import NlpSolution
from ocp_solvers.collocation.shapes import Shape
from ocp_solvers.piecewise import Array
from ocp_solvers.problem import Problem
from ocp_solvers.problem.hamiltonian import Hamiltonian
from ocp_solvers.problem.scales import Scales
from ocp_solvers.problem.trajectory import integrals

AT_BOUND = 1e-3  # of its size: a control this near a bound counts as on it when arcs are told apart
_FLAT = 1e-7  # of the objective: what the curvature that a linear control is lent is worth over its whole range
GIVEN = 2  # the kind of arc on which a control is not free
OTHER_VALLEY = 0.1  # of its size: a control this far from its law is not merely inexact


@dataclass(frozen=True, eq=False, kw_only=True)
class Residual:
    gap: Array  # by element, in the objective's units: what a freer control could gain
    unestimated: np.ndarray  # the elements in which that says nothing: on singular arcs, and along other constraints
    most: Array  # what each element could gain at most, to first order; infinite unless its controls are all linear
    junctions: np.ndarray  # the elements at which a bound or a constraint begins or ceases to hold
    not_convex: np.ndarray  # (control, element): where the law is far off, and H bends downward on the way there
    control: Array  # the samples of the control
    law: Array  # of the minimiser of H
    unclipped: Array  # and of where that would be without bounds
    hamiltonian: Array  # of H
    switching: Array  # for each mixed constraint that the law heeds, positive where it binds


def residual(
    hamiltonian: Hamiltonian,
    solved: NlpSolution,
    signals: Array,
    shapes: tuple[Shape, ...],
    scales: Scales,
    size: float,
) -> Residual:
    """`size` is that of the objective."""
    problem, t, u = hamiltonian.problem, solved.path.t, signals[: len(shapes)]
    is_linear, is_held = (np.array([s is shape for s in shapes], bool)[:, None] for shape in (Shape.LINEAR, Shape.HELD))
    varies, bounds = solved.is_free & ~is_held, np.array([problem.lower, problem.upper])[..., None, None]
    moves = np.where(np.isinf(bounds), np.sign(bounds) * scales.controls[:, None, None], bounds - u)
    boundary = boundary_arcs(hamiltonian, solved, signals, np.where(varies[..., None], moves, 0))
    as_solved, hamiltonian = hamiltonian(u), boundary.hamiltonian
    slope, curvature = hamiltonian.derivatives(u)
    # The law of a linear control under a mixed constraint is taken as that of a parabola that is all but flat.
    is_limited = np.array([shape is Shape.LIMITED for shape in shapes], bool)[:, None, None]
    bending = np.where(is_limited, _FLAT * size / np.ptp(t) / scales.controls[:, None, None] ** 2, curvature)
    heeded = [c for c in mixed_constraints(problem) if c.has_law and (bending[c.controls] > 0).all()]
    obstructed = widened(np.delete(solved.active & ~boundary.along, [c.index for c in heeded], axis=0).sum(axis=0) > 0)
    kinds = np.array([arcs(problem, solved, j, scales) for j in range(len(shapes))]).reshape(u.shape[:2])
    singular = is_linear & (kinds == 0)
    singular &= singular.sum(axis=0) > boundary.along.sum(axis=0)
    # The noise in a singular control's switching function is also in the laws of those that are coupled with it.
    is_coupled = np.array(problem.equations.pontryagin.is_coupled, bool)[:, None]
    singular |= (singular & is_coupled).any(axis=0) & is_coupled & ~is_linear
    movable = np.broadcast_to((varies & ~(obstructed | singular))[..., None], u.shape)

    law = hamiltonian.minimiser(u, movable)
    # Without a bound, the least error in a switching function would make the gain of a linear control infinite.
    # So it may move by its mean size. Its peak is no measure: that of an impulse grows with every mesh.
    mean = integrals(np.abs(u), t).sum(axis=1) / np.ptp(t)
    reach = np.where(mean > AT_BOUND**2 * scales.controls, mean, scales.controls)
    law = np.where(is_linear[..., None] & np.isinf(law), u + np.sign(law) * reach[:, None, None], law)
    unclipped, switching = hamiltonian.unclipped(law), np.zeros((0, *t.shape))
    slackness = missed = np.zeros(t.shape)
    if heeded:
        unclipped = np.where(is_limited, u - slope / bending, unclipped)
        limited = constrained_law(problem, heeded, hamiltonian.states, signals, t, unclipped, bending)
        shared = np.isin(np.arange(len(u)), [j for constraint in heeded for j in constraint.controls])
        law, unclipped = np.where(movable & shared[:, None, None], limited.law, law), limited.unclipped
        slackness, missed = (np.where(obstructed[:, None], 0, part) for part in (limited.slackness, limited.missed))
        switching = limited.switching
    # H(u) - H(law) is a part that cannot be negative, less the slackness, which is not zero between the points.
    values = hamiltonian(u)
    least = hamiltonian(law)
    gain = values - least + slackness - missed
    is_parabola = np.array([form is not None for form in problem.equations.pontryagin.laws], bool)[:, None, None]
    beyond_ridge = ~(is_parabola | is_limited) & (np.abs(law - u) > OTHER_VALLEY * scales.controls[:, None, None])
    if beyond_ridge.any():
        beyond_ridge &= hamiltonian((u + law) / 2) > (values + least) / 2
    states = np.concatenate([kinds, solved.active])
    changes = (states[:, 1:] != states[:, :-1]).any(axis=0)
    to_a_bound = integrals(or_infinite((-slope * moves).max(axis=0)), t)
    unestimated = (obstructed | singular.any(axis=0)) & varies.any(axis=0)
    gap = integrals(np.maximum(gain, 0), t) + np.abs(integrals(slackness, t))
    return Residual(
        most=np.where(varies, np.where(is_linear, to_a_bound, np.inf), 0).sum(axis=0) + boundary.slackness,
        gap=or_infinite(gap + np.where(boundary.along.any(axis=0) & ~unestimated, boundary.slackness, 0)),
        unestimated=unestimated,
        junctions=np.r_[changes, False] | np.r_[False, changes],
        not_convex=beyond_ridge.any(axis=2),
        control=u,
        law=law,
        unclipped=unclipped,
        hamiltonian=as_solved,
        switching=switching,
    )


def or_infinite(values: Array) -> Array:
    return np.nan_to_num(values, nan=np.inf, posinf=np.inf)


def arcs(problem: Problem, solved: NlpSolution, j: int, scales: Scales) -> np.ndarray:
    """For each element: -1 if control j is at its lower bound throughout, 1 at its upper, GIVEN, or otherwise 0."""
    knots, near = solved.knots[j], AT_BOUND * scales.controls[j]
    at_bounds = [knots.min(axis=1) > problem.upper[j] - near, knots.max(axis=1) < problem.lower[j] + near]
    return np.select([~solved.is_free[j], *at_bounds], [GIVEN, 1, -1], 0)


def widened(marked: np.ndarray) -> np.ndarray:
    """`marked` and their neighbours."""
    return marked | np.r_[marked[1:], False] | np.r_[False, marked[:-1]]
