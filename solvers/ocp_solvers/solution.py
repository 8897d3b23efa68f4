"""What every solver returns, assembled from a control and its re-simulation."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ocp_solvers import messages
from ocp_solvers.integration.adaptive import Run
from ocp_solvers.piecewise import Array, Piecewise
from ocp_solvers.problem import Problem
from ocp_solvers.problem.hamiltonian import Hamiltonian
from ocp_solvers.problem.scales import Scales
from ocp_solvers.problem.trajectory import Trajectory, as_grid, edges_of, sampled
from ocp_solvers.reasons import Reason, Verified
from ocp_solvers.results import ConstraintReport, Evidence, Status
from ocp_solvers.verification.audit import audit

_VISIBLE_JUMP = 1e-3  # of a signal's peak: such a jump gets a row on each side in the trajectory
_JUST_BEFORE = 1e-6  # of the step to the jump, where the row on its left is put
_ACTIVE = 10.0  # tolerances from its constraint, within which a constraint counts as active
_ROUNDING = 1e-13  # of the objective: a costate worth less belongs to a state that does not matter
_WORTH = 1e-7  # a relative shadow price below this is the barrier's residue


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """Objectives, costates and shadow prices are in the user's sense. Arrays have time on their last axis."""

    reason: Reason
    status: Status
    message: str
    objective: float
    simulated_objective: float
    t: Array
    x: Array
    costates: Array
    hamiltonian: Array
    control: Piecewise
    constraints: Mapping[str, ConstraintReport]
    evidence: Evidence
    notes: tuple[str, ...] = ()
    warm: Any = None  # what a later collocation solve can reuse


def unchecked(tolerance: float, formulation: str, attempts: tuple[str, ...] = ()) -> Evidence:
    """The evidence of a solve that has no answer to check."""
    return Evidence(
        tolerance=tolerance,
        converged=False,
        settled=False,
        estimated_error=np.nan,
        objective_error=np.nan,
        constraint_error=np.nan,
        pontryagin_residual=None,
        refinement_change=None,
        ringing=(),
        formulation=formulation,
        attempts=attempts,
        elements=0,
    )


def assemble(
    problem: Problem,
    reason: Reason,
    *,
    objective: float,
    path: Trajectory,
    run: Run,
    scales: Scales,
    evidence: Evidence,
    stride: int = 1,
) -> Solution:
    """The states are the re-simulated ones, as those were checked; `path` stands in if they blew up."""
    m, equations, problem = len(problem.lower), problem.equations, problem.under(path.control)
    x = run.x if run.finite else path.x
    # Every verdict rests on compiled code. A fault in it is the true reason, whatever else was found.
    reason = audit(problem, path.t, x, run.signals, derivatives=path.costates is not None) or reason
    if isinstance(reason, Verified):
        reason = replace(reason, in_pieces=run.pieces > 1)
    status, message = messages.verdict(reason)
    cumulative = path.cumulative_multipliers
    multipliers = np.zeros(len(equations.constraints)) if cumulative is None else cumulative[:, -1, -1]
    if status is Status.OPTIMAL:  # what is below zero then is within the tolerance
        populations = [state for i, state in equations.simple_bounds.items() if equations.constraints[i].implied]
        x[populations] = np.maximum(x[populations], 0)
    costates = np.full(x.shape, np.nan) if path.costates is None else path.costates
    idle = np.abs(costates).max(axis=(1, 2)) * scales.states < _ROUNDING * abs(objective)
    costates = np.where(idle[:, None, None], 0, costates)
    signals = sampled(problem.signals(path.control), path.t)
    hamiltonian = Hamiltonian(problem, x=x, costates=costates, inputs=signals[m:], t=path.t, multipliers=multipliers)
    samples = np.concatenate([path.t[None], hamiltonian(signals[:m])[None], x, costates])
    firings = problem.firings(edges_of(path.t))
    rows = flattened(samples[..., ::stride], signals, firings)
    if len(path.t) in firings and run.finite:
        rows = with_last_jump(rows, slice(2, 2 + len(x)), run.final)
    reports = _constraint_reports(problem, run, scales, multipliers, objective, evidence.tolerance)
    if status not in (Status.OPTIMAL, Status.INACCURATE):
        reports = {name: replace(report, shadow_price=np.nan) for name, report in reports.items()}
    return Solution(
        reason=reason,
        status=status,
        message=message,
        objective=problem.sign * objective,
        simulated_objective=problem.sign * run.objective,
        t=rows[0],
        x=rows[2 : 2 + len(x)],
        costates=problem.sign * rows[2 + len(x) :],
        hamiltonian=problem.sign * rows[1],
        control=path.control,
        constraints=reports,
        evidence=replace(evidence, pieces=run.pieces),
        notes=(messages.replayed_in_pieces(run.pieces),) if run.pieces > 1 else (),
    )


def _constraint_reports(
    problem: Problem, run: Run, scales: Scales, multipliers: Array, objective: float, tolerance: float
) -> dict[str, ConstraintReport]:
    reports = {}
    for i, constraint in enumerate(problem.equations.constraints):
        excess = run.excess[i] / scales.constraints[i]
        has_price = abs(multipliers[i]) * scales.constraints[i] > _WORTH * abs(objective)
        # A population that starts at zero, or dies out, touches its bound without being held by it.
        touches = excess > -_ACTIVE * tolerance and not constraint.implied and run.excess_by_element[i].max() > -np.inf
        active = bool(touches or (has_price and excess > -np.sqrt(tolerance)))
        if constraint.implied and not active and excess <= tolerance:
            continue
        price = -problem.sign * constraint.sign * multipliers[i] if active else 0.0
        reports[constraint.name] = ConstraintReport(
            kind=constraint.kind,
            text=constraint.text,
            active=active,
            slack=float(-run.excess[i]) + 0.0,
            shadow_price=float(price) + 0.0,
        )
    return reports


def flattened(samples: Array, signals: Array, links: Collection[int] = ()) -> Array:
    """Samples by element, with time as their first row, as one sequence that shows both sides of each jump.

    `links` are the edges at which the states jump.
    """
    peak = np.abs(signals).max(axis=(1, 2), initial=0)[:, None]
    steps = (np.abs(signals[:, 1:, 0] - signals[:, :-1, -1]) > _VISIBLE_JUMP * peak).any(axis=0)
    jumps = np.flatnonzero(steps | np.isin(np.arange(1, samples.shape[1]), list(links)))
    before = samples[:, jumps, -1]
    before[0] -= _JUST_BEFORE * (before[0] - samples[0, jumps, -2])
    rows = np.insert(as_grid(samples), (jumps + 1) * (samples.shape[2] - 1), before, axis=1)
    return rows[:, np.r_[np.diff(rows[0]) > 0, True]]


def with_last_jump(rows: Array, states: slice, final: Array) -> Array:
    """`rows` from `flattened`, with both sides of a jump at the end, after which the `states` are `final`."""
    rows = np.c_[rows, rows[:, -1]]
    rows[0, -2] -= _JUST_BEFORE * (rows[0, -2] - rows[0, -3])
    rows[states, -1] = final
    return rows
