"""Models by name or by path. The shipped ones are the catalog and the benchmark set."""

from __future__ import annotations

import os
from pathlib import Path

from ocp_models.errors import InputError
from ocp_models.model import Model, from_tables
from ocp_models.reader import read_document
from ocp_models.spelling import closest, quoted

_CATALOG = Path(__file__).parent / "catalog"
STARTER = Path(__file__).parent / "starter.toml"


def shipped(group: str) -> dict[str, Path]:
    """The files of the "catalog" or the "benchmark" group, by name."""
    folder = _CATALOG if group == "catalog" else _CATALOG / group
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def locate(model: str | os.PathLike[str]) -> Path:
    """The file for a name or a path. A shipped name wins over a file; write ./name for the file."""
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"got {quoted(model)} for a model. Give a catalog name or the path of a model file.")
    known = {**shipped("catalog"), **shipped("benchmark")}
    if isinstance(model, str) and model in known:
        return known[model]
    path = Path(model)
    if os.path.exists(path):
        return path
    neighbours = [str(other) for other in path.parent.glob("*.toml")] if os.path.isdir(path.parent) else []
    guess = closest(str(model), [*known, *neighbours])
    remedy = f"did you mean {guess!r}?" if guess else "`ocp list` shows the catalog."
    raise InputError(f"{model}: no such file or catalog model; {remedy}")


def load(model: str | os.PathLike[str]) -> Model:
    """The model with this catalog name, or in this file."""
    path = locate(model)
    return from_tables(read_document(path), str(model), path.parent)
