"""One policy for several scenarios, against closed forms.

With x' = b u, x(0) = 1 and the cost ∫ u² dt + x(1)², a constant u costs u² + (1 + b u)²; a known b, 1/(1 + b²).
"""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import ocp
from ocp_solvers.restatement import comparisons
from support import problem

slow = pytest.mark.slow
FREE = {"u": {}}
GAINS, CHANCES = np.array([-0.5, 1, 3]), np.array([0.2, 0.5, 0.3])
TABLE = [{"name": name, "b": b, "probability": p} for name, b, p in zip("xyz", GAINS, CHANCES, strict=True)]
TWO = [{"name": "weak", "b": 0.5}, {"name": "strong", "b": 2}]


def gain(start=1, controls=FREE, **tables):
    return problem({"x": start}, {"x": "b*u"}, controls, **{"parameters": {"b": 1}, "running": "u^2", **tables})


def tail_mean(costs, share):
    """By Rockafellar and Uryasev's formula, whose least value is at one of the costs."""
    return min(q + CHANCES @ np.maximum(costs - q, 0) / share for q in costs)


MEASURES = {"mean": CHANCES.__matmul__, "worst": np.max, "cvar=0.4": lambda costs: tail_mean(costs, 0.6)}


def costs_of(u, known):
    """Under u until the time `known`, and the best control for each gain after it."""
    return known * u**2 + (1 + GAINS * u * known) ** 2 / (1 + GAINS**2 * (1 - known))


@pytest.mark.parametrize("learn_at", [None, 0.4])
@pytest.mark.parametrize("risk", MEASURES)
def test_each_risk_with_and_without_learning(risk, learn_at):
    measure, known = MEASURES[risk], learn_at or 1
    u = minimize_scalar(lambda u: measure(costs_of(u, known)), bounds=(-2, 2), options={"xatol": 1e-10}).x
    costs, optima, nominal = costs_of(u, known), 1 / (1 + GAINS**2), costs_of(-0.5, 1)

    best = ocp.solve(gain(terminal="x^2"), across=TABLE, risk=risk, learn_at=learn_at)
    assert best.objective == pytest.approx(measure(costs), rel=2e-5)
    assert best.perfect_information == pytest.approx(measure(optima), rel=2e-5)
    assert best.across.nominal_objective == pytest.approx(measure(nominal), rel=1e-4)
    table = best.across.to_frame()
    assert list(table.name) == list("xyz")
    assert list(table.objective) == pytest.approx(costs, abs=2e-3)
    assert list(table.regret) == pytest.approx(costs - optima, abs=2e-3)
    assert [s.control(0.2)["u"] for s in best.scenarios] == [best.control(0.2)["u"]] * 3


@pytest.mark.parametrize("learn_at", [None, pytest.param(0.5, marks=slow)])
@pytest.mark.parametrize(("risk", "count"), [("worst", 1), ("cvar=0.9", 3)])
def test_many_scenarios_of_which_others_count_than_at_first(risk, count, learn_at):
    """The low targets are the costliest, alone and under the nominal policy. Serving them fails the high ones."""
    targets, known = np.linspace(-2, 1.5, 30), learn_at or 1
    model = gain(0, parameters={"b": 1, "a": 1.5}, terminal="9*(x - a)^2")

    def costs(u):
        return known * u**2 + (u * known - targets) ** 2 / (1 / 9 + 1 - known)

    least = minimize_scalar(lambda u: np.sort(costs(u))[-count:].mean(), bounds=(-3, 3), options={"xatol": 1e-10})
    best = ocp.solve(model, across=pd.DataFrame({"a": targets}), risk=risk, learn_at=learn_at)
    assert best.objective == pytest.approx(least.fun, rel=2e-5)
    assert [s.objective for s in best.scenarios] == pytest.approx(costs(least.x), abs=0.02)
    assert best.costates["x"][0] == pytest.approx(-2 * least.x, abs=0.02)  # from ∂H/∂u = 0


def test_a_constraint_holds_in_a_scenario_that_does_not_count():
    """The weakest gain is the worst case. The strongest, whose cap the nominal policy keeps, limits u to 1/3."""
    model = gain(0, parameters={"b": 0.1}, terminal="-4*x", constraints={"cap": {"final": "x <= 1"}})
    best = ocp.solve(model, across=pd.DataFrame({"b": np.linspace(0.5, 3, 20)}), risk="worst")
    assert best.objective == pytest.approx(1 / 9 - 2 / 3, rel=2e-5)
    assert best.scenarios[-1].constraints["cap"].shadow_price == pytest.approx(2 / 9 - 2 / 3, rel=1e-3)


