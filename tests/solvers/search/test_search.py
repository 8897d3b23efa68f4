"""The search finds the better basin unasked, and says what it knows."""

import math

import numpy as np
import pytest

import ocp
from ocp_solvers import messages, reasons
from ocp_solvers.problem import Problem
from ocp_solvers.search import solve
from ocp_solvers.search.convexity import is_convex
from support import SIGNED, UNIT, problem, regulator


def wells(tilt, guess=None):
    """A constant u = x(1) is best, so J is the least of (x² - 1)² + tilt·x + x²/10."""
    control = {"min": -2, "max": 2} | ({} if guess is None else {"guess": guess})
    model = problem({"x": 0}, {"x": "u"}, {"u": control}, running="0.1*u^2", terminal=f"(x^2 - 1)^2 + {tilt}*x")
    cost = np.polynomial.Polynomial([1, tilt, -1.9, 0, 1])
    return model, np.sort(cost(cost.deriv().roots()))[:2]


@pytest.mark.parametrize(("tilt", "guess"), [(0.3, None), (-0.3, None), (0.3, 1), (0.01, 1)])
def test_both_optima_are_found_and_the_better_returned(tilt, guess):
    model, optima = wells(tilt, guess)
    best = ocp.solve(model)
    assert best.objective == pytest.approx(optima[0], rel=1e-5)
    assert best.evidence.optima == pytest.approx(optima, rel=1e-4) and not best.evidence.proved_global


def test_it_looks_harder_when_starts_disagree():
    one = problem({"x": 1}, {"x": "-u*x"}, {"u": UNIT}, running="x + u^2")
    assert 0 < 2 * ocp.solve(one).evidence.screened < ocp.solve(wells(0.3)[0]).evidence.screened


@pytest.mark.hard
@pytest.mark.parametrize("k", range(4))
def test_ipopt_stays_in_the_basin_that_was_screened(k):
    """A wide basin lies beside the best one, 0.6% worse. A change of rounding's size must not decide between them."""
    model = ocp.load("vaccine-allocation").with_parameters({"w": 0.01 * (1 + 1e-6 * k)})
    best = ocp.solve(model)
    assert ocp.simulate(model, best.control).objective == pytest.approx(best.objective, rel=1e-5)
    assert best.objective < 0.996 * max(best.evidence.optima)


def test_it_is_repeatable():
    first, second = (ocp.solve(wells(0.3)[0]) for _ in range(2))
    assert first.evidence == second.evidence and first.objective == second.objective


def test_a_flat_objective_at_the_guess_is_no_reason_to_stop():
    """The reward is within 1e-40 of zero unless x(1) is near 0.9, where it is 1."""
    model = problem({"x": 0}, {"x": "u"}, {"u": SIGNED}, terminal="-exp(-120*(x - 0.9)^2)")
    assert ocp.solve(model).objective == pytest.approx(-1, rel=1e-5)


def test_a_rival_that_is_cut_short_is_warned_of(monkeypatch):
    monkeypatch.setattr(solve, "_RIVAL", 0.0)
    model, optima = wells(0.3)
    best = ocp.solve(model)
    assert best.objective == pytest.approx(optima[0], rel=1e-5) and any("may exist" in note for note in best.notes)


def test_a_guess_that_was_cut_short_is_taken_up_again_if_none_succeeds(monkeypatch):
    monkeypatch.setattr(solve, "_SHARE", 0)
    monkeypatch.setattr(solve, "_SHARE_FOR_EACH", 0)
    model, optima = wells(0.3)
    assert ocp.solve(model).objective == pytest.approx(optima[0], rel=1e-5)


@pytest.mark.parametrize(
    ("convex", "tables"),
    [
        (True, {}),
        (True, {"running": "x^2 + x*u + u^2"}),
        (True, {"running": "exp(-t)*(exp(x) + u^4)"}),
        (True, {"running": "log(2 + u) - x^2", "sense": "maximize"}),
        (True, {"constraints": {"c": {"path": "x^2 + u^2 <= 4"}}}),
        (False, {"running": "x^2 + 3*x*u + u^2"}),
        (False, {"running": "sin(t)*x^2 + u^2"}),
        (False, {"running": "x^3 + u^2"}),
        (False, {"sense": "maximize"}),
        (False, {"dynamics": {"x": "u*x"}}),
        (False, {"constraints": {"c": {"path": "x^2 >= 0.5"}}}),
        (False, {"constraints": {"c": {"final": "x^2 == 1"}}}),
        (False, {"end": {"min": 1, "max": 2, "guess": 1.5}}),
    ],
)
def test_convexity(convex, tables):
    model = problem({"x": 1}, **{"dynamics": {"x": "u"}, "controls": {"u": SIGNED}, "running": "x^2 + u^2"} | tables)
    assert is_convex(Problem.of(model)) is convex


def test_global_is_said_of_a_convex_problem():
    assert ocp.solve(regulator()).evidence.proved_global


@pytest.mark.parametrize("lowest", [0, -math.pi, 1])
def test_an_angle_may_pass_the_end_of_its_range(lowest):
    """The best heading is t, which turns through every angle."""
    angle = {"min": lowest, "max": lowest + 2 * math.pi}
    best = ocp.solve(problem({"x": 0}, {"x": "cos(a - t)"}, {"a": angle}, 8, terminal="x", sense="maximize"))
    t = np.linspace(0, 8, 801)
    a = best.control(t)["a"]
    assert best.objective == pytest.approx(8, rel=1e-5) and angle["min"] <= a.min() and a.max() <= angle["max"]
    assert np.cos(a - t) == pytest.approx(1, abs=1e-3)


def test_a_linear_cost_along_a_cap():
    """Miclo, Spiro and Weibull: do nothing until I reaches the cap, then hold it there until herd immunity."""
    from scipy.optimize import brentq

    beta, gamma, cap, S0 = 0.3, 0.1, 0.05, 0.999
    model = problem(
        {"S": S0, "I": 1 - S0}, {"S": "-new", "I": f"new - {gamma}*I"}, {"u": {"min": 0, "max": 0.9}}, 300,
        definitions={"new": f"{beta}*(1 - u)*S*I"}, running="u", constraints={"cap": {"path": f"I <= {cap}"}},
    )  # fmt: skip
    herd = gamma / beta
    reached = brentq(lambda S: 1 - S + herd * math.log(S / S0) - cap, herd, S0)
    best = ocp.solve(model)
    assert best.objective == pytest.approx((reached - herd - herd * math.log(reached / herd)) / (gamma * cap), rel=1e-5)
    assert not best.evidence.ringing


@pytest.mark.parametrize("error", [4e-9, 7e-6, math.nan])
def test_an_error_within_the_tolerance_is_not_called_too_much(error):
    reason = reasons.Inaccurate(
        reason=reasons.TimeLimit(5), check=reasons.Check.CONFIRMATION, error=error, tolerance=1e-5,
        fixed_mesh=False, linear_control=False,
    )  # fmt: skip
    message = messages.verdict(reason)[1]
    assert "too much" not in message and "Raise the limit" in message and "quadratic" not in message


@pytest.mark.parametrize(("check", "strays"), [(reasons.Check.OBJECTIVE, True), (reasons.Check.ESTIMATE, False)])
def test_only_a_replay_that_strays_is_said_to(check, strays):
    reason = reasons.Inaccurate(
        reason=reasons.TimeLimit(5), check=check, error=math.inf, tolerance=1e-5, fixed_mesh=False, linear_control=False
    )
    message = messages.verdict(reason)[1]
    assert ("re-simulation" in message) is strays and ("Raise the limit" in message) is not strays
    assert "inf" not in message
