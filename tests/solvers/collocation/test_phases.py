"""The lengths of the phases between switches, and controls that are nearly linear."""

import math
from dataclasses import replace

import numpy as np
import pytest

import ocp
from case_files import CASES
from ocp_solvers.bridge.ending import Ending
from ocp_solvers.collocation import refinement, remeshing
from ocp_solvers.collocation.mesh_solver import MeshSolver
from ocp_solvers.continuation.branch import Branch
from ocp_solvers.problem import Problem
from ocp_solvers.search import pulses
from ocp_solvers.verification import verdict
from one_mesh import on_mesh
from support import REFERENCES, UNIT, edited, problem

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


# With u = 1 up to a switch at s, each costs 1 + s²/2 - 0.45 s, or that plus a constant.
SWITCHES = {
    "in t": problem({"x": 0}, {"x": "u"}, {"u": UNIT}, running="1 + (t - 0.45)*u"),
    "in a state": problem({"x": 0}, {"x": "1"}, {"u": UNIT}, running="1 + (x - 0.45)*u"),
    "in an input": problem(
        {"x": 0}, {"x": "u"}, {"u": UNIT}, running="1 + w*u", inputs={"w": {"times": [0, 1], "values": [-0.45, 0.55]}}
    ),
}


@pytest.mark.parametrize("name", SWITCHES)
def test_the_imbalance_is_the_slope_by_the_switching_time(name):
    """On this mesh the switch stays at s = 0.5, where dJ/ds = 0.05. Each phase is half the horizon."""
    found = on_mesh(SWITCHES[name], [0, 0.5, 1])
    assert found.phases.joints == (0.5,)
    assert found.phases.imbalance * found.objective == pytest.approx(0.05 * 0.5, rel=1e-4)


@pytest.mark.parametrize("name", SWITCHES)
def test_a_joint_takes_its_phases_with_it(name):
    found = on_mesh(SWITCHES[name], [0, 0.1, 0.5, 0.9, 1], joints=(2,))
    assert found.solved.mesh.edges == pytest.approx([0, 0.09, 0.45, 0.89, 1], abs=1e-4)
    assert found.objective == pytest.approx(1 - 0.45**2 / 2, rel=1e-7) and found.phases.imbalance < 1e-5


def test_a_limit_that_changes_with_time_upsets_no_balance():
    """x rises at full rate until it meets its cap at t = 0.4, which is an edge, and then follows it."""
    model = problem(
        {"x": 0}, {"x": "u"}, {"u": UNIT}, running="1 - x", constraints={"cap": {"path": "x <= 0.2 + 0.5*t"}}
    )
    found = on_mesh(model, np.linspace(0, 1, 21))
    assert found.phases.joints == pytest.approx([0.4]) and found.phases.imbalance < 0.01


@pytest.mark.hard
def test_phases_that_cannot_be_moved_are_not_called_optimal(monkeypatch):
    """The pulse does best at t = 130, and begins near t = 0."""
    solve = MeshSolver.solve

    def rigid(self, form, shapes, start, *arguments):
        found = solve(self, form, shapes, start, *arguments)
        return replace(found, ending=Ending.NO_PROGRESS) if start.mesh.joints else found

    monkeypatch.setattr(MeshSolver, "solve", rigid)
    for module in (remeshing, refinement, verdict):
        monkeypatch.setattr(module, "FAR", 1e-3)
    monkeypatch.setattr(pulses, "better_timed", lambda *_: None)
    model = problem(
        {"x": 0}, {"x": "u - 5*x"}, {"u": UNIT}, 200, running="-(1 - 0.2*((t - 130)/200)^2)*x^2",
        constraints={"budget": {"integral": "u <= 1"}},
    )  # fmt: skip
    result = ocp.solve(model, check=False)
    assert result.status == "inaccurate" and "switches at other times" in result.message


def test_a_batch_follows_an_answer_whose_mesh_had_joints():
    model = problem({"x": 0}, {"x": "u"}, {"u": UNIT}, running="1 + (t - a)*u", parameters={"a": 0.45})
    warm = ocp.solve(model)._warm
    branch = Branch.of(replace(warm, mesh=replace(warm.mesh, pins=(), joints=(warm.mesh.edge_at(0.45),))), 1e-5)
    step = branch.step(Problem.of(model), np.ones(1), [branch.origin(np.zeros(1))])
    assert not branch.mesh.joints and step.known.objective == pytest.approx(1 - 0.45**2 / 2, rel=1e-6)


OPTIMA = {name: entry["optimum"] for name, entry in REFERENCES["benchmark"].items()}


@pytest.mark.parametrize("weight", [1e-5, 1e-7])
@pytest.mark.parametrize(
    ("name", "running", "linear", "most"),
    [
        ("catalyst_mixing", "{}*u^2", OPTIMA["catalyst_mixing"], 1),
        ("goddard_rocket", "-{}*T^2", OPTIMA["goddard_rocket"], -(3.5**2) * 0.2),
        (CASES / "literature" / "lotka_fishing.toml", "(x - 1)^2 + (y - 1)^2 + {}*u^2", 1.34408, 12),
    ],
    ids=["catalyst", "rocket", "fishing"],
)
def test_a_slight_quadratic_cost_on_a_singular_arc(name, running, linear, most, weight):
    """It adds to the published optimum of the linear problem no more than it costs at full effort."""
    best = ocp.solve(edited(name, objective={"running": running.format(weight)}))
    low, high = sorted([linear, linear + weight * most])
    assert low - 1e-5 * abs(linear) <= best.objective <= high + 1e-5 * abs(linear)


def test_a_slight_quadratic_cost_beside_large_numbers():
    """Clark's fishery: no harvest until the stock is at its singular level, that level, then full effort."""
    from scipy.integrate import solve_ivp
    from scipy.optimize import minimize_scalar

    r, K, cost, rate = 0.7, 1e5, 5000, 0.05
    b = cost / K + 1 - rate / r
    level = K / 4 * (b + math.sqrt(b**2 + 8 * cost * rate / (K * r)))
    reached, effort = math.log(level / (K - level) * (K - 2e4) / 2e4) / r, r * (1 - level / K)

    def loss(last):
        def field(t, y):
            return [r * y[0] * (1 - y[0] / K) - y[0], math.exp(-rate * t) * (y[0] - cost)]

        steady = effort * (level - cost) * (math.exp(-rate * reached) - math.exp(-rate * last)) / rate
        return -steady - solve_ivp(field, (last, 30), [level, 0], rtol=1e-10).y[1, -1]

    model = problem(
        {"x": 2e4}, {"x": f"{r}*x*(1 - x/{K}) - u*x"}, {"u": UNIT}, 30, sense="maximize",
        running=f"exp(-{rate}*t)*(u*x - {cost}*u - 0.1*u^2)",
    )  # fmt: skip
    assert ocp.solve(model).objective == pytest.approx(-minimize_scalar(loss, bounds=(20, 30)).fun, rel=1e-5)


def test_a_final_time_that_the_phases_hold_back_is_not_accurate():
    """The best final time is 5, and one solve can only double it."""
    end = {"min": 0.5, "max": 10, "guess": 1}
    model = problem({"x": 0}, {"x": "u"}, {"u": UNIT}, end, running="-u", terminal="(t - 4.5)^2")
    found = on_mesh(model, [0, 0.5, 1], joints=(1,))
    assert found.path.end == pytest.approx(2, rel=1e-5) and not found.accurate
    assert on_mesh(model, [0, 0.5, 1]).accurate
