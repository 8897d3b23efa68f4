"""ocp.analyze."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ocp import _arguments
from ocp._algebra.convert import from_sympy
from ocp._algebra.deadline import Deadline
from ocp._analysis import equilibria, global_behaviour, runs, sensitivity, stability
from ocp._analysis.closed_forms import Algebra, readable
from ocp._analysis.effective import effective_number
from ocp._analysis.next_generation import ROUNDING, NextGeneration, NotApplicable, disease_free, next_generation
from ocp._analysis.result import Analysis, Equilibrium
from ocp._analysis.system import System
from ocp._frozen import Named, read_only
from ocp_models.errors import InputError
from ocp_models.expression import Expr, names
from ocp_models.model import Model, place
from ocp_models.spelling import plain_name, quoted
from ocp_solvers.piecewise import Array
from ocp_solvers.problem import Problem

_ENDEMIC_SHARE = 0.25  # of the time left: an endemic closed form that takes longer is too long to read
_SYMBOLIC_STATES = 12  # past this, a closed form is too long to read, and is not sought


@np.errstate(all="ignore")
def analyze(
    model: Model,
    control: Mapping[str, float] | None = None,
    *,
    without: str | Iterable[str] = (),
    vary: str | None = None,
    starts: Sequence[Mapping[str, float]] | None = None,
    time_limit: float = 6.0,
) -> Analysis:
    """R0, equilibria, local and global stability, and sensitivity, with the controls held constant.

    control: {name: value}; the others are off.
    without: states that feed nothing back, to leave out.
    vary: the parameter, or control, for the threshold R0 = 1 and the bifurcation diagram.
    starts: for the long runs, each as {state: value}; a state that is not named keeps its initial value.
    time_limit: seconds of symbolic work. What does not fit is given in numbers only.
    """
    controls = _constant_controls(_arguments.model(model), control or {})
    deadline = Deadline(_arguments.real("time_limit", time_limit, 0))
    system = System(model, controls, _arguments.names(model, "state", without, model.states))
    if vary is not None:
        [vary] = _arguments.names(model, "parameter", [vary or "?"], system.constants)
    notes: list[str] = []
    if not system.time_dependence:
        system = _without_growing_tallies(system, notes)
    free, matrices, reason = _threshold_quantities(system)
    sizes = _sizes(system, free)
    points = [] if system.time_dependence else [*([] if free is None else [free]), *_endemic(system, sizes)]

    conserved = 0 if system.time_dependence else len(system.invariants(system.setting))
    jacobians = [system.linearised(x, system.setting.constants)[1] for x in points]
    local = [stability.local_stability(jacobian, conserved) for jacobian in jacobians]
    if free is not None and 0 in stability.eigenvalues(
        np.nan_to_num(jacobians[0][np.ix_(~system.infected, ~system.infected)], posinf=0)
    ):
        notes.append("The disease-free states form a line. The one with the whole initial population is used.")
    slowest = max((1 / abs(value.real) for found in local for value in found.eigenvalues if value.real), default=0)
    beginnings = runs.default_starts(system) if starts is None else [_start(system, start) for start in starts]
    elasticities = sensitivity.elasticities(system) if matrices else {}
    vary = vary or sensitivity.default_parameter(system, elasticities)

    algebra = Algebra(system)
    forms, formula, symbolic = _closed_forms(algebra, free, matrices, deadline)
    groups = global_behaviour.groups(system) if model.epidemic and not system.time_dependence else []
    bounds = [
        deadline.attempt(partial(global_behaviour.population_bound, algebra, g)) or global_behaviour.no_bound(g)
        for g in groups
    ]
    region = matrices and deadline.attempt(partial(global_behaviour.sign_condition, algebra, matrices, bounds))
    for i, x in enumerate(points if len(system.states) <= _SYMBOLIC_STATES else ()):
        if x is not free:
            forms[i] = deadline.attempt(partial(algebra.equilibrium, x), _ENDEMIC_SHARE)
    formulas = [_readable(forms.get(i)) for i in range(len(points))]
    written = names(*filter(None, [formula]), *(expr for found in formulas for expr in found.values()))
    notes += [
        f"{name} = {value:.7g} is {meaning}." for name, (value, meaning) in algebra.totals.items() if name in written
    ]
    notes += ["Some symbolic work was cut short by the time limit; the numbers are not affected."] * deadline.missed

    block = stability.local_stability(matrices.F - matrices.V) if matrices else None
    kind = "endemic" if model.epidemic else "equilibrium"
    return Analysis(
        model=model,
        controls=Named(controls),
        R0=matrices.R0 if matrices else None,
        reason=reason,
        infected=tuple(system.infected_names),
        F=read_only(matrices.F) if matrices else None,
        V=read_only(matrices.V) if matrices else None,
        equilibria=tuple(
            Equilibrium(
                "disease-free" if x is free else kind,
                Named(system.named(x)),
                found,
                block if x is free else None,
                Named(exprs),
            )
            for x, found, exprs in zip(points, local, formulas, strict=True)
        ),
        elasticities=Named(elasticities),
        parameter=vary,
        threshold=sensitivity.threshold(system, vary) if matrices and vary else None,
        population_bounds=tuple(bounds),
        lyapunov=global_behaviour.lyapunov(system, matrices, region or None) if matrices else None,
        runs=() if system.time_dependence else tuple(runs.long_runs(system, beginnings, points, slowest)),
        initial_effective_R=_initial_effective_number(system),
        notes=tuple(notes),
        _formula=formula,
        _matrices=symbolic,
        _system=system,
        _sizes=sizes,
    )


def _constant_controls(model: Model, given: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise InputError(f"control: got {quoted(given)}. Give {{name: value}}.")
    _arguments.names(model, "control", given, model.controls)
    values = {plain_name(name): value for name, value in given.items()}
    return {
        name: _arguments.real(
            f"{place(model)}: control {name}", values.get(name, c.off), max(c.min, -1e308), min(c.max, 1e308)
        )
        for name, c in model.controls.items()
    }


def _start(system: System, given: Mapping[str, float]) -> Array:
    _arguments.names(system.model, "state", given, system.model.states)
    values = {**system.setting.initial, **{plain_name(n): _arguments.real(f"start {n}", v) for n, v in given.items()}}
    return np.array([values[name] for name in system.states])


def _sizes(system: System, free: Array | None) -> list[float]:
    """The population sizes near which equilibria may lie."""
    sizes = [float(np.abs(x).sum()) for x in (system.initial(system.setting), free) if x is not None]
    return [size for size in sizes if size] + [1.0] * (free is None or not any(sizes))


def _endemic(system: System, sizes: list[float]) -> list[Array]:
    """Where the model's own run is heading is one of the starts, so the equilibrium that matters most is not missed."""
    time = system.model.time
    [run] = runs.long_runs(system, [system.initial(system.setting)], [], time.end - time.start)
    return equilibria.search(system, system.setting, sizes, [np.nan_to_num(list(run.end.values()))])


