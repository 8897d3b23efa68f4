"""One policy for several scenarios: joined into one problem, solved, and verified in each of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ocp_solvers import checkpoints, reasons
from ocp_solvers.estimation.runner import Mapper, one_by_one
from ocp_solvers.monitor import Monitor, OutOfTime
from ocp_solvers.piecewise import Array, Piecewise, stacked
from ocp_solvers.problem import Problem
from ocp_solvers.reasons import Violation
from ocp_solvers.restatement import comparisons, exchange, tightening, triggers
from ocp_solvers.restatement.branches import best_branch
from ocp_solvers.restatement.comparisons import OwnOptimum, Replay, as_guess
from ocp_solvers.restatement.corners import Treatment
from ocp_solvers.restatement.joining import ScenarioProblem, control_in, joined
from ocp_solvers.restatement.planning import best_plan
from ocp_solvers.restatement.rates import continuous, first_value, from_rates
from ocp_solvers.restatement.reading import Answer, Reading, at_the_start, judged, read, read_alone, with_reason
from ocp_solvers.restatement.risk import Risk
from ocp_solvers.restatement.solve import StartingPolicy, own_notes, solve
from ocp_solvers.restatement.standard_form import standard_form
from ocp_solvers.restatement.tightening import WIDTHS, Restatement
from ocp_solvers.results import ConstraintReport, Status
from ocp_solvers.search.options import Options
from ocp_solvers.solution import Solution, unchecked

_READING_IN_REPLAYS = 3.0  # the time that it takes to read an answer back in a scenario and verify it there


@dataclass(frozen=True, eq=False, kw_only=True)
class CommonAnswer(Answer):
    """`solution` has the mean of the scenarios' states and controls, and the sum of their costates and prices."""

    scenarios: tuple[Solution, ...]  # each under the policy
    optima: tuple[float, ...] = ()  # of each alone; NaN where none was verified
    nominal: tuple[Replay, ...] = ()
    readings: tuple[Reading, ...] = ()  # from which `scenarios` were made


def solve_across(
    nominal: Problem,
    scenarios: Sequence[ScenarioProblem],
    *,
    risk: Risk,
    learn_at: float,
    options: Options,
    guess: StartingPolicy | None,
    monitor: Monitor,
    mapper: Mapper = one_by_one,
) -> CommonAnswer:
    """`learn_at` is infinite if the truth is never learnt."""
    alone = replace(options, starts=1, elements=None)
    with monitor.aside():
        planned = solve(nominal, alone, guess, monitor)
        try:
            replays = _replays(scenarios, planned, options.tolerance, monitor)
        except OutOfTime:
            return _unsolved(planned, monitor)
    with closing(comparisons.OwnOptima(scenarios, planned, alone, monitor, mapper)) as own:
        own.begin(replays)
        # The other risks choose their scenarios by the own optima. The mean is solved while those are being found.
        if risk.kind != "mean" or not as_guess(planned):
            own.gather(comparisons.TIME_SHARE)
        if own.infeasible is None:
            estimates = nominal.sign * _estimates(own.found, replays)
            study = _Study(
                scenarios=scenarios, estimates=estimates, risk=risk, learn_at=learn_at, options=options, monitor=monitor
            )
            answers = [planned, *(optimum.answer for optimum in own.found.values() if optimum.answer)]
            start = guess or next(filter(None, map(as_guess, answers)), None)
            common = _common_policy(nominal, study, start, planned, replays)
            monitor.reserved = 0.0
            own.gather(1.0)
    if own.infeasible is not None:
        return _infeasible_alone(scenarios[own.infeasible], own.found[own.infeasible])
    if not common.scenarios:
        return common
    with monitor.aside():
        optima = [
            comparisons.no_worse(scenario, own.found.get(i), shared, common, alone, monitor)
            for i, (scenario, shared) in enumerate(zip(scenarios, common.scenarios, strict=True))
        ]
    return replace(common, optima=tuple(optima), nominal=replays)


def _estimates(own: Mapping[int, OwnOptimum], replays: Sequence[Replay]) -> Array:
    """Each scenario's own optimum, or else what the nominal policy costs in it."""
    optima = np.array([own[i].objective if i in own else np.nan for i in range(len(replays))])
    estimates = np.where(np.isfinite(optima), optima, [replay.objective for replay in replays])
    return np.nan_to_num(estimates, posinf=0, neginf=0)


