"""An answer called optimal is right; one that is not right is not called optimal."""

import dataclasses
import math

import numpy as np
import pytest

import ocp
from ocp_solvers.bridge.ending import Ending
from ocp_solvers.collocation import mesh_solver
from support import REFERENCES, SIGNED, edited, problem, regulator, solved

OPTIMA = {**REFERENCES["catalog"], **REFERENCES["benchmark"]}


@pytest.mark.parametrize(
    ("name", "elements"),
    [("tb-sitr-protective", n) for n in (2, 5, 10)] + [("hbv-svir", 20), ("bryson_denham", 4), ("hypersensitive", 50)],
)
def test_a_coarse_mesh_that_is_wrong_is_not_optimal(name, elements):
    result = ocp.solve(ocp.load(name), elements=elements, check=False)
    assert result.objective != pytest.approx(OPTIMA[name]["optimum"], rel=1e-5)
    assert result.status != "optimal" and result.evidence.elements in (0, elements)


@pytest.mark.parametrize(
    ("name", "elements"),
    [("tb-sitr-protective", 100), ("hbv-sitr-contact", 60), ("van_der_pol", 150)],
)
def test_a_fine_fixed_mesh_is_optimal(name, elements):
    best = ocp.solve(ocp.load(name), elements=elements)
    assert best.objective == pytest.approx(OPTIMA[name]["optimum"], rel=1e-5) and best.evidence.elements == elements


def test_a_wrong_objective_from_the_nlp_is_caught(monkeypatch):
    honest = mesh_solver.optimise

    def biased(*arguments, **options):
        found = honest(*arguments, **options)
        return dataclasses.replace(found, objective=found.objective * 0.999)

    monkeypatch.setattr(mesh_solver, "optimise", biased)
    result = ocp.solve(regulator(), elements=20, check=False)
    assert result.status == "inaccurate" and result.simulated_objective == pytest.approx(math.tanh(1), rel=1e-6)


def test_an_unbounded_problem_fails():
    with pytest.raises(ocp.SolveError, match=r"failed.*bounded") as caught:
        ocp.solve(problem({"x": 0}, {"x": "u"}, {"u": {}}, terminal="x"))
    assert len(caught.value.result.evidence.attempts) > 1


def test_a_saddle_is_no_optimum():
    model = problem(
        {"x": 0}, {"x": "u"}, {"u": {"min": -2, "max": 2, "guess": 0}}, running="0.1*u^2", terminal="(x^2 - 1)^2"
    )
    assert ocp.solve(model).objective == pytest.approx(0.0975, rel=1e-5)
    assert ocp.solve(model, "sweep", check=False).status == "failed"


def test_a_short_singular_arc_is_not_taken_for_a_switch():
    model = edited("hbv-sitr-contact", objective={"running": "A1*I + A2*u1 + A3*u2"})
    on_a_fine_mesh = ocp.solve(model, elements=400, check=False).simulated_objective
    assert ocp.solve(model).objective == pytest.approx(on_a_fine_mesh, rel=5e-6)


def test_a_control_in_the_wrong_valley_of_h_is_moved():
    """Bryson and Ho's orbit raising, with an angle whose bounds hold two periods' worth of valleys."""
    model = problem(
        {"r": 1, "a": 0, "b": 1}, {"r": "a", "a": "b^2/r - 1/r^2 + A*sin(p)", "b": "-a*b/r + A*cos(p)"},
        {"p": {"min": -1, "max": 7}}, 3.32, terminal="r", sense="maximize", definitions={"A": "0.1405/(1 - 0.0749*t)"},
        constraints={"level": {"final": "a == 0"}, "circular": {"final": "b == sqrt(1/r)"}},
    )  # fmt: skip
    assert ocp.solve(model).objective == pytest.approx(1.52528, rel=1e-5)


