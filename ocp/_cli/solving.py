"""ocp simulate and ocp solve."""

from __future__ import annotations

import os
import re
from argparse import Namespace
from typing import Any

import ocp
from ocp._cli import options, saving
from ocp._cli.terminal import Output, progress_line
from ocp._control import by_name
from ocp._formats import as_table
from ocp._result import constraint_rows, summary_rows
from ocp._storage import FIGURES, RESULT_FILES
from ocp_models.model import Model

_ROUNDING = 1e-14  # of its peak: what is left of a control's polynomial where it is zero


def controls(model: Model, texts: list[str]) -> dict[str, Any]:
    """--control u=0.5, --control u1=0.5,u2=0 and --control table.csv, in any mix."""
    found: dict[str, Any] = {}
    for text in texts:
        if "=" in text and not os.path.exists(text):
            found |= options.numbers("--control", re.split(r",(?=[^,]*=)", text))
        else:
            found |= by_name(model, text)
    return found


def simulate(args: Namespace) -> Output:
    model = options.model(args)
    saving.require_free(args, ["trajectory.csv", "summary.json"], ["trajectories"])
    try:
        run = ocp.simulate(
            model,
            controls(model, args.control),
            **options.given(args, "method", "steps", "elements", "scheme", "degree"),
        )
    except ocp.SimulationError as error:
        return Output.failure(str(error), final=None, peak=None, objective=None)
    rows = [(name, values[0], values[-1], *run.peak[name]) for name, values in run.states.items()]
    work = f"{run.steps} {'steps' if run.method == 'rk4' else 'elements'}, estimated error {run.error:.0e}"
    files = {"trajectory.csv": {"t": run.t, **run.states, **run.controls}, "summary.json": run.to_dict()}
    blocks = [
        f"{model.name}: simulated by {run.method} to t = {run.t[-1]:g} ({work})",
        as_table(rows, ("state", "initial", "final", "peak", "at time")),
        f"objective  {run.objective:.10g}" * ("objective" in model.to_dict()),
        *run.notes,
        saving.save(args, files, {"trajectories": run.plot}),
    ]
    return Output(run.to_dict(), blocks)


def solve(args: Namespace) -> Output:
    model = options.model(args)
    saving.require_free(args, RESULT_FILES, FIGURES)
    settings = options.given(args, "method", "only", "tol", "time_limit", "starts", "elements", "scheme", "degree")
    earlier = ocp.load_result(args.warm_start) if args.warm_start else None
    with progress_line() as progress:
        result = ocp.solve(model, **settings, warm_start=earlier, check=False, verbose=args.verbose, progress=progress)
    said = saving.save_plot(args, result.plot)
    if args.out:
        result.save(args.out, figures=args.figures)
        said += f" Wrote {', '.join(RESULT_FILES)} and figures in {args.out}."
    tidy = {name: u * (abs(u) > _ROUNDING * abs(u).max()) + 0.0 for name, u in result.controls.items()}
    series = [(name, v[0], v[-1], v.min(), v.max()) for name, v in {**tidy, **result.states}.items()]
    limits = constraint_rows(result)
    blocks = [
        model.name + (f": {model.title}" if model.title else ""),
        as_table(summary_rows(result)),
        as_table(series, ("", "initial", "final", "least", "most")) * (result.status != "failed"),
        as_table(limits[1:], limits[0]) * bool(result.constraints),
        said.strip(),
    ]
    good = result.status == "optimal"
    return Output(
        result.to_dict(), blocks, int(not good), "" if good or not args.json else f"{result.status}: {result.message}"
    )