def _common_policy(
    nominal: Problem, study: _Study, start: StartingPolicy | None, planned: Answer, replays: Sequence[Replay]
) -> CommonAnswer:
    problems, monitor = [scenario.problem for scenario in study.scenarios], study.monitor
    if nominal.triggers:
        return study.solved_with_triggers(start)
    members = exchange.first_members(study.scenarios, study.risk, study.estimates, replays)
    if nominal.levels:
        return best_plan(problems, _Scenarios(study, members), study.options, start, monitor)
    try:
        # Joining many scenarios takes long. Until a mesh has been solved, nothing is lost by leaving it.
        with checkpoints.checked_by(lambda: None if monitor.history else monitor.check()):
            return study.solved(members, start)
    except OutOfTime:
        return study.under_nominal_policy(planned, replays)


def _replays(
    scenarios: Sequence[ScenarioProblem], planned: Answer, tolerance: float, monitor: Monitor
) -> tuple[Replay, ...]:
    """The nominal policy in each scenario. They show how much time to keep for reading the answer back in each."""
    found = [comparisons.replay(scenarios[0].problem, planned, tolerance)]
    started = monitor.elapsed  # the first also compiles
    for scenario in scenarios[1:]:
        monitor.check()
        found.append(comparisons.replay(scenario.problem, planned, tolerance))
    reading = _READING_IN_REPLAYS * (monitor.elapsed - started)
    monitor.require(reading)
    monitor.reserved += reading
    return tuple(found)


def _unsolved(planned: Answer, monitor: Monitor) -> CommonAnswer:
    """Out of time, with the course of the model as it stands and no claim about it."""
    solution = replace(
        with_reason(planned.solution, reasons.NoSolution(monitor.reason)),
        objective=np.nan,
        simulated_objective=np.nan,
        constraints={},
        evidence=unchecked(planned.solution.evidence.tolerance, "none"),
        notes=(),
        warm=None,
    )
    return CommonAnswer(solution=solution, decisions=planned.decisions, scenarios=())


