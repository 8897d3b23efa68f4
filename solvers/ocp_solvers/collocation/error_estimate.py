"""The error of a collocation solution in its objective, element by element.

    error ≈ Σ |λ·defect| + ∫ H(u) - min H dt

The first term is the dual-weighted residual (Becker and Rannacher, 2001): the defect is what an accurate integration of
the element alone differs by at its right edge. The second is what a control without a mesh could still gain.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocp_solvers.collocation.nlp_run import NlpSolution
from ocp_solvers.collocation.residual import Residual, or_infinite, residual
from ocp_solvers.collocation.shapes import Shape
from ocp_solvers.integration.adaptive import integrate_states
from ocp_solvers.integration.adjoint import adjoint_flow
from ocp_solvers.piecewise import Array, Piecewise
from ocp_solvers.polynomials import monomials
from ocp_solvers.problem import Problem
from ocp_solvers.problem.hamiltonian import Hamiltonian, final_costates
from ocp_solvers.problem.scales import Scales
from ocp_solvers.problem.trajectory import as_grid, by_element, sampled

_ADJOINT_SLACK = 100.0  # on the integrator's tolerance: the gap is quadratic in the costates' error
_FLOOR = 1e-3  # of its size, below which a local integration needs no relative accuracy


@dataclass(frozen=True, eq=False, kw_only=True)
class Defects:
    """Each element integrated on its own, from the collocation state at its left edge."""

    x: Array
    jumps: Array  # at the right edge, of the states and accumulators: integrated less collocated
    scales: Array  # of the same
    integrals: Array  # what each element adds to the accumulators, by the scheme's quadrature, and the link at its end
    excess: Array  # the largest g of each path constraint

    @property
    def relative(self) -> Array:
        return np.nan_to_num(np.abs(self.jumps) / self.scales[:, None], nan=np.inf)


@dataclass(frozen=True, eq=False, kw_only=True)
class Errors:
    """Arrays by element. The first three are in the objective's units."""

    defect_costs: Array  # the defects weighted by the costates: what the control really costs, less what the NLP says
    residual: Residual
    adjoint: Array  # what the error of the costates could add to the residual
    state: Array  # the largest relative defect
    excess: Array  # of each path constraint, on the element's own integration
    integrals: Array  # as in `Defects`
    costates: Array

    @property
    def total(self) -> Array:
        return or_infinite(np.abs(self.defect_costs)) + self.residual.gap + self.adjoint


def defects(problem: Problem, solved: NlpSolution, scales: Scales, objective_scale: float, tolerance: float) -> Defects:
    mesh, path, n = solved.mesh, solved.path, len(problem.initial)
    signals = problem.signals(path.control)
    scale = np.r_[scales.states, objective_scale, scales.constraints[problem.equations.integrals]]
    starts = problem.extended(solved.nodes[..., 0])
    floors = np.r_[_FLOOR * scale[:n], scale[n:]]
    y, excess = integrate_states(problem, signals, path.t, starts, tolerance, floors)
    piece = signals.piece((mesh.edges[:-1, None] + mesh.edges[1:, None]) / 2)
    rates = problem.rates(solved.nodes[..., 1:], signals(mesh.points, piece), mesh.points)
    collocated = np.concatenate([path.x[..., -1], rates[n:] @ mesh.scheme.weights * np.diff(mesh.edges)])
    jumps, integrals = y[..., -1] - collocated, collocated[n:]
    for edge, links in problem.firings(mesh.edges).items():
        k, place = (edge - 1, -1) if edge else (0, 0)
        x = path.x[:, k, place] if edge else problem.initial
        integrals[0, k] += problem.jumped(links, x, signals(mesh.edges[edge], np.array(k)), mesh.edges[edge])[1]
    return Defects(x=y[:n], jumps=jumps, scales=scale, integrals=integrals, excess=excess[:-1])


def errors(
    problem: Problem,
    solved: NlpSolution,
    shapes: tuple[Shape, ...],
    scales: Scales,
    objective_scale: float,
    tolerance: float,
) -> Errors:
    """`tolerance` is the integrator's own."""
    path = solved.path
    assert path.costates is not None
    local = defects(problem, solved, scales, objective_scale, tolerance)
    signals = sampled(problem.signals(path.control), path.t)

    at_end = final_costates(problem, path.x[:, -1, -1], signals[:, -1, -1], path.end, solved.multipliers)
    # The costates jump at a link and at a point constraint, and may do so along a path constraint.
    edges = solved.mesh.edges
    may_jump = np.isin(np.arange(1, len(edges)), [*problem.firings(edges), *problem.judged_at(edges).values()])
    may_jump |= solved.on_constraint | np.r_[solved.on_constraint[1:], False]  # a hull reaches back to its left edge
    at_right = np.where(may_jump, path.costates[..., -1], np.c_[path.costates[:, 1:, 0], at_end])
    least = _FLOOR * max(objective_scale, _FLOOR * scales.sensitivity) / scales.states
    costate_scales = np.maximum(np.abs(path.costates).max(axis=(1, 2)), least)
    integrated = _local_adjoint(problem, solved, at_right, _ADJOINT_SLACK * tolerance, _FLOOR * costate_scales)
    costates = np.where(solved.on_constraint[:, None], path.costates, integrated)
    mismatch = (np.abs(costates[..., 0] - path.costates[..., 0]) * scales.states[:, None]).sum(axis=0)
    share = np.diff(solved.mesh.edges) / (path.end - problem.start)
    adjoint = (mismatch / (costate_scales @ scales.states)) ** 2 * objective_scale * share

    hamiltonian = Hamiltonian(
        problem, x=local.x, costates=costates, inputs=signals[len(shapes) :], t=path.t, multipliers=solved.multipliers
    )
    integral_weights, n = np.r_[1, solved.multipliers[problem.equations.integrals]], len(at_right)
    return Errors(
        defect_costs=(at_right * local.jumps[:n]).sum(axis=0) + integral_weights @ local.jumps[n:],
        residual=residual(hamiltonian, solved, signals, shapes, scales, objective_scale),
        adjoint=or_infinite(adjoint),
        state=or_infinite(local.relative.max(axis=0)),
        excess=or_infinite(local.excess),
        integrals=local.integrals,
        costates=np.where(np.isfinite(costates), costates, path.costates),
    )


def _local_adjoint(problem: Problem, solved: NlpSolution, at_right: Array, tolerance: float, floors: Array) -> Array:
    """The costate equations integrated back through each element, from IPOPT's multipliers at its right edge."""
    mesh, path = solved.mesh, solved.path
    states = Piecewise.unbounded(mesh.edges, (solved.nodes @ monomials(mesh.scheme.nodes)).transpose(1, 0, 2))
    flow = adjoint_flow(problem, states, path.control, solved.multipliers, as_grid(path.t))
    costates = by_element(flow.adaptive(at_right[:, ::-1], tolerance, floors)[:, ::-1], mesh.elements)
    costates[..., -1] = at_right
    return costates
