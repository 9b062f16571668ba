"""Picks the reader of a network file."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from gridclear.errors import InputError, Problem
from gridclear.formats.networks.case import Case
from gridclear.formats.networks.case_tables import MOST_BYTES, SMALLER_FIX
from gridclear.formats.networks.matpower import read_mat, read_matpower
from gridclear.formats.networks.psse.raw import read_raw

READERS: dict[str, Callable[[Path], Case]] = {".m": read_matpower, ".mat": read_mat, ".raw": read_raw}


def read_network(path: Path) -> Case:
    """By the file's suffix. One that is not known is taken for MATPOWER's text."""
    check_size(path)
    return READERS.get(path.suffix.lower(), read_matpower)(path)


def check_size(path: Path) -> None:
    with suppress(OSError):  # the reader says why a file cannot be opened
        if (size := path.stat().st_size) > MOST_BYTES:
            cause = f"this file has {size / 1e6:,.0f} MB, more than the limit of {MOST_BYTES / 1e6:.0f} MB."
            raise InputError(Problem(path, cause, SMALLER_FIX))
