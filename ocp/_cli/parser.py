"""The commands and their options. Nothing here imports the numerical stack."""

from __future__ import annotations

import argparse
import re
from typing import Any, NoReturn

from ocp import __version__
from ocp._arguments import FIGURE_FORMATS, METHODS, SCHEMES
from ocp_models.spelling import closest

_ABOUT = """\
Optimal control of ODE models: write the equations once, get a checked optimum.

  ocp new flu.toml       a commented model file to edit
  ocp solve flu.toml     its optimal control
  ocp solve hbv-sitr     the same for a model of the catalog"""
_EXIT = "Exit status: 0 good, 1 no trustworthy answer, 2 bad input. `ocp COMMAND --help` gives the options."


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        if wrong := re.search(r"invalid choice: '(.*?)' \(choose from (.*)\)", message):
            guess = closest(wrong[1], re.findall(r"[\w-]+", wrong[2]))
            message += f"; did you mean {guess!r}?" if guess else ""
        elif re.search(r"invalid \w+ value: '-?\d+,\d+'", message):
            message += "; decimals take a point, and thousands no mark"
        self.exit(2, f"{self.prog}: {message}{'' if message.endswith('?') else '.'} See `{self.prog} --help`.\n")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        namespace, extra = super().parse_known_args(args, namespace)
        if extra:
            guess = (
                closest(extra[0].partition("=")[0], self._option_string_actions) if extra[0].startswith("-") else None
            )
            self.error(f"unrecognized argument {extra[0]!r}" + (f"; did you mean {guess}?" if guess else ""))
        return namespace, extra


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="ocp", description=_ABOUT, epilog=_EXIT)
    parser.add_argument("--version", action="version", version=f"ocp {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")

    def command(name: str, module: str, about: str, *examples: str, model: bool = True) -> argparse.ArgumentParser:
        listed = "examples:\n" + "\n".join(f"  ocp {name} {example}".rstrip() for example in examples)
        sub = commands.add_parser(name, help=about, description=f"{about[0].upper()}{about[1:]}.", epilog=listed)
        sub.set_defaults(module=module, function="list_models" if name == "list" else name)
        if model:
            sub.add_argument("model", metavar="MODEL", help="a name from `ocp list`, or the path of a model file")
        sub.add_argument("--set", action="append", default=[], metavar="NAME=VALUE",
                         help="change a parameter, initial.STATE or time.end; repeatable")  # fmt: skip
        sub.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
        return sub

    command("list", "catalog", "show the catalog and the benchmark set", "", model=False)
    new = command("new", "catalog", "write a model file to edit", "flu.toml", "tb.toml --from tb-sitr", model=False)
    new.add_argument("file", metavar="FILE", help="the file to create")
    new.add_argument("--from", dest="source", metavar="MODEL", help="copy this model, and not the starter")
    _simulate(
        command("simulate", "solving", "run a model under a given control", "hbv-svir", "tb-sitr --control r0=0.5")
    )
    _solve(
        command(
            "solve",
            "solving",
            "find the optimal control, and check it",
            "hbv-sitr --out best",
            "tb-sitr --method sweep",
        )
    )
    _analyze(command("analyze", "analysis", "R0, equilibria, stability and sensitivity", "tb-sitr",
                     "hbv-cirrhosis --without R --vary beta --out analysis"))  # fmt: skip
    derive = command("derive", "analysis", "the Hamiltonian, costate equations and control laws", "tb-sitr --latex")
    derive.add_argument("--latex", action="store_true", help="a LaTeX document; its equations need amsmath alone")
    _compare(
        command(
            "compare", "studies", "cost-effectiveness of each subset of the controls", "tb-sitr-protective --wtp 0.1"
        )
    )
    _scenarios(command("scenarios", "studies", "solve a table, a grid or a random sample of scenarios",
                       "tb-sitr table.csv --out batch", "tb-sitr --grid beta=0.3:0.7:5 --grid b2=0.1,1",
                       "tb-sitr-protective --tradeoff --out curve",
                       'tb-sitr-protective --vary "beta=uniform(0.4,0.6)" --samples 200 --out psa'))  # fmt: skip
    _bench(
        command(
            "bench",
            "benchmark",
            "compare the solvers for accuracy and time",
            "tb-sitr hbv-sitr --out bench",
            model=False,
        )
    )
    report = command("report", "studies", "the whole study as one HTML page", "tb-sitr-protective --out study.html")
    report.add_argument("--out", required=True, metavar="FILE.html", help="the page to write")
    _accuracy(report)
    return parser


