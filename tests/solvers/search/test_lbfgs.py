"""The L-BFGS direction against the BFGS update written out with matrices."""

import numpy as np
import pytest

from ocp_solvers.search.lbfgs import Memory

N = 7


@pytest.mark.parametrize("pairs", [1, 5, 12, 13, 24, 30])
def test_the_direction_is_that_of_the_last_twelve_updates(pairs):
    """The first variable is held at its lower bound."""
    rng = np.random.default_rng(pairs)
    units, root, gradient = rng.uniform(0.5, 2, N), rng.normal(size=(N, N)), rng.uniform(0.1, 1, N)
    hessian, steps = root @ root.T + 10 * np.eye(N), rng.normal(size=(pairs, N))
    memory = Memory(np.r_[0, np.full(N - 1, -1.0)], np.ones(N), units)
    for step in steps:
        assert memory.add(step, hessian @ step) == pytest.approx(np.linalg.norm(step / units))

    kept = [((step / units)[1:], (hessian @ step * units)[1:]) for step in steps[-12:]]
    inverse = np.eye(N - 1) * (kept[-1][0] @ kept[-1][1]) / (kept[-1][1] @ kept[-1][1])
    for s, y in kept:
        away = np.eye(N - 1) - np.outer(s, y) / (s @ y)
        inverse = away @ inverse @ away.T + np.outer(s, s) / (s @ y)
    expected = np.r_[0, -inverse @ (gradient * units)[1:]] * units
    assert memory.direction(np.zeros(N), gradient, 1.0) == pytest.approx(expected)


def test_without_curvature_it_is_steepest_descent_and_at_a_corner_there_is_none():
    memory = Memory(np.zeros(2), np.ones(2), np.ones(2))
    memory.add(np.array([1.0, 0.0]), np.array([-1.0, 0.0]))
    assert memory.direction(np.full(2, 0.5), np.array([3.0, 4.0]), 0.1) == pytest.approx([-0.06, -0.08])
    assert memory.direction(np.array([0.0, 1.0]), np.array([3.0, -4.0]), 0.1) is None
