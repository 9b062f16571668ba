"""Reading stored results."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.parquet as pq

from gridclear.errors import InputError, Problem, printable, suggest
from gridclear.market.table_names import STATIC
from gridclear.results.damaged_files import reading
from gridclear.results.folder import PART_PATTERN, read_manifest, static_file, static_names, table_names
from gridclear.results.summary import summary

if TYPE_CHECKING:
    import pandas as pd


class ResultsReader:
    """The manifest and the tables of a results folder."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        self.manifest: dict[str, Any] = read_manifest(Path(folder))
        self._read: dict[str, pd.DataFrame] = {}

    @property
    def tables(self) -> list[str]:
        """All but the static ones, such as `units`. A schedule's are named like `pre_dispatch/prices`."""
        names = table_names(self.manifest)
        return [name for name in names if self.manifest.get("parts", {}).get(name) or self._files(name)]

    def _files(self, name: str) -> list[Path]:
        """Those that the manifest counts, so that all tables end together while a run is still writing."""
        counts = self.manifest.get("parts")
        return sorted((self.folder / name).glob(PART_PATTERN))[
            : None if counts is None else counts.get(name, 0)
        ]

    def _whole_files(self, name: str) -> list[Path]:
        if read_manifest(self.folder).get("id") != self.manifest.get("id"):
            raise InputError(
                Problem(self.folder, "other results have replaced these.", "Open the folder again.")
            )
        if len(files := self._files(name)) < self.manifest.get("parts", {}).get(name, 0):
            cause = "a file of this table is missing."
            raise InputError(Problem(self.folder / name, cause, "Copy the whole folder, or open it again."))
        return files

    def _stored_static(self, name: str) -> Path | None:
        path = static_file(self.folder, name)
        return path if name in static_names(self.manifest) and path.exists() else None

    def _static_source(self, name: str) -> Path | pa.BufferReader | None:
        return self._stored_static(name)

    def _sources(self, name: str) -> list[Any]:
        """The Parquet files of any table, static or not."""
        files = self._whole_files(name)
        if name in self.tables:
            return files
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
