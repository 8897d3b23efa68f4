"""What one run of IPOPT on one mesh is given, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocp_solvers.bridge.ending import Ending
from ocp_solvers.collocation.mesh import Mesh
from ocp_solvers.monitor import Monitor
from ocp_solvers.piecewise import Array
from ocp_solvers.problem import Problem
from ocp_solvers.problem.scales import LEAST_OBJECTIVE, Scales
from ocp_solvers.problem.trajectory import Trajectory

ITERATIONS = 400  # a formulation that needs more is better left for the next
USABLE = (Ending.CONVERGED, Ending.STAGNATED)


@dataclass(frozen=True, eq=False, kw_only=True)
class Start:
    """Where IPOPT starts. `objective` is about what `path` costs."""

    mesh: Mesh
    path: Trajectory
    scales: Scales
    objective: float
    error: float = 0.0  # relative, if `path` is the solution on an earlier mesh
    near_optimum: bool = False  # whether `path` is the bottom of a screened basin
    reach: float = np.inf  # of the move limits round `path`
    stays_near: bool = False  # whether IPOPT is stopped once it has strayed from `path`
    least_gain: float = 0.0  # as in `RunSettings`
    most_work: float = np.inf  # the monitor's count of work at which IPOPT is stopped

    @property
    def objective_scale(self) -> float:
        sensitivity = self.scales.sensitivity
        if not self.objective:
            return sensitivity or 1.0
        return float(np.fmax(abs(self.objective), LEAST_OBJECTIVE * sensitivity))


@dataclass(frozen=True, eq=False, kw_only=True)
class RunSettings:
    tolerance: float  # the user's
    monitor: Monitor
    positive: np.ndarray  # the NLP's states that cannot be negative: IPOPT is stopped if it lingers where one is
    iterations: int = ITERATIONS
    least_gain: float = 0.0  # relative: IPOPT is stopped once many iterations have lowered the objective by less


@dataclass(frozen=True, eq=False, kw_only=True)
class NlpSolution:
    """IPOPT's answer on one mesh, in the solver's own states. `mesh` has the edges where they ended up."""

    problem: Problem  # under this solution's static variables
    mesh: Mesh
    built_edges: Array  # and these are where they started
    ending: Ending
    objective: float
    nodes: Array  # the states at the scheme's nodes, (state, element, node)
    path: Trajectory
    knots: list[Array]  # of each control, (element, knot)
    multipliers: Array  # the total multiplier of each constraint
    is_free: np.ndarray  # (control, element)
    active: np.ndarray  # (constraint, element): where each path constraint binds
    at_width_limit: np.ndarray  # the elements that moving edges have made as short, or as long, as they may be
    held_back: float = 0.0  # the relative gain, to first order, from move limits twice as wide
    unfinished: float = 0.0  # the least gain that IPOPT failed to make, if it was stopped for that

    @property
    def on_constraint(self) -> np.ndarray:
        return self.active.sum(axis=0) > 0

    @property
    def converged(self) -> bool:
        return self.ending is Ending.CONVERGED

    @property
    def usable(self) -> bool:
        """Whether it is good enough to refine the mesh by. Only a converged one can be an answer."""
        return self.ending in USABLE
