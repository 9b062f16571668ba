"""CRC-32 checksums of stored files and of JSON. They show damage, and are no defence against forgery."""

import json
import time
import zlib
from collections.abc import Iterable
from pathlib import Path

from gridclear.errors import InputError, Problem

OF_PARTS = "part_checksums"
"""The manifest's key. By table: those of its files in order, as one text, which is cheap to write again."""
OF_FILES = "file_checksums"
"""The manifest's key. By path in the folder: those of the copies of inputs and of the static tables."""
OWN = "own_checksum"
COPY_AGAIN = "Copy it again, or run again."
BLOCK_BYTES = 2**18
COARSEST_FILE_TIME_SECONDS = 2  # FAT's


def file_checksum(path: Path) -> str:
    crc = 0
    with path.open("rb", buffering=0) as file:
        while block := file.read(BLOCK_BYTES):
            crc = zlib.crc32(block, crc)
    return f"{crc:08x}"


def json_checksum(content: object) -> str:
    """The same before it is written and after it is read, whatever the file's spacing."""
    return f"{zlib.crc32(as_json(content).encode()):08x}"


def as_json(content: object) -> str:
    return json.dumps(content, default=lambda array: array.tolist())


def appended(checksums: dict[str, str], more: Iterable[tuple[str, str]]) -> dict[str, str]:
    """By table: the checksums of its files, then those of further ones."""
    joined = dict(checksums)
    for table, later in more:
        joined[table] = f"{joined.get(table, '')} {later}".strip()
    return joined


def damaged(path: Path, fix: str = COPY_AGAIN) -> InputError:
    return InputError(Problem(path, "this file is missing or damaged.", fix))


class Verifier:
    """Compares files with their checksums, each once for as long as nothing writes to it."""

    def __init__(self, fix: str = COPY_AGAIN) -> None:
        self._fix = fix
        self._intact: dict[Path, tuple[object, ...]] = {}

    def require(self, path: Path, checksum: str | None) -> Path:
        """Earlier releases wrote no checksum, and their files pass."""
        if checksum is None:
            return path
        try:
            now, status = time.time(), path.stat()
            seen = checksum, status.st_size, status.st_mtime_ns, status.st_ctime_ns
            if self._intact.get(path) != seen and file_checksum(path) != checksum:
                raise damaged(path, self._fix)
        except OSError:
            raise damaged(path, self._fix) from None
        # A file that has just been written can be written again without a change in its times.
        if now - max(status.st_mtime, status.st_ctime) > COARSEST_FILE_TIME_SECONDS:
            self._intact[path] = seen
        return path
