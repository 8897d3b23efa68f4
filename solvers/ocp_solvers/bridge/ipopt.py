"""One scaled IPOPT run on an NLP."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocp_solvers.bridge import builds, overrides
from ocp_solvers.bridge.ending import Ending
from ocp_solvers.bridge.interface import Bounds, PrimalDual
from ocp_solvers.bridge.nlp import NLP
from ocp_solvers.piecewise import Array, Indices
from ocp_solvers.threads import one_thread

_OPTIONS: Mapping[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # a stray ipopt.opt in the user's folder must not change the answer
    "nlp_scaling_method": "none",  # scaled here, so that IPOPT's tolerances are relative
    "bound_relax_factor": 0.0,  # a population of -1e-8 is enough for an epidemic to run backward
    "mu_strategy": "adaptive",
    "check_derivatives_for_naninf": "yes",  # MUMPS can crash on them
    "mumps_pivot_order": 0,  # AMD: as good as any on banded systems, and the quickest to find
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 50,
    # The Hessian is shifted no more than it must be. On a singular arc the usual factors make every step too short.
    "perturb_inc_fact_first": 10.0,
    "perturb_inc_fact": 2.0,
    "perturb_dec_fact": 0.5,
    "min_refinement_steps": 0,  # a solve is refined only if its residual asks for it
    # IPOPT would replace first multipliers above 1000 by zeros. Ours are often larger, and without them the Hessian
    # lacks the curvature of the dynamics, so that the first steps leave the basin of the guess.
    "constr_mult_init_max": 1e10,
}
NEAR_BARRIER = 1e-8  # the μ of a warm start that has the right active set
_HELD = 10.0  # times √μ: the farthest from its bound that a scaled variable counts as held by it
# IPOPT would push a warm start 1e-3 inside its bounds. The variables are centred here; the slacks are not.
_WARM_OPTIONS: Mapping[str, Any] = {
    "warm_start_init_point": "yes",
    **{f"warm_start_{what}": 1e-9 for what in ("bound_push", "bound_frac")},
}
# From a start with the right active set, the adaptive rule would take μ to 1e-11 and three times the iterations.
ALL_BUT_SOLVED: Mapping[str, Any] = {"mu_strategy": "monotone", "mu_init": NEAR_BARRIER}
# A cold start near an optimum. IPOPT's own first μ and distance from the bounds would undo much of it.
NEAR_AN_OPTIMUM: Mapping[str, Any] = {
    "bound_mult_init_method": "mu-based",
    **dict.fromkeys(("mu_init", "bound_push", "bound_frac"), 1e-3),
}
# Where our scales no longer fit the iterates, MUMPS delays so many pivots that an iteration takes a second.
BADLY_SCALED: Mapping[str, Any] = {"mumps_scaling": 77}
# A variable or a row with this many entries, such as a decision, a free time or a budget, is eliminated last. Without
# scaling its entries can outweigh each pivot that they meet. MUMPS then delays all those pivots to one dense matrix at
# the end, and a single factorisation takes many minutes, in which no time limit can act.
_DENSE = 1000
# From a warm start, a line search that keeps shortening Newton's step is the Maratos effect, and protects from nothing.
ALONG_A_CURVED_CONSTRAINT: Mapping[str, Any] = {"accept_after_max_steps": 3}
_SLACK_PUSH, _MOST_SLACK_PUSH = 100.0, 1e-3  # times μ: how far inside its bound the slack of a warm start is put
_MULTIPLIER_PUSH = 0.1  # times μ: the least bound multiplier of a warm start
_RESTORATION = 1  # IPOPT's AlgorithmMode
_CONSTANT_ROW_TOLERANCE = 1e-8  # for rows that hold no free variable, which IPOPT never sees
_ROW_SCALE_RANGE = 1e-200  # a row with a smaller gradient says nothing about its size
_ENDINGS = {  # by IPOPT's ApplicationReturnStatus
    0: Ending.CONVERGED,
    1: Ending.CONVERGED,  # to the acceptable tolerance
    6: Ending.CONVERGED,  # a square system
    2: Ending.INFEASIBLE,
    4: Ending.DIVERGED,
    5: Ending.STOPPED,
    -1: Ending.OUT_OF_ITERATIONS,
    -4: Ending.STOPPED,  # by the option max_cpu_time
    -5: Ending.STOPPED,  # by the option max_wall_time
    -10: Ending.OVERDETERMINED,
    -12: Ending.INVALID_OPTION,
    -13: Ending.NOT_A_NUMBER,
}


@dataclass(frozen=True, eq=False)
class Point:
    """Full arrays. The Lagrangian is objective + multipliers . rows + bound_multipliers . x."""

    x: Array
    rows: Array
    multipliers: Array
    bound_multipliers: Array
    ending: Ending
    iterations: int

    @property
    def converged(self) -> bool:
        return self.ending is Ending.CONVERGED


@dataclass(frozen=True, eq=False, kw_only=True)
class IpoptProgress:
    """After one iteration. `x` is the full point; the other numbers are those of the scaled NLP."""

    iteration: int
    x: Array
    objective: float
    infeasibility: float
    barrier: float
    restoring: bool  # in IPOPT's restoration phase


@dataclass(frozen=True, eq=False)
class Proximal:
    """Σ weight/2 · ((x - centre) / size)² is added to the scaled objective. The result's rows are without it."""

    weights: Array
    centres: Array


