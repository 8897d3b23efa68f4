"""ocp against its peers, in one run. Prints the tables of docs/speed.md.

    python benchmarks/speed.py [fixed default ages regions memory sweep scaling process] [NAME ...] [MODEL.toml ...]

Names of the catalog choose the rows of `default`, and files those of `ages`.

Each timing is the median processor time of several, each in a new fork of this process (so Linux only),
which has done its imports and solved one unrelated toy problem with each tool.
So no timing has seen its model before.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import gc
import multiprocessing
import resource
import subprocess
import sys
import time
import tomllib
from functools import partial
from itertools import product
from pathlib import Path
from statistics import geometric_mean, median

import numpy as np
import peers
import textbook
from allocation import allocation

import ocp
from ocp._bench.machine import describe

REPEATS = 5
MESHES = (10, 15, 25, 35, 50, 70, 100, 140)
RIGHT = 2e-5  # relative to the reference optimum, as far as that is known
ROOT = Path(__file__).parents[1]
REFERENCES = tomllib.loads((ROOT / "data" / "optima.toml").read_text())
OPTIMA = {**REFERENCES["catalog"], **REFERENCES["benchmark"]}
VARIANTS = [{"bounded": bounded, "tuned": tuned} for bounded, tuned in product((False, True), (True, False))]


def processor_time():
    """With that of finished subprocesses, in which GEKKO solves."""
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def once(work, clock=processor_time):
    """Seconds, the answer, and the peak memory in MB above this process's."""
    ours, theirs = multiprocessing.Pipe()

    def child():
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        started = clock()
        answer = work()
        seconds = clock() - started
        theirs.send((seconds, answer, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024))

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    theirs.close()
    found = ours.recv()
    process.join()
    return found


def race(*works, repeats=REPEATS, clock=processor_time):
    """(seconds, answer, memory) of each. They take turns, so that a slow spell of the machine hits all alike."""
    rounds = [[once(work, clock) for work in works]]
    for _ in range(repeats - 1):
        rounds.append(
            [
                first if np.isnan(first[1]).any() else once(work, clock)
                for work, first in zip(works, rounds[0], strict=True)
            ]
        )
    return [(median(run[0] for run in runs), *runs[0][1:]) for runs in zip(*rounds, strict=True)]


def is_right(name, objective):
    return abs(objective / OPTIMA[name]["optimum"] - 1) <= max(RIGHT, 2 * OPTIMA[name].get("accuracy", 0))


def quickest(name, candidates):
    """Of those that are right; if none is, the one that comes closest."""
    runs = [(once(work), work) for work in candidates]
    error = lambda run: np.nan_to_num(abs(run[0][1] / OPTIMA[name]["optimum"] - 1), nan=np.inf)  # noqa: E731
    return min(runs, key=lambda run: (0, run[0][0]) if is_right(name, run[0][1]) else (1, error(run)))[1]


def ours(model, **options):
    result = ocp.solve(model, check=False, **options)
    return result.objective if result.status == "optimal" or "elements" in options else np.nan


def cell(name, run):
    error = abs(run[1] / OPTIMA[name]["optimum"] - 1)
    return f"{run[0]:.2f}" + (
        "" if is_right(name, run[1]) else " (failed)" if np.isnan(error) else f" (off by {error:.0e})"
    )


def table(header, rows):
    print(
        "",
        *(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows)),
        sep="\n",
        flush=True,
    )


def fixed():
    rows = []
    for name, elements in product(("hbv-sitr", "tb-sitr", "sir-reinfection"), (100, 400)):
        model = ocp.load(name)
        casadi = quickest(name, [partial(peers.casadi, model, elements, **variant) for variant in VARIANTS])
        rockit = quickest(name, [partial(peers.rockit, model, elements, bounded) for bounded in (False, True)])
        runs = race(partial(ours, model, elements=elements), casadi)
        runs += [once(rockit), once(partial(peers.gekko, model, elements))]
        ratios = (f"{runs[0][0] / runs[1][0]:.2f}", f"{runs[2][0] / runs[0][0]:.1f}")
        rows.append((name, elements, *(cell(name, run) for run in runs), *ratios))
    table(("model", "elements", "ocp", "CasADi", "rockit", "GEKKO", "ocp / CasADi", "rockit / ocp"), rows)


