"""Prints docs/papers.md: the figures of data/printed.toml beside those that ocp computes.

python benchmarks/papers.py > docs/papers.md
"""

import sys
import tomllib
from functools import cache
from pathlib import Path

import numpy as np

import ocp

PRINTED = Path(__file__).parents[1] / "data" / "printed.toml"
INTRODUCTION = """\
# The five papers: printed and computed

ocp's catalog starts from five papers. This page sets their figures beside what their own equations and tables give.
Where the two differ, the catalog has the equations as printed, and the evident intent as a named variant. No model
was tuned to a printed number. `python benchmarks/papers.py` prints this page, from `data/printed.toml`.
"""
AT_BOUND = 1e-3

solved = cache(lambda model: ocp.solve(model, tol=1e-7))
analysed = cache(lambda model, without: ocp.analyze(model, without=without, time_limit=3))


def listed(values, digits):
    return f"({', '.join(f'{value:.{digits}g}' for value in values)})"


class Measures:
    def __init__(self, model, without):
        self.model, self.without = model, tuple(without)

    @property
    def analysis(self):
        return analysed(self.model, self.without)

    def _point(self, kind):
        return next(point for point in self.analysis.equilibria if point.kind == kind)

    def R0(self):
        return "not defined" if self.analysis.R0 is None else f"{self.analysis.R0:.6g}"

    def initial_effective_R(self):
        return f"{self.analysis.initial_effective_R:.4g}"

    def equilibrium(self, kind):
        return f"{listed(self._point(kind).state.values(), 6)}, {self._point(kind).stability.verdict}"

    def hurwitz(self, kind, order):
        point = self._point(kind)
        return f"{(point.infected_block or point.stability).hurwitz[order - 1]:.6f}"

    def lyapunov(self):
        return f"{self.analysis.lyapunov.verdict} {self.analysis.lyapunov.region}"

    def peak(self, state):
        return "{:.6g} at t = {:.2f}".format(*ocp.simulate(self.model).peak[state])

    def final(self):
        return listed(np.round(list(ocp.simulate(self.model).final.values()), 4), 4)

    def objective_under(self, control):
        return f"{ocp.simulate(self.model, control).objective:.5g}"

    def optimum(self):
        return f"{solved(self.model).objective:.6g}"

    def largest_control(self, name):
        return f"{solved(self.model).controls[name].max():.3f}"

    def control_ends(self, name):
        return "{:.2f} and {:.2f}".format(*solved(self.model).controls[name][[0, -1]])

    def at_most_until(self, name):
        best = solved(self.model)
        times = best.t[best.controls[name] > self.model.controls[name].max - AT_BOUND]
        return f"{times[-1]:.1f}" if len(times) else "never at 1"

    def turns(self, state):
        run = ocp.simulate(self.model, solved(self.model), steps=6000)
        rising = np.diff(run.states[state]) > 0
        return " and ".join(f"{t:.1f}" for t in run.t[1:-1][rising[1:] != rising[:-1]])


def page():
    lines = [INTRODUCTION]
    for paper in tomllib.loads(PRINTED.read_text(encoding="utf-8"))["paper"]:
        models = [ocp.load(name) for name in paper["models"]]
        lines += [f"## {models[0].name}\n", f"{models[0].source}.\n", f"{paper['remark']}\n"]
        rows = [["", "printed", *(f"`{model.name}`" for model in models)], ["---"] * (2 + len(models))]
        for figure in paper["figure"]:
            measures = [Measures(m.with_parameters(figure.get("set")), paper.get("without", ())) for m in models]
            computed = [getattr(each, figure["measure"])(*figure.get("arguments", ())) for each in measures]
            rows.append([figure["what"], figure["printed"], *computed])
        lines += [f"| {' | '.join(row)} |" for row in rows] + [""]
        remarks = [f"- {figure['what']}: {figure['remark']}" for figure in paper["figure"] if "remark" in figure]
        lines += [*remarks, ""] * bool(remarks)
    return "\n".join(lines)


if __name__ == "__main__":
    sys.stdout.buffer.write(page().encode())