def _accuracy(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--tol", type=float, metavar="X", help="relative tolerance on objective and constraints (1e-5)")
    sub.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each solve")


def _mesh(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--elements", type=int, metavar="N", help="a fixed uniform mesh, without refinement")
    sub.add_argument("--scheme", choices=SCHEMES, help="the collocation points (radau)")
    sub.add_argument("--degree", type=int, metavar="N", help="their number in an element (3)")


def _outputs(sub: argparse.ArgumentParser, what: str, plot: bool = True) -> None:
    sub.add_argument("--out", metavar="DIR", help=f"write {what}")
    sub.add_argument("--figures", choices=FIGURE_FORMATS, default="png", help="the format of the figures in DIR (png)")
    if plot:
        sub.add_argument("--plot", metavar="FILE", help="write the main figure: .png, .svg or .pdf")


def _simulate(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--control", action="append", default=[], metavar="U=VALUE|TABLE",
                     help="a constant, or a table with a column t; repeatable. Other controls are off")  # fmt: skip
    sub.add_argument("--method", choices=("rk4", "collocation"), help="collocation copes with stiffness (rk4)")
    sub.add_argument("--steps", type=int, metavar="N", help="a fixed number of RK4 steps")
    _mesh(sub)
    _outputs(sub, "trajectory.csv, summary.json and a figure")


def _solve(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--method", choices=METHODS, help="(collocation)")
    sub.add_argument("--only", metavar="U1,U2", help="optimise these controls, and switch the others off")
    _accuracy(sub)
    sub.add_argument("--starts", type=int, metavar="N", help="try N first guesses, and say if they disagree")
    sub.add_argument("--warm-start", metavar="DIR", help="start from a result that --out saved")
    _mesh(sub)
    _outputs(sub, "trajectory.csv, summary.json, result.json and figures")
    sub.add_argument("--verbose", action="store_true", help="let IPOPT print")


def _analyze(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--control", action="append", default=[], metavar="U=VALUE", help="hold a control constant; repeatable"
    )
    sub.add_argument("--without", metavar="R,...", help="leave out states that feed nothing back")
    sub.add_argument(
        "--vary", metavar="NAME[=LOW:HIGH]", help="the parameter for the threshold R0 = 1 and the bifurcation diagram"
    )
    sub.add_argument(
        "--start", action="append", default=[], metavar="S=30,I=15", help="a start for the phase portrait; repeatable"
    )
    sub.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="for the closed forms; past it there are numbers only (6)"
    )
    _outputs(sub, "analysis.json, tables and figures")


def _compare(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--only", metavar="U1,U2", help="compare the subsets of these controls")
    sub.add_argument("--strategy", action="append", metavar="U1,U2", help="compare just the named subsets; repeatable")
    sub.add_argument("--wtp", type=float, metavar="X", help="willingness to pay for a unit of burden averted")
    _accuracy(sub)
    _outputs(sub, "strategies.csv, policies.csv and the cost-effectiveness plane")


def _scenarios(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "table", nargs="?", metavar="TABLE", help="CSV, TSV or xlsx: a row a scenario, columns named as for --set"
    )
    sub.add_argument(
        "--grid", action="append", metavar="NAME=A,B|LOW:HIGH:N", help="every combination of these values; repeatable"
    )
    sub.add_argument(
        "--tradeoff", nargs="?", const=11, type=int, metavar="N", help="cost against burden, at N weights (11)"
    )
    sub.add_argument("--vary", action="append", metavar="NAME=DISTRIBUTION",
                     help="uniform(low,high), loguniform(low,high), triangular(low,mode,high), normal(mean,sd), "
                     "lognormal(mean,sd), gamma(mean,sd) or beta(a,b); repeatable")  # fmt: skip
    sub.add_argument("--samples", type=int, metavar="N", help="of the Latin hypercube (100)")
    sub.add_argument("--seed", type=int, metavar="N", help="of the Latin hypercube (0)")
    sub.add_argument(
        "--strategy", action="append", metavar="U1,U2", help="with --vary: the subsets to compare; repeatable"
    )
    sub.add_argument("--method", choices=METHODS, help="(collocation)")
    sub.add_argument("--only", metavar="U1,U2", help="optimise these controls, and switch the others off")
    _accuracy(sub)
    sub.add_argument("--workers", type=int, metavar="N", help="processes (all cores)")
    sub.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    _outputs(sub, "each result as it finishes, then tables and figures; run again to resume")


def _bench(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("models", nargs="*", metavar="MODEL", help="names or paths (the benchmark set)")
    sub.add_argument("--repeats", type=int, metavar="N", help="runs whose median time is reported (3)")
    sub.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each solve (10)")
    _outputs(sub, "bench.csv, bench.json and figures", plot=False)
