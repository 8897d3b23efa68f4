"""The L-BFGS direction against the BFGS update written out with matrices."""

import numpy as np
import pytest

from ocp_solvers.search.lbfgs import LimitedMemory

N = 7


@pytest.mark.parametrize("pairs", [1, 5, 12, 13, 24, 30])
def test_the_direction_is_that_of_the_last_twelve_updates(pairs):
    """The way ends at the origin, where the first variable is held at its lower bound."""
    rng = np.random.default_rng(pairs)
    root, slope = rng.normal(size=(N, N)), rng.uniform(0.1, 1, N)
    hessian, points = root @ root.T + 10 * np.eye(N), np.vstack([rng.uniform(0, 1, (pairs, N)), np.zeros(N)])
    memory = LimitedMemory(np.r_[0, np.full(N - 1, -1.0)], np.ones(N), 1.0)
    for point in points:
        direction = memory.direction(point, slope + hessian @ point)

    kept = [(step[1:], (hessian @ step)[1:]) for step in np.diff(points, axis=0)[-12:]]
    inverse = np.eye(N - 1) * (kept[-1][0] @ kept[-1][1]) / (kept[-1][1] @ kept[-1][1])
    for s, y in kept:
        away = np.eye(N - 1) - np.outer(s, y) / (s @ y)
        inverse = away @ inverse @ away.T + np.outer(s, s) / (s @ y)
    assert direction == pytest.approx(np.r_[0, -inverse @ slope[1:]])


def test_without_curvature_it_is_steepest_descent_with_a_growing_step():
    memory, gradient = LimitedMemory(np.zeros(2), np.ones(2), 0.1), np.array([3.0, 4.0])
    assert memory.direction(np.array([0.5, 0.5]), gradient) == pytest.approx([-0.06, -0.08])
    assert memory.direction(np.array([0.44, 0.42]), gradient) == pytest.approx([-0.24, -0.32])
    assert not memory.forget()


def test_at_a_corner_that_the_gradient_presses_on_there_is_no_step():
    memory = LimitedMemory(np.zeros(2), np.ones(2), 0.1)
    assert not memory.direction(np.array([0.0, 1.0]), np.array([3.0, -4.0])).any()
