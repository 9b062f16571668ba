"""Inputs given as Python objects. Each is saved as a file, then read, hashed and kept like any other."""

import shutil
import sys
import tempfile
import weakref
from os import PathLike
from pathlib import Path
from typing import Any

from gridclear.formats.networks.objects import save_network
from gridclear.formats.tables.frames import write_frame
from gridclear.formats.temporary_files import PREFIX

NETWORK = ("network", "case")


def is_object(key: tuple[str, ...], value: Any) -> bool:
    """Whether an override's value stands for a file."""
    if key == NETWORK:
        return not isinstance(value, str | PathLike | int | float | list)
    pandas = sys.modules.get("pandas")  # without it, there is no frame
    return (
        len(key) == 2
        and key[0] == "data"
        and isinstance(value, (pandas.DataFrame, pandas.Series) if pandas else ())
    )


def save_object(key: tuple[str, ...], value: Any, folder: Path) -> Path:
    """The same object gives the same name and bytes."""
    if key == NETWORK:
        return save_network(value, folder)
    path = folder / f"{key[-1] if key[-1].isidentifier() else 'table'}.parquet"
    write_frame(value, path)
    return path


class Objects:
    """The files of a scenario's objects, by key. They last as long as this does."""

    def __init__(self) -> None:
        self.files: dict[tuple[str | int, ...], Path] = {}

    def save(self, key: tuple[str, ...], value: Any) -> str:
        """Returns the name that stands for the object in the settings."""
        self.files[key] = save_object(key, value, self.folder())
        return self.files[key].name

    def folder(self, prefix: str = PREFIX) -> Path:
        folder = Path(tempfile.mkdtemp(prefix=prefix))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return folder
