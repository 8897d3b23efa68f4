"""A short pulse ends up at the best time, however far that is from where it began."""

import math
from dataclasses import replace

import numpy as np
import pytest

import ocp
from ocp_solvers.piecewise import Piecewise
from ocp_solvers.search import guesses, pulses
from ocp_solvers.search.solve import _Search
from support import UNIT, problem

WEIGHT = "(1 - 0.2*((t - 130)/200)^2)"
TIMES = np.arange(0, 201, 10.0)
TABLE = {"times": TIMES.tolist(), "values": (1 - 0.2 * ((TIMES - 130) / 200) ** 2).tolist()}
# ∫ x² for x' = u - 5x, with u = 1 for one unit of time. Near t = 130 the weight is within 1e-6 of one.
BEST = (1 - (1 - math.exp(-5)) / 5) / 25


def pulse(running=f"{WEIGHT}*x^2", control=UNIT, budget=1, end=200, **tables):
    """The reward is convex, so the budget is best spent all at once."""
    limit = {"budget": {"integral": f"u <= {budget}"}}
    return problem(
        {"x": 0}, {"x": "u - 5*x"}, {"u": control}, end, running=running, sense="maximize", constraints=limit, **tables
    )


@pytest.mark.parametrize(
    "model",
    [
        pulse(),
        pulse(running=f"{WEIGHT.replace('0.2', '0.02')}*x^2"),
        pulse(running=f"{WEIGHT.replace('130', '70')}*x^2"),
    ],
    ids=["steep", "flat", "early"],
)
def test_the_phases_alone_take_it_there(model, monkeypatch):
    monkeypatch.setattr(pulses, "better_timed", lambda *_: None)
    assert ocp.solve(model).objective == pytest.approx(BEST, rel=1e-5)


def test_with_a_free_final_time():
    best = ocp.solve(pulse(end={"min": 150, "max": 250, "guess": 200}, terminal="-1e-6*(t - 180)^2"))
    assert best.objective == pytest.approx(BEST, rel=1e-5)


def test_it_leaves_the_start_of_the_horizon():
    """There the first phase has no length to stretch. Over six units the weight is 1 - 1.5e-5 on average."""
    assert ocp.solve(pulse(budget=6)).objective == pytest.approx((6 - 1 / 5) / 25 * (1 - 1.5e-5), rel=1e-5)


def test_a_held_control():
    assert ocp.solve(pulse(control=UNIT | {"hold": 1})).objective == pytest.approx(BEST, rel=1e-5)


def test_across_the_rows_of_an_input():
    """The table's weight falls by 5e-5 a unit of time on each side of its peak."""
    best = ocp.solve(pulse(running="w*x^2", inputs={"w": TABLE}))
    assert best.objective == pytest.approx(BEST, rel=3e-5)


def test_a_pulse_without_a_jump():
    """Its weight is at most one, and it can be put where that is all but so."""
    cost = "0.003*u^2"
    anywhere = ocp.solve(pulse(running=f"x^2 - {cost}", end=20))
    assert ocp.solve(pulse(running=f"{WEIGHT}*x^2 - {cost}")).objective == pytest.approx(anywhere.objective, rel=2e-5)


def test_a_better_time_that_gives_no_solution_is_warned_of(monkeypatch):
    """The only guess is an early pulse, since the screening would find the best time itself."""
    control = Piecewise.series([0, 20, 21], [0, 1, 0], True, 0, 200)
    early = guesses.Guess(label="", control=replace(control, lower=np.zeros(1), upper=np.ones(1)))
    monkeypatch.setattr(guesses, "plan", lambda *_: guesses.Plan(guesses=(early,)))
    collocate = _Search.collocate
    monkeypatch.setattr(_Search, "collocate", lambda self, guess, **how: guess.path or collocate(self, guess, **how))
    result = ocp.solve(pulse(control=UNIT | {"hold": 1}))
    assert result.objective < 0.99 * BEST and any("a rough search reached about 0.032" in note for note in result.notes)
