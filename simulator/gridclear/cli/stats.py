"""The command that sums up stored results."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gridclear
from gridclear.cli.commands import app
from gridclear.cli.terminal import say

MOST_ROWS = 60


@app.command()
def stats(
    results: Annotated[Path, Argument(help="The folder of a run, a comparison or a sweep.")],
    by: Annotated[
        str, Option(metavar="GROUP", help="fuel, technology, owner, unit, zone, hub, bus or branch.")
    ] = "unit",
    every: Annotated[
        str | None, Option(metavar="SPAN", help="day, month or year. Default: the whole run.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Where the whole table goes.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a file of that name.")] = False,
) -> None:
    """Sum up energy, emissions, money, prices or congestion."""
    table = gridclear.open_results(results).stats(by, every, out=out, overwrite=overwrite)
    shown, lines = table, list(table.attrs["notes"])
    if len(table) > MOST_ROWS:
        # Most branches never bind, so the first ones would say little.
        ranked = (
            table.sort_values("hours_binding", ascending=False, kind="stable") if by == "branch" else table
        )
        shown = ranked.head(MOST_ROWS).sort_index()
        which = f"The {MOST_ROWS} that bind longest" if by == "branch" else f"The first {MOST_ROWS}"
        lines.append(
            f"{which} of {len(table):,} rows are shown." + ("" if out else " --out FILE.csv writes all.")
        )
    if every:
        shown = shown.assign(time=[f"{time:%Y-%m-%d}" for time in shown["time"]])
    say(shown.to_string(index=False, na_rep="-", float_format=lambda value: f"{round(value, 2) + 0:,.2f}"))
    for line in [*lines, *([f"Wrote {out}"] if out else [])]:
        say(line)
