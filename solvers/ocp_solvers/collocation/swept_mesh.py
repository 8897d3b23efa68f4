"""The first mesh, from a solution by sweeps: it shows where the control has its corners before any NLP is built."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocp_solvers.collocation import first_mesh, subdivision, switches
from ocp_solvers.collocation.formulation import Formulation
from ocp_solvers.collocation.mesh import Mesh
from ocp_solvers.collocation.mixed_constraints import mixed_constraints
from ocp_solvers.collocation.scheme import Scheme, shared_scheme
from ocp_solvers.piecewise import Array
from ocp_solvers.polynomials import bernstein, lagrange, monomials
from ocp_solvers.problem.scales import Scales
from ocp_solvers.problem.trajectory import Trajectory, integrals, sample_times, sampled
from ocp_solvers.verification.verdict import ESTIMATE_SHARE

_STATE_FIT = 0.05  # times the square root of the tolerance: collocation squares this error at the edges
_CONTROL_FIT = 0.3  # times the square root of the tolerance, which is what the checks ask of a control
_AIM = 0.8  # of the errors that the checks allow: a second mesh would cost more than a few elements to spare
_ROUNDS, _ROUNDS_WITHOUT_LIMITS = 16, 3  # the latter come after `for_the_control`, and have little to add
_WORST = 0.25  # share of the largest error in an element, from which another is cut in the same round
_SLIVER = 0.02  # of its element: a corner this near an edge is on it


@dataclass(frozen=True, eq=False, kw_only=True)
class SweptLaw:
    """The minimiser of H, sampled as `path` is."""

    path: Trajectory
    unclipped: Array  # where it would be without the controls' bounds
    curvature: Array  # ∂²H/∂u²
    switching: Array  # for each mixed constraint, positive where it binds


def for_the_control(
    form: Formulation, mesh: Mesh, law: SweptLaw, control: Array, scales: Array, tolerance: float
) -> Mesh | None:
    """`mesh`, on which the law is sampled, refined so that `control` can be right pointwise; None if it will do."""
    degree = mesh.scheme.degree
    rough = first_mesh.misfit(control, switches.peaks(control, scales), degree - 1)
    rough /= _CONTROL_FIT * np.sqrt(tolerance)
    cuts = switches.corners(form.original, law.path.t, law.unclipped, rough > 1)
    parts = subdivision.for_each(rough.max(axis=0), 1.0, degree)
    parts[np.searchsorted(mesh.edges[1:-1], cuts)] = 1
    states = first_mesh.state_misfit(form, law.path, degree)
    parts = np.maximum(parts, subdivision.for_each(states, _STATE_FIT * np.sqrt(tolerance), degree + 1))
    return mesh.refined(form.original, parts, cuts, ()) if cuts or (parts > 1).any() else None


def for_the_objective(
    form: Formulation, mesh: Mesh, law: SweptLaw, scales: Scales, objective: float, tolerance: float
) -> Mesh:
    """`mesh` refined until collocation on it is predicted to pass the checks.

    The elements with the largest errors are cut: at the corner of the control that loses most there, or else in half.
    Many controls that share a limit have too many corners to give each an edge.
    """
    problem, path, size = form.original, form.inward(law.path), scales.objective(objective, tolerance)
    cuts = switches.crossings(path.t, law.switching, np.ones(law.switching.shape[:2], bool))
    if cuts:
        mesh = mesh.refined(problem, np.ones(mesh.elements, np.int64), cuts, ())
    for _ in range(_ROUNDS if len(law.switching) else _ROUNDS_WITHOUT_LIMITS):
        t = sample_times(mesh.edges, mesh.scheme.samples)
        unclipped = path.smoothly_at(law.unclipped, t)
        knots, losses = _nearest_control(form, mesh.scheme, t, unclipped, path.at(law.curvature, t))
        of_states, excess = _errors_of_the_states(form, mesh, path, knots)
        errors = losses.sum(axis=0) + of_states
        marked = (excess > _AIM * tolerance * scales.constraints[:, None]).sum(axis=0) > 0
        worst_first = np.argsort(-errors)
        left = errors[worst_first][::-1].cumsum()[::-1]  # were those before it to have none
        marked[worst_first] |= (left > _AIM * ESTIMATE_SHARE * tolerance * size) & (
            errors[worst_first] > _WORST * errors.max()
        )
        if not marked.any():
            break
        corners = np.array(switches.corners(problem, t, unclipped, marked & (losses == losses.max(axis=0))))
        within = np.searchsorted(mesh.edges[1:-1], corners)
        share = (corners - mesh.edges[within]) / np.diff(mesh.edges)[within]
        is_new = (share > _SLIVER) & (share < 1 - _SLIVER)
        marked[within[is_new]] = False
        cuts += corners[is_new].tolist()
        mesh = mesh.refined(problem, 1 + marked, cuts, ())
    return mesh


def _nearest_control(
    form: Formulation, scheme: Scheme, t: Array, unclipped: Array, curvature: Array
) -> tuple[Array, Array]:
    """The knots of polynomials near the law and what each loses in H.

    Under a mixed constraint their Bernstein coefficients keep the bounds. Otherwise they are clipped.
    """
    lower, upper = form.original.lower[:, None, None], form.original.upper[:, None, None]
    to_knots = np.linalg.inv(bernstein(scheme.points).T)
    to_samples = to_knots @ lagrange(scheme.points, np.linspace(0, 1, t.shape[1]))
    law = np.clip(unclipped, lower, upper)
    coefficients = law @ np.linalg.pinv(to_samples)
    if mixed_constraints(form.original):
        coefficients = np.clip(coefficients, lower, upper)
    nearest = np.clip(coefficients @ to_samples, lower, upper)
    losses = np.maximum(curvature, 0) / 2 * ((nearest - unclipped) ** 2 - (law - unclipped) ** 2)
    return coefficients @ to_knots, integrals(losses, t)


def _errors_of_the_states(form: Formulation, mesh: Mesh, path: Trajectory, knots: Array) -> tuple[Array, Array]:
    """What each element's states cost by being polynomials, and by how much they may pass each constraint that binds.

    To leading order, an element's defect weighted by the costates is the error of the scheme's quadrature on
    L + λ·(f - x'), along the polynomial through the true states.
    """
    problem, scheme, widths = form.problem, mesh.scheme, np.diff(mesh.edges)
    exact = shared_scheme("legendre", 2 * scheme.degree)
    places, weights = np.r_[exact.points, scheme.points], np.r_[exact.weights, -scheme.weights]
    t, at_nodes = (mesh.edges[:-1, None] + widths[:, None] * own for own in (places, scheme.nodes))
    nodes, powers = path.smoothly_at(path.x, at_nodes), np.arange(1, scheme.degree + 1)[:, None]
    x = nodes @ lagrange(scheme.nodes, places)
    slopes = nodes @ monomials(scheme.nodes)[:, 1:] @ (powers * places ** (powers - 1)) / widths[:, None]
    signals = np.concatenate([knots @ lagrange(scheme.points, places), sampled(problem.inputs, t)])
    assert path.costates is not None and path.cumulative_multipliers is not None
    rates, n = problem.rates(x, signals, t), len(x)
    integrand = rates[n] + (path.smoothly_at(path.costates, t) * (rates[:n] - slopes)).sum(axis=0)
    costs = np.abs(integrand @ weights) * widths

    masses = np.diff(path.at(path.cumulative_multipliers, mesh.edges))
    excess, true_x = np.zeros(masses.shape), path.smoothly_at(path.x, t)
    for limit in mixed_constraints(problem):
        misfit = np.abs(limit(problem, true_x, signals, t)[0] - limit(problem, x, signals, t)[0]).max(axis=1)
        excess[limit.index] = np.where(masses[limit.index] > 0, misfit, 0)
    return costs + (masses * excess).sum(axis=0) / 2, excess