GOAL = {"goal": {"final": "x >= 1"}}
CASES = {
    "the weakest sets the effort": (gain(0, constraints=GOAL), {}, 4),
    "learning at once is perfect information": (gain(0, constraints=GOAL), {"learn_at": 0}, (4 + 1 / 4) / 2),
    # After u = c on the first half, the rest costs 2 (1/b - c/2)²
    "an equality in each": (gain(0, constraints={"goal": {"final": "x == 1"}}), {"learn_at": 0.5}, 43 / 16),
    "a held control branches at its next change": (
        gain(0, {"u": {"hold": 0.5}}, constraints={"goal": {"final": "x == 1"}}), {"learn_at": 0.2}, 43 / 16),
    "one final time": (
        gain(0, end={"min": 0.1, "max": 10, "guess": 3}, running="1 + u^2", constraints=GOAL), {}, 4),
    "a point and a window": (
        gain(0, {"u": {"from": 0.25}}, constraints={"goal": {"point": "x >= 1", "at": 0.75}}), {}, 8),
    "a maximised worst case": (gain(0, running="-u^2", terminal="x", sense="maximize"), {"risk": "worst"}, 1 / 16),
    # x = 1 + b u t + t peaks at the end, or at the start once b u <= -1
    "each has its own peak": (gain(peak="x + t"), {}, 1 / 4 + (1.75 + 1) / 2),
    "a decision is common, even after learning": (
        gain("a", terminal="x^2 + (a - 1)^2", decisions={"a": {}}), {"learn_at": 0}, 1 / 3),
    "a corner": (gain(terminal="abs(x)"), {}, 1 / 4 + 0.75 / 2),
}  # fmt: skip


@pytest.mark.parametrize(("model", "options", "objective"), CASES.values(), ids=CASES)
def test_closed_form(model, options, objective):
    best = ocp.solve(model, across=TWO, **options)
    assert best.objective == pytest.approx(objective, rel=2e-5)
    for scenario in best.scenarios:
        replayed = ocp.simulate(model.with_parameters(scenario.settings), scenario)
        assert replayed.objective == pytest.approx(scenario.objective, rel=1e-6)


def test_the_nominal_policy_misses_the_goal_and_the_price_is_that_of_all_scenarios():
    best = ocp.solve(gain(0, constraints=GOAL), across=TWO)
    weak, strong = best.scenarios
    assert dict(weak.nominal_violations) == pytest.approx({"goal": 0.5}, rel=1e-4)
    assert not strong.nominal_violations
    assert (weak.constraints["goal"].active, strong.constraints["goal"].active) == (True, False)
    assert best.constraints["goal"].shadow_price == pytest.approx(8, rel=1e-3)  # J = (goal/0.5)²


def test_an_equality_that_is_the_same_in_every_scenario():
    model = gain(0, running="u^2 - x", constraints={"budget": {"integral": "u == 1"}})
    gains = np.linspace(0.5, 1.5, 40)  # more than the first mesh has values of u
    best = ocp.solve(model, across=pd.DataFrame({"b": gains}), elements=8)
    assert best.objective == pytest.approx(1 - 1 / 2 - 1 / 48, rel=2e-5)  # u = 1 + (1/2 - t)/2
    assert best.constraints["budget"].shadow_price == pytest.approx(1.5, rel=1e-3)


def test_a_scenario_that_is_infeasible_alone_is_named():
    found = ocp.solve(gain(0, {"u": {"min": 0, "max": 1}}, constraints=GOAL), across=TWO[::-1], check=False)
    assert found.status == "infeasible"
    assert "goal in 'weak'" in found.message and "strong" not in found.message


def test_scenarios_that_exclude_each_other_are_named():
    model = gain(0, constraints={**GOAL, "cap": {"final": "x <= 2"}})
    found = ocp.solve(model, across=TWO, check=False)
    assert found.status == "infeasible"
    assert "goal in 'weak'" in found.message or "cap in 'strong'" in found.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"across": TWO, "risk": "cvar=90"}, "cvar=0.9"),
        ({"across": TWO, "learn_at": 2}, "outside the horizon"),
        ({"across": TWO, "learn_at": "2021-03-01"}, "no dates"),
        ({"across": TWO, "method": "sweep"}, "across: the sweep"),
        ({"risk": "worst"}, "no scenarios"),
        ({"across": [{"b": 1, "probability": 0.5}, {"b": 2, "probability": 0.2}]}, "add up to 0.7"),
        ({"across": [{"name": "long", "time.end": 2}]}, "'long', the horizon"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ocp.InputError, match=message):
        ocp.solve(gain(terminal="x^2"), **options)


def test_own_optima_that_had_to_wait_for_the_policy(monkeypatch):
    monkeypatch.setattr("ocp_solvers.restatement.comparisons.TIME_SHARE", 0)
    best = ocp.solve(gain(terminal="x^2"), across=TABLE, time_limit=1000)
    assert [s.optimum for s in best.scenarios] == pytest.approx(1 / (1 + GAINS**2), rel=2e-5)


