"""The file from which a run resumes."""

import json
import zlib
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np

from gridclear.engine.checkpoint.serialisation import Deserialiser, NotPlainData, Serialiser, records_in
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import Snapshot
from gridclear.errors import InputError, Problem, RunError
from gridclear.results.folder import CHECKPOINT, START_AGAIN

UNREADABLE = OSError, EOFError, BadZipFile, zlib.error, ValueError, LookupError, TypeError, RuntimeError


class Checkpoint(NamedTuple):
    snapshot: Snapshot
    totals: dict[str, Any]
    parts: dict[str, int]  # by table: how many files it had
    checksums: dict[str, str]  # by table: of those files


def write_checkpoint(path: Path, scenario: Scenario, checkpoint: Checkpoint) -> None:
    serialiser = Serialiser(dict(records_in(scenario)))
    try:
        tree = json.dumps(serialiser.pack(checkpoint, "checkpoint"))
    except NotPlainData as error:
        raise RunError(f"{error}, which cannot be saved") from error
    with path.open("wb") as file:
        np.savez(file, tree=np.frombuffer(tree.encode(), np.uint8), **serialiser.arrays)  # type: ignore[arg-type]


def read_checkpoint(folder: Path, scenario: Scenario) -> Checkpoint | None:
    if not (path := folder / CHECKPOINT).exists():
        return None
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            if arrays.zip.testzip():  # NumPy may stop short of an array's end, where its CRC is compared
                raise ValueError("a checksum differs")
            tree = json.loads(arrays["tree"].tobytes())
            checkpoint = Deserialiser(dict(records_in(scenario)), arrays).unpack(tree)
        if not isinstance(checkpoint, Checkpoint):
            raise ValueError("it holds something else")
    except UNREADABLE as error:
        cause = f"this checkpoint is damaged, or of another release ({type(error).__name__})."
        raise InputError(Problem(path, cause, START_AGAIN)) from error
    return checkpoint
