"""The emergency ratings that bound after an outage."""

from collections.abc import Iterator

import numpy as np

from gridclear.arrays import Ints
from gridclear.engine.scenario import REAL_TIME
from gridclear.reports.content import Panel, Table, first_of, number
from gridclear.reports.run_data import Run
from gridclear.results import series
from gridclear.results.summary import schedule_in_words

TABLE = "outage_limits"
Mark = tuple[str, float, float]  # the outage, the MW after it, and the shadow price


def panels(run: Run) -> Iterator[Panel]:
    for schedule, limits in run.summary.get(TABLE, {}).items():
        rows = [
            (
                each["branch"],
                each["outage"],
                f"{each['periods']:,}",
                number(each["peak_shadow_price"]),
                number(each["rent"]),
            )
            for each in limits["largest"]
        ]
        spans, table = ("Periods", TABLE) if schedule == REAL_TIME else ("Intervals", f"{schedule}/{TABLE}")
        header = (
            "Branch",
            "After losing",
            f"{spans} at its limit",
            f"Peak shadow price, {run.currency.per_mwh}",
            f"Shadow price times flow, {run.currency.label}",
        )
        if rows:
            title = f"Limits after an outage, {schedule_in_words(schedule)}"
            yield Table(title, header, rows, first_of(len(rows), limits["count"], table), (0, 1))


def bind_in_real_time(run: Run) -> bool:
    return bool(run.summary.get(TABLE, {}).get(REAL_TIME, {}).get("count"))


def marks(run: Run, periods: Ints) -> dict[int, dict[str, Mark]]:
    """By period and the name of a branch: its limit with the highest shadow price."""
    found: dict[int, dict[str, Mark]] = {period: {} for period in periods.tolist()}
    columns = ["time", "branch", "outage", "mw", "shadow_price"]
    for part in series.parts(run.results, TABLE, columns) if bind_in_real_time(run) else ():
        ranked = part.sort_by("shadow_price")
        period = run.timeline.periods_at(ranked["time"].to_numpy())
        shown = np.flatnonzero(np.isin(period, periods))
        rows = ranked.select(columns[1:]).take(shown).to_pylist()
        for at, row in zip(period[shown].tolist(), rows, strict=True):
            found[at][row["branch"]] = row["outage"], row["mw"], row["shadow_price"]
    return found
