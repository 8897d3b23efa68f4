"""The bridge as a Pyomo solver: SolverFactory("ocp.ipopt")."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.common.collections import Bunch
from pyomo.core import Suffix
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.opt import SolverFactory, SolverResults, TerminationCondition

from ocp_models.errors import InputError
from ocp_solvers.bridge import ipopt
from ocp_solvers.bridge.nlp import NLP

_CONDITIONS = {
    "converged": TerminationCondition.optimal,
    "infeasible": TerminationCondition.infeasible,
    "diverged": TerminationCondition.unbounded,
    "out of iterations": TerminationCondition.maxIterations,
}
_STEEPEST_ROW = 100.0  # IPOPT's own rule for a model without scaling factors: scale a row down to this gradient
_VERBOSE_LEVEL = 5


class Ipopt:
    """Follows Pyomo's conventions: IPOPT `options`, `tee`, and the suffixes `scaling_factor` and `dual`."""

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self.options = Bunch(**(options or {}))

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def __enter__(self) -> Ipopt:
        return self

    def __exit__(self, *details: object) -> None:
        pass

    def solve(self, model: Any, *, tee: bool = False, options: Mapping[str, Any] | None = None) -> Any:
        """Solve `model` from its current values, and load the point reached into it."""
        started = time.perf_counter()
        with np.errstate(all="ignore"):
            nlp = NLP(model)
            variables = nlp.reader.variables.items
            for i in nlp.free:
                if not variables[i].is_continuous():
                    raise InputError(f"{variables[i].name} is discrete, and IPOPT is not. Fix it or relax it.")
            x = np.nan_to_num(np.array([variable.value for variable in variables], float))
            settings = {**({"print_level": _VERBOSE_LEVEL} if tee else {}), **self.options, **(options or {})}
            point = ipopt.solve(nlp, x, *_sizes(model, nlp, x), settings)
        for i in (*nlp.free, *nlp.defined):
            variables[i].set_value(float(point.x[i]), skip_validation=True)
        dual = model.component("dual")
        if isinstance(dual, Suffix) and dual.import_enabled():
            for constraint, multiplier in zip(nlp.reader.constraints.items, point.multipliers[1:], strict=True):
                sides = constraint.expr.args
                body_on_right = len(sides) == 2 and not is_potentially_variable(sides[0])
                dual[constraint] = float(multiplier) * nlp.reader.sense * (1 if body_on_right else -1)
        results = SolverResults()
        results.solver.name = "ocp.ipopt"
        results.solver.termination_condition = _CONDITIONS.get(point.ending, TerminationCondition.error)
        results.solver.status = TerminationCondition.to_solver_status(results.solver.termination_condition)
        results.solver.message = f"{point.ending} after {point.iterations} iterations"
        results.solver.wallclock_time = time.perf_counter() - started
        return results


def _sizes(model: Any, nlp: NLP, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    reader, factors = nlp.reader, model.component("scaling_factor")
    if not isinstance(factors, Suffix):
        x = np.clip(x, nlp.lower, nlp.upper)
        steepest = np.zeros(nlp.size[0])
        np.fmax.at(steepest, nlp.rows[nlp.first.rows], np.nan_to_num(np.abs(nlp.evaluate(x)[1]), posinf=0))
        return np.ones(len(x)), np.maximum(steepest / _STEEPEST_ROW, 1)

    def size(item: Any, default: float) -> float:
        return default if item is None else 1 / factors.get(item, factors.get(item.parent_component(), 1 / default))

    return (
        np.array([size(variable, 1.0) for variable in reader.variables.items]),
        np.array([size(reader.objective, 1.0), *(size(row, np.nan) for row in reader.constraints.items)]),
    )


SolverFactory.register("ocp.ipopt", doc="IPOPT through cyipopt, with derivatives by ocp")(Ipopt)