@dataclass(frozen=True, eq=False, kw_only=True)
class _Study:
    scenarios: Sequence[ScenarioProblem]
    estimates: Array  # about what each will cost
    risk: Risk
    learn_at: float
    options: Options
    monitor: Monitor

    def solved(self, members: list[int], start: StartingPolicy | None) -> CommonAnswer:
        """The scenarios `members` are joined first, and others as they turn out to matter. See `exchange`."""
        scenarios, tolerance = self.scenarios, self.options.tolerance
        while len(members) < len(scenarios):
            some = replace(self, scenarios=[scenarios[i] for i in members], estimates=self.estimates[members])
            found = some._solved_together(start)
            known = dict(zip(members, found.readings, strict=True))
            readings = [known.get(i) or self._left_out(scenario, found) for i, scenario in enumerate(scenarios)]
            added = exchange.further_members(scenarios, self.risk, members, readings, tolerance)
            if not added or found.solution.status is not Status.OPTIMAL:
                return _combined(scenarios, readings, found.solution, found.decisions, self.risk, tolerance)
            members, start = sorted(members + added), as_guess(found)
        return self._solved_together(start)

    def under_nominal_policy(self, planned: Answer, replays: Sequence[Replay]) -> CommonAnswer:
        """Out of time. The optimum of the model as it stands is an answer if it suits every scenario."""
        unsolved, scenarios, tolerance = _unsolved(planned, self.monitor), self.scenarios, self.options.tolerance
        objectives = np.array([replay.objective for replay in replays])
        is_feasible = np.isfinite(objectives).all() and not any(replay.violations for replay in replays)
        if not (
            is_feasible and exchange.allow_the_same(scenarios) and _is_within_bounds(planned, scenarios[0].problem)
        ):
            return unsolved
        sign, probabilities = scenarios[0].problem.sign, np.array([scenario.probability for scenario in scenarios])
        solution = replace(
            with_reason(unsolved.solution, reasons.OnlySimulated(self.monitor.reason)),
            objective=sign * self.risk.of(sign * objectives, probabilities),
        )
        readings = [self._left_out(scenario, unsolved) for scenario in scenarios]
        return _combined(scenarios, readings, solution, planned.decisions, self.risk, tolerance)

    def solved_with_triggers(self, start: StartingPolicy | None) -> CommonAnswer:
        """Each scenario fires on its own, so all are joined: one that was left out would have no times."""

        def collocate(problems: list[Problem], control: Piecewise, decisions: Mapping[str, float]) -> CommonAnswer:
            scenarios = [replace(scenario, problem=own) for scenario, own in zip(self.scenarios, problems, strict=True)]
            local = replace(self, scenarios=scenarios, options=replace(self.options, explore=False, starts=1))
            return local._solved_together(StartingPolicy(control=control, decisions=decisions))

        probabilities = np.array([scenario.probability for scenario in self.scenarios])
        found = triggers.RuleSolver(
            problems=[scenario.problem for scenario in self.scenarios],
            risk=lambda objectives: self.risk.of(objectives, probabilities),
            collocate=collocate,
            parts=lambda answer: answer.scenarios,
            options=self.options,
            monitor=self.monitor,
        ).solved((start.control, start.decisions) if start else None)
        if isinstance(found, Solution):
            return CommonAnswer(solution=found, decisions={}, scenarios=())
        return replace(found, scenarios=tuple(map(triggers.as_asked, found.scenarios)))

    def _solved_together(self, start: StartingPolicy | None) -> CommonAnswer:
        sign = self.scenarios[0].problem.sign
        with PauseGC():  # until the joined problem, which is millions of objects, has been freed
            return tightening.solved(partial(self._restated, start), sign, self.options, self.monitor)

    def _restated(self, start: StartingPolicy | None, treatment: Treatment) -> Restatement[CommonAnswer]:
        scenarios, risk, learn_at, tolerance = self.scenarios, self.risk, self.learn_at, self.options.tolerance
        parts = [standard_form(scenario.problem, treatment, WIDTHS[0]) for scenario in scenarios]
        standard = joined(scenarios, parts, risk=risk, learn_at=learn_at, estimates=self.estimates)

        def answer(solution: Solution) -> CommonAnswer:
            values = at_the_start(standard, solution)
            decisions = {name: values[name] + 0.0 for scenario in scenarios for name in scenario.problem.decisions}
            readings = []
            for scenario, estimate in zip(scenarios, self.estimates, strict=True):
                problem = scenario.problem.decided(decisions)
                control = control_in(scenario, standard, solution.control, learn_at)
                own = {
                    first: values[scenario.own(first)]
                    for first in map(first_value, problem.rate_limits)
                    if scenario.own(first) in values
                }
                control = from_rates(problem, control, values | own)
                if solution.status is Status.OPTIMAL and _is_replaced(scenario, risk):
                    control = self._best_branch(problem, control)
                reading = read(
                    problem,
                    control,
                    standard=standard,
                    solution=solution,
                    objective=estimate,
                    tolerance=tolerance,
                    renamed=scenario.own,
                )
                readings.append(reading)
            return _combined(scenarios, readings, solution, decisions, risk, tolerance)

        control = _lifted(start.with_rates(scenarios[0].problem), scenarios, standard) if start else None
        return Restatement(problem=standard, start=control, read=answer)

    def _left_out(self, scenario: ScenarioProblem, found: CommonAnswer) -> Reading:
        """The policy in a scenario that had no part in choosing it."""
        problem, control = scenario.problem.decided(found.decisions), found.solution.control
        if found.solution.status is Status.OPTIMAL:
            control = self._best_branch(problem, control)
        return read_alone(problem, control, self.options.tolerance)

    def _best_branch(self, problem: Problem, control: Piecewise) -> Piecewise:
        options = replace(self.options, starts=1, elements=None, explore=len(self.scenarios) <= comparisons.SCOUTS)
        return best_branch(problem, control, self.learn_at, options, self.monitor)


@dataclass(frozen=True, eq=False)
class _Scenarios:
    """The `planning.Solver` of a study. It joins the scenarios `members` first."""

    study: _Study
    members: list[int]

    def solve(self, problems: Sequence[Problem], options: Options, start: StartingPolicy | None) -> CommonAnswer:
        scenarios = [
            replace(scenario, problem=own) for scenario, own in zip(self.study.scenarios, problems, strict=True)
        ]
        return replace(self.study, scenarios=scenarios, options=options).solved(self.members, start)

    def parts(self, answer: CommonAnswer) -> Sequence[Solution]:
        return answer.scenarios

    def restored(self, answer: CommonAnswer, restore: Callable[[Problem, Solution], Solution]) -> CommonAnswer:
        problems = [scenario.problem for scenario in self.study.scenarios]
        scenarios = tuple(map(restore, problems, answer.scenarios))
        return replace(answer, solution=restore(problems[0], answer.solution), scenarios=scenarios, readings=())

    def risk(self, objectives: Array) -> Array:
        probabilities = np.array([scenario.probability for scenario in self.study.scenarios])
        return (self.study.risk.weights(objectives, probabilities) * objectives).sum(axis=0)


def _is_within_bounds(planned: Answer, problem: Problem) -> bool:
    """Of the decisions. A control is clipped to them."""
    return all(own.min <= planned.decisions.get(name, np.nan) <= own.max for name, own in problem.decisions.items())


def _is_replaced(scenario: ScenarioProblem, risk: Risk) -> bool:
    """Whether the risk may leave the scenario's own controls undetermined, so that `best_branch` chooses them."""
    return risk.kind != "mean" or not scenario.probability


