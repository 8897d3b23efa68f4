"""Simulation by collocation: the same Pyomo model with nothing left to choose. Implicit, so stiffness is no bar."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp_models import limits
from ocp_solvers.collocation import error_estimate, first_mesh, subdivision
from ocp_solvers.collocation.disposal import dispose_with
from ocp_solvers.collocation.formulation import Formulation, logarithms
from ocp_solvers.collocation.mesh import graded, uniform
from ocp_solvers.collocation.nlp_run import RunSettings, Start
from ocp_solvers.collocation.optimise import optimise
from ocp_solvers.collocation.program import Program
from ocp_solvers.collocation.scheme import Scheme
from ocp_solvers.collocation.transcription import layout
from ocp_solvers.integration.adaptive import error_floors, integrator_tolerance, resimulate
from ocp_solvers.integration.baseline import Baseline
from ocp_solvers.integration.rk4 import Simulated, SimulationError, discrepancy, finished, require_finite
from ocp_solvers.monitor import Monitor
from ocp_solvers.piecewise import Piecewise
from ocp_solvers.problem import Problem
from ocp_solvers.problem.equations import shared
from ocp_solvers.problem.trajectory import as_grid

_TOLERANCE = 1e-7  # on the states at the edges and on the integrals, against the adaptive integrator
_BETWEEN = 10.0  # times that, between the edges, where collocation is of lower order
_LOCAL_ACCURACY = 1e-9  # of the integration of each element alone, which only shows where to refine
_MESHES = 12


def by_collocation(problem: Problem, control: Piecewise, scheme: Scheme, elements: int | None) -> Simulated:
    require_finite(Baseline(problem), control)
    driven = _driven(problem, control)
    baseline, nothing = Baseline(driven), Piecewise.constant([], driven.start, driven.end)
    trial = baseline.trial(nothing)
    plain = Formulation.plain(driven)
    logarithmic = logarithms(baseline, trial.trajectory) if baseline.collapsing.any() and not elements else None
    for form in filter(None, (plain, logarithmic)):
        mesh = (
            uniform(driven, scheme, elements, driven.end)
            if elements
            else first_mesh.fitted_mesh(
                form, baseline, nothing, graded(driven, scheme, driven.end, baseline.time_scale, 1)
            )[0]
        )
        for _ in range(_MESHES):
            start = baseline.trial(nothing, edges=mesh.edges)
            scales = baseline.scales(start.trajectory)
            size, accuracy = abs(start.run.objective) or 1.0, integrator_tolerance(_TOLERANCE)
            program = Program(form.problem, mesh, layout(form.problem, (), ()))
            dispose_with(program, program.parts.model)
            solved = optimise(
                program,
                Start(mesh=mesh, path=form.inward(start.trajectory), scales=form.scales(scales), objective=size),
                RunSettings(tolerance=0.0, monitor=Monitor(), positive=plain.logarithmic),
            )
            if not solved.converged:
                break
            path = form.outward(solved.path)
            run = resimulate(driven, nothing, path.t, accuracy, error_floors(driven, scales, size))
            local = error_estimate.defects(form.problem, solved, form.scales(scales), size, _LOCAL_ACCURACY)
            n = len(path.x)
            judged = mesh.divisible  # a transient that is over within the others is as good as a jump
            at_edges = discrepancy(path.x[:, judged, -1], run.x[:, judged, -1], n)
            between = discrepancy(as_grid(path.x[:, judged]), as_grid(run.x[:, judged]), n) / _BETWEEN
            error = max(at_edges, between, abs(run.objective - solved.objective) / size)
            if elements or error <= _TOLERANCE:
                found = finished(driven, replace(path, control=nothing), local.integrals[0].sum(), error, mesh.elements)
                return replace(found, path=replace(path, control=control))
            inside = (np.abs(local.x - solved.path.x) / local.scales[:n, None, None]).max(axis=(0, 2)) / _BETWEEN
            worst = np.where(judged, np.fmax(inside, local.relative.max(axis=0)), 0)
            parts = subdivision.for_each(worst, _TOLERANCE, scheme.degree + 1)
            if (parts == 1).all():
                parts = subdivision.for_each(worst, worst.max() * _TOLERANCE / error, scheme.degree + 1)
            mesh = mesh.refined(driven, parts, (), ())
            if mesh.elements > limits.ELEMENTS:
                break
    remedy = "Give more elements, or none." if elements else "Try the method rk4, or a shorter horizon."
    raise SimulationError(f"collocation found no accurate solution on up to {mesh.elements} elements. {remedy}")


def _driven(problem: Problem, control: Piecewise) -> Problem:
    """`problem` with its controls as inputs, and no constraints or free time."""
    equations, nothing = problem.equations, np.zeros(0)
    return replace(
        problem,
        equations=shared(replace(equations, controls=(), inputs=equations.signals, constraints=())),
        series=(control, *problem.series),
        lower=nothing,
        upper=nothing,
        guess=nothing,
        hold=nothing,
        free=None,
        windows={},
        now=-np.inf,
        done={},
    )
