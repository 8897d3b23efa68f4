"""A convex quadratic program with bounds alone, in the subset of Python that `native.routine` compiles."""

from __future__ import annotations

from ocp_solvers.piecewise import Array

_CHANGES = 4  # of the active set, for each variable: more would mean that rounding has made it cycle


def minimise_in_box(
    n: int, matrix: Array, slope: Array, lower: Array, upper: Array, x: Array, tableau: Array, free: Array,
    gradient: Array, step: Array,
) -> int:  # fmt: skip
    """Move x to the least of slope·x + ½ x·matrix·x within the bounds, by the primal active-set method.

    The matrix is positive definite, and x starts within the bounds. The last four arrays are scratch.
    """
    for i in range(n * n):
        tableau[i] = matrix[i]
    for i in range(n):
        free[i] = 0.0
        if lower[i] < x[i] and x[i] < upper[i]:
            _exchange(n, tableau, free, i)
    is_stationary = False  # in the free variables
    for _ in range(_CHANGES * n):
        for i in range(n):
            total = slope[i]
            for j in range(n):
                total += matrix[i * n + j] * x[j]
            gradient[i] = total
        chosen = -1
        if is_stationary:  # free the variable that gains most by leaving its bound
            most = 0.0
            for i in range(n):
                leaves = (gradient[i] < 0.0 and x[i] < upper[i]) or (gradient[i] > 0.0 and x[i] > lower[i])
                if leaves and free[i] == 0.0 and gradient[i] * gradient[i] / tableau[i * n + i] > most:
                    most = gradient[i] * gradient[i] / tableau[i * n + i]
                    chosen = i
            if chosen < 0:
                return 0
        else:  # Newton's step, as far as the first bound
            share = 1.0
            for i in range(n):
                total = 0.0
                if free[i] > 0.0:
                    for j in range(n):
                        total += free[j] * tableau[i * n + j] * gradient[j]
                step[i] = total
                reached = min(max(x[i] + share * total, lower[i]), upper[i])
                if reached != x[i] + share * total:
                    share = (reached - x[i]) / total
                    chosen = i
            for i in range(n):
                x[i] += share * step[i]
            if chosen >= 0:
                x[chosen] = upper[chosen]
                if step[chosen] < 0.0:
                    x[chosen] = lower[chosen]
        is_stationary = chosen < 0
        if chosen >= 0:
            _exchange(n, tableau, free, chosen)
    return 0


def _exchange(n: int, tableau: Array, free: Array, k: int) -> int:
    """Free variable k, or hold it, by the sweep operator (Goodnight, 1979).

    The tableau's block of the free variables is then minus the inverse of the matrix's.
    """
    sign = 1.0 - 2.0 * free[k]
    pivot = tableau[k * n + k]
    if not sign * pivot > 0.0:
        return 0
    for i in range(n):
        if i != k:
            factor = tableau[i * n + k] / pivot
            for j in range(n):
                tableau[i * n + j] -= factor * tableau[k * n + j]
            tableau[i * n + k] = sign * factor
    for j in range(n):
        tableau[k * n + j] *= sign / pivot
    tableau[k * n + k] = -1.0 / pivot
    free[k] = 1.0 - free[k]
    return 0