def solve(
    nlp: NLP,
    x: Array,
    sizes: Array,
    row_sizes: Array,
    options: Mapping[str, Any],
    *,
    multipliers: Array | None = None,
    proceed: Callable[[IpoptProgress], bool] = lambda progress: True,
    barrier: float = NEAR_BARRIER,
    proximal: Proximal | None = None,
) -> Point:
    """Solve from the full point x. If `multipliers` are given the start is warm, and centred for μ = `barrier`.

    `sizes` and `row_sizes` are typical magnitudes; a row size of NaN is taken from that row's gradient.
    `proceed` is asked after each iteration.
    """
    scaled = _Scaled(nlp, x, sizes, row_sizes, proceed, proximal or Proximal(np.zeros(len(x)), x))
    y, z, ending = np.zeros(nlp.size[0]), np.zeros(nlp.size[1]), Ending.CONVERGED
    x = scaled.x
    if len(nlp.free):
        found, code = _run(scaled, options, multipliers, barrier)
        x = scaled.full(found.x)
        y[nlp.rows[1:]] = found.multipliers / scaled.row_sizes[1:] * scaled.row_sizes[0]
        z[nlp.free] = (found.upper_multipliers - found.lower_multipliers) / scaled.sizes * scaled.row_sizes[0]
        ending = _ENDINGS.get(code, Ending.NO_PROGRESS)
    y[0] = 1
    nlp.complete(x, y)
    rows, _ = nlp.evaluate(x)
    excess = np.maximum(nlp.row_lower - rows, rows - nlp.row_upper) / np.where(row_sizes > 0, row_sizes, 1)
    excess[nlp.rows] = excess[nlp.defining] = 0
    if ending is Ending.CONVERGED and not (excess <= _CONSTANT_ROW_TOLERANCE).all():
        ending = Ending.INFEASIBLE
    return Point(x, rows, y, z, ending, scaled.iterations)


def _run(
    scaled: _Scaled, options: Mapping[str, Any], multipliers: Array | None, barrier: float
) -> tuple[PrimalDual, int]:
    """The one place that calls IPOPT."""
    nlp, rows = scaled.nlp, scaled.nlp.rows[1:]
    bounds = Bounds(
        lower=nlp.lower[nlp.free] / scaled.sizes,
        upper=nlp.upper[nlp.free] / scaled.sizes,
        row_lower=nlp.row_lower[rows] / scaled.row_sizes[1:],
        row_upper=nlp.row_upper[rows] / scaled.row_sizes[1:],
    )
    x = scaled.x[nlp.free] / scaled.sizes
    if multipliers is None:
        start = PrimalDual(x, np.zeros(len(rows)), np.zeros(len(x)), np.zeros(len(x)))
    else:
        y = multipliers[nlp.rows] * scaled.row_sizes / scaled.row_sizes[0]
        start = PrimalDual(*_centred(scaled, x, y[1:], bounds, barrier))
        slack = min(_SLACK_PUSH * barrier, _MOST_SLACK_PUSH)
        pushes = {"slack_bound_push": slack, "slack_bound_frac": slack, "mult_bound_push": _MULTIPLIER_PUSH * barrier}
        options = {**_WARM_OPTIONS, **{f"warm_start_{what}": push for what, push in pushes.items()}, **options}
    if _is_dense(scaled):
        options = {**BADLY_SCALED, **options}
    build = builds.installed()
    with one_thread():
        return build.run(scaled, bounds, {**_OPTIONS, **options, **overrides.current()}, start)


def _is_dense(scaled: _Scaled) -> bool:
    rows, columns = scaled.jacobianstructure()
    entries = np.concatenate([columns, *scaled.hessianstructure()])
    return any(np.bincount(places).max(initial=0) > _DENSE for places in (rows, entries))