def _infeasible_alone(scenario: ScenarioProblem, optimum: OwnOptimum) -> CommonAnswer:
    own = optimum.answer
    assert own

    def named(violation: Violation) -> Violation:
        return replace(violation, name=scenario.own(violation.name))

    match reason := own.solution.reason:
        case reasons.ViolatedAtStart(violation):
            reason = replace(reason, violation=named(violation))
        case reasons.LeastViolation(missed) | reasons.SimulationViolates(missed):
            reason = replace(reason, violations=tuple(map(named, missed)))
    return CommonAnswer(solution=with_reason(own.solution, reason), decisions=own.decisions, scenarios=())


def _lifted(guess: StartingPolicy, scenarios: Sequence[ScenarioProblem], standard: Problem) -> Piecewise:
    """The common controls and each scenario's own all start as `guess`, and what was added at its own guess."""
    names, controls = standard.equations.controls, scenarios[0].problem.equations.controls
    rows = {
        copy: j for j, name in enumerate(controls) for copy in (name, *(scenario.own(name) for scenario in scenarios))
    }
    given = guess.control.coefficients
    coefficients = np.zeros((len(given), len(names), given.shape[2]))
    for j, name in enumerate(names):
        if name in rows:
            coefficients[:, j] = given[:, rows[name]]
        else:
            coefficients[:, j, 0] = guess.decisions.get(name, standard.guess[j])
    return Piecewise(guess.control.edges, coefficients, standard.lower, standard.upper)


def _combined(
    scenarios: Sequence[ScenarioProblem],
    readings: Sequence[Reading],
    solution: Solution,
    decisions: Mapping[str, float],
    risk: Risk,
    tolerance: float,
) -> CommonAnswer:
    """The solver's claim is tested against the risk of the scenarios' re-simulated objectives."""
    problem, probabilities = readings[0].problem, np.array([scenario.probability for scenario in scenarios])
    objectives = np.array([reading.checked.run.objective for reading in readings])
    claimed, simulated = problem.sign * solution.objective, risk.of(objectives, probabilities)
    size = max(reading.checked.scales.objective(claimed, tolerance) for reading in readings)
    error = float(np.nan_to_num(abs(simulated - claimed) / size, nan=np.inf, posinf=np.inf))
    worst = max(reading.checked.constraint_error for reading in readings)
    controls = set(problem.equations.controls) - continuous(problem).keys()
    own = [scenario.own(name) for scenario in scenarios for name in controls if not _is_replaced(scenario, risk)]
    solution = judged(own_notes(solution, {*controls, *own}), error, worst, tolerance)
    parts = [
        r.solution(solution.reason, j, solution.evidence) for r, j in zip(readings, objectives.tolist(), strict=True)
    ]

    def total(rows: Sequence[Array], weights: Array) -> Array:
        resampled = [[np.interp(solution.t, part.t, row) for row in own] for part, own in zip(parts, rows, strict=True)]
        return np.tensordot(weights, resampled, 1)

    whole = replace(
        solution,
        simulated_objective=problem.sign * simulated,
        x=total([part.x for part in parts], probabilities / probabilities.sum()),
        costates=total([part.costates for part in parts], np.ones(len(parts))),
        control=_mean_control([part.control for part in parts], probabilities),
        constraints=_merged_reports([part.constraints for part in parts]),
        warm=None,
    )
    return CommonAnswer(solution=whole, decisions=decisions, scenarios=tuple(parts), readings=tuple(readings))


def _mean_control(controls: Sequence[Piecewise], probabilities: Array) -> Piecewise:
    """Taken about the first, so that where all agree it is exactly their control."""
    if not len(controls[0].lower):
        return controls[0]
    every = stacked(controls)
    rows = every.coefficients.reshape(len(every.coefficients), len(controls), -1, every.coefficients.shape[2])
    mean = rows[:, 0] + np.einsum("s,ksjd->kjd", probabilities, rows - rows[:, :1])
    lower, upper = (bounds.reshape(len(controls), -1) for bounds in (every.lower, every.upper))
    return Piecewise(every.edges, mean, lower.min(axis=0), upper.max(axis=0))


def _merged_reports(reports: Sequence[Mapping[str, ConstraintReport]]) -> dict[str, ConstraintReport]:
    """The least slack, and the price of one more unit in every scenario."""
    merged = {}
    for name in dict.fromkeys(name for report in reports for name in report):
        own = [report[name] for report in reports if name in report]
        tightest, price = min(own, key=lambda report: report.slack), sum(report.shadow_price for report in own)
        merged[name] = replace(tightest, active=any(report.active for report in own), shadow_price=price)
    return merged
