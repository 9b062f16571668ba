"""The commands that run a scenario many times."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import gridclear
from gridclear.cli.commands import (
    Overwrite,
    PluginFiles,
    ScenarioName,
    Settings,
    app,
    fresh_folder,
    parsed_overrides,
)
from gridclear.cli.terminal import progress_bar, say
from gridclear.errors import InputError, Problem, RunError
from gridclear.results.currency import Currency

MOST_ROWS = 20
SHOWN = (
    "status", "production_cost", "consumer_payment", "day_ahead_price", "mean_price", "unserved_mwh", "co2_t",
)  # fmt: skip
Vary = Annotated[
    list[str] | None,
    Option(metavar="KEY=A,B", help="Values of a scenario key; repeat for every combination."),
]
AcChecks = Annotated[int, Option(metavar="N", help="The most periods of each run to check in AC.")]
N1Checks = Annotated[
    int, Option("--n1-checks", metavar="N", help="The most outages of each run to check in AC.")
]


@app.command()
def compare(
    scenario: ScenarioName,
    rule: Annotated[list[str] | None, Option(metavar="NAME", help="A rule; repeat, or give A,B.")] = None,
    variant: Annotated[
        list[str] | None,
        Option(metavar="NAME[:KEY=VALUE]", help="A variant of your own; repeat its name for more keys."),
    ] = None,
    vary: Vary = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Default: a new NAME-comparison.")] = None,
    settings: Settings = None,
    ac_checks: AcChecks = 100,
    n1_checks: N1Checks = 1000,
    plugin: PluginFiles = None,
    no_report: Annotated[bool, Option("--no-report", help="Write no report.html.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Run a scenario under several rules or settings, side by side."""
    rules = (name.strip() for names in rule or () for name in names.split(","))
    variants: dict[str, dict[str, Any]] = {name: {"market.rule": name} for name in rules}
    for text in variant or ():
        name, colon, setting = text.partition(":")
        if not name.strip() or "=" in name:
            raise InputError(
                Problem("--variant", f"{text!r} has no name.", "Write it like low:market.price_cap=500.")
            )
        variants.setdefault(name.strip(), {}).update(parsed_overrides([setting] if colon else []))
    folder = out or fresh_folder(scenario, "comparison")
    with _stopping(f"Any finished variants are in {folder}"), progress_bar("Variants") as progress:
        table = gridclear.compare(
            scenario,
            variants,
            folder,
            parsed_overrides(settings),
            vary=_varied(vary),
            ac_checks=ac_checks,
            n1_checks=n1_checks,
            plugins=plugin or (),
            report=not no_report,
            overwrite=overwrite,
            progress=progress,
        )
    say(gridclear.open_results(folder).summary())
    say(f"The table is {folder / 'measures.csv'}" + ("" if no_report else f"\nOpen {folder / 'report.html'}"))
    if failed := (table["status"] == "failed").sum():
        raise RunError(f"{failed} of {len(table)} variants failed.")


@app.command()
def sweep(
    scenario: ScenarioName,
    vary: Vary = None,
    seeds: Annotated[
        str | None, Option(metavar="N|A-B|A,B", help="How many seeds, from 0; or which.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="A second call carries on there. Default: NAME-sweep.")
    ] = None,
    settings: Settings = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler. Default: a local cluster.")
    ] = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Of the local cluster. Default: one a core.")
    ] = None,
    serial: Annotated[bool, Option("--serial", help="Run members one by one, without Dask.")] = False,
    ac_checks: AcChecks = 0,
    n1_checks: N1Checks = 0,
    plugin: PluginFiles = None,
    overwrite: Overwrite = False,
) -> None:
    """Run a scenario over a grid of settings and seeds, in parallel."""
    folder, varied = out or fresh_folder(scenario, "sweep", latest=True), _varied(vary)
    kept = f"Finished members are kept in {folder}; the same command runs the rest."
    with (
        _stopping(kept + (" Leave out --overwrite." if overwrite else "")),
        progress_bar("Members") as progress,
    ):
        table = gridclear.sweep(
            scenario,
            varied,
            folder,
            parsed_overrides(settings),
            seeds=None if seeds is None else _seeds(seeds),
            scheduler=scheduler,
            workers=workers,
            serial=serial,
            ac_checks=ac_checks,
            n1_checks=n1_checks,
            plugins=plugin or (),
            overwrite=overwrite,
            progress=progress,
        )
    results = gridclear.open_results(folder)
    say(results.summary())
    shown = table[list(dict.fromkeys([*varied, "seed", *SHOWN]))]
    shown = shown.drop(columns=[name for name in ("day_ahead_price", "co2_t") if shown[name].isna().all()])
    say(
        shown.to_string(
            index=False, max_rows=MOST_ROWS, na_rep="-", formatters=dict.fromkeys(SHOWN[1:], "{:,.2f}".format)
        )
    )
    for note in Currency.of(results.manifest).notes:
        say(note)
    if skipped := table.attrs["skipped"]:
        say(f"Skipped {skipped:,} that had finished before.")
    say(f"The table is {folder / 'measures.csv'}, and gridclear report draws it.")
    if failed := (table["status"] == "failed").sum():
        raise RunError(f"{failed:,} of {len(table):,} members failed. The table's error column says why.")


class _Saying(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), error=True)


@contextmanager
def _stopping(kept: str) -> Iterator[None]:
    """Tells of failures as they happen, and of what is kept if all stops."""
    logger, handler = logging.getLogger("gridclear"), _Saying()
    logger.addHandler(handler)
    try:
        yield
    except KeyboardInterrupt:
        raise RunError(f"it was interrupted.\n{kept}") from None
    except RunError as error:
        raise RunError(f"{error}\n{kept}") from error
    finally:
        logger.removeHandler(handler)


def _varied(texts: list[str] | None) -> dict[str, list[Any]]:
    """
    >>> _varied(["a=dc,1.5", 'b=["G1","G2"],"x,y"'])
    {'a': ['dc', 1.5], 'b': [['G1', 'G2'], 'x,y']}
    >>> _varied(["a=,lp", "b=lp,", "c=1,,2", "d=1,"])
    {'a': ['', 'lp'], 'b': ['lp', ''], 'c': [1, '', 2], 'd': [1, '']}
    """
    from gridclear.formats.scenario.document import parse_value

    varied: dict[str, list[Any]] = {}
    for text in texts or ():
        key, equals, written = (part.strip() for part in text.partition("="))
        if not (key and equals and written):
            raise InputError(
                Problem("--vary", f"{text!r} is not KEY=A,B.", "Write it like market.price_cap=500,1000.")
            )
        values = parse_value(f"[{written}]")
        if not isinstance(values, list) or written.endswith(","):
            # Commas in brackets and quotes part nothing.
            words = re.findall(r"""((?:\[[^\]]*\]|\{[^}]*\}|"[^"]*"|[^,])*),""", f"{written},")
            values = [parse_value(word.strip()) for word in words]
        varied.setdefault(key, []).extend(values)
    return varied


def _seeds(text: str) -> int | list[int]:
    """
    >>> _seeds("3"), _seeds("1-3,7")
    (3, [1, 2, 3, 7])
    """
    if text.strip().isdecimal():
        return int(text)
    seeds: list[int] = []
    for part in text.split(","):
        span = re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", part)
        if not span or int(span[2] or span[1]) < int(span[1]):
            raise InputError(Problem("--seeds", f"{text!r} gives no seeds.", "Write 10, 1-10 or 1,2,5."))
        seeds += range(int(span[1]), int(span[2] or span[1]) + 1)
    return seeds
