"""A model with linear controls, solved and marked on a mesh that the test gives."""

from dataclasses import replace

import numpy as np

from ocp_solvers.collocation.formulation import Formulation
from ocp_solvers.collocation.marking import mark
from ocp_solvers.collocation.mesh import Mesh
from ocp_solvers.collocation.mesh_solver import MeshSolver
from ocp_solvers.collocation.nlp_run import Start
from ocp_solvers.collocation.scheme import Scheme
from ocp_solvers.collocation.shapes import Shape
from ocp_solvers.integration.baseline import Baseline
from ocp_solvers.monitor import Monitor
from ocp_solvers.problem import Problem


def on_mesh(model, edges, joints=(), enclosed=(), shape=Shape.LINEAR):
    baseline, shapes = Baseline(Problem.of(model)), (shape,) * len(model.controls)
    form, guess = replace(Formulation.plain(baseline.problem), enclosed=enclosed), baseline.ranked[0].trajectory
    mesh = Mesh(np.array(edges, float), Scheme("radau", 3), joints=joints)
    start = Start(mesh=mesh, path=guess, scales=baseline.scales(guess), objective=1.0)
    with np.errstate(all="ignore"):
        return mark(form, baseline, MeshSolver(1e-7, Monitor()).solve(form, shapes, start), shapes, 1e-7)
