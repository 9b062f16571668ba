"""The command that replays contingencies."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gridclear
from gridclear.cli.commands import Overwrite, PluginFiles, Settings, app, fresh_folder, parsed_overrides
from gridclear.cli.terminal import progress_bar, say
from gridclear.errors import RunError


@app.command()
def replay(
    source: Annotated[str, Argument(help="A scenario, a network file, or a run's results.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where results go. Default: a new NAME-replay.")
    ] = None,
    at: Annotated[str | None, Option(metavar="TIME", help="Of a run: a time, or a period from 1.")] = None,
    trip: Annotated[
        list[str] | None, Option(metavar="NAME", help="A unit, branch or DC line; repeat for more.")
    ] = None,
    each_outage: Annotated[
        bool, Option("--each-outage", help="Replay and rank every single outage.")
    ] = False,
    settings: Settings = None,
    plugin: PluginFiles = None,
    no_report: Annotated[bool, Option("--no-report", help="Write no report.html.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Play events and trips second by second, with governors and regulators."""
    folder = out or fresh_folder(source, "replay")
    try:
        with progress_bar("Outages" if each_outage else "Seconds") as progress:
            results = gridclear.replay(
                source,
                folder,
                parsed_overrides(settings),
                at=at,
                trip=trip or (),
                each_outage=each_outage,
                plugins=plugin or (),
                report=not no_report,
                overwrite=overwrite,
                progress=progress,
            )
    except KeyboardInterrupt:
        raise RunError("it was interrupted.") from None
    say(
        f"{results.summary()}\nResults are in {folder}"
        + ("" if no_report else f"\nOpen {folder / 'report.html'}")
    )
