"""Replaying many outages, here or on workers, with a ranking on disk that is never far behind."""

import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib.util import find_spec
from numbers import Integral
from typing import Any

import pyarrow as pa

from gridclear.engine.physics.each_outage import EachOutage, Row
from gridclear.errors import InputError, Problem
from gridclear.results.interrupts import interrupts_held
from gridclear.results.replay_summary import MOST_NAMED, worst_of_each_kind
from gridclear.studies.network.outage_jobs import Outages, rows_from_workers
from gridclear.studies.sweep.packing import require_dask

SAVE_SECONDS = 5.0
TRIAL_SECONDS, WORTH_WORKERS_SECONDS = 1.0, 15.0  # workers take a few seconds to start
BATCH_SECONDS, FEWEST_BATCHES = 3.0, 8
IN_SUMMARY = "rank", "outage", "status", "lost_load_mw", "severity", "load_at_risk_mw", "added_severity"
Replayer = Callable[[EachOutage, Outages], Iterator[Row]]
Save = Callable[[pa.Table, dict[str, Any]], None]


@contextmanager
def replayer(workers: int | None, scheduler: str | None) -> Iterator[Replayer]:
    """Raises InputError before any folder is touched. By default only a long study goes to workers."""
    if workers is not None and scheduler is not None:
        raise InputError(Problem("replay", "--workers and --scheduler exclude each other.", "Give one."))
    if workers is not None and (not isinstance(workers, Integral) or workers < 1):
        raise InputError(Problem("--workers", f"{workers!r} is no count.", "Give 1 or more."))
    is_asked = scheduler is not None or (workers or 1) > 1
    may_use = workers is None and (os.cpu_count() or 1) > 1 and find_spec("distributed") is not None
    if is_asked:
        require_dask("--workers" if workers else "--scheduler", "leave it out")
    with ExitStack() as stack:

        def connected() -> Any:
            from gridclear.studies.sweep.cluster import Cluster

            return stack.enter_context(Cluster(scheduler, workers, ()))

        cluster = connected() if is_asked else None

        def rows(study: EachOutage, outages: Outages) -> Iterator[Row]:
            began = time.perf_counter()
            for done, outage in enumerate(outages, 1):
                yield study.row(*outage)
                seconds, left = time.perf_counter() - began, len(outages) - done
                is_long = seconds > TRIAL_SECONDS and seconds / done * left > WORTH_WORKERS_SECONDS
                if left and (is_asked or (may_use and is_long)):
                    at_once = int(min(BATCH_SECONDS * done / (seconds or 1), left / FEWEST_BATCHES)) or 1
                    yield from rows_from_workers(cluster or connected(), study, outages[done:], at_once)
                    return

        yield rows


def rank_outages(
    study: EachOutage,
    outages: Outages,
    replayed: Replayer,
    save: Save,
    progress: Callable[[int, int], None] | None,
) -> None:
    """`save` gets the table and its summary every few seconds, and at the end, however that comes."""
    rows, saved_at = list[Row](), time.monotonic()
    place = {name: at for at, (name, _) in enumerate(outages)}

    def save_rows() -> None:
        with interrupts_held():
            ranked = _ranked(sorted(rows, key=lambda row: place[row["outage"]]))
            save(pa.Table.from_pylist(ranked), _summary(study, ranked, len(outages)))

    try:
        with closing(replayed(study, outages)) as coming:  # type: ignore[type-var]
            for row in coming:
                rows.append(row)
                if time.monotonic() > saved_at + SAVE_SECONDS:
                    save_rows()
                    saved_at = time.monotonic()
                if progress:
                    progress(len(rows), len(outages))
    finally:
        save_rows()


def _ranked(rows: list[Row]) -> list[Row]:
    def badness(row: Row) -> tuple[float, bool, float, float]:
        fall = -round(row["nadir_hz"], 4) if row["nadir_hz"] > 0 else -float("inf")
        return row["load_at_risk_mw"], row["status"] == "collapsed", row["added_severity"], fall

    return [{"rank": rank} | row for rank, row in enumerate(sorted(rows, key=badness, reverse=True), 1)]


def _summary(study: EachOutage, ranked: list[Row], asked: int) -> dict[str, Any]:
    return {
        "outages": len(ranked),
        "outages_asked": asked,
        "statuses": Counter(row["status"] for row in ranked),
        "base": study.base | {"violations": worst_of_each_kind(study.base_violations)},
        "harmful": sum(bool(row["load_at_risk_mw"] or row["new_violations"]) for row in ranked),
        "worst": [
            {key: row[key] for key in IN_SUMMARY}
            | {"nadir_hz": row["nadir_hz"] if row["nadir_hz"] > 0 else 0}
            for row in ranked[:MOST_NAMED]
        ],
    }
