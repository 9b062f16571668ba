"""One scenario under several rules or settings, side by side."""

import re
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

from gridclear.errors import InputError, Problem
from gridclear.formats.networks.objects import Source
from gridclear.results.currency import Currency
from gridclear.results.measures import side_by_side
from gridclear.results.plurals import counted
from gridclear.studies.catalogue import described
from gridclear.studies.results import Results
from gridclear.studies.sweep.batch import Batch, Progress, grid, one_by_one, sampling_of, spelled, table_of
from gridclear.studies.sweep.members import Member, MemberBuilder, merged

if TYPE_CHECKING:
    import pandas as pd


def compare(
    scenario: Source,
    variants: Iterable[str] | Mapping[str, Mapping[str, Any]] = (),
    out: str | PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    ac_checks: int = 100,
    n1_checks: int = 1000,
    plugins: Iterable[object] = (),
    report: bool = True,
    overwrite: bool = False,
    progress: Progress = None,
) -> "pd.DataFrame":
    """Run each variant with the same random draws, and return one row of measures for each.

    Args:
        variants: Names of rules, or overrides by a name of your choice.
        out: A new or empty folder for the table, the report and each variant's results.
        overrides: Scenario keys for all variants.
        vary: Values by scenario key. Each combination is run with each of `variants`.
        ac_checks: The most periods to put through an AC power flow, for each variant.
        n1_checks: The most outages to put through one, over all periods, for each variant.

    Raises:
        InputError: Some variant's inputs are wrong, and none was run. One that fails later has
            the `status` "failed" and an `error`, and does not stop the others.
    """
    if not isinstance(variants, Mapping):
        variants = {
            rule: {"market.rule": rule} for rule in ([variants] if isinstance(variants, str) else variants)
        }
    points = grid(vary)
    if max(len(variants), 1) * len(points) < 2:
        fix = "Give two or more, with --rule, --vary or --variant."
        raise InputError(Problem("compare", "there are not two different variants.", fix))
    builder = MemberBuilder(scenario, overrides, plugins, sampling_of(ac_checks, n1_checks))
    batch, named = Batch("compare", _lines), dict[str, Member]()
    problems: dict[Problem, list[str]] = {}
    for given, changes in (variants or {"": {}}).items():
        if not isinstance(changes, Mapping):
            raise InputError(
                Problem(given, "a variant is a dict of overrides.", 'Write {"market.rule": "ac"}.')
            )
        for point in points:
            name = ", ".join(filter(None, [str(given), spelled(point.labels)]))
            if name in named:
                raise InputError(Problem("compare", f"the variant {name!r} is given twice.", "Remove one."))
            try:
                named[name] = builder.pack(merged(changes, point.overrides))
            except InputError as error:
                for problem in error.problems:
                    problems.setdefault(problem, []).append(name)
            else:
                batch.add({"variant": name, **point.labels}, _folder_name(len(named), name), named[name])
    if problems:
        raise InputError(*(_naming(problem, names) for problem, names in problems.items()))
    batch.notes += [*builder.without_effect(vary or {}), *_notes(named)]
    about = described(builder.plugins)
    batch.about = {kind: about[kind] for kind in ("rules", "settlements")}
    with batch.folder(out, overwrite, builder.reading) as folder:
        batch.run(folder, one_by_one, progress)
        if report and out is not None:
            from gridclear.studies.stored.reporting import write_report

            write_report(Results(folder))
        return table_of(folder, lasts=out is not None)


def _folder_name(number: int, name: str) -> str:
    """
    >>> _folder_name(2, "ac, market.price_cap=500")
    '2-ac-market-price_cap-500'
    """
    return re.sub(r"\W+", "-", f"{number}-{name}", flags=re.ASCII)[:60].rstrip("-")


def _naming(problem: Problem, variants: list[str]) -> Problem:
    cause = f"{problem.cause} (In {'; '.join(variants)}.)"
    return Problem(problem.file, cause, problem.fix, problem.line, problem.key)


def _notes(named: dict[str, Member]) -> Iterable[str]:
    settings = [member.settings for member in named.values()]
    if len({each["seed"] for each in settings}) > 1:
        yield "The variants differ in seed, and so in their random draws."
    if (
        len(
            {
                (each["time"]["start"], each["time"]["periods"], each["time"]["dispatch_minutes"])
                for each in settings
            }
        )
        > 1
    ):
        yield "The variants differ in their periods, and so in their random draws and in what is checked."
    first: dict[str, str] = {}
    for name, member in named.items():
        if (twin := first.setdefault(member.fingerprint, name)) != name:
            yield f"{name} has the same settings as {twin}."
    for note in dict.fromkeys(note for member in named.values() for note in member.told["notes"]):
        names = [name for name, member in named.items() if note in member.told["notes"]]
        yield note if len(names) == len(named) else f"{'; '.join(names)}: {note}"


def _lines(rows: list[dict[str, Any]], currency: Currency) -> list[str]:
    cells = [["", *(row["variant"] for row in rows)], *side_by_side(rows, currency)]
    label, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return [
        counted(len(rows), "variant"),
        *("  " + "  ".join([line[0].ljust(label), *map(str.rjust, line[1:], widths)]) for line in cells),
        *(f"  {'Failed':<12}{row['variant']}: {row['error']}" for row in rows if row["error"]),
    ]