def coarsest(name, model, variants):
    """CasADi's fewest elements that are right, with its quickest variant there; None if none is."""
    for elements in MESHES:
        runs = [(once(work), work) for work in (partial(peers.casadi, model, elements, **v) for v in variants)]
        if right := [(run[0], work) for run, work in runs if is_right(name, run[1])]:
            return elements, min(right, key=lambda pair: pair[0])[1]
    return None


def default(*names):
    rows, ratios = [], ([], [])
    for name in names or OPTIMA:
        model = ocp.load(name)
        variants = [variant for variant in VARIANTS if model.epidemic or not variant["bounded"]]
        works = [quickest(name, [partial(peers.casadi, model, 100, **variant) for variant in variants])]
        elements, work = coarsest(name, model, variants) or (None, None)
        mine, *theirs = race(partial(ours, model), *works, *filter(None, [work]), repeats=3)
        row = [name, cell(name, mine)]
        for run, own in zip(theirs, ratios, strict=False):
            if is_right(name, run[1]):
                own.append(mine[0] / run[0])
            row += [cell(name, run), f"{own[-1]:.1f}" if is_right(name, run[1]) else ""]
        rows.append([*row, elements] if elements else [*row, "", "", f"over {MESHES[-1]}"])
    for label, average in (("median", median), ("geometric mean", geometric_mean)):
        rows.append((label, "", "", f"{average(ratios[0]):.1f}", "", f"{average(ratios[1]):.1f}", ""))
    table(("model", "ocp", "CasADi, 100 elements", "ratio", "CasADi, coarsest", "ratio", "its elements"), rows)


def ages(*files):
    """CasADi has the coarsest mesh that reaches 1e-5 of ocp's solve at 1e-7. Other models can be given as files."""
    models = [ocp.load(file) for file in files or [ROOT / "tests/cases/solve/four_age_groups.toml"]]
    rows = []
    for model in models if files else [*models, allocation(16)]:
        exact = once(partial(ours, model, tol=1e-7))[1]
        for elements in MESHES[2:]:
            works = [partial(peers.casadi, model, elements, bounded=bounded, tuned=True) for bounded in (True, False)]
            if abs((first := once(works[0]))[1] / exact - 1) <= 1e-5:
                break
        right = [run for run in zip((first, once(works[1])), works, strict=True) if abs(run[0][1] / exact - 1) <= 1e-5]
        if not right:
            rows.append((model.name, len(model.states), f"over {elements}", "", "", "", ""))
            continue
        mine, theirs = race(partial(ours, model), min(right, key=lambda run: run[0][0])[1], repeats=3)
        times = (f"{value:.2f}" for value in (mine[0], theirs[0], mine[0] / theirs[0]))
        rows.append((model.name, len(model.states), elements, *times, f"{abs(mine[1] / exact - 1):.0e}"))
    table(("model", "states", "CasADi's elements", "ocp", "CasADi", "ocp / CasADi", "ocp's error"), rows)


def regions():
    def solved(model):
        result = ocp.solve(model)
        return len(model.states), result.evidence.elements, result.iterations

    runs = {count: once(partial(solved, allocation(16, count))) for count in (1, 2, 5)}
    table(
        ("regions of 16 ages", "seconds", "added memory, MB", "states", "elements", "IPOPT's iterations"),
        [(count, f"{seconds:.1f}", f"{added:.0f}", *sizes) for count, (seconds, sizes, added) in runs.items()],
    )