def test_decisions_alone_cannot_branch():
    model = problem({"x": 1}, {"x": "b*d"}, parameters={"b": 1}, decisions={"d": {}}, terminal="x^2")
    with pytest.raises(ocp.InputError, match="learn_at: no control"):
        ocp.solve(model, across=TWO, learn_at=0.5)


MODEL_FILE = """
name = "gain"
time = { start = 2021-03-01, end = 2021-03-11, unit = "day" }
parameters = { b = 1 }
states = { x = 0 }
controls = { u = {} }
dynamics = { x = "b*u/10" }
objective = { running = "u^2/10", peak = "x" }
constraints = { goal = { final = "x == 1" } }
"""


@slow
def test_the_command_saves_every_scenario(cli, tmp_path):
    (tmp_path / "gain.toml").write_text(MODEL_FILE)
    (tmp_path / "gains.csv").write_text("name,b\nweak,0.5\nstrong,2\n")
    done = cli("solve", "gain.toml", "--across", "gains.csv", "--learn-at", "2021-03-06", "--out", "best")
    assert done.status == 0
    assert "its own control from 2021-03-06" in done.out and "violate goal in 2 of the 2" in done.out

    saved = ocp.load_result("best")
    outcomes = pd.read_csv("best/outcomes.csv")
    assert list(outcomes.objective) == pytest.approx([s.objective for s in saved.scenarios])
    assert [s.optimum for s in saved.scenarios] == pytest.approx([5, 1.25], rel=2e-5)
    assert saved.scenarios[0].peak == pytest.approx(1, rel=1e-4)
    where = ("--where", "scenario=strong", "--set", "b=2", "--json")
    replayed = cli("simulate", "gain.toml", "--control", "best/scenario_trajectories.csv", *where)
    assert replayed.json["objective"] == pytest.approx(saved.scenarios[1].objective, rel=1e-4)
    assert "branches" in cli("simulate", "gain.toml", "--control", "best").err

    state, control = saved.plot()
    assert [line.get_label() for line in state.lines[:2]] == ["weak", "strong"]
    assert "for all" in [line.get_label() for line in control.lines]


@slow
def test_the_samples_of_a_fit_are_scenarios(cli, tmp_path):
    """x = exp(-k t) is fitted; then u adds to the final value, at the same cost in every sample."""
    times = np.arange(1, 9) / 4
    counts = np.exp(-times) * (1 + 0.05 * np.cos(7 * times))
    pd.DataFrame({"t": times, "x": counts}).to_csv("counts.csv", index=False)
    (tmp_path / "decay.toml").write_text("""
        name = "decay"
        time = { end = 2 }
        parameters = { k = 2 }
        states = { x = 1, y = 0 }
        controls = { u = {} }
        dynamics = { x = "-k*x", y = "u" }
        objective = { running = "u^2" }
        constraints = { level = { final = "x + y >= 1" } }
        fit = { file = "counts.csv", estimate = { k = { min = 0 } }, observe = { x = { value = "x" } } }
    """)
    assert cli("fit", "decay.toml", "--samples", "12", "--out", "fitted").status == 0
    done = cli("solve", "fitted/fitted.toml", "--across", "fitted/samples.csv", "--json")
    alone = (1 - np.exp(-2 * pd.read_csv("fitted/samples.csv").k)) ** 2 / 2
    assert done.json["objective"] == pytest.approx(alone.max(), rel=2e-5)
    assert done.json["perfect_information"] == pytest.approx(alone.mean(), rel=2e-5)


def test_own_optima_do_not_depend_on_the_number_of_cores(monkeypatch):
    gains, found = np.linspace(0.5, 3, 9), []
    monkeypatch.setattr("ocp._workers._WORTH_A_FORK", 0)
    for cores in (1, 2):
        monkeypatch.setattr("ocp._workers.available_cores", lambda cores=cores: cores)
        best = ocp.solve(gain(terminal="x^2"), across=[{"b": b} for b in gains])
        found.append([best.objective, best.iterations, *(s.optimum for s in best.scenarios)])
    assert found[0] == found[1] and found[0][2:] == pytest.approx(1 / (1 + gains**2), rel=2e-5)


def test_many_own_optima_are_found_by_continuation(monkeypatch):
    """The regulator with the weight q on x² costs √q tanh √q."""
    solves, solve = [], comparisons.solve
    monkeypatch.setattr(comparisons, "solve", lambda *arguments: solves.append(1) or solve(*arguments))
    monkeypatch.setattr("ocp._workers.available_cores", lambda: 1)
    weights = np.linspace(0.5, 4, 24)
    model = problem({"x": 1}, {"x": "u"}, {"u": {}}, running="q*x^2 + u^2", parameters={"q": 1})
    best = ocp.solve(model, across=pd.DataFrame({"q": weights}))
    assert [s.optimum for s in best.scenarios] == pytest.approx(np.sqrt(weights) * np.tanh(np.sqrt(weights)), rel=1e-5)
    assert len(solves) == comparisons.SCOUTS
