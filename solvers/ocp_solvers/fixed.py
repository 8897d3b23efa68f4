"""A problem with nothing to choose: it is simulated, and checked as any answer is."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp_solvers import simulation
from ocp_solvers.certify import certify
from ocp_solvers.collocation import simulate
from ocp_solvers.collocation.scheme import Scheme
from ocp_solvers.outcome import Evidence, Status
from ocp_solvers.piecewise import Piecewise, merged
from ocp_solvers.probes import Survey
from ocp_solvers.problem import Problem
from ocp_solvers.solution import Solution, assemble, unchecked, violations
from ocp_solvers.watch import Watch

_PIECES = 250  # on which the trajectory is checked and reported


def solve(problem: Problem, tolerance: float, watch: Watch) -> Solution:
    survey = Survey(problem)
    edges = merged(problem.breakpoints(problem.end), np.linspace(problem.start, problem.end, _PIECES + 1))
    control = Piecewise.constant([], problem.start, problem.end)
    try:
        with watch.timing("solve"):
            try:
                run = simulation.rk4(problem, control, None)
            except simulation.SimulationError:
                run = simulate.by_collocation(problem, control, Scheme("radau", 3), None)
    except simulation.SimulationError as error:
        probe = survey.ranked[0]
        verdict = Status.FAILED, f"No control is free, and {error}"
        path = probe.trajectory
        return assemble(
            problem, verdict, np.nan, path, probe.run, survey.sizes(path), unchecked(tolerance, "simulation")
        )
    objective = simulation.objective(problem, run)
    with watch.timing("verify"):
        found = certify(survey, replace(run.path, control=control.on(edges)), objective, tolerance)
    verdict = Status.OPTIMAL, "No control is free, so this is a simulation. A second integrator confirms it."
    if found.objective_error > tolerance:
        verdict = (Status.INACCURATE, f"No control is free, and two integrators differ by {found.objective_error:.1e}.")
    elif missed := violations(problem, found.run, found.sizes, tolerance):
        verdict, objective = (
            (Status.INFEASIBLE, f"No control is free, and {missed}. Free a control, or relax it."),
            np.nan,
        )
    evidence = Evidence(
        tolerance,
        True,
        True,
        run.error,
        found.objective_error,
        found.constraint_error,
        None,
        None,
        (),
        "simulation",
        (),
        run.steps,
    )
    return assemble(problem, verdict, objective, found.path, found.run, found.sizes, evidence)
