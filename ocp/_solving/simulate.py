"""ocp.simulate and its result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ocp import _arguments
from ocp._costing.measures import measures
from ocp._costing.outcomes import ConstraintCheck, Costed, broken, costed
from ocp._costing.signs import negative_flow
from ocp._series.control import as_signals
from ocp._series.frames import time_columns, wide_frame
from ocp._series.groups import long_frame
from ocp._series.occurrences import Events, all_off, as_data, events_of, guessed_choices, policy_values, values_of
from ocp._series.outputs import input_series, output_series
from ocp_models import limits
from ocp_models.errors import InputError
from ocp_models.model import horizon
from ocp_models.model.model import Model, html_table, place
from ocp_solvers.analysis.system.controls_off import off_warnings
from ocp_solvers.frozen import Named, read_only, series
from ocp_solvers.integration import rk4
from ocp_solvers.integration.firing import under_policy
from ocp_solvers.piecewise import Array, Piecewise
from ocp_solvers.problem import Problem
from ocp_solvers.problem.links import off_key
from ocp_solvers.problem.trajectory import edges_of, sampled
from ocp_solvers.restatement.standard_form import driven
from ocp_solvers.results import SimulationError
from ocp_solvers.solution import flattened, with_last_jump
from ocp_solvers.verification.replay import peak_cost
from ocp_solvers.verification.rules import switch_costs

if TYPE_CHECKING:
    import pandas as pd

_ROUGH = 1e-4  # an estimated error worth a note
_NEGATIVE = 1e-6  # of its peak: a population further below zero is worth a note


class Peak(NamedTuple):
    value: float
    time: float


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A model run under a given control.

    Attributes:
        model: the model, with its decisions made.
        method: "rk4" or "collocation".
        objective: the model's objective under this control.
        t, states, controls, outputs: the times, and each series by name.
        final: the last value of each state and output.
        peak: each state's largest `value`, and its `time`.
        cost, burden: as `compare` counts them.
        constraints: for each, its `kind`, `text` and `slack`, and whether it is `active` and `violated`.
        decisions: the value of each.
        events: for each event, its occurrences in order, each with its `time` and its choices.
        steps, error: the number of steps or elements, and the estimated relative error.
        notes: warnings, such as of a broken constraint.

    Example:
        >>> run = ocp.simulate(ocp.Model(name="decay", time={"end": 1}, states={"x": 1}, dynamics={"x": "-x"}))
        >>> round(run.final["x"], 6), run.peak["x"]
        (0.367879, Peak(value=1.0, time=0.0))
    """

    model: Model
    method: str
    objective: float
    t: Array
    states: Mapping[str, Array]
    controls: Mapping[str, Array]
    peak: Mapping[str, Peak]
    steps: int
    error: float
    notes: tuple[str, ...]
    _signals: Piecewise | None = None
    events: Events = field(default_factory=Named)
    _off: tuple[str, ...] = ()  # the events that were switched off

    @property
    def _values(self) -> dict[str, float]:
        return policy_values(self.decisions, self.events, self._off)

    @cached_property
    def _costed(self) -> Costed:
        """By the adaptive integrator, which sees between the steps. Most callers never ask."""
        given = {name: (self.t, values) for name, values in self.controls.items()}
        with np.errstate(all="ignore"):
            return costed(measures(self.model), self._signals or as_signals(self.model, given), self._values)

    @property
    def cost(self) -> float:
        return self._costed.outcome.cost

    @property
    def burden(self) -> float:
        return self._costed.outcome.burden

    @property
    def constraints(self) -> Mapping[str, ConstraintCheck]:
        return Named(self._costed.constraints)

    @property
    def final(self) -> dict[str, float]:
        return {name: float(values[-1]) for name, values in {**self.states, **self.outputs}.items()}

    @property
    def outputs(self) -> Mapping[str, Array]:
        """The definitions that the model lists under `outputs`."""
        return output_series(self.model, self.t, {**self.states, **self.controls})

    @property
    def decisions(self) -> Mapping[str, float]:
        return Named((name, decision.guess) for name, decision in self.model.decisions.items())

    def _columns(self) -> dict[str, Any]:
        return {**time_columns(self.model, self.t), **self.states, **self.controls, **self.outputs}

    def to_frame(self, *, long: bool = False) -> pd.DataFrame:
        """Columns `t`, the states and the controls. `long` gives a row for each value, and a column for each group."""
        if long:
            return long_frame(self.model, self.t, {"state": self.states, "control": self.controls})
        return wide_frame(self.model, self._columns())

    def to_dict(self) -> dict[str, Any]:
        """What `ocp simulate --json` prints."""
        return {
            "model": self.model.name,
            "method": self.method,
            "objective": self.objective,
            "cost": self.cost,
            "burden": self.burden,
            "constraints": {name: asdict(check) for name, check in self.constraints.items()},
            "final_time": float(self.t[-1]),
            "decisions": dict(self.decisions),
            "events": as_data(self.events),
            "final": self.final,
            "peak": {name: peak._asdict() for name, peak in self.peak.items()},
            "steps": self.steps,
            "error_estimate": self.error,
            "notes": list(self.notes),
        }

    def plot(self, ax: Any = None) -> Any:
        """A panel for each state and one for the controls, or all states on a single `ax`. Returns the axes."""
        from ocp._figures.trajectories import Curves, plot_runs

        run = Curves(label="", t=self.t, states=self.states, controls=self.controls, events=self.events)
        in_use = any((values != self.model.controls[name].off).any() for name, values in self.controls.items())
        return plot_runs(self.model, [run], ax, marked=self.model.constraints, with_controls=in_use)

    def plot_members(self, name: str | None = None, ax: Any = None) -> Any:
        """A panel for each member of a state or control with groups. Returns the axes.

        Args:
            name: The state or control, without its brackets.
            ax: Matplotlib axes, one for each member. By default a new figure is made.
        """
        from ocp._figures.trajectories import Curves, plot_members

        run = Curves(label="", t=self.t, states=self.states, controls=self.controls, events=self.events)
        return plot_members(self.model, [run], name, ax, marked=self.model.constraints)

    def __repr__(self) -> str:
        return f"<Simulation of {self.model.name!r} by {self.method}: objective {self.objective:.8g}>"

    def _repr_html_(self) -> str:
        rows = [("objective", f"{self.objective:.8g}")]
        rows += [
            (n, f"ends at {self.final[n]:.6g}; peak {p.value:.6g} at {when(self.model, p.time)}")
            for n, p in self.peak.items()
        ]
        return html_table(f"{self.model.name}, simulated by {self.method}", [*rows, *(("note", n) for n in self.notes)])


