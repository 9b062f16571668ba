"""One scenario over a grid of settings and seeds."""

from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from numbers import Integral
from os import PathLike
from typing import TYPE_CHECKING, Any

from gridclear.errors import InputError, Problem, Problems
from gridclear.formats.networks.objects import Source
from gridclear.results.currency import Currency
from gridclear.results.plurals import counted
from gridclear.studies.sweep.batch import (
    Batch,
    GridPoint,
    Progress,
    grid,
    one_by_one,
    sampling_of,
    spelled,
    table_of,
)
from gridclear.studies.sweep.members import Member, MemberBuilder
from gridclear.studies.sweep.packing import require_dask

if TYPE_CHECKING:
    import pandas as pd


def sweep(
    scenario: Source,
    vary: Mapping[str, Iterable[Any]] | None = None,
    out: str | PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    seeds: Iterable[int] | int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    serial: bool = False,
    ac_checks: int = 0,
    n1_checks: int = 0,
    plugins: Iterable[object] = (),
    overwrite: bool = False,
    progress: Progress = None,
) -> "pd.DataFrame":
    """Run every combination of settings and seeds, and return one row of measures for each.

    A member that fails has the `status` "failed" and an `error`, and does not stop the others.
    `attrs["skipped"]` counts the members that an earlier call had finished.

    Args:
        vary: Values by scenario key, such as `{"market.price_cap": [500, 1000]}`.
        out: A folder for the table and each member's results. A second call carries on there.
        overrides: Scenario keys for all members.
        seeds: The seeds, or how many, from 0. Default: the scenario's.
        scheduler: The address of a Dask scheduler. Default: a local cluster.
        workers: The members that a local cluster runs at once. Default: one for each core.
        serial: Run them one by one in this process, without Dask.
        ac_checks, n1_checks: As for `compare`.
        overwrite: Remove the earlier results in `out`, and run every member.

    Raises:
        InputError: No member can run with some value. Nothing was written.
    """
    if serial + (scheduler is not None) + (workers is not None) > 1:
        raise InputError(
            Problem("sweep", "--serial, --workers and --scheduler exclude each other.", "Give one.")
        )
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(Problem("--workers", f"{workers!r} is no count.", "Give 1 or more."))
    points, chosen = grid(vary), _seeds(seeds, vary or {})
    with ExitStack() as stack:
        if not serial:
            require_dask("sweep", "add --serial")
            from gridclear.studies.sweep.cluster import Cluster
        builder = MemberBuilder(scenario, overrides, plugins, sampling_of(ac_checks, n1_checks))
        batch = _planned(builder, points, chosen)
        batch.notes += builder.without_effect(vary or {})
        execute = (
            one_by_one if serial else stack.enter_context(Cluster(scheduler, workers, builder.objects)).run
        )
        folder = stack.enter_context(batch.folder(out, overwrite, builder.reading))
        skipped = batch.run(folder, execute, progress)
        table = table_of(folder, lasts=out is not None)
    table.attrs["skipped"] = skipped
    return table


def _seeds(seeds: Iterable[int] | int | None, vary: Mapping[str, Any]) -> list[int]:
    if seeds is None:
        if not vary:
            raise InputError(Problem("sweep", "nothing is varied.", "Give --vary KEY=A,B or --seeds."))
        return []
    if "seed" in vary:
        raise InputError(Problem("--seeds", "seed is varied too.", "Give only one of the two."))
    given: list[Any] = list(seeds) if isinstance(seeds, Iterable) else [seeds]
    if not isinstance(seeds, Iterable) and isinstance(seeds, Integral):
        given = list(range(seeds))
    if not given or not all(isinstance(seed, Integral) and int(seed) >= 0 for seed in given):
        raise InputError(
            Problem("--seeds", f"{seeds!r} gives no seeds.", "Give a count, or whole numbers from 0.")
        )
    return list(dict.fromkeys(map(int, given)))


def _planned(builder: MemberBuilder, points: list[GridPoint], seeds: list[int]) -> Batch:
    """A value that is good in no combination is a slip; a combination that is refused fails alone."""
    packed: list[Member | InputError] = []
    for point in points:
        try:
            packed.append(builder.pack(point.overrides))
        except InputError as error:
            packed.append(error)
    values = [{spelled({key: label}) for key, label in point.labels.items()} or {""} for point in points]
    good = set[str]().union(
        *(each for each, one in zip(values, packed, strict=True) if isinstance(one, Member))
    )
    problems = Problems()
    for each, one in zip(values, packed, strict=True):
        if isinstance(one, InputError) and each - good:
            with problems.collect():
                raise one
    problems.raise_any()

    batch = Batch("sweep", _lines)
    usual = next(each for each in packed if isinstance(each, Member)).settings["seed"]
    for point, one in zip(points, packed, strict=True):
        for seed in seeds or [point.labels.get("seed", usual)]:
            if isinstance(one, InputError):
                batch.refuse(point.labels | {"seed": seed}, one)
            else:
                member = one.seeded(seed)
                batch.add(point.labels | {"seed": seed}, member.fingerprint, member)
    batch.notes += dict.fromkeys(note for member in batch.members.values() for note in member.told["notes"])
    if builder.objects:
        batch.notes.append("A plug-in is a Python object, so another call skips nothing. Give it as a file.")
    return batch


def _lines(rows: list[dict[str, Any]], currency: Currency) -> list[str]:
    counts = Counter(row["status"] for row in rows)
    return [
        ", ".join(
            [counted(len(rows), "member"), *(f"{count:,} {status}" for status, count in counts.items())]
        )
    ]
