"""A control simulated by the adaptive integrator, with its objective and how well it keeps the constraints."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ocp_models.language.expression import ZERO, Expr, names, postorder
from ocp_solvers.checkpoints import checkpoint
from ocp_solvers.integration.flow import Watch, state_flow
from ocp_solvers.piecewise import Array, Piecewise
from ocp_solvers.problem import Problem
from ocp_solvers.problem.equations import Equations
from ocp_solvers.problem.problem import PointValues
from ocp_solvers.problem.scales import Scales
from ocp_solvers.problem.trajectory import as_grid, by_element, edges_of, sampled

_MARGIN = 1e-5  # the integrator's tolerance, as a share of the one that it checks
_TOLERANCES = (1e-13, 1e-9)  # from what rounding allows to what a trajectory should have in any case
_FIRST_FLOOR = 1e-6  # of the largest initial value, where a state's own size is not known
_FLOOR = 1e-4  # of its size, below which a state that may cross zero needs no relative accuracy


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """States and signals are sampled at `t`, by element. Everything is NaN past a blow-up."""

    t: Array
    x: Array
    final: Array  # the states at the end, after any jumps there
    signals: Array
    objective: float
    peak: float  # the largest value of the objective's peak, which `objective` includes
    excess: Array  # each constraint's worst g (|g| for an equality): positive when violated
    excess_by_element: Array  # the same for path constraints, and -inf outside their windows; zero for the others
    pieces: int = 1  # more than one if the states were set anew on the way; see `verification.instability`

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.objective) and np.isfinite(self.x).all() and np.isfinite(self.excess).all())


def integrator_tolerance(tolerance: float) -> float:
    return float(np.clip(_MARGIN * tolerance, *_TOLERANCES))


def error_floors(problem: Problem, scales: Scales, objective_size: float) -> Array:
    """For the states and accumulators. An infection at 1e-17 that may return needs its relative accuracy."""
    states = np.where(problem.positive & (problem.initial > 0), 0, _FLOOR * scales.states)
    return np.concatenate([states, [objective_size], scales.constraints[problem.equations.integrals]])


def first_floors(problem: Problem) -> Array:
    """Error floors for when no scales are known yet. The accumulators then follow the states' steps."""
    unit = np.abs(problem.initial).max() or 1.0
    return problem.extended(np.where(problem.positive & (problem.initial > 0), 0, _FIRST_FLOOR * unit), np.inf)


def watch_of(problem: Problem, left_out: Collection[int] = ()) -> Watch:
    """The g of the path constraints, -g too for an equality, and the peak."""
    return _watched(problem, left_out)[0]


def _watched(problem: Problem, left_out: Collection[int]) -> tuple[Watch, list[int]]:
    """Also the constraint that each expression belongs to. The peak counts as one after the last."""
    equations = problem.equations
    everywhere: list[tuple[Expr, int]] = (
        [] if equations.peak is ZERO else [(equations.peak, len(equations.constraints))]
    )
    at_steps: list[tuple[Expr, int]] = []
    for i, constraint in enumerate(equations.constraints):
        # The zero bound of a state that its own dynamics keep positive is only there to catch a wrong equation.
        state = equations.simple_bounds.get(i) if constraint.implied else None
        if state is not None and problem.positive[state]:
            at_steps.append((constraint.pointwise, i))
        elif constraint.is_path and i not in left_out:
            everywhere += [(sign * constraint.pointwise, i) for sign in ((1, -1) if constraint.equality else (1,))]
    watch = Watch(tuple(g for g, _ in everywhere), tuple(g for g, _ in at_steps))
    return watch, [i for _, i in everywhere + at_steps]


@lru_cache(maxsize=32)
def may_be_undefined(equations: Equations) -> list[int]:
    """The constraints with a window whose g is not a polynomial, and so is not followed outside that window."""

    def is_polynomial(g: Expr) -> bool:
        others = [item for item in postorder([g]) if item.args and item.op not in ("add", "sub", "mul", "neg")]
        return all(names(item.args[-1] if item.op == "div" else item) <= set(equations.parameters) for item in others)

    return [i for i, c in enumerate(equations.constraints) if c.is_timed and not is_polynomial(c.pointwise)]


