"""The costates along an arc on which a state constraint g(x, t) = 0 holds.

The NLP has that constraint's multiplier only as point masses, so between its points the costates are off by some
η(t) ∇g. That is no error of the control. If a control acts on dg/dt, η follows from ∂H/∂u = 0 for the controls within
their bounds. The Pontryagin residual then holds there too.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocp_models.language.calculus import jacobian
from ocp_solvers.collocation.nlp_run import NlpSolution
from ocp_solvers.native.kernel import compile_kernel
from ocp_solvers.piecewise import Array
from ocp_solvers.problem.hamiltonian import Hamiltonian


@dataclass(frozen=True, eq=False, kw_only=True)
class BoundaryArcs:
    hamiltonian: Hamiltonian  # with the costates corrected
    along: np.ndarray  # (constraint, element): within such an arc, and not at either end of it
    slackness: Array  # ∫ |g| dμ in each element, over the state constraints that bind there


def boundary_arcs(hamiltonian: Hamiltonian, solved: NlpSolution, signals: Array, moves: Array) -> BoundaryArcs:
    """`moves` are how far each control may go down, and up, at each sample."""
    problem, t, x, u = hamiltonian.problem, solved.path.t, hamiltonian.states, signals[: moves.shape[1]]
    equations, cumulative = problem.equations, solved.path.cumulative_multipliers
    assert cumulative is not None
    along, slackness = np.zeros(solved.active.shape, bool), np.zeros(len(t))
    for i in np.flatnonzero(solved.active.any(axis=1)):
        g, active = equations.constraints[i].pointwise, solved.active[i]
        if not problem.is_state_constraint(equations.constraints[i]):
            continue
        outputs = (g, *jacobian([g], equations.states)[0])
        kernel = compile_kernel((*equations.states, *equations.signals, "t"), equations.parameters, outputs)
        values = kernel(np.concatenate([x, signals, t[None]]), problem.parameters)
        slope, curvature = hamiltonian.derivatives(u)
        effect = (hamiltonian.shifted(values[1:]).slope(u) - slope) * moves.any(axis=0)  # of each control on dg/dt
        along[i, 1:-1] = active[:-2] & active[1:-1] & active[2:] & effect[:, 1:-1].any(axis=0).all(axis=1)
        eta, k = np.zeros(t.shape), along[i]
        eta[k] = _least_gain(slope[:, k], curvature[:, k], effect[:, k], moves[:, :, k])
        hamiltonian = hamiltonian.shifted(np.where(eta != 0, eta * values[1:], 0))
        mass = np.ptp(cumulative[i], axis=1) + np.ptp(eta, axis=1)
        slackness += np.where(active, mass * np.abs(values[0]).mean(axis=1), 0)
    return BoundaryArcs(hamiltonian=hamiltonian, along=along, slackness=slackness)


def _least_gain(slope: Array, curvature: Array, effect: Array, moves: Array) -> Array:
    """Of the values of η that make H stationary in one control, that which leaves the others the least to gain."""
    best, least = np.zeros(slope.shape[1:]), np.full(slope.shape[1:], np.inf)
    curvature = np.maximum(curvature, np.finfo(float).tiny)
    for j in np.flatnonzero(effect.any(axis=(1, 2))):
        eta = -slope[j] / effect[j]
        switching = slope + eta * effect
        step = np.clip(-switching / curvature, *moves)
        gain = -(step * (switching + curvature * step / 2)).sum(axis=0)
        best, least = np.where(gain < least, eta, best), np.fmin(gain, least)
    return best
