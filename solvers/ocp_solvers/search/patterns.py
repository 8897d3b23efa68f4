"""The varied controls from which the search starts: constant, late, early, pulsed, bang-bang and random."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from ocp_solvers.integration.baseline import Baseline
from ocp_solvers.piecewise import Array, Piecewise

_NEAR_BOUND = 0.02  # of a control's range: on the bound itself a state may stay at zero, and give no gradient
_MOST_SWITCHES = 5
HORIZON_FACTOR = 4.0  # a free horizon is drawn from this many times shorter than its guess to as many times longer
_STANDARD_HORIZONS = (1.0, 1.0, 0.5, 2.0)  # multiples of that guess, for the four standard patterns


def patterns(baseline: Baseline, seed: int = 0) -> Iterator[Piecewise]:
    """Without end. First all controls low, high, late and early; then seeded random ones of each kind in turn."""
    rng, count = np.random.default_rng(seed), len(baseline.lower)
    low, high = _NEAR_BOUND, 1 - _NEAR_BOUND
    for levels, horizon in zip(([low], [high], [low, high], [high, low]), _STANDARD_HORIZONS, strict=True):
        edges = np.arange(len(levels) + 1) / len(levels)
        yield _control(baseline, edges, np.array([[level] * count for level in levels]), horizon)
    for kind in cycle((_pulses, _bang_bang, _levels, _weak_levels)):
        edges, shares = kind(rng, count)
        yield _control(baseline, edges, shares.clip(low, high), HORIZON_FACTOR ** rng.uniform(-1, 1))


def _edges(rng: np.random.Generator, switches: int) -> Array:
    return np.array([0, *sorted(rng.random(switches).tolist()), 1])


def _pulses(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
    return _edges(rng, 2), np.outer([0, 1, 0], rng.uniform(0.3, 1.3, count))


def _bang_bang(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
    edges = _edges(rng, int(rng.integers(1, _MOST_SWITCHES + 1)))
    return edges, (np.arange(len(edges) - 1)[:, None] + rng.integers(2, size=count)) % 2


def _levels(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
    """Scattered round a level of each control's own; wholly random pieces would all average a half."""
    edges = _edges(rng, _MOST_SWITCHES)
    return edges, rng.random(count) + rng.uniform(-0.3, 0.3, (len(edges) - 1, count))


def _weak_levels(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
    """For a control whose bound lies far beyond what is ever worth using."""
    edges, shares = _levels(rng, count)
    return edges, shares * rng.uniform(0.05, 0.4)


def _control(baseline: Baseline, edges: Array, shares: Array, horizon: float) -> Piecewise:
    """`edges` are shares of the horizon, and `shares` (piece, control) of each control's range."""
    problem = baseline.problem
    end = problem.end
    if problem.free:
        end = min(max(problem.first_choice + horizon * (end - problem.first_choice), problem.free[0]), problem.free[1])
    values = baseline.lower + shares * (baseline.upper - baseline.lower)
    values[:, problem.is_static] = values[len(values) // 2, problem.is_static]
    times = problem.first_choice + edges * (end - problem.first_choice)
    times[0] = problem.start
    return Piecewise(times, values[..., None], problem.lower, problem.upper)
