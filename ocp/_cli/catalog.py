"""ocp list and ocp new. They need no numerical library."""

from __future__ import annotations

import os
from argparse import Namespace
from pathlib import Path

from ocp._cli import options
from ocp._cli.terminal import Output
from ocp._files import replace_all, require_free
from ocp._formats import as_table
from ocp_models.errors import InputError
from ocp_models.library import STARTER, locate, shipped
from ocp_models.reader import read_document, read_text
from ocp_models.writer import as_toml


def list_models(args: Namespace) -> Output:
    models, blocks = [], []
    for group, heading in (("catalog", "Catalog"), ("benchmark", "Benchmark set")):
        entries = []
        for name, path in shipped(group).items():
            document = read_document(path)
            names = {key: list(document.get(key, ())) for key in ("states", "controls")}
            entries.append(
                {"name": name, "group": group, "title": document["title"], "source": document["source"], **names}
            )
        models += entries
        rows = [(entry["name"], len(entry["states"]), len(entry["controls"]), entry["title"]) for entry in entries]
        blocks.append(as_table(rows, (heading, "states", "controls", "")))
    return Output({"models": models}, [*blocks, "`ocp new FILE --from NAME` copies one, with its source."])


def new(args: Namespace) -> Output:
    path, source = Path(args.file), locate(args.source or STARTER)
    if os.path.lexists(path):
        raise InputError(f"{path}: it exists already. Choose another name.")
    require_free(path)
    model = options.model(args, args.source or STARTER)
    # A copy keeps the comments, but would not have the new values, or find its input files.
    text = as_toml(model) if args.set or model.inputs else read_text(source)
    replace_all({path: text.encode()})
    return Output({"file": str(path)}, [f"Wrote {path}. Edit it, then run: ocp solve {path}"])
