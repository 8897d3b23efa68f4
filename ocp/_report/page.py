"""ocp.report."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from html import escape
from pathlib import Path

import numpy as np

from ocp import __version__, _arguments
from ocp._analysis.study import analyze
from ocp._files import PathLike, replace_all, require_free
from ocp._formats import shown
from ocp._report import findings, markup, theory
from ocp._report.markup import Html, tag
from ocp._result import Result
from ocp._solve import solve
from ocp_models.errors import InputError
from ocp_models.model import Model

_GENERATOR = '<meta name="generator" content="ocp'  # a page with this in its head may be overwritten
_HEAD_BYTES = 400
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


@np.errstate(all="ignore")
def report(
    model: Model,
    path: PathLike,
    *,
    tol: float = _arguments.TOLERANCE,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Write the whole study of `model` as one self-contained page, and return the solve that it rests on.

    The page is written whatever that solve's status is, and says what it is. `time_limit` is for each solve.
    """
    file, options = Path(path), {"tol": tol, "time_limit": time_limit, "progress": progress}
    if file.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"{file}: the report is a web page. End its name in .html, and print it from a browser for a PDF."
        )
    require_free(file, lambda content: _GENERATOR.encode() in content[:_HEAD_BYTES])
    result = solve(model, tol=tol, time_limit=time_limit, progress=progress, check=False)
    analysis = analyze(model)

    def controlled(content: Iterable[Html]) -> Iterable[Html]:
        return content if model.controls else [markup.absent("This does not apply: the model has no control.")]

    sections = {
        "Model": theory.the_model(model),
        "R0, equilibria and stability": theory.dynamics(analysis),
        "Optimality system": controlled(theory.optimality_system(model)),
        "Optimal and uncontrolled trajectories" if model.controls else "Trajectories": findings.trajectories(
            result, analysis
        ),
        "Verification": findings.evidence(result),
        "Collocation against the sweep": controlled(findings.solvers(result, options)),
        "Strategy comparison": controlled(findings.strategies(result, options)),
    }
    facts = {"R0": "not defined" if analysis.R0 is None else shown(analysis.R0)}
    if model.controls:
        facts |= {"Objective": shown(result.objective, 6), "Status": str(result.status)}
    body = [
        tag("h1", model.title or model.name),
        *(tag("p", text, kind="source") for text in (model.source, model.notes) if text),
        tag("dl", *(tag("div", tag("dt", key), tag("dd", value)) for key, value in facts.items())),
        *(
            tag("section", tag("h2", f"{i}. {title}"), *content)
            for i, (title, content) in enumerate(sections.items(), 1)
        ),
        tag("footer", f"Made by ocp {__version__} from the model {model.name}."),
    ]
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'{_GENERATOR} {__version__}">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(model.title or model.name)}</title>",
        f"<style>\n{Path(__file__).with_name('page.css').read_text(encoding='utf-8')}</style>\n</head>\n<body>",
        *body,
        "</body>\n</html>\n",
    ]
    replace_all({file: "\n".join(lines).encode(errors="replace")})
    return result