def test_starts_report_disagreement():
    wells = problem(
        {"x": 0}, {"x": "u"}, {"u": {"min": -2, "max": 2}}, running="0.1*u^2", terminal="(x^2 - 1)^2 + 0.3*x"
    )
    cost = np.polynomial.Polynomial([1, 0.3, -1.9, 0, 1])
    best = ocp.solve(wells, starts=8)
    assert best.objective == pytest.approx(cost(cost.deriv().roots()).min(), rel=1e-5)
    assert len(best.evidence.starts) == 8 and "disagree" in best.notes[0]
    assert not ocp.solve(regulator(), starts=3).notes


def test_the_next_formulation_is_tried(monkeypatch):
    honest = mesh_solver.optimise

    def fails_without_logarithms(program, *arguments, **options):
        found = honest(program, *arguments, **options)
        return dataclasses.replace(found, ending=Ending.NO_PROGRESS) if program.problem.initial[1] > 0 else found

    monkeypatch.setattr(mesh_solver, "optimise", fails_without_logarithms)
    best = ocp.solve(ocp.load("tb-sitr-protective"))
    assert best.objective == pytest.approx(1.2732888, rel=1e-5)
    assert best.evidence.formulation == "logarithms" and best.evidence.attempts[0].startswith("plain: IPOPT")


@pytest.mark.parametrize("method", ["collocation", "sweep"])
def test_time_limit(method):
    result = ocp.solve(ocp.load("hbv-svir"), method, time_limit=0, check=False)
    assert result.status == "failed" and "time limit" in result.message


@pytest.mark.parametrize(
    ("people", "cost", "time"),
    [(1e6, 1, 1), (1e-6, 1, 1), (1, 1e9, 1), (1, 1e-9, 1), (1, 1, 365), (1e6, 1e9, 1 / 86400)],
)
@pytest.mark.parametrize("name", ["tb-sitr-protective", "hbv-svir", "sir_lockdown", "van_der_pol"])
def test_units_change_nothing(name, people, cost, time):
    """Each state is counted in other units, and so are the objective and the clock."""
    document = ocp.load(name).to_dict()
    states = list(document["states"])
    document["definitions"] = document.get("definitions", {}) | {x: f"{x}_new/{people}" for x in states}
    document["dynamics"] = {f"{x}_new": f"{people * time}*({document['dynamics'][x]})" for x in states}
    document["states"] = {f"{x}_new": state.initial * people for x, state in ocp.load(name).states.items()}
    document["time"]["end"] /= time
    for key, factor in (("running", cost * time), ("terminal", cost)):
        document["objective"][key] = f"{factor}*({document['objective'].get(key, 0)})"
    if "epidemic" in document:
        document["epidemic"] = {"infected": [f"{x}_new" for x in document["epidemic"]["infected"]]}
    if "constraints" in document:
        document["constraints"]["budget"]["integral"] += f"/{time}"
    expected = OPTIMA[name]["optimum"]
    assert ocp.solve(ocp.Model(**document)).objective == pytest.approx(cost * expected, rel=1e-5)


def random_model(seed):
    rng = np.random.default_rng(seed)
    N, gamma = 10 ** rng.uniform(0, 7), 10 ** rng.uniform(-1.3, 0)
    rates = {"beta": gamma * rng.uniform(0.7, 5), "sigma": 10 ** rng.uniform(-1, 0), "mu": 10 ** rng.uniform(-4, -1.5)}
    weights = dict(zip("BC", 10 ** rng.uniform(-2, 1, 2), strict=True))
    states = {"S": N * 0.99, "E": N * 0.005 * rng.integers(2), "I": N * 0.005, "R": 0}
    dynamics = {
        "S": "mu*N - new - (mu + v)*S + waning*R",
        "E": "new - (sigma + mu)*E",
        "I": "sigma*E - (gamma + mu)*I",
        "R": "gamma*I + v*S - (mu + waning)*R",
    }
    if rng.integers(2):
        del states["E"], dynamics["E"]
        dynamics["I"] = "new - (gamma + mu)*I"
    return problem(
        states, dynamics, {name: {"min": 0, "max": rng.choice([0.3, 0.9, 1])} for name in "dv"},
        rng.uniform(5, 40) / gamma,
        parameters={"N": N, "gamma": gamma, "waning": 10 ** rng.uniform(-3, -1), **rates, **weights},
        definitions={"new": "(1 - d)*beta*S*I/N"}, running="I/N + B*d^2 + C*v^2",
        epidemic={"infected": [name for name in states if name in "EI"]},
    )  # fmt: skip