def when(model: Model, t: float) -> str:
    return horizon.shown(t, model.time)[: len("2021-03-01")] if model.time.origin else f"t = {t:.6g}"


@np.errstate(all="ignore")
def simulate(
    model: Model,
    control: Any = None,
    *,
    method: str = "rk4",
    steps: int | None = None,
    elements: int | None = None,
    scheme: str = "radau",
    degree: int = 3,
) -> Simulation:
    """Run `model` under `control`. A control that is not given is off, as is one outside its window.

    Args:
        model: the model. Its decisions and choices are those of a given `Result`, or else at their guesses.
        control: {name: a number, a function of t, or (times, values)}; a function of t that returns all of them;
            a DataFrame or the path of a table, with a column `t`; or a `Result`. Tables are interpolated linearly.
        method: "rk4", or "collocation", which copes with stiffness.
        steps: a fixed number of RK4 steps. By default they follow an error estimate.
        elements, scheme, degree: a fixed mesh for collocation, and its points, as for `solve`.

    Returns:
        A `Simulation`, with the policy's cost and how it keeps the constraints.

    Raises:
        SimulationError: if the model blows up or is too stiff.

    Example:
        >>> run = ocp.simulate(ocp.load("tb-sitr"), {"r0": 0.5})
    """
    require_one_policy(control)
    model = decided(_arguments.model(model), getattr(control, "decisions", {}))
    return _simulated(model, as_signals(model, control), values_of(control), method, steps, elements, scheme, degree)


