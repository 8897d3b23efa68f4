"""What every solver returns, assembled from a control and its re-simulation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocp_solvers.control_law import Hamiltonian
from ocp_solvers.outcome import ConstraintReport, Evidence, Status
from ocp_solvers.piecewise import Array, Piecewise
from ocp_solvers.problem import Problem
from ocp_solvers.trajectory import Sizes, Trajectory, as_grid, sampled
from ocp_solvers.verify import Run

_VISIBLE_JUMP = 1e-3  # of a signal's peak: such a jump gets a row on each side in the trajectory
_JUST_BEFORE = 1e-6  # of the step to the jump, where the row on its left is put
_ACTIVE = 10.0  # tolerances from its limit, within which a constraint counts as active
_ROUNDING = 1e-13  # of the objective: a costate worth less belongs to a state that does not matter
_WORTH = 1e-7  # a relative shadow price below this is the barrier's residue


@dataclass(frozen=True, eq=False)
class Solution:
    """Objectives, costates and prices are in the user's sense. Arrays have time on their last axis."""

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
    return Evidence(tolerance, False, False, np.nan, np.nan, np.nan, None, None, (), formulation, attempts, 0)


def assemble(
    problem: Problem,
    verdict: tuple[Status, str],
    objective: float,
    path: Trajectory,
    run: Run,
    sizes: Sizes,
    evidence: Evidence,
    stride: int = 1,
) -> Solution:
    """The states are the re-simulated ones, as those were checked; `path` stands in if they blew up."""
    m, limits = len(problem.lower), problem.equations.limits
    prices = np.zeros(len(limits)) if path.accrued is None else path.accrued[:, -1, -1]
    x = run.x if run.finite else path.x
    if verdict[0] is Status.OPTIMAL:  # what is below zero then is within the tolerance
        for i in (i for i, limit in enumerate(limits) if limit.implied):
            state = problem.equations.simple_bounds[i]
            x[state] = np.maximum(x[state], 0)
    costates = np.full(x.shape, np.nan) if path.costates is None else path.costates
    idle = np.abs(costates).max(axis=(1, 2)) * sizes.states < _ROUNDING * abs(objective)
    costates = np.where(idle[:, None, None], 0, costates)
    signals = sampled(problem.signals(path.control), path.t)
    hamiltonian = Hamiltonian(problem, x, costates, signals[m:], path.t, prices)(signals[:m])
    rows = flattened(np.concatenate([path.t[None], hamiltonian[None], x, costates])[..., ::stride], signals)

    reports = {}
    for i, limit in enumerate(limits):
        near = run.excess[i] > -_ACTIVE * evidence.tolerance * sizes.limits[i]
        priced = abs(prices[i]) * sizes.limits[i] > _WORTH * abs(objective)
        pressed = priced and run.excess[i] > -np.sqrt(evidence.tolerance) * sizes.limits[i]
        # A population that starts at zero, or dies out, touches its bound without being held by it.
        active = bool(pressed or (near and not limit.implied))
        if limit.implied and not active and run.excess[i] <= evidence.tolerance * sizes.limits[i]:
            continue
        price = -problem.sign * limit.sign * prices[i] if active else 0.0
        known = verdict[0] in (Status.OPTIMAL, Status.INACCURATE)
        reports[limit.name] = ConstraintReport(
            limit.kind, limit.text, active, float(-run.excess[i]) + 0.0, float(price) + 0.0 if known else np.nan
        )
    return Solution(
        *verdict,
        problem.sign * objective,
        problem.sign * run.objective,
        rows[0],
        rows[2 : 2 + len(x)],
        problem.sign * rows[2 + len(x) :],
        problem.sign * rows[1],
        path.control,
        reports,
        evidence,
    )


def flattened(samples: Array, signals: Array) -> Array:
    """Samples by element, with time as their first row, as one sequence that shows both sides of each jump."""
    peak = np.abs(signals).max(axis=(1, 2), initial=0)[:, None]
    jumps = np.flatnonzero((np.abs(signals[:, 1:, 0] - signals[:, :-1, -1]) > _VISIBLE_JUMP * peak).any(axis=0))
    before = samples[:, jumps, -1]
    before[0] -= _JUST_BEFORE * (before[0] - samples[0, jumps, -2])
    rows = np.insert(as_grid(samples), (jumps + 1) * (samples.shape[2] - 1), before, axis=1)
    return rows[:, np.r_[np.diff(rows[0]) > 0, True]]


def violations(problem: Problem, run: Run, sizes: Sizes, tolerance: float) -> str:
    """The violated constraints in words, the worst first; empty if there are none."""
    relative = run.excess / sizes.limits
    limits = problem.equations.limits
    return "; ".join(
        f"{limits[i].name} ({limits[i].text}) is missed by {run.excess[i]:.5g}"
        for i in np.argsort(-relative)
        if relative[i] > tolerance
    )
