"""A simulation and its discrete adjoint, in the subset of Python that `native.routine` compiles. Arrays are flat.

For an explicit Runge-Kutta step y ← y + h Σ b_s k_s, with k_s = F(y + h Σ a_sr k_r), the exact gradient runs backward:

    w_s = h (b_s λ + Σ a_rs v_r),    v_s = F_yᵀ w_s,    λ ← λ + Σ v_s,    ∂/∂u += Σ F_uᵀ w_s

(Hager, Runge-Kutta methods in optimal control and the transformed adjoint system, 2000).

`point` is the kernels' argument: the signals, t, y, and for the reverse kernel w. `sizes` is (length of y, signals,
most steps). `run` is the stretch to go through: its first interval, the one after its last, and the steps taken up to
each of those two. `tape` keeps the point of each stage, and `taken` the length and interval of each step.
"""

# fmt: off
from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ocp_solvers.piecewise import Array, Indices

Field = Callable[[Array, Array, Array, int], None]

STAGES = 6
ROW = 7
# Cash and Karp (1990): a row (c, a1 ... a6) for each stage, then the weights b, then those of the error.
TABLEAU = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 1 / 5, 0, 0, 0, 0, 0],
        [3 / 10, 3 / 40, 9 / 40, 0, 0, 0, 0],
        [3 / 5, 3 / 10, -9 / 10, 6 / 5, 0, 0, 0],
        [1, -11 / 54, 5 / 2, -70 / 27, 35 / 27, 0, 0],
        [7 / 8, 1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096, 0],
        [0, 37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771],
        [0, 37 / 378 - 2825 / 27648, 0, 250 / 621 - 18575 / 48384, 125 / 594 - 13525 / 55296, -277 / 14336,
         512 / 1771 - 1 / 4],
    ]
).ravel()
WEIGHTS = STAGES * ROW + 1  # where the weights b start in TABLEAU
ERROR_WEIGHTS = WEIGHTS + ROW
TOLERANCE = 1e-6  # relative, of a step
SAFETY = 0.85  # of the step that the error estimate allows
SHORTEST_STEP = 1e-10  # of an interval; needing less than this means a singularity
HUGE = 1e150  # a value past this, or NaN, has blown up


def forward(
    field: Field, parameters: Array, sizes: Indices, run: Indices, tableau: Array, grid: Array, values: Array,
    slopes: Array, floor: Array, path: Array, point: Array, rate: Array, stages: Array, tape: Array, taken: Array,
) -> int:
    """Fill the row of `path` at the end of each interval of the run. A signal is values + slopes·(t - left edge).

    Returns the number of steps so far; on a blow-up, or past the most steps, that number with a minus sign.
    """
    n = sizes[0]
    signals = sizes[1]
    first = signals + 1
    steps = run[2]
    tries = steps + 1
    step = HUGE
    for offset in range(run[1] - run[0]):
        i = run[0] + offset
        y = (i + 1) * n
        for j in range(n):
            path[y + j] = path[y - n + j]
        span = grid[i + 1] - grid[i]
        left = 1.0
        while left > 0.0:
            tries += 1
            if tries >= sizes[2]:
                return 0 - tries
            share = min(left, step / span)
            h = share * span
            for s in range(STAGES):
                since = (1.0 - left) * span + tableau[ROW * s] * h
                for j in range(signals):
                    point[j] = values[i * signals + j] + slopes[i * signals + j] * since
                point[signals] = grid[i] + since
                for j in range(n):
                    total = 0.0
                    for r in range(s):
                        total += tableau[ROW * s + 1 + r] * stages[STAGES * j + r]
                    point[first + j] = path[y + j] + h * total
                field(point, parameters, rate, 1)
                for j in range(n):
                    stages[STAGES * j + s] = rate[j]
                for j in range(first + n):
                    tape[(steps * STAGES + s) * (first + n) + j] = point[j]
            error = 1e-6
            for j in range(n):
                total = 0.0
                difference = 0.0
                for s in range(STAGES):
                    total += tableau[WEIGHTS + s] * stages[STAGES * j + s]
                    difference += tableau[ERROR_WEIGHTS + s] * stages[STAGES * j + s]
                rate[j] = path[y + j] + h * total
                if abs(rate[j]) + abs(difference) < HUGE:
                    scale = max(max(abs(path[y + j]), abs(rate[j])), floor[j])
                    error = max(error, abs(h * difference) / scale / TOLERANCE)
                else:
                    error = HUGE
            if error <= 1.0:
                left -= share
                for j in range(n):
                    path[y + j] = rate[j]
                taken[2 * steps] = h
                taken[2 * steps + 1] = grid[i]
                steps += 1
            elif share < 2.0 * SHORTEST_STEP:
                return 0 - tries
            step = max(h * max(0.1, SAFETY / error**0.2), SHORTEST_STEP * span)
    return steps


def backward(
    reverse: Field, parameters: Array, sizes: Indices, run: Indices, tableau: Array, grid: Array, kicks: Array,
    costates: Array, by_values: Array, by_slopes: Array, point: Array, out: Array, stages: Array, tape: Array,
    taken: Array,
) -> int:
    """Take `costates` back through the run, and add the derivatives by each signal's value and slope in each interval.

    A row of `kicks` is added to them at the end of each interval. `reverse` gives F_yᵀ w, then that for the signals.
    """
    n = sizes[0]
    signals = sizes[1]
    first = signals + 1
    steps = run[3]
    i = run[1]
    while steps > run[2]:
        steps -= 1
        h = taken[2 * steps]
        if grid[i] > taken[2 * steps + 1]:
            i -= 1
            for j in range(n):
                costates[j] += kicks[i * n + j]
        for back in range(STAGES):
            s = STAGES - 1 - back
            for j in range(first + n):
                point[j] = tape[(steps * STAGES + s) * (first + n) + j]
            for j in range(n):
                total = tableau[WEIGHTS + s] * costates[j]
                for later in range(back):
                    total += tableau[ROW * (s + 1 + later) + 1 + s] * stages[STAGES * j + s + 1 + later]
                point[first + n + j] = h * total
            reverse(point, parameters, out, 1)
            for j in range(n):
                stages[STAGES * j + s] = out[j]
            for j in range(signals):
                by_values[i * signals + j] += out[n + j]
                by_slopes[i * signals + j] += out[n + j] * (point[signals] - grid[i])
        for j in range(n):
            for s in range(STAGES):
                costates[j] += stages[STAGES * j + s]
    return 0


def distance(a: Array, b: Array, least: Array, times: int, n: int, out: Array) -> int:
    """The largest difference of two tables of n states, relative to each state's size, in out[0]."""
    out[0] = 0.0
    for j in range(n):
        apart = 0.0
        size = 0.0
        for i in range(times):
            apart = max(apart, abs(a[i * n + j] - b[i * n + j]))
            size = max(size, max(abs(a[i * n + j]), abs(b[i * n + j])))
        out[0] = max(out[0], apart / (size + least[j]))
    return 0
