"""Stretches in which a control changes nothing. A solver leaves it at any value there; here it is switched off.

On a singular arc the terms of ∂H/∂u cancel. Where a control has no effect, each of them is zero. That is only a sign,
so simulations decide: the objective must be the same at full effort and at none, and the constraints must still hold.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ocp_solvers.piecewise import Array, Piecewise
from ocp_solvers.problem import Problem
from ocp_solvers.problem.trajectory import Trajectory, edges_of, sampled
from ocp_solvers.verification.replay import Verification, verify_control
from ocp_solvers.verification.verdict import failed_check

_NEGLIGIBLE = 0.1  # of the tolerance: what the stretches of one control may be worth together
_IN_USE = 1e-3  # of a control's size: one that is nearer than this to off is left as it is


@dataclass(frozen=True, eq=False)
class SwitchedOff:
    path: Trajectory
    checked: Verification
    stretches: tuple[tuple[str, float, float], ...] = ()  # each with its control, its start and its end


def switched_off(
    problem: Problem, path: Trajectory, checked: Verification, objective: float, tolerance: float
) -> SwitchedOff:
    """`checked` is the verification of `path`, which claims that `objective`."""
    found = SwitchedOff(path, checked)
    if path.costates is None or checked.run.pieces > 1 or failed_check(checked.errors, tolerance):
        return found
    problem, edges = problem.under(path.control), edges_of(path.t)
    off, reach = problem.off, checked.scales.controls
    far = [np.maximum(problem.lower, off - reach), np.minimum(problem.upper, off + reach)]
    full = np.where(off - far[0] > far[1] - off, *far)

    def replayed(j: int, value: float, start: float, end: float) -> tuple[Piecewise, Verification]:
        control = _with_value(found.path.control, j, value, start, end)
        return control, verify_control(problem, control, path.t, objective, checked.scales, tolerance)

    least = _NEGLIGIBLE * tolerance * checked.objective_scale
    for j, first, last in _candidates(problem, path, full, least):
        start, end = float(edges[first]), float(edges[last])
        control, without = replayed(j, off[j], start, end)
        if (
            not failed_check(without.errors, tolerance)
            and replayed(j, full[j], start, end)[1].objective_error < tolerance
        ):
            stretch = (problem.equations.controls[j], start, end)
            found = SwitchedOff(replace(path, control=control), without, (*found.stretches, stretch))
    return found


def _candidates(problem: Problem, path: Trajectory, full: Array, least: float) -> Iterator[tuple[int, int, int]]:
    """Each control with the first and last edge of a stretch in which its value seems arbitrary.

    Together these move the integrals of the terms of H by at most `least`.
    """
    assert path.costates is not None
    equations, t, middle = problem.equations, path.t[:, ::4], path.t.mean(axis=1)
    x, signals = path.x[..., ::4], sampled(problem.signals(path.control), t)
    weights = problem.extended(np.abs(path.costates[..., ::4]))
    weights[len(x)] = 1.0
    if path.cumulative_multipliers is not None:
        weights[len(x) + 1 :] = np.abs(path.cumulative_multipliers[list(equations.integrals), -1:, -1:])
    rates, is_free = problem.rates(x, signals, t), problem.is_free(middle)
    for j in np.flatnonzero(~problem.is_static).tolist():
        u, effect = signals[j], np.zeros(len(t))
        for value in (problem.off[j], full[j]):
            changed = signals.copy()
            changed[j] = value
            effect += (weights * np.abs(problem.rates(x, changed, t) - rates)).sum(axis=0).max(axis=1)
        # An element must not count as weak merely for being short.
        order, weak = np.argsort(effect), is_free[j] & (_NEGLIGIBLE * effect * np.ptp(t) <= least)
        weak[order] &= np.cumsum((effect * (t[:, -1] - t[:, 0]))[order]) <= least
        if problem.hold[j]:
            period = (middle - problem.first_choice) // problem.hold[j]
            weak &= ~np.isin(period, period[is_free[j] & ~weak])
        # A control that stays at a bound has been put there by its effect, however small, unless that is zero.
        margin = _IN_USE * abs(full[j] - problem.off[j])
        is_inside = (problem.lower[j] + margin < u) & (u < problem.upper[j] - margin)
        is_arbitrary = (is_inside & (np.abs(u - problem.off[j]) > margin)).any(axis=1) | (effect == 0)
        for first, last in np.flatnonzero(np.diff(weak, prepend=False, append=False)).reshape(-1, 2):
            if is_arbitrary[first:last].any():
                yield j, first, last


def _with_value(control: Piecewise, j: int, value: float, start: float, end: float) -> Piecewise:
    coefficients, middle = control.coefficients.copy(), (control.edges[:-1] + control.edges[1:]) / 2
    pieces = (start < middle) & (middle < end)
    coefficients[pieces, j] = 0
    coefficients[pieces, j, 0] = value
    return replace(control, coefficients=coefficients)
