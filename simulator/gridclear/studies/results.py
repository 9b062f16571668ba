"""What a study returns: its stored tables, with the charts of its report."""

from os import PathLike
from typing import TYPE_CHECKING

from gridclear.results.reader import ResultsReader

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Results(ResultsReader):
    """A results folder. Tables are DataFrames, read on first use: `results.prices`, `results["prices"]`."""

    def figures(self, *, bus: int | None = None) -> dict[str, "Figure"]:
        """The report's charts as Plotly figures, by name. `bus` is the one whose price parts are shown."""
        from gridclear.reports.notebook import figures

        return figures(self, bus)

    def _repr_html_(self) -> str:
        from gridclear.reports.notebook import as_html

        return as_html(self)


def open_results(folder: str | PathLike[str]) -> Results:
    """Open the results of a run, finished or not."""
    return Results(folder)