@np.errstate(all="ignore")
def _simulated(
    model: Model,
    signals: Piecewise,
    policy: Mapping[str, float],
    method: str,
    steps: int | None = None,
    elements: int | None = None,
    scheme: str = "radau",
    degree: int = 3,
) -> Simulation:
    """`policy` has the choices of the events, and which are off."""
    problem = replace(Problem.of(model, all_controls=True), end=float(signals.edges[-1]))
    is_rk4 = _arguments.choice("method", method, ("rk4", "collocation")) == "rk4"
    if (elements if is_rk4 else steps) is not None:
        raise InputError("steps belongs to the method rk4 and elements to collocation. Give the one that fits.")
    try:
        problem = under_policy(problem, policy, signals)
        if is_rk4:
            run = rk4.simulate(
                problem, signals, None if steps is None else _arguments.whole("steps", steps, 1, limits.STEPS)
            )
        else:
            from ocp_solvers.collocation.simulate import by_collocation

            problem.require_few_breakpoints(model)
            count = None if elements is None else _arguments.elements(elements)
            run = by_collocation(driven(problem, signals), signals, _arguments.scheme(scheme, degree), count)
    except SimulationError as error:
        raise SimulationError(f"{place(model)}: {error}") from None
    path = run.path
    links = problem.firings(edges_of(path.t))
    rows = flattened(np.concatenate([path.t[None], path.x]), sampled(problem.signals(signals), path.t), links)
    if len(path.t) in links:
        rows = with_last_jump(rows, slice(1, None), run.final)
    notes = []
    if run.error > _ROUGH:
        given = "steps" if is_rk4 else "elements"
        notes.append(f"The estimated error is {run.error:.1e}. Leave out the number of {given}.")
    for name, values in zip(model.states, rows[1:], strict=True):
        if model.epidemic and values.min() < -_NEGATIVE * np.abs(values).max():
            notes.append(f"The population {name} goes negative, to {values.min():.4g}. Check its equation.")
    if guessed := [f"{name} = {d.guess:g}" for name, d in model.decisions.items() if d.min < d.max]:
        notes.append(f"Decisions are at their guesses: {', '.join(guessed)}. Set them as you would a parameter.")
    events = events_of(model, problem, problem.end)
    notes += guessed_choices(model, policy)
    controls = series(model.controls, signals(rows[0]))
    if any((values == model.controls[name].off).all() for name, values in controls.items()):
        notes += off_warnings(model)
    states = series(model.states, rows[1:])
    notes += flow_warnings(model, rows[0], {**states, **controls})
    simulation = Simulation(
        model=model,
        method=method,
        objective=problem.sign
        * (rk4.objective(problem, run) + peak_cost(problem, signals) + switch_costs(problem, signals))
        + 0.0,
        t=read_only(rows[0]),
        states=states,
        controls=controls,
        peak=Named((name, Peak(*peak)) for name, peak in zip(model.states, run.peaks, strict=True)),
        steps=run.steps,
        error=run.error,
        notes=tuple(notes),
        _signals=signals,
        events=events,
        _off=tuple(name for name in model.events if off_key(name) in policy),
    )
    is_limited = model.constraints or any(np.isfinite([s.min, s.max]).any() for s in model.states.values())
    if (is_limited or problem.levels or problem.rate_limits) and (missed := broken(simulation.constraints)):
        return replace(simulation, notes=(*notes, *missed))
    return simulation


def require_one_policy(control: Any) -> None:
    if getattr(getattr(control, "across", None), "learn_at", None) is not None:
        raise InputError(
            "control: this policy branches, so each scenario has its own. Give one of the result's `scenarios`, "
            "or its rows of scenario_trajectories.csv with --where scenario=NAME."
        )


def flow_warnings(model: Model, t: Array, known: Mapping[str, Array | float]) -> list[str]:
    """At most one sentence. `known` has every state and control at the times `t`, and any parameter that differs."""
    warning = negative_flow(model, t, {**model.parameters, **input_series(model, t), **known})
    return [warning] if warning else []


def decided(model: Model, decisions: Any) -> Model:
    """`model` with those of its decisions fixed that are still free and have a value in `decisions`."""
    free = [name for name, decision in model.decisions.items() if decision.min < decision.max]
    values = {name: decisions[name] for name in free if isinstance(decisions, Mapping) and name in decisions}
    return model.with_parameters(values) if values else model


def uncontrolled(model: Model, end: float) -> Simulation:
    """`model` with its controls and its events with choices off, up to `end`, by whichever method copes with it."""
    model = model.with_parameters({"time.end": end})
    try:
        return _simulated(model, as_signals(model, None), all_off(model), "rk4")
    except SimulationError:
        return _simulated(model, as_signals(model, None), all_off(model), "collocation")
