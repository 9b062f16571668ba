"""What a study returns: its stored tables, with their statistics and the charts of its report."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.parquet as pq

from gridclear.results.reader import ResultsReader
from gridclear.results.static_tables import static_tables

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure


class Results(ResultsReader):
    """A results folder. Tables are DataFrames, read on first use: `results.prices`, `results["prices"]`."""

    def stats(
        self,
        by: str = "unit",
        every: str | None = None,
        *,
        out: str | PathLike[str] | None = None,
        overwrite: bool = False,
    ) -> "pd.DataFrame":
        """Sums and means of a run, or of each run of a comparison or a sweep. See also `attrs["notes"]`.

        Args:
            by: "fuel", "technology", "owner" or "unit"; "zone", "hub" or "bus"; or "branch".
            every: "day", "month" or "year", in the run's time zone. Default: the whole run.
            out: A .csv file for the table.
            overwrite: Replace a file of that name.
        """
        from gridclear.studies.stats.table import stats

        return stats(self, by, every, None if out is None else Path(out), overwrite)

    def figures(self, *, bus: int | None = None) -> dict[str, "Figure"]:
        """The report's charts as Plotly figures, by name. `bus` is the one whose price parts are shown."""
        from gridclear.reports.notebook import figures
        from gridclear.studies.stored.analysis import RunAnalysis

        return figures(self, RunAnalysis, bus)

    def _static_source(self, name: str) -> Path | pa.BufferReader | None:
        """A run that has not stored this table has it made from its copy of the inputs."""
        stored, manifest = self._stored_static(name), self.manifest
        if stored or manifest["study"] != "run" or not manifest["progress"].get("periods_done"):
            return stored
        from gridclear.studies.stored.run import StoredRun

        if (table := static_tables(StoredRun(self).scenario).get(name)) is None:
            return None
        pq.write_table(table, in_memory := pa.BufferOutputStream())
        return pa.BufferReader(in_memory.getvalue())

    def _repr_html_(self) -> str:
        from gridclear.reports.notebook import as_html

        return as_html(self)


def open_results(folder: str | PathLike[str]) -> Results:
    """Open the results of a run, finished or not."""
    return Results(folder)
