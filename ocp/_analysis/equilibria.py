"""The non-negative equilibria with infection, by Newton's method from many starts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr

from ocp._analysis.next_generation import ROUNDING
from ocp._analysis.system import Setting, System
from ocp_solvers.piecewise import Array

_ITERATIONS = 60
_WORK = 400_000  # starts times states squared, which keeps a large model to about a second
_STARTS = (24, 400)
_DECADES = 7  # below the population's size, down to which the starts are spread
_STRIDE = 10.0  # the factor by which a state may shrink or grow in one step
_VANISHED = 1e-13  # of the largest state: what is smaller is zero
_RIDGE = 1e-13  # on the diagonal of the scaled Jacobian; it makes the slow pseudo-inverse a rare need
_BALANCE = 1e-7  # of the terms in a rate, that may be left at a root
_SAME = 1e-6  # relative distance within which two roots are one
_SINGULAR = 1e-11  # reciprocal condition number of a root that is one of a continuum


def search(
    system: System, setting: Setting, sizes: Sequence[float], hints: Sequence[Array] = (), effort: float = 1.0
) -> list[Array]:
    """Sorted by their infected total. Conserved quantities keep their initial values.

    `sizes` are population sizes around which to look, and `hints` are further starts.
    """
    n, infected, rng = len(system.states), system.infected, np.random.default_rng(0)
    count = int(effort * np.clip(_WORK / n**2, *_STARTS)) + 2
    level = rng.choice(sizes, (count, 1)) * 10 ** rng.uniform(-1, 0.5, (count, 1))
    prevalence = np.where(infected, 10 ** rng.uniform(-_DECADES, 0, (count, 1)), 1)
    x = level * prevalence * 10 ** (rng.uniform(-1, 0, (count, n)) * rng.uniform(0, 3, (count, 1)))
    # Some starts lack some infected states: one strain may persist without another.
    x *= np.where(infected & (rng.random((count, n)) < 0.5) & (np.arange(count)[:, None] % 3 == 0), _VANISHED, 1)
    x = np.concatenate([np.reshape(hints, (-1, n)).clip(0) + _VANISHED * min(sizes), x])

    invariants = system.invariants(setting)
    replaced = qr(invariants, pivoting=True)[2][: len(invariants)] if len(invariants) else []
    totals = invariants @ system.initial(setting)
    roots = [(np.zeros(n), np.eye(n))] * (not totals.any())  # relative steps never reach the origin
    for _ in range(_ITERATIONS):
        rates, jacobian = system.linearised(x.T, setting.constants)
        residual, matrix = rates.copy(), jacobian.copy()
        if infected.any():  # dividing by the infected total removes the disease-free roots
            matrix[:, infected] -= rates[:, infected, None] * infected / x[:, infected].sum(axis=1)[:, None, None]
        residual[:, replaced], matrix[:, replaced] = x @ invariants.T - totals, invariants
        floor = x + _VANISHED * x.max(axis=1, keepdims=True)
        matrix *= floor[:, None]
        rows = np.abs(matrix).sum(axis=2)
        rows[rows == 0] = 1
        residual, matrix = residual / rows, matrix / rows[..., None]
        sound = np.isfinite(matrix).all(axis=(1, 2)) & np.isfinite(residual).all(axis=1)
        done = sound & (np.abs(residual) <= 1e-3 * ROUNDING).all(axis=1)
        roots += zip(x[done], matrix[done], strict=True)
        x, floor, residual, matrix = (values[sound & ~done] for values in (x, floor, residual, matrix))
        if not len(x):
            break
        try:
            step = np.linalg.solve(matrix + _RIDGE * np.eye(n), -residual[..., None])[..., 0] * floor
        except np.linalg.LinAlgError:
            step = (np.linalg.pinv(matrix) @ -residual[..., None])[..., 0] * floor
        x = np.clip(x + step, x / _STRIDE**2, floor * _STRIDE)
    return sorted(_distinct(system, setting, roots, min(sizes)), key=lambda root: (root[infected].sum(), *root))


def _distinct(system: System, setting: Setting, roots: list[tuple[Array, Array]], size: float) -> list[Array]:
    found: list[Array] = []
    continuum = False
    for x, matrix in roots:
        x = np.where(x > _STRIDE * _VANISHED * max(x.max(), size), x, 0)
        rates, jacobian = system.linearised(x, setting.constants)
        balanced = (np.abs(rates) <= _BALANCE * np.nan_to_num(np.abs(jacobian), posinf=0) @ x).all()
        if not balanced or (system.infected.any() and not x[system.infected].any()):
            continue
        if not any((np.abs(x - other) <= _SAME * (other + ROUNDING * other.max())).all() for other in found):
            degenerate = x.any() and 1 / np.linalg.cond(matrix[np.ix_(x > 0, x > 0)]) < _SINGULAR
            if not (degenerate and continuum):  # one point stands for a whole line of equilibria
                found.append(x)
            continuum |= bool(degenerate)
    return found
