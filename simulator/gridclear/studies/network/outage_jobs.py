"""Batches of outages on Dask's workers."""

import json
import pickle
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from gridclear.engine.events import Event
from gridclear.engine.physics.each_outage import EachOutage, Row
from gridclear.engine.plugins import FILE_MODULE_PREFIX, PLUGIN_FAULTS, describe
from gridclear.errors import RunError

if TYPE_CHECKING:
    from gridclear.studies.sweep.cluster import Cluster

ROWS = "rows.json"
Outages = Sequence[tuple[str, Event]]


@dataclass(frozen=True)
class OutageJob:
    study: bytes  # the solved state itself, so that no worker reads or initialises the case again
    version: str
    outages: Outages

    def resumed(self, folder: Path) -> "OutageJob":
        return self

    def run(self, folder: Path) -> str:
        if (own := version("gridclear")) != self.version:
            return f"the worker has gridclear {own}, and the caller {self.version}."
        study: EachOutage = pickle.loads(self.study)
        rows, failure = [], ""
        for name, outage in self.outages:
            try:
                rows.append(study.row(name, outage))
            except PLUGIN_FAULTS as error:
                failure = failure or f"at {name}: {describe(error)}"
        folder.mkdir(parents=True)
        (folder / ROWS).write_text(json.dumps(rows), "utf-8")
        return failure

    def receive(self, files: list[str], draft: Path, folder: Path) -> None:
        (draft / ROWS).replace(folder)


def rows_from_workers(cluster: "Cluster", study: EachOutage, outages: Outages, at_once: int) -> Iterator[Row]:
    """In any order. A batch that fails does not stop the others."""
    packed, own, errors = _packed(study), version("gridclear"), []
    jobs = {
        str(at): OutageJob(packed, own, outages[at : at + at_once]) for at in range(0, len(outages), at_once)
    }
    with tempfile.TemporaryDirectory(prefix="gridclear-outages-") as scratch:
        for name, error in cluster.run(jobs, Path(scratch)):
            if (received := Path(scratch, name)).exists():
                yield from json.loads(received.read_text("utf-8"))
            if error:
                errors.append(error)
    if errors:
        raise RunError(f"{len(errors)} of {len(jobs)} batches of outages failed. The first: {errors[0]}")


def _packed(study: EachOutage) -> bytes:
    """With the code of any dynamic model from a plug-in's file, which a worker could not import."""
    import cloudpickle

    from_files = [module for name, module in sys.modules.items() if name.startswith(FILE_MODULE_PREFIX)]
    for module in from_files:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(study))
    except (pickle.PicklingError, TypeError) as error:
        raise RunError(f"a plug-in's model cannot be sent to workers ({error}). Add --workers 1.") from error
    finally:
        for module in from_files:
            cloudpickle.unregister_pickle_by_value(module)
