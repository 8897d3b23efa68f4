"""Each heuristic that changes no answer must save work: a problem is solved with it and without.

Work is counted in IPOPT's iterations times the elements of their mesh, which the machine's load does not change.
"""

import math
import runpy

import pytest

import ocp
from case_files import CASES
from ocp_solvers.collocation.scheme import Scheme
from ocp_solvers.monitor import Monitor
from ocp_solvers.problem import Problem
from ocp_solvers.restatement import solve, tightening
from ocp_solvers.search.options import Options
from support import ROOT, regulator

epidemic = runpy.run_path(str(ROOT / "benchmarks" / "search.py"))["epidemic"]


def model(name):
    return epidemic(name) if isinstance(name, int) else ocp.load(next(CASES.glob(f"*/{name}.toml")))


def work(result):
    return sum(mesh.iterations * mesh.elements for mesh in result.history)


def case(label, name, setting, without, marks=()):
    return pytest.param(name, f"ocp_solvers.{setting}", without, id=label, marks=marks)


HARD, SLOW = pytest.mark.hard, pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "setting", "without"),
    [
        case("logarithms first for waves", 84, "search.formulations._has_waves", lambda *_: False),
        case("no lingering among negative populations", 174, "collocation.watch._NEGATIVE", math.inf),
        case("edges at a limit's junctions", 63, "collocation.marking._junction_times", lambda *_: []),
        case("a small first barrier in a screened basin", "dielectrophoretic", "bridge.ipopt.NEAR_AN_OPTIMUM", {}),
        case("an interior for a hull", "robbins", "collocation.optimise._RELAXATION", 0.0, HARD),
        case("a rough mesh is left unfinished", "luus_singular", "collocation.watch._WINDOW", 10**6, SLOW),
        case("cheap controls are linear", "hiv_two_drugs", "collocation.shapes._CHEAP", 0.0, SLOW),
        case("a coarse mesh while phases travel", "hiv_two_drugs", "collocation.remeshing._CHEAP", math.inf, SLOW),
        case("graded edges at a junction", "seir_linear_cap", "collocation.remeshing.graded_cuts", lambda *_: [], HARD),
        case("full steps along a curved limit", "alp_rider", "bridge.ipopt.ALONG_A_CURVED_CONSTRAINT", {}, SLOW),
        case("no guess from a runaway", "alp_rider", "search.guesses._RUNAWAY", math.inf, SLOW),
        case("edges at narrow pulses", "best_day", "collocation.first_mesh.features_along", lambda *_: [], HARD),
    ],
)
def test_it_saves_a_tenth_of_the_work(name, setting, without, monkeypatch):
    best = ocp.solve(model(name))
    monkeypatch.setattr(setting, without)
    other = ocp.solve(model(name), check=False)
    assert other.status != "optimal" or work(best) < 0.9 * work(other)


def test_a_pin_that_the_hamiltonian_resists_is_taken_out():
    """Left in, it makes the control ring beside it."""
    assert not ocp.solve(model("sit")).evidence.ringing


@HARD
def test_the_factors_are_scaled_on_a_fine_first_mesh():
    """Unscaled, one factorisation here takes longer than the whole solve may. The value is that of Betts."""
    assert ocp.solve(model("shuttle"), elements=200).objective == pytest.approx(34.1412, rel=1e-5)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("end", "is_hopeless"), [(2, True), (1, False), (0.5, False)])
def test_a_form_that_is_plainly_worse_than_an_answer_is_not_refined(end, is_hopeless):
    """The answer costs tanh 1, and the other form tanh(end)."""
    options, monitor = Options(1e-5, Scheme("radau", 3), None, 1), Monitor()
    answer = solve.solve(Problem.of(regulator()), options, None, monitor)
    form = tightening.Restatement(problem=Problem.of(regulator(end)), start=None, read=None)
    assert tightening._is_hopeless(form, answer, options, monitor) == is_hopeless
