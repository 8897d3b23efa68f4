"""A batch's folder: batch.json says what it is for, and results/000001.json holds the first scenario's result."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ocp._files import PathLike, replace_all, require_free
from ocp._formats import as_json
from ocp._scenarios.design import Scenario
from ocp._scenarios.job import Finished, Job, Record
from ocp_models.errors import InputError

FORMAT = 1


class Store:
    def __init__(self, folder: PathLike, job: Job, scenarios: Sequence[Scenario]) -> None:
        self._results, self._scenarios, label = (Path(folder) / "results", scenarios, Path(folder) / "batch.json")
        identity = hashlib.sha256(json.dumps([job.identity, list(map(asdict, scenarios))]).encode()).hexdigest()
        try:
            found = json.loads(label.read_bytes())
            version, same = int(found["format"]), found["identity"] == identity
        except (OSError, ValueError, KeyError, TypeError):
            require_free(label)
            for index in range(len(scenarios)):
                require_free(self._path(index))
            about = {"format": FORMAT, "identity": identity, "scenarios": len(scenarios), "options": job.options}
            replace_all({label: as_json({**about, "model": job.model.to_dict()})})
            return
        if version > FORMAT:
            raise InputError(f"{label}: it has format {version}, and this ocp reads up to {FORMAT}. Upgrade ocp.")
        if not same:
            raise InputError(
                f"{folder}: it holds a batch for another model, table or options, and results are never mixed. "
                "Choose another folder, or remove this one."
            )

    def _path(self, index: int) -> Path:
        return self._results / f"{index + 1:06d}.json"

    def saved(self, index: int) -> Record | None:
        """None if it is missing or damaged, and so still to do."""
        try:
            record = json.loads(self._path(index).read_bytes())["scenario"]
            if Scenario(record.pop("name"), record.pop("settings")) != self._scenarios[index]:
                return None
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None
        return {**record, **{key: np.array(record[key], float) for key in record.keys() & {"series"}}}

    def save(self, finished: Finished) -> None:
        if finished.saved:
            replace_all({self._path(finished.index): finished.saved})
