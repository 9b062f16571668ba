"""The commands that write results for other tools and for readers."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gridclear
from gridclear.cli.commands import PluginFiles, app, fresh_folder
from gridclear.cli.terminal import say

OUT_HELP = "A folder for CSV files, or a .csv, .xlsx or .m file. Default: a new RESULTS-csv."


@app.command()
def export(
    results: Annotated[Path, Argument(help="A results folder.")],
    out: Annotated[Path | None, Option(metavar="DIR|FILE", help=OUT_HELP)] = None,
    table: Annotated[
        list[str] | None, Option(metavar="NAME", help="Only this table or schedule; repeat for more.")
    ] = None,
    at: Annotated[
        str | None, Option(metavar="TIME", help="For a .m file: a time, or a period from 1.")
    ] = None,
    plugin: PluginFiles = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace files of the same names.")] = False,
) -> None:
    """Write tables as CSV or Excel, or a period as a solved MATPOWER case."""
    target = out or fresh_folder(str(results), "csv")
    written = gridclear.export(
        results, target, tables=table or (), at=at, plugins=plugin or (), overwrite=overwrite, note=say
    )
    say(f"Wrote {written[0]}" if len(written) == 1 else f"Wrote {len(written)} files in {target}")


@app.command()
def report(
    results: Annotated[Path, Argument(help="The folder of a run, a replay, a comparison or a sweep.")],
    out: Annotated[
        Path | None, Option(metavar="FILE.html", help="Default: report.html in that folder.")
    ] = None,
) -> None:
    """Write the report of stored results, finished or not."""
    say(f"Open {gridclear.report(results, out)}")
