"""Controls that enter linearly: under a shared limit, with a price on their absolute value, and without a bound."""

import runpy

import numpy as np
import pytest
from scipy.optimize import linprog

import ocp
from ocp_solvers.collocation.mixed_constraints import constrained_law, mixed_constraints
from ocp_solvers.problem import Problem
from support import ROOT, SIGNED, UNIT, problem


def test_the_law_under_a_shared_limit_solves_the_linear_programme():
    controls = dict.fromkeys("abc", UNIT)
    model = problem({"x": 1}, {"x": "a + b + c"}, controls, constraints={"supply": {"path": "a + 2*b + x*c <= 1.5"}})
    whole, rng = Problem.of(model), np.random.default_rng(0)
    t, x, slopes = np.zeros((30, 1)), rng.uniform(0.2, 3, (1, 30, 1)), rng.normal(size=(3, 30, 1))
    u, flat = np.zeros((3, 30, 1)), np.full((3, 30, 1), 1e-7)
    with np.errstate(all="ignore"):
        found = constrained_law(whole, list(mixed_constraints(whole)), x, u, t, u - slopes / flat, flat)
    least = [linprog(slopes[:, k, 0], [[1, 2, x[0, k, 0]]], [1.5], bounds=(0, 1)).fun for k in range(30)]
    assert ((slopes * found.law).sum(axis=0) + found.missed)[:, 0] == pytest.approx(least, abs=1e-6)


def test_a_supply_goes_to_the_group_that_is_worth_most():
    """A dose is worth 2 - t in one group and 1 in the other, so the supply changes hands at t = 1, and J = -2.5."""
    model = problem(
        {"x": 5, "y": 5},
        {"x": "-u*x", "y": "-v*y"},
        {"u": UNIT, "v": UNIT},
        end=2,
        running="-(2 - t)*u*x - v*y",
        constraints={"supply": {"path": "u*x + v*y <= 1"}},
    )
    best = ocp.solve(model)
    assert best.objective == pytest.approx(-2.5, rel=1e-5) and best.evidence.pontryagin_residual < 3e-6
    assert [best.control(0.5)["u"], best.control(1.5)["v"]] == pytest.approx([1 / 4.5, 1 / 4.5], rel=1e-3)


@pytest.mark.parametrize("cost", ["abs(u)", "max(u, 0) - min(u, 0)", "abs(3*u)/3"])
def test_least_fuel_from_rest_to_rest(cost):
    """Full thrust for τ, a coast, and full braking for τ cover τ (3 - τ) = 1."""
    goal = {"there": {"final": "x == 1"}, "rest": {"final": "v == 0"}}
    best = ocp.solve(problem({"x": 0, "v": 0}, {"x": "v", "v": "u"}, {"u": SIGNED}, 3, running=cost, constraints=goal))
    assert best.objective == pytest.approx(3 - 5**0.5, rel=1e-5)
    assert [best.control(t)["u"] for t in (0.2, 1.5, 2.8)] == pytest.approx([1, 0, -1], abs=1e-6)


def test_a_price_on_the_distance_from_a_level():
    """Leaving u = 0.4 pays where |t - 1| > 0.5: downward by 0.4 before, and upward by 0.6 after."""
    best = ocp.solve(problem({"x": 0}, {"x": "u"}, {"u": UNIT}, 2, running="0.5*abs(u - 0.4) + (1 - t)*u"))
    assert best.objective == pytest.approx(-0.125, rel=1e-5)


def test_a_held_control_is_not_kept_short_of_a_cap_by_its_hull():
    """x = u sin t must stay below 1, so u = 1. The top lies inside an element."""
    model = problem(
        {"x": 0}, {"x": "u*cos(t)"}, {"u": {"hold": 3}}, 3, running="-u", constraints={"c": {"path": "x <= 1"}}
    )
    assert ocp.solve(model).objective == pytest.approx(-3, rel=1e-5)


@pytest.mark.hard
def test_short_elements_at_a_junction_do_not_keep_refinement_going():
    """Four groups under a cap. Testing each element that seemed singular made more of them, for twenty meshes."""
    best = ocp.solve(runpy.run_path(str(ROOT / "benchmarks" / "linear_costs.py"))["epidemic"](9))
    assert len(best.history) < 10


@pytest.mark.parametrize(("rate", "has_law"), [("(1 - p)*(1 - q) - a*x", True), ("(1 - p)*(1 - a) - q*x", False)])
def test_a_limit_has_a_law_unless_its_own_controls_are_coupled(rate, has_law):
    limits = {"supply": {"path": "a*x <= 0.5"}}
    model = problem({"x": 1}, {"x": rate}, dict.fromkeys("apq", UNIT), running="x + p + q", constraints=limits)
    [supply] = mixed_constraints(Problem.of(model))
    assert supply.has_law is has_law


@pytest.mark.hard
@pytest.mark.parametrize("seed", [19, 31])
def test_groups_under_a_cap_settle(seed):
    """Their controls take turns along the cap, which is touched once more after a last pulse."""
    model = runpy.run_path(str(ROOT / "benchmarks" / "linear_costs.py"))["epidemic"](seed)
    best = ocp.solve(model)
    assert best.evidence.elements < 250
    assert any(arc["kind"] == "constrained" for arcs in best.arcs.values() for arc in arcs)