def _without_growing_tallies(system: System, notes: list[str]) -> System:
    """A running total, such as cases so far, would rule out every equilibrium at which it still grows."""
    model = system.model
    tallies = [
        n for n in system.states if n not in system.used | names(*system.incidence) and n not in system.infected_names
    ]
    if not tallies or len(tallies) == len(system.states):
        return system
    left_out = set(model.states) - set(system.states)
    reduced = System(model, system.controls, left_out | set(tallies))
    free = _threshold_quantities(reduced)[0]
    growing: set[str] = set()
    for x in [*([] if free is None else [free]), *equilibria.search(reduced, reduced.setting, _sizes(reduced, free))]:
        whole = np.array([reduced.named(x).get(name, 0) for name in system.states])
        rates, jacobian = system.linearised(whole, system.setting.constants)
        growing |= {
            n
            for n, rate, scale in zip(system.states, rates, np.abs(jacobian) @ whole, strict=True)
            if n in tallies and abs(rate) > ROUNDING * scale
        }
    if not growing:
        return system
    notes.append(
        f"Left out, as running totals that nothing depends on: {', '.join(n for n in tallies if n in growing)}."
    )
    return System(model, system.controls, left_out | growing)


def _threshold_quantities(system: System) -> tuple[Array | None, NextGeneration | None, str | None]:
    """The disease-free state, F and V, and why there is no R0; each None where it does not exist."""
    free = None
    try:
        if not system.model.epidemic:
            raise NotApplicable(
                "the model has no [epidemic] table. Add one that names the infected states and their incidence"
            )
        if system.time_dependence:
            raise NotApplicable(
                f"the dynamics change with time, through {', '.join(system.time_dependence)}, "
                "so there are no equilibria"
            )
        free = disease_free(system, system.setting)
        return free, next_generation(system, system.setting, free), None
    except NotApplicable as failure:
        return free, None, f"R0 is not defined: {failure}."


def _closed_forms(
    algebra: Algebra, free: Array | None, matrices: NextGeneration | None, deadline: Deadline
) -> tuple[dict[int, Any], Any, dict[str, Any]]:
    """Of the disease-free state, under its position among the points; of R0; and of F and V."""
    if free is None or len(algebra.states) > _SYMBOLIC_STATES:
        return {}, None, {}
    state = deadline.attempt(partial(algebra.equilibrium, free))
    pair = state and matrices and deadline.attempt(partial(algebra.matrices, state))
    if not pair or not matrices:
        return {0: state}, None, {}
    formula = deadline.attempt(partial(algebra.reproduction_number, *pair, matrices))
    written = {
        key: [list(map(from_sympy, row)) for row in matrix.tolist()] for key, matrix in zip("FV", pair, strict=True)
    }
    return {0: state}, readable(formula), written


def _readable(forms: Mapping[Any, Any] | None) -> dict[str, Expr]:
    found = {state.name: readable(expr) for state, expr in (forms or {}).items()}
    return {name: expr for name, expr in found.items() if expr} if all(found.values()) else {}


def _initial_effective_number(system: System) -> float | None:
    model = system.model
    if not (model.epidemic and model.epidemic.incidence):
        return None
    inputs = dict(zip(model.inputs, Problem.of(model).inputs(model.time.start), strict=True))
    values = {"t": model.time.start, **system.setting.initial, **system.controls, **inputs}
    [number] = effective_number(system, {name: np.array([value]) for name, value in values.items()})
    return float(number) if np.isfinite(number) else None
