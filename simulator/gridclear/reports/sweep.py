"""The report of a sweep: each measure against the first key that was varied."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridclear.reports import plots
from gridclear.reports.content import Chart, Panel, Report, Table, first_of, number
from gridclear.results.currency import Currency
from gridclear.results.measures import MEASURES, Row, as_text, measures_in, read_measures
from gridclear.results.plurals import counted
from gridclear.results.reader import ResultsReader

BOOKKEEPING = ("status", "error", "folder", "seed")
CHARTED = (
    "day_ahead_price",
    "mean_price",
    "production_cost",
    "consumer_payment",
    "generator_rent",
    "congestion_rent",
    "unserved_mwh",
    "co2_t",
    "loss_mwh",
)
MOST_ROWS, MOST_LINES, MOST_PROBLEMS = 100, 12, 10


def report(results: ResultsReader) -> Report:
    rows, manifest = read_measures(results.folder), results.manifest
    not_varied = {*BOOKKEEPING, *measures_in(rows)}
    keys = [key for key in (rows or [{}])[0] if key not in not_varied] or ["seed"]
    finished, failed = ([row for row in rows if row["status"] == each] for each in ("finished", "failed"))
    problems = [f"{_named(row, [*keys, 'seed'])} failed: {row['error']}" for row in failed[:MOST_PROBLEMS]]
    if len(failed) > MOST_PROBLEMS:
        problems.append(f"{len(failed) - MOST_PROBLEMS:,} more failed")
    if pending := len(rows) - len(finished) - len(failed):
        problems.append(f"{counted(pending, 'member')} did not run yet")
    if shedding := sum((row["unserved_mwh"] or 0) > 1e-9 for row in finished):
        problems.append(f"Load was shed in {counted(shedding, 'member')}")
    return Report(
        manifest.get("name", ""),
        [f"A sweep of {counted(len(rows), 'member')}, over {', '.join(keys)}"],
        problems=problems,
        all_clear="Every member ran, and none shed load.",
        sections={"Measures": _panels(finished, keys, Currency.of(manifest))},
        notes=manifest.get("notes", ()),
    )


def _panels(rows: Sequence[Row], keys: list[str], currency: Currency) -> Iterator[Panel]:
    measures = [name for name in CHARTED if any(row.get(name) for row in rows)]
    for name in measures:
        yield _chart(rows, keys, name, currency)
    if points := list(_grouped(rows, keys).values()):
        means = [
            (
                *(as_text(same[0][key]) for key in keys),
                f"{len(same):,}",
                *(number(_mean(same, name)) for name in measures),
            )
            for same in points[:MOST_ROWS]
        ]
        header = *keys, "Seeds", *(currency.relabel(MEASURES[name]) for name in measures)
        yield Table(
            "Means over seeds",
            header,
            means,
            first_of(MOST_ROWS, len(points), "measures"),
            tuple(range(len(keys))),
        )


def _chart(rows: Sequence[Row], keys: list[str], measure: str, currency: Currency) -> Chart:
    (along, *others), traces = keys, []
    is_number = all(type(row[along]) in (int, float) for row in rows)

    def x(row: Row) -> object:
        return row[along] if is_number else plots.shown(as_text(row[along]))

    lines = list(_grouped(sorted(rows, key=lambda row: row[along]) if is_number else rows, others).items())
    for index, (name, members) in enumerate(lines[:MOST_LINES]):
        points, style = _grouped(members, [along]).values(), plots.nth(index)
        mean = plots.line(
            name or "Mean",
            [x(same[0]) for same in points],
            [_mean(same, measure) for same in points],
            **style,
        )
        traces.append(mean | {"mode": "lines+markers", "legendgroup": str(index)})
        if len(members) > len(points):
            seeds = {
                "x": [x(row) for row in members],
                "y": [row[measure] for row in members],
                "mode": "markers",
            }
            traces.append(traces[-1] | seeds | {"opacity": 0.35, "showlegend": False, "hoverinfo": "skip"})
    x_axis = plots.axis(plots.shown(along)) if is_number else plots.categories(plots.shown(along))
    caption = (
        "Lines join means, and pale dots are single seeds. " if len(traces) > len(lines[:MOST_LINES]) else ""
    )
    caption += first_of(MOST_LINES, len(lines), "measures")
    layout = plots.layout(
        x_axis, plots.relabel(MEASURES[measure], currency), showlegend=bool(others), height=300
    )
    return Chart(
        measure.replace("_", "-"),
        MEASURES[measure].partition(",")[0],
        traces,
        layout,
        caption,
        is_narrow=True,
    )


def _grouped(rows: Sequence[Row], keys: list[str]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(_named(row, keys), []).append(row)
    return groups


def _named(row: Row, keys: list[str]) -> str:
    return ", ".join(f"{key}={as_text(row[key])}" for key in dict.fromkeys(keys))


def _mean(rows: Sequence[Row], measure: str) -> float:
    return float(np.array([row[measure] for row in rows], float).mean())
