"""One thin function for each command."""

import sys
from collections.abc import Sized
from itertools import chain, count, pairwise
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import gridclear
from gridclear.cli.terminal import command_line, progress_bar, say
from gridclear.errors import InputError, Problem, RunError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)

ScenarioName = Annotated[str, Argument(help="A .toml file, its folder, a bundled name or a network file.")]
Settings = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a scenario key.")]
PluginFiles = Annotated[
    list[Path] | None, Option("--plugin", metavar="FILE.py", help="Load a plug-in from a file.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier results there.")]


def _show_version(asked: bool) -> None:
    if asked:
        say(f"gridclear {gridclear.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Simulate wholesale electricity markets. Start with: gridclear run ieee118-day"""


@app.command()
def run(
    scenario: ScenarioName,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where results go. Default: a new NAME-results.")
    ] = None,
    settings: Settings = None,
    plugin: PluginFiles = None,
    no_report: Annotated[bool, Option("--no-report", help="Write no report.html.")] = False,
    overwrite: Overwrite = False,
    resume: Annotated[bool, Option("--resume", help="Go on with a run that was stopped.")] = False,
    split: Annotated[
        int | None, Option(metavar="N", help="Run it in N pieces at once, on Dask, and join them.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler for the pieces. Default: this machine.")
    ] = None,
    warm_up: Annotated[
        float | None,
        Option(metavar="HOURS", help="Cleared before each later piece. Default: what the units need."),
    ] = None,
) -> None:
    """Clear and settle every period of a scenario."""
    folder = out or fresh_folder(scenario, latest=resume)
    try:
        with progress_bar() as progress:
            results = gridclear.run(
                scenario,
                folder,
                parsed_overrides(settings),
                plugins=plugin or (),
                report=not no_report,
                overwrite=overwrite,
                resume=resume,
                progress=progress,
                split=split,
                scheduler=scheduler,
                warm_up=warm_up,
            )
    except (KeyboardInterrupt, RunError) as error:
        cause, when = (error, "Once that is mended") if str(error) else ("it was interrupted.", "To go on")
        again = [word for word in sys.argv[1:] if word not in ("--overwrite", "--resume")]
        typed = command_line("gridclear", *again, *(() if out else ("--out", str(folder))), "--resume")
        raise RunError(f"{cause}\nAny finished periods are in {folder}\n{when}, type: {typed}") from error
    say(results.summary())
    say(f"Ran in {results.manifest['progress']['seconds']:.1f} s. Results are in {folder}")
    if not no_report:
        say(f"Open {folder / 'report.html'}")


@app.command()
def check(scenario: ScenarioName, settings: Settings = None, plugin: PluginFiles = None) -> None:
    """Report every problem in a scenario's inputs. Solves nothing."""
    from gridclear.engine.plugins import Plugins
    from gridclear.formats.scenario.reader import read_scenario

    read = read_scenario(scenario, parsed_overrides(settings), Plugins(plugin or ()))
    network = read.network
    sizes: dict[str, Sized] = {
        "buses": network.buses,
        "branches": network.branches,
        "units": network.units,
        "events": read.events,
    }
    counts = ", ".join(f"{name}: {len(table):,}" for name, table in sizes.items())
    say(f"{read.name}: no problems found. Periods: {read.clock.periods:,}, {counts}.")
    for note in read.notes:
        say(f"  Note: {note}")


@app.command("list")
def list_available(plugin: PluginFiles = None) -> None:
    """Show the bundled scenarios, the rules and the bidding strategies."""
    for group, entries in gridclear.available(plugins=plugin or ()).items():
        say(group.title())
        for name, description in entries.items():
            say(f"  {name:<14} {description}")


@app.command()
def new(
    name: Annotated[str, Argument(help="A bundled scenario.")],
    folder: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")],
) -> None:
    """Copy a bundled scenario, to edit."""
    say(f"Wrote {gridclear.new(name, folder)}\nRun it with: gridclear run {folder}")


@app.command()
def explain(
    results: Annotated[Path, Argument(help="A results folder.")],
    bus: Annotated[str, Option(help="The number or name of a bus or pricing node.")],
    at: Annotated[str | None, Option(metavar="TIME", help="A time, or a period from 1.")] = None,
    plugin: PluginFiles = None,
) -> None:
    """Say why a price was what it was."""
    say(str(gridclear.explain(results, bus, at, plugins=plugin or ())))


def parsed_overrides(settings: list[str] | None) -> dict[str, Any]:
    from gridclear.formats.scenario.document import parse_value

    overrides = {}
    for setting in settings or ():
        key, equals, value = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(
                Problem("--set", f"{setting!r} is not KEY=VALUE.", "Write it like time.periods=12.")
            )
        overrides[key.strip()] = parse_value(value.strip())
    return overrides


def fresh_folder(scenario: str, ending: str = "results", *, latest: bool = False) -> Path:
    """The first numbered name that is free; or with `latest` the one before it, if there is one."""
    path = Path(scenario).absolute()
    name = (path.parent.name if path.name == "scenario.toml" else path.stem)[:100]
    candidates = (Path(f"{name}-{ending}" + (f"-{number}" if number > 1 else "")) for number in count(1))
    first = next(candidates)
    if not first.exists():
        return first
    taken, free = next(pair for pair in pairwise(chain([first], candidates)) if not pair[1].exists())
    return taken if latest else free
