"""The error estimate along a state constraint, and where one is touched, against closed forms."""

import math

import numpy as np
import pytest

from ocp_solvers.collocation.shapes import Shape
from one_mesh import on_mesh
from support import problem

# One unit of effort keeps x at its cap. Both prices fall, so nothing is done ahead, and u is cheaper from t = 0.4 on.
EFFORT = {"min": 0, "max": 2}
TWO_MEANS = problem(
    {"x": 1},
    {"x": "1 - u - v"},
    {"u": EFFORT, "v": EFFORT},
    running="(2 - t)*u + (1.8 - 0.5*t)*v",
    constraints={"cap": {"path": "x <= 1"}},
)
LEAST = 1.46


def test_an_exact_arc_has_no_residual_and_needs_no_test():
    found = on_mesh(TWO_MEANS, np.linspace(0, 1, 11), enclosed=(0,))
    assert found.objective == pytest.approx(LEAST, rel=1e-7)
    assert not found.unestimated[2:-2].any() and found.estimated_error < 1e-7


def test_the_wrong_control_along_an_arc_shows_at_its_cost():
    """On this mesh u takes over at 0.41, which costs ∫ (t - 0.4)/2 dt = 2.5e-5."""
    found = on_mesh(TWO_MEANS, [0, 0.1, 0.2, 0.3, 0.41, *np.linspace(0.5, 1, 6)], enclosed=(0,))
    assert found.objective - LEAST == pytest.approx(2.5e-5, rel=1e-2)
    assert found.errors.residual.gap[3] == pytest.approx(2.5e-5, rel=0.25)


def test_a_curved_control_that_the_constraint_sets():
    """u = 2 - t keeps x at its cap, and J = 7/6."""
    model = problem({"x": 1}, {"x": "2 - t - u"}, {"u": {}}, running="u^2/2", constraints={"cap": {"path": "x <= 1"}})
    found = on_mesh(model, np.linspace(0, 1, 11), shape=Shape.NODAL)
    assert found.objective == pytest.approx(7 / 6, rel=1e-7)
    assert not found.unestimated[2:-2].any() and found.estimated_error < 1e-7


def test_a_control_that_reaches_the_constraint_only_through_another_state_gives_no_estimate():
    """The problem of Bryson and Denham, whose arc runs from t = 0.3 to 0.7."""
    limits = {"cap": {"path": "x <= 0.1"}, "back": {"final": "x == 0"}, "turned": {"final": "v == -1"}}
    model = problem({"x": 0, "v": 1}, {"x": "v", "v": "u"}, {"u": {}}, running="u^2/2", constraints=limits)
    found = on_mesh(model, np.linspace(0, 1, 11), shape=Shape.NODAL)
    assert found.objective == pytest.approx(4 / 0.9, rel=1e-5) and found.unestimated[found.solved.on_constraint].all()


def test_the_estimate_has_what_a_hull_costs_at_a_touch_point():
    """x = u sin t must stay below 1, so u = 1 and J = -3. The hull round t = π/2 keeps u below that."""
    model = problem(
        {"x": 0}, {"x": "u*cos(t)"}, {"u": {"hold": 3}}, 3, running="-u", constraints={"c": {"path": "x <= 1"}}
    )
    edges = [0, 0.5, 1, math.pi / 2 - 0.1, math.pi / 2 + 0.1, 2, 2.5, 3]
    found = on_mesh(model, edges, enclosed=(0,), shape=Shape.HELD)
    assert found.objective / 3 + 1 == pytest.approx(0.1**2 / 6, rel=0.01)
    assert found.estimated_error == pytest.approx(0.1**2 / 6, rel=0.05)
