"""Naming the stored file that cannot be read, where no checksum tells."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from gridclear.results.checksums import COPY_AGAIN, damaged

FAULTS = OSError, pa.ArrowException


@contextmanager
def reading(files: Iterable[Path]) -> Iterator[None]:
    """An error that is not the files' fault, such as that of a wrong filter, goes on as it is."""
    try:
        yield
    except FAULTS:
        for path in files:
            require_sound(path, COPY_AGAIN)
        raise


def require_sound(path: Path, fix: str) -> None:
    try:
        with pq.ParquetFile(path) as file:
            file.read(use_threads=False)
    except FAULTS:
        raise damaged(path, fix) from None