def integrate_states(
    problem: Problem, signals: Piecewise, t: Array, starts: Array, tolerance: float, floors: Array, effort: float = 1.0
) -> tuple[Array, Array]:
    """The states and accumulators at `t`, with no jumps, and the largest values in each element.

    Those are a row for each constraint, as in `Run.excess_by_element`, and one for the peak. They are the largest at
    any time, not only at the samples. `starts` is the start of the first element, or has a column for each element.
    """
    constraints, holds = problem.equations.constraints, problem.holds((t[:, 0] + t[:, -1]) / 2)
    guarded = may_be_undefined(problem.equations)
    cuts = [0, *((1 + np.flatnonzero(np.diff(holds[guarded]).any(axis=0))).tolist() if guarded else ()), len(t)]
    y, largest, start = np.empty((len(starts), *t.shape)), np.full((len(constraints) + 1, len(t)), -np.inf), starts
    for first, last in pairwise(cuts):
        start = starts[:, first:last] if starts.ndim > 1 else start
        watch, owners = _watched(problem, {i for i in guarded if not holds[i, first]})
        flow = state_flow(problem, signals, as_grid(t[first:last]))
        found = flow.integrate(start, tolerance, floors, effort=effort, watch=watch)
        y[:, first:last], start = by_element(found.y, last - first), found.y[:, -1]
        if owners:
            np.maximum.at(
                largest[:, first:last], owners, found.maxima.reshape(len(owners), last - first, -1).max(axis=2)
            )
    if starts.ndim > 1:
        y[..., 0] = starts
    largest[:-1][~holds] = -np.inf
    largest[:-1][[not constraint.is_path for constraint in constraints]] = 0
    return y, largest


def resimulate(
    problem: Problem, control: Piecewise, t: Array, tolerance: float, floors: Array, effort: float = 1.0
) -> Run:
    """Through all phases and links. `t` has an edge at each breakpoint. `tolerance` is the integrator's own."""
    assert not problem.triggers, "triggers must be located first"
    checkpoint()
    problem, n = problem.under(control), len(problem.initial)
    signals, edges = problem.signals(problem.acting(control)), edges_of(t)
    samples, firings = sampled(signals, t), problem.firings(edges)
    y, parts = problem.extended(problem.initial), []
    cuts = sorted({0, *firings, len(t)})
    for first, last in zip(cuts, [*cuts[1:], None], strict=True):
        if first in firings:
            before = samples[:, first - 1, -1] if first else samples[:, 0, 0]
            x, cost = problem.jumped(firings[first], y[:n], before, edges[first])
            y = np.concatenate([x, [y[n] + cost], y[n + 1 :]])
        if last:
            parts.append(integrate_states(problem, signals, t[first:last], y, tolerance, floors, effort))
            y = parts[-1][0][:, -1, -1]
    x, largest = (np.concatenate(pieces, axis=1) for pieces in zip(*parts, strict=True))
    return as_run(problem, t, x[:n], samples, y, largest)


def as_run(problem: Problem, t: Array, x: Array, signals: Array, at_end: Array, largest: Array) -> Run:
    """Adds the terms that are taken at single times. `at_end` has the final states, then the accumulators."""
    constraints, n, m = problem.equations.constraints, len(x), len(problem.lower)
    edges, totals = edges_of(t), np.zeros(len(constraints))

    def values(edge: int, before_jumps: bool) -> PointValues:
        """An input that steps at this very time has its new value, unless `before_jumps`."""
        if before_jumps:
            states, at = (x[:, edge - 1, -1], signals[:, edge - 1, -1]) if edge else (problem.initial, signals[:, 0, 0])
        elif edge < len(t):
            states, at = x[:, edge, 0], signals[:, edge, 0]
        else:
            states, at = at_end[:n], np.concatenate([signals[:m, -1, -1], problem.inputs(edges[-1])])
        return problem.values(states[:, None], at[:, None], edges[edge : edge + 1])

    final = values(len(t), False)
    totals[:] = final.constraints[:, 0]
    totals[problem.equations.integrals] += at_end[n + 1 :]
    for i, edge in problem.judged_at(edges).items():
        totals[i] = values(edge, constraints[i].before_jumps).constraints[i, 0]
    equalities = [constraint.equality for constraint in constraints]
    totals, is_path = np.where(equalities, np.abs(totals), totals), [constraint.is_path for constraint in constraints]
    # No element has the states before a jump at the start, or after one at the end.
    for edge in {0, len(t)}.intersection(problem.firings(edges)):
        outer, column = values(edge, not edge), largest[:, min(edge, len(t) - 1)]
        g = np.r_[np.where(equalities, np.abs(outer.constraints[:, 0]), outer.constraints[:, 0]), outer.peak]
        column[:] = np.where(np.array([*is_path, True]) & (column > -np.inf), np.maximum(column, g), column)
    # A constraint that never holds, or a peak that there is not, counts as zero.
    *worst, peak = (0.0 if value == -np.inf else value for value in largest.max(axis=1).tolist())
    return Run(
        t=t,
        x=x,
        final=at_end[:n],
        signals=signals,
        objective=float(at_end[n] + final.terminal[0] + problem.sign * peak),
        peak=peak,
        excess=np.where(is_path, worst, totals),
        excess_by_element=largest[:-1],
    )
