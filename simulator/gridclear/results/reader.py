"""Reading stored results."""

from collections.abc import Iterator
from itertools import chain, repeat
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.parquet as pq

from gridclear.errors import InputError, Problem, printable, suggest
from gridclear.market.table_names import STATIC
from gridclear.results.checksums import OF_FILES, OF_PARTS, Verifier
from gridclear.results.damaged_files import reading
from gridclear.results.folder import (
    INPUTS,
    PART_PATTERN,
    read_manifest,
    static_file,
    static_names,
    table_names,
)
from gridclear.results.summary import summary

if TYPE_CHECKING:
    import pandas as pd


class ResultsReader:
    """The manifest and the tables of a results folder."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        self.manifest: dict[str, Any] = read_manifest(Path(folder))
        self._read: dict[str, pd.DataFrame] = {}
        self._verifier = Verifier()

    @property
    def tables(self) -> list[str]:
        """All but the static ones, such as `units`. A schedule's are named like `pre_dispatch/prices`."""
        names = table_names(self.manifest)
        return [name for name in names if self._part_count(name) or self._files(name)]

    def _part_count(self, name: str) -> int:
        """Only a run's manifest counts parts; that of any other study has a checksum for each."""
        if "parts" in self.manifest:
            return int(self.manifest["parts"].get(name, 0))
        return len(self.manifest.get(OF_PARTS, {}).get(name, "").split())

    def _files(self, name: str) -> list[Path]:
        """Those that the manifest counts, so that all tables end together while a run is still writing."""
        count = self._part_count(name) if "parts" in self.manifest else None
        return sorted((self.folder / name).glob(PART_PATTERN))[:count]

    def _whole_files(self, name: str) -> Iterator[Path]:
        """Each is verified as it is reached."""
        latest = read_manifest(self.folder)  # a resumed run or a sweep may have written a file again
        if latest.get("id") != self.manifest.get("id"):
            raise InputError(
                Problem(self.folder, "other results have replaced these.", "Open the folder again.")
            )
        if len(files := self._files(name)) < self._part_count(name):
            cause = "a file of this table is missing."
            raise InputError(Problem(self.folder / name, cause, "Copy the whole folder, or open it again."))
        checksums = chain(latest.get(OF_PARTS, {}).get(name, "").split(), repeat(None))
        return map(self._verifier.require, files, checksums)

    def _verified(self, path: Path) -> Path:
        """A static table, or the copy of an input."""
        checksum = self.manifest.get(OF_FILES, {}).get(path.relative_to(self.folder).as_posix())
        return self._verifier.require(path, checksum)

    def _stored_input(self, name: str) -> Path:
        return self._verified(self.folder / INPUTS / name)

    def _stored_static(self, name: str) -> Path | None:
        path = static_file(self.folder, name)
        return self._verified(path) if name in static_names(self.manifest) and path.exists() else None

    def _static_source(self, name: str) -> Path | pa.BufferReader | None:
        return self._stored_static(name)

    def _sources(self, name: str) -> list[Any]:
        """The Parquet files of any table, static or not."""
        files = self._whole_files(name)
        if name in self.tables:
            return list(files)
        if name in STATIC and (source := self._static_source(name)):
            return [source]
        known = [*self.tables, *static_names(self.manifest)]
        raise KeyError(f"These results have no table {name!r}. {suggest(name, known)}")

    def table(self, name: str, columns: list[str] | None = None, filters: Any = None) -> "pd.DataFrame":
        """Read part of a table that may not fit in memory, as in `filters=[("bus", "==", 69)]`."""
        files = self._sources(name)
        with reading(files):
            source = files[0] if isinstance(files[0], pa.BufferReader) else files
            stored = pq.read_table(source, columns=columns, filters=filters, partitioning=None)
        table: pd.DataFrame = stored.to_pandas()
        return table

    def summary(self) -> str:
        return printable(summary(self.manifest))

    def __getitem__(self, name: str) -> "pd.DataFrame":
        if name not in self._read:
            self._read[name] = self.table(name)
        return self._read[name]

    def __getattr__(self, name: str) -> "pd.DataFrame":
        # A copy that is being made has no manifest yet.
        known = [each for each in table_names(vars(self).get("manifest", {})) if each.isidentifier()]
        if name not in known and not (name in STATIC and "manifest" in vars(self)):
            raise AttributeError(f"Results have no {name!r}. {suggest(name, known)}")
        try:
            return self[name]
        except KeyError as error:
            raise AttributeError(*error.args) from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *filter(str.isidentifier, self.tables), *static_names(self.manifest)]

    def __repr__(self) -> str:
        return self.summary()
