"""The command that replays contingencies."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gridclear
from gridclear.cli.commands import Overwrite, PluginFiles, Settings, app, fresh_folder, parsed_overrides
from gridclear.cli.terminal import progress_bar, say
from gridclear.errors import InputError, Problem, RunError


@app.command()
def replay(
    source: Annotated[str, Argument(help="A scenario, a network file, or a run's results.")],
    outages: Annotated[
        list[str] | None,
        Argument(metavar="[NAMES]...", help="For --each-outage: names, or units, branches or links."),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where results go. Default: a new NAME-replay.")
    ] = None,
    at: Annotated[str | None, Option(metavar="TIME", help="Of a run: a time, or a period from 1.")] = None,
    trip: Annotated[
        list[str] | None, Option(metavar="NAME", help="A unit, branch or DC line; repeat for more.")
    ] = None,
    each_outage: Annotated[
        bool, Option("--each-outage", help="Replay and rank every single outage, or the NAMES after it.")
    ] = False,
    workers: Annotated[
        int | None, Option(metavar="N", help="For --each-outage. Default: one a core, if it is long.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler for --each-outage.")
    ] = None,
    settings: Settings = None,
    plugin: PluginFiles = None,
    no_report: Annotated[bool, Option("--no-report", help="Write no report.html.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Play events and trips second by second, with governors and regulators."""
    if outages and not each_outage:
        fix = "Put --each-outage before a list of outages, or --trip before each name."
        raise InputError(Problem("replay", f"it takes one source, and {outages[0]!r} is a second.", fix))
    named = [name.strip() for each in outages or () for name in each.split(",") if name.strip()]
    folder = out or fresh_folder(source, "replay")
    try:
        with progress_bar("Outages" if each_outage else "Seconds") as progress:
            results = gridclear.replay(
                source,
                folder,
                parsed_overrides(settings),
                at=at,
                trip=trip or (),
                each_outage=named if outages else each_outage,
                workers=workers,
                scheduler=scheduler,
                plugins=plugin or (),
                report=not no_report,
                overwrite=overwrite,
                progress=progress,
            )
    except (KeyboardInterrupt, RunError) as error:
        kept = (
            f" The outages so far are ranked in {folder}."
            if each_outage and (folder / "outages").is_dir()
            else ""
        )
        raise RunError(f"{str(error) or 'it was interrupted.'}{kept}") from None
    say(
        f"{results.summary()}\nResults are in {folder}"
        + ("" if no_report else f"\nOpen {folder / 'report.html'}")
    )
