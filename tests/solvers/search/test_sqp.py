"""The bounded quadratic program against SciPy, and the steps of SQP against closed forms."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from ocp_solvers.native.routine import compile_routine
from ocp_solvers.search.box_qp import minimise_in_box
from ocp_solvers.search.sqp import QuadraticModel


@pytest.mark.parametrize("n", [1, 2, 7, 40])
@pytest.mark.parametrize("seed", range(5))
def test_the_least_in_a_box_is_that_of_bounded_least_squares(n, seed):
    """Some variables start at a bound, and some have no upper one. The columns differ in size by up to a thousand."""
    rng = np.random.default_rng([n, seed])
    rows, target = rng.normal(size=(n + 3, n)) * 10 ** rng.uniform(-1, 2, n), 10 * rng.normal(size=n + 3)
    lower, upper = -rng.uniform(0, 1, n) * rng.integers(2, size=n), rng.choice([0.2, 1, np.inf], n)
    x, matrix, slope = np.zeros(n), rows.T @ rows, -rows.T @ target
    compile_routine(minimise_in_box).bound(n, matrix, slope, lower, upper, x, np.empty(n**2), *np.zeros((3, n)))()
    assert x == pytest.approx(lsq_linear(rows, target, (lower, upper), method="bvls", tol=1e-14).x, abs=1e-7)


def model(equalities, weight=1e6, upper=10.0):
    return QuadraticModel(np.full(2, -10.0), np.full(2, upper), np.array(equalities, bool), weight, 0.25, 1e-2)


def test_the_first_step_goes_down_the_gradient_by_the_given_length():
    assert model([]).direction(np.zeros(2), np.array([[3.0, 4.0]]), np.empty(0)) == pytest.approx([-0.15, -0.2])


@pytest.mark.parametrize(("is_equality", "value", "expected"), [(True, -1, 1), (False, -1, -0.15), (False, 1, -1)])
def test_a_step_meets_a_linear_constraint(is_equality, value, expected):
    derivatives = np.array([[3.0, 4.0], [1.0, 0.0]])
    step = model([is_equality]).direction(np.zeros(2), derivatives, np.array([float(value)]))
    assert step == pytest.approx([expected, -0.2], abs=1e-4)


def test_a_constraint_that_the_bounds_forbid_is_met_as_nearly_as_they_allow():
    step = model([True], upper=0.5).direction(np.zeros(2), np.array([[3.0, 4.0], [1.0, 0.0]]), np.array([-1.0]))
    assert step == pytest.approx([0.5, -0.2])


def test_full_steps_reach_the_least_of_x_plus_y_on_a_circle():
    """Nocedal and Wright's example 12.1. The Lagrangian's Hessian there is the identity."""
    steps, point = model([True]), np.array([-1.3, -0.4])
    for _ in range(12):
        point = point + steps.direction(point, np.array([[1.0, 1.0], 2 * point]), np.array([point @ point - 2]))
    assert point == pytest.approx([-1, -1], abs=1e-5)


def test_an_update_meets_the_secant_condition():
    hessian, steps, point = np.array([[90.0, 10.0], [10.0, 50.0]]), model([]), np.array([0.1, 0.05])
    step = steps.direction(point, (hessian @ point)[None], np.empty(0))
    steps.direction(point + step, (hessian @ (point + step))[None], np.empty(0))
    assert steps.hessian @ step == pytest.approx(hessian @ step)


def test_negative_curvature_leaves_the_matrix_positive_definite():
    steps, point = model([]), np.array([0.3, 0.1])
    for _ in range(4):
        point = point + steps.direction(point, -point[None], np.empty(0))
        assert np.linalg.eigvalsh(steps.hessian).min() > 0


def test_a_shortened_step_shortens_the_next_until_one_is_taken_in_full():
    """The function and the first B have the curvature 20. Half a step makes μ the same, and a full one a third."""
    steps, point = model([]), np.array([0.15, 0.2])
    point = point + steps.direction(point, 20 * point[None], np.empty(0)) / 2
    for mu in (20, 20 / 3):
        step = steps.direction(point, 20 * point[None], np.empty(0))
        assert step == pytest.approx(-20 * point / (20 + mu))
        point = point + step


def test_where_the_objective_is_flat_the_step_is_the_shortest_to_the_constraint():
    step = model([True]).direction(np.zeros(2), np.array([[0.0, 0.0], [3.0, 4.0]]), np.array([-5.0]))
    assert step == pytest.approx([0.6, 0.8], abs=1e-4)