def memory():
    def peaks(count):
        ocp.scenarios(ocp.load("hbv-sitr-contact"), grid={"alpha": np.linspace(0.3, 0.55, count)}, workers=1)
        return [resource.getrusage(who).ru_maxrss // 1024 for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]

    table(("scenarios", "parent, peak MB", "worker, peak MB"), [(n, *once(partial(peaks, n))[1]) for n in (100, 1000)])


def sweep():
    model = ocp.load("hbv-sitr-contact")
    sweeps = once(lambda: ocp.solve(model, "sweep").iterations)[1]
    mine, plain = race(partial(ours, model, method="sweep"), partial(textbook.sweep, model, 1000, sweeps))
    rows = [
        (label, f"{run[0]:.3f}", f"{run[1]:.1f}")
        for label, run in (("ocp, compiling and checking included", mine), ("NumPy loop", plain))
    ]
    table((f"hbv-sitr-contact, 1000 steps, {sweeps} sweeps", "seconds", "objective"), rows)
    print(f"\nNumPy loop / ocp {plain[0] / mine[0]:.1f}")


def chain(patches):
    """SEIR patches in a row, each infected by its neighbours and with a vaccination control of its own."""
    states, dynamics, incidence = {}, {}, {}
    for i in range(patches):
        near = " + ".join(f"I{j}" for j in (i - 1, i + 1) if 0 <= j < patches) or "0"
        incidence[f"E{i}"] = force = f"beta*S{i}*(I{i} + mixing*({near}))"
        states |= {f"S{i}": 0.97, f"E{i}": 0.01, f"I{i}": 0.02 / (1 + i), f"R{i}": 0}
        dynamics |= {f"S{i}": f"-{force} - u{i}*S{i}", f"E{i}": f"{force} - sigma*E{i}"}
        dynamics |= {f"I{i}": f"sigma*E{i} - gamma*I{i}", f"R{i}": f"gamma*I{i} + u{i}*S{i}"}
    return ocp.Model(
        name=f"chain-{patches}",
        time={"end": 60},
        parameters={"beta": 0.5, "mixing": 0.1, "sigma": 0.3, "gamma": 0.15},
        states=states,
        controls={f"u{i}": {"min": 0, "max": 0.2} for i in range(patches)},
        dynamics=dynamics,
        objective={"running": " + ".join(f"I{i} + 10*u{i}^2" for i in range(patches))},
        epidemic={"infected": [name for name in states if name[0] in "EI"], "incidence": incidence},
    )


def scaling():
    model = ocp.load("tb-sitr")
    works = {f"tb-sitr, {n} elements": partial(ocp.solve, model, elements=n) for n in (200, 2000)}
    works |= {f"chain of {4 * n} states": partial(ocp.solve, chain(n)) for n in (1, 10, 25)}
    runs = race(*(lambda work=work: work().objective for work in works.values()), repeats=3)
    table(
        ("problem", "seconds", "added memory, MB"),
        [(label, f"{run[0]:.2f}", f"{run[2]:.0f}") for label, run in zip(works, runs, strict=True)],
    )
    print(
        f"\n10 times the elements: {runs[1][0] / runs[0][0]:.1f} times the time; 10 times the states: "
        f"{runs[3][0] / runs[2][0]:.1f}"
    )


def process():
    commands = {
        "ocp solve hbv-sitr --json": [sys.executable, "-m", "ocp", "solve", "hbv-sitr", "--json"],
        "import pyomo.environ, pyomo.dae, cyipopt": [sys.executable, "-c", "import pyomo.environ, pyomo.dae, cyipopt"],
    }
    runs = race(
        *(partial(subprocess.check_call, command, stdout=subprocess.DEVNULL) for command in commands.values()),
        repeats=9,
    )
    table(
        ("whole process", "seconds"),
        [(f"`{label}`", f"{run[0]:.2f}") for label, run in zip(commands, runs, strict=True)],
    )
    print(f"\nsolve / import {runs[0][0] / runs[1][0]:.2f}")


def warm_up():
    toy = ocp.Model(
        name="toy",
        time={"end": 1},
        states={"x": 1},
        controls={"u": {"min": 0, "max": 1}},
        dynamics={"x": "-u*x"},
        objective={"running": "x + u^2"},
    )
    for work in (
        ours,
        partial(ours, method="sweep"),
        partial(peers.casadi, **VARIANTS[0]),
        partial(peers.rockit, bounded=True),
        peers.gekko,
    ):
        work(toy, elements=5)
    ocp.scenarios(toy, [{"time.end": 2}], workers=1, progress=False)
    gc.collect()
    gc.freeze()  # or a collection in a fork would copy every page, and be timed


if __name__ == "__main__":
    warm_up()
    print("; ".join(f"{key} {value}" for key, value in describe("casadi", "rockit-meco", "gekko").items()))
    parts = {part.__name__: part for part in (fixed, default, ages, regions, memory, sweep, scaling, process)}
    files = [word for word in sys.argv[1:] if word.endswith(".toml")]
    names = [word for word in sys.argv[1:] if word in OPTIMA]
    parts["ages"], parts["default"] = partial(ages, *files), partial(default, *names)
    for part in [word for word in sys.argv[1:] if word not in files + names] or parts:
        parts[part]()
