"""A simulation and its discrete adjoint, in the subset of Python that `native.routine` compiles. Arrays are flat.

For an explicit Runge-Kutta step y ← y + h Σ b_s k_s, with k_s = F(y + h Σ a_sr k_r), the exact gradient runs backward:

    w_s = h (b_s λ + Σ a_rs v_r),    v_s = F_yᵀ w_s,    λ ← λ + Σ v_s,    ∂/∂u += Σ F_uᵀ w_s

(Hager, Runge-Kutta methods in optimal control and the transformed adjoint system, 2000).
"""

# fmt: off
from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ocp_solvers.native.routine import Record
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


class Workspace(Record):
    """y is the states and the accumulators. In an interval a signal is values + slopes·(t - its left edge)."""

    field: Field  # (signals, t, y) to y'
    reverse: Field  # (signals, t, y, w) to F_yᵀ w, then that for the signals
    endpoint: Field  # (signals, y) to `at_end`
    parameters: Array
    n: int  # the length of y
    signals: int
    controls: int  # the first of the signals
    intervals: int
    most_steps: int
    outputs: int  # of the end point
    grid: Array
    floor: Array  # of each part of y, below which it needs no relative accuracy
    variables: Array
    sources: Indices  # (interval, control): the variable that gives its value, or -1 if the value is given
    values: Array  # (interval, signal), as is the next
    slopes: Array
    run: Indices  # the stretch to go through: its first interval, the one after its last, and the steps up to those two
    path: Array  # (edge, y)
    at_end: Array  # a row for each output: its value, then its derivatives by the signals and y
    weights: Array  # of the outputs, in the sum that is differentiated
    kicks: Array  # (interval, y): added to the costates at the end of the interval
    costates: Array
    by_values: Array  # the derivatives by `values`, and by `slopes`
    by_slopes: Array
    gradient: Array  # the derivatives by `variables`
    tableau: Array
    point: Array  # the kernels' argument, and their result
    out: Array
    stages: Array
    tape: Array  # the point of each stage
    taken: Array  # the length and the interval of each step


def forward(w: Workspace) -> int:
    """Fill the row of `path` at the end of each interval of the run, and after the last interval `at_end`.

    Returns the number of steps so far; on a blow-up, or past the most steps, that number with a minus sign.
    """
    if w.run[0] == 0:
        for i in range(w.intervals):
            for j in range(w.controls):
                if w.sources[i * w.controls + j] >= 0:
                    w.values[i * w.signals + j] = w.variables[w.sources[i * w.controls + j]]
    steps = _integrate(
        w.field, w.parameters, w.n, w.signals, w.most_steps, w.run, w.tableau, w.grid, w.values, w.slopes, w.floor,
        w.path, w.point, w.out, w.stages, w.tape, w.taken,
    )
    if steps < 0 or w.run[1] < w.intervals:
        return steps
    last = w.intervals - 1
    for j in range(w.signals):
        w.point[j] = w.values[last * w.signals + j] + w.slopes[last * w.signals + j] * (w.grid[last + 1] - w.grid[last])
    for j in range(w.n):
        w.point[w.signals + j] = w.path[w.intervals * w.n + j]
    w.endpoint(w.point, w.parameters, w.at_end, 1)
    for j in range(w.outputs * (1 + w.signals + w.n)):
        if not abs(w.at_end[j]) < HUGE:
            return 0 - steps
    return steps


def backward(w: Workspace) -> int:
    """Take the costates back through the run. After the first interval, add what they give to `gradient`.

    At the start `by_values` and `kicks` have the direct derivatives at the ends of the intervals, but for `at_end`.
    """
    if w.run[1] == w.intervals:
        last = w.intervals - 1
        for k in range(w.outputs):
            row = k * (1 + w.signals + w.n) + 1
            for j in range(w.signals):
                w.by_values[last * w.signals + j] += w.weights[k] * w.at_end[row + j]
            for j in range(w.n):
                w.kicks[last * w.n + j] += w.weights[k] * w.at_end[row + w.signals + j]
        for i in range(w.intervals):
            for j in range(w.signals):
                w.by_slopes[i * w.signals + j] = w.by_values[i * w.signals + j] * (w.grid[i + 1] - w.grid[i])
    _adjoint(
        w.reverse, w.parameters, w.n, w.signals, w.run, w.tableau, w.grid, w.kicks, w.costates, w.by_values,
        w.by_slopes, w.point, w.out, w.stages, w.tape, w.taken,
    )
    if w.run[0] == 0:
        for i in range(w.intervals):
            for j in range(w.controls):
                if w.sources[i * w.controls + j] >= 0:
                    w.gradient[w.sources[i * w.controls + j]] += w.by_values[i * w.signals + j]
    return 0


def _integrate(
    field: Field, parameters: Array, n: int, signals: int, most_steps: int, run: Indices, tableau: Array, grid: Array,
    values: Array, slopes: Array, floor: Array, path: Array, point: Array, rate: Array, stages: Array, tape: Array,
    taken: Array,
) -> int:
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
            if tries >= most_steps:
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


def _adjoint(
    reverse: Field, parameters: Array, n: int, signals: int, run: Indices, tableau: Array, grid: Array, kicks: Array,
    costates: Array, by_values: Array, by_slopes: Array, point: Array, out: Array, stages: Array, tape: Array,
    taken: Array,
) -> int:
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
