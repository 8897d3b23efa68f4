"""What the search does when IPOPT fails. Each test makes it fail in one way, on a problem with a closed form."""

import math
from dataclasses import replace

import pytest

import ocp
from ocp_solvers.bridge.ending import Ending
from ocp_solvers.collocation import safeguards
from ocp_solvers.collocation.mesh_solver import MeshSolver
from ocp_solvers.collocation.safeguards import SafeguardedSolver
from ocp_solvers.monitor import OutOfTime
from ocp_solvers.search import attempts, solve
from support import SIGNED, UNIT, problem, regulator


def harvest():
    """Full rest, a singular arc at x = 1/2, and full effort for the last 2."""
    model = problem({"x": 0.2}, {"x": "x*(1 - x) - u*x"}, {"u": UNIT}, 10, running="u*x", sense="maximize")
    return model, (10 - math.log(4) - 2) / 4 + math.log(2)


def one_switch():
    """The switching function is 1 - (T - t)/0.7."""
    return problem({"x": 0}, {"x": "u"}, {"u": SIGNED}, 2, running="u - x/0.7"), -(1.3**2 + 0.7**2) / 1.4


def bryson_denham():
    ends = {"x": {"final": "x == 0"}, "v": {"final": "v == -1"}, "wall": {"path": "x + x^2 <= 0.11"}}
    ends = {f"keep_{name}": constraint for name, constraint in ends.items()}
    return problem({"x": 0, "v": 1}, {"x": "v", "v": "u"}, {"u": {}}, running="u^2/2", constraints=ends), 4 / 0.9


def fail(monkeypatch, when):
    """IPOPT fails wherever `when(form, start)` holds. The list counts how often."""
    failures, solve_mesh = [], MeshSolver.solve

    def solved(self, form, shapes, start, *arguments):
        found = solve_mesh(self, form, shapes, start, *arguments)
        if not when(form, start):
            return found
        failures.append(start)
        return replace(found, ending=Ending.INFEASIBLE)

    monkeypatch.setattr(MeshSolver, "solve", solved)
    return failures


@pytest.mark.parametrize(
    ("case", "when"),
    [
        (one_switch, lambda form, start: start.mesh.pins),
        (harvest, lambda form, start: start.mesh.joints),
        (bryson_denham, lambda form, start: form.enclosed),
        (lambda: (regulator(), math.tanh(1)), lambda form, start: start.path.costates is not None),
        (harvest, lambda form, start: not form.bounded),
    ],
    ids=["sliding edges", "free phases", "a hull", "a warm start", "no move limits"],
)
def test_a_mesh_is_solved_again_without(case, when, monkeypatch):
    (model, optimum), failures = case(), fail(monkeypatch, when)
    assert ocp.solve(model).objective == pytest.approx(optimum, rel=1e-5)
    assert failures


def test_a_formulation_that_is_slow_to_settle_gets_more_iterations(monkeypatch):
    monkeypatch.setattr(safeguards, "_FROM_A_GOOD_GUESS", 1)
    model, optimum = harvest()
    best = ocp.solve(model)
    assert best.objective == pytest.approx(optimum, rel=1e-5) and "more iterations" in best.evidence.formulation


def test_a_guess_that_ran_out_of_its_share_is_taken_up_again(monkeypatch):
    """There are optima near x = ±1, so each has to wait for the other."""
    monkeypatch.setattr(solve, "_SHARE", 1)
    monkeypatch.setattr(solve, "_SHARE_FOR_EACH", 1)
    monkeypatch.setattr(solve._Search, "untried_constant", lambda self: None)
    model = problem({"x": 0}, {"x": "u"}, {"u": SIGNED}, running="0.1*u^2", terminal="-x^2 - 0.1*x")
    assert ocp.solve(model).objective == pytest.approx(-1, rel=1e-5)


def test_the_best_constant_is_tried_if_no_basin_gives_an_answer(monkeypatch):
    collocate = attempts.Collocator.attempts

    def only_from_a_constant(self, guess, unfinished=None):
        with monkeypatch.context() as patch:
            fail(patch, lambda form, start: guess.label != "constant guess")
            return list(collocate(self, guess, unfinished))

    monkeypatch.setattr(attempts.Collocator, "attempts", only_from_a_constant)
    model, optimum = harvest()
    assert ocp.solve(model).objective == pytest.approx(optimum, rel=1e-5)


def test_a_mesh_on_which_ipopt_strays_is_solved_again_within_move_limits(monkeypatch):
    monkeypatch.setattr("ocp_solvers.collocation.watch._FAR", -1)
    monkeypatch.setattr("ocp_solvers.collocation.watch._ITERATIONS_AWAY", 0)
    model, optimum = bryson_denham()
    best = ocp.solve(model)
    assert best.objective == pytest.approx(optimum, rel=1e-5)
    assert best.evidence.formulation == "bounds" and not best.evidence.attempts


def test_a_guess_that_was_cut_short_goes_on_from_its_last_mesh(monkeypatch):
    """Each guess has work for one mesh, which is not enough."""
    model, optimum = harvest()
    check_budget, first_meshes, from_guess = SafeguardedSolver._check_budget, [], attempts.Collocator._from_guess

    def one_mesh(self):
        if self.settings.most_work < math.inf and self.solver.program:
            self.most_work = 0
        check_budget(self)

    def counted(self, *arguments, **options):
        first_meshes.append(1)
        return from_guess(replace(self, most_work=1e12), *arguments, **options)

    monkeypatch.setattr(SafeguardedSolver, "_check_budget", one_mesh)
    monkeypatch.setattr(attempts.Collocator, "_from_guess", counted)
    best = ocp.solve(model)
    assert best.objective == pytest.approx(optimum, rel=1e-5) and len(first_meshes) == best.evidence.collocated


@pytest.mark.parametrize(("elements", "status"), [(400, "optimal"), (12, "inaccurate")])
def test_a_fixed_mesh_with_a_singular_arc_is_judged_by_a_finer_one(elements, status):
    model, optimum = harvest()
    result = ocp.solve(model, elements=elements, check=False)
    assert result.status == status and result.evidence.elements == elements
    assert (result.objective == pytest.approx(optimum, rel=1e-5)) == (status == "optimal")


def test_the_finest_mesh_is_kept_if_time_runs_out_while_its_phases_are_tested(monkeypatch):
    tested = []

    def interrupted(self, found):
        tested.append(-found.objective)
        self.solver.monitor.effort = 0
        raise OutOfTime

    monkeypatch.setattr(SafeguardedSolver, "with_free_phases", interrupted)
    result = ocp.solve(harvest()[0], check=False)
    assert result.status == "inaccurate" and [result.objective] == tested