def _centred(scaled: _Scaled, x: Array, y: Array, bounds: Bounds, barrier: float) -> tuple[Array, Array, Array, Array]:
    """x, y and bound multipliers on the central path, each variable taken on its own.

    With slope g and curvature h toward a bound, the barrier holds a variable at the d with (g + h d) d = μ.
    Starting nearer than that makes Newton's first step overshoot, and each later one only halves the error.
    """
    first, lower, upper = scaled.nlp.first, bounds.lower, bounds.upper
    slope = np.nan_to_num(np.bincount(first.columns, scaled.at(x)[1] * np.append(1, y)[first.rows], len(x)))
    rows, columns = scaled.hessianstructure()
    curvature = np.fmax(np.bincount(rows, scaled.hessian(x, y, 1.0) * (rows == columns), len(x)), 1 / _HELD**2)
    pushes = [np.maximum(side * slope, 0) for side in (1, -1)]
    rests = [
        np.minimum(2 * barrier / (g + np.sqrt(g**2 + 4 * curvature * barrier)), (upper - lower) / 4) for g in pushes
    ]
    x = np.clip(x, lower + rests[0], upper - rests[1])
    held = [np.where(d < _HELD * np.sqrt(barrier), g, 0) for g, d in zip(pushes, (x - lower, upper - x), strict=True)]
    return (x, y, np.maximum(held[0], barrier / (x - lower)), np.maximum(held[1], barrier / (upper - x)))


class _Scaled:
    """IPOPT's callbacks, in variables and rows of order one."""

    def __init__(
        self,
        nlp: NLP,
        x: Array,
        sizes: Array,
        row_sizes: Array,
        proceed: Callable[[IpoptProgress], bool],
        proximal: Proximal,
    ) -> None:
        self.nlp, self.proceed, self.iterations = nlp, proceed, 0
        self.x = x.copy()
        self.x[nlp.free] = np.clip(x, nlp.lower, nlp.upper)[nlp.free]
        self.x[nlp.fixed] = nlp.fixed_values
        self.sizes = sizes[nlp.free]
        first, second = nlp.first, nlp.second
        steepest = np.zeros(len(nlp.rows))
        slopes = np.abs(nlp.evaluate(self.x)[1]) * self.sizes[first.columns]
        np.maximum.at(steepest, first.rows, np.where(np.isfinite(slopes), slopes, 0))
        given = row_sizes[nlp.rows]
        self.row_sizes = np.where(given > 0, given, np.where(steepest > _ROW_SCALE_RANGE, steepest, 1))
        self._first_scale = self.sizes[first.columns] / self.row_sizes[first.rows]
        self._second_scale = self.sizes[second.rows] * self.sizes[second.columns]
        self._in_objective = int(np.searchsorted(first.rows, 1))
        self._point = b""
        # cyipopt takes an empty pattern for a dense one, so the Hessian always has the first diagonal entry.
        self._anchored = np.union1d(np.flatnonzero(proximal.weights[nlp.free]), np.arange(min(len(nlp.free), 1)))
        self._weights = proximal.weights[nlp.free][self._anchored]
        self._anchors = (proximal.centres[nlp.free] / self.sizes)[self._anchored]

    def full(self, scaled: Array) -> Array:
        self.x[self.nlp.free] = scaled * self.sizes
        return self.x

    def at(self, scaled: Array) -> tuple[Array, Array]:
        point = scaled.tobytes()
        if point != self._point:
            rows, first = self.nlp.evaluate(self.full(scaled))
            self._point, self._known = (point, (rows[self.nlp.rows] / self.row_sizes, first * self._first_scale))
        return self._known

    def objective(self, scaled: Array) -> float:
        return float(self.at(scaled)[0][0] + self._weights @ (scaled[self._anchored] - self._anchors) ** 2 / 2)

    def gradient(self, scaled: Array) -> Array:
        gradient = np.zeros(len(scaled))
        gradient[self.nlp.first.columns[: self._in_objective]] = self.at(scaled)[1][: self._in_objective]
        gradient[self._anchored] += self._weights * (scaled[self._anchored] - self._anchors)
        return gradient

    def constraints(self, scaled: Array) -> Array:
        return self.at(scaled)[0][1:]

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self.nlp.first.rows[self._in_objective :] - 1, self.nlp.first.columns[self._in_objective :]

    def jacobian(self, scaled: Array) -> Array:
        return self.at(scaled)[1][self._in_objective :]

    def hessianstructure(self) -> tuple[Indices, Indices]:
        """IPOPT adds up the entries that share a place."""
        return np.append(self.nlp.second.rows, self._anchored), np.append(self.nlp.second.columns, self._anchored)

    def hessian(self, scaled: Array, multipliers: Array, objective_factor: float) -> Array:
        self.at(scaled)
        full = np.zeros(self.nlp.size[0])
        full[self.nlp.rows] = np.concatenate([[objective_factor], multipliers]) / self.row_sizes
        return np.concatenate([self.nlp.hessian(full) * self._second_scale, objective_factor * self._weights])

    def intermediate(self, mode: int, iteration: int, *progress: float) -> bool:
        self.iterations = iteration
        objective, infeasibility, _, barrier = progress[:4]
        return self.proceed(
            IpoptProgress(
                iteration=iteration,
                x=self.x,
                objective=objective,
                infeasibility=infeasibility,
                barrier=barrier,
                restoring=mode == _RESTORATION,
            )
        )
