"""The command that checks a dispatch against outages."""

from collections import Counter
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gridclear
from gridclear.cli.commands import Overwrite, PluginFiles, app
from gridclear.cli.terminal import say

MOST_ROWS = 8


@app.command()
def security(
    source: Annotated[str, Argument(help="A run's results, or a scenario to run first.")],
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Where the table goes.")] = None,
    at: Annotated[
        str | None,
        Option(metavar="TIME", help="A time, or a period from 1. Default: that of highest demand."),
    ] = None,
    outage: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Only this outage, such as G1 or 1-2+G3; repeat for more."),
    ] = None,
    no_redispatch: Annotated[bool, Option("--no-redispatch", help="Ignore any stored re-dispatch.")] = False,
    plugin: PluginFiles = None,
    overwrite: Overwrite = False,
) -> None:
    """Say which outages would overload what, in AC."""
    table = gridclear.security(
        source,
        out,
        at=at,
        outages=outage or (),
        redispatch=not no_redispatch,
        plugins=plugin or (),
        overwrite=overwrite,
    )
    say(
        f"{table.attrs['time']:%Y-%m-%d %H:%M}: {table['outage'].nunique():,} of {table.attrs['checked']:,} "
        "outages lose load or break a limit."
    )
    if intact := table.attrs["intact"]:
        kinds = Counter(kind for kind, _, _ in intact)
        listed = ", ".join(f"{kind} ({count:,})" for kind, count in kinds.items())
        say(f"Before any outage, the dispatch already breaks limits in AC: {listed}.")
    for kind, same in table.groupby("kind", sort=False):
        say(
            f"\n{kind}: {len(same):,}"
            + (f", of which the largest {MOST_ROWS}" if len(same) > MOST_ROWS else "")
        )
        largest = same.nlargest(MOST_ROWS, "amount")[["outage", "element", "amount"]]
        say(largest.to_string(index=False, float_format="{:,.4f}".format))
    if out:
        say(f"Wrote {out}")
