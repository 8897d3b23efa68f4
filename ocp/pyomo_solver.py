"""The Pyomo side of ocp. Importing this module registers `SolverFactory("ocp.ipopt")`, for any smooth NLP."""

from __future__ import annotations

from typing import Any as _Any

import numpy as _np

import ocp_solvers.bridge.plugin as _plugin  # noqa: F401  (registers the solver)
from ocp import _arguments
from ocp_models.model import Model as _Model
from ocp_solvers.collocation.export import export as _export
from ocp_solvers.problem import Problem as _Problem

__all__ = ["to_pyomo"]


@_np.errstate(all="ignore")
def to_pyomo(model: _Model, *, elements: int = 100, scheme: str = "radau", degree: int = 3) -> _Any:
    """A discretised pyomo.dae model, initialised from a simulation, to extend or to hand to any Pyomo solver.

    `m.t` is the time (its share of the horizon if the final time is free), `m.x[name, t]` a state,
    `m.u[name, t]` a control and `m.p[name]` a mutable parameter. What a Pyomo solver returns for it
    has not been checked by ocp.
    """
    problem = _Problem.of(_arguments.model(model), all_controls=True)
    problem.require_few_breakpoints(model)
    return _export(problem, _arguments.scheme(scheme, degree), _arguments.elements(elements), model.name)
