"""Naming the stored file that cannot be read."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from gridclear.errors import InputError, Problem

FAULTS = OSError, pa.ArrowException


@contextmanager
def reading(files: Iterable[Path]) -> Iterator[None]:
    """An error that is not the files' fault, such as that of a wrong filter, goes on as it is."""
    try:
        yield
    except FAULTS:
        for path in files:
            require_sound(path, "Copy it again, or run again.")
        raise


def require_sound(path: Path, fix: str) -> None:
    try:
        with pq.ParquetFile(path) as file:
            file.read(use_threads=False)
    except FAULTS:
        raise InputError(Problem(path, "this file is missing or damaged.", fix)) from None