def test_random_compartment_models():
    agreed = 0
    for model in map(random_model, range(20)):
        best = ocp.solve(model)
        levels = np.linspace(0, 1, 5)
        constants = [
            {"d": d * model.controls["d"].max, "v": v**3 * model.controls["v"].max} for d in levels for v in levels
        ]
        assert best.objective <= min(ocp.simulate(model, control).objective for control in constants) * (1 + 1e-5)
        assert min(values.min() for values in ocp.simulate(model, best).states.values()) >= 0
        sweep = ocp.solve(model, "sweep-safeguarded", check=False)
        if sweep.status == "optimal":
            assert best.objective == pytest.approx(sweep.objective, rel=1e-5)
            agreed += 1
    assert agreed >= 15


def test_only_switches_the_others_off():
    best = ocp.solve(ocp.load("tb-sitr-protective"), only=["c"])
    assert best.objective == pytest.approx(1.434967, rel=1e-5) and not best.controls["r0"].any()
    assert ocp.solve(best.model, only=[]).objective == pytest.approx(5.4495352, rel=1e-7)


def test_a_warm_start_reuses_the_program_and_gives_the_cold_answer():
    first = solved("tb-sitr-protective")
    other = first.model.with_parameters({"initial.I": 0.3}, b1=0.52)
    warm = ocp.solve(other, warm_start=first)
    assert warm._warm.programs[0] is first._warm.programs[0]
    assert warm.objective == pytest.approx(ocp.solve(other, "sweep-safeguarded").objective, rel=1e-5)
    assert ocp.solve(first.model, warm_start=warm).objective == pytest.approx(1.2732888, rel=1e-5)


def test_a_slow_formulation_gives_way_to_the_next():
    """Kirschner, Lenhart and Serbin's HIV model, which logarithms do not suit. The optimum is CasADi's."""
    model = problem(
        {"T": 982, "L": 0.05, "A": 6.2e-4, "V": 0.07},
        {
            "T": "10/(1 + V) - 0.02*T + 0.03*T*(1 - (T + L + A)/1500) - 2.4e-5*V*T",
            "L": "2.4e-5*V*T - 0.023*L",
            "A": "0.003*L - 0.24*A",
            "V": "(1 - u)*288*A - 2.4e-5*V*T - 2.4*V",
        },
        {"u": {"min": 0, "max": 1}}, 500, running="T - 30*u^2", sense="maximize",
    )  # fmt: skip
    best = ocp.solve(model)
    assert best.objective == pytest.approx(494864.0, rel=1e-6) and best.iterations < 100


def test_a_warm_start_in_the_wrong_well_is_left():
    """u is held, so J is the least of (u² - 1)² + tilt·u + u²/100."""
    model = problem(
        {"x": 2}, {"x": "u"}, {"u": SIGNED | {"hold": 1}}, parameters={"tilt": 0.3},
        running="u^2/100", terminal="((x - 2)^2 - 1)^2 + tilt*(x - 2)",
    )  # fmt: skip
    best = ocp.solve(model.with_parameters(tilt=-0.3), warm_start=ocp.solve(model))
    assert best.objective == pytest.approx(-0.29, rel=1e-5) and len(best.evidence.optima) == 2


def test_starts_find_the_better_optimum_of_the_stirred_tank():
    """Luus's reactor has the local optima 0.24443 and 0.13309."""
    reaction = "(y + 0.5)*exp(25*x/(x + 2))"
    model = problem(
        {"x": 0.09, "y": 0.09}, {"x": f"{reaction} - (2 + u)*(x + 0.25)", "y": f"0.5 - y - {reaction}"},
        {"u": {"min": 0, "max": 5}}, 0.78, running="x^2 + y^2 + 0.1*u^2",
    )  # fmt: skip
    assert ocp.solve(model, starts=5).objective == pytest.approx(0.13309, rel=1e-4)
