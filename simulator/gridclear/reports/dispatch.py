"""Who produced what; and storage, curtailment, commitment, losses and frequency."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats
from gridclear.reports import plots
from gridclear.reports.content import Chart, Panel, Trace
from gridclear.reports.plots import BLUE, COLOURS, GREY, INK, ORANGE
from gridclear.reports.run_data import Run
from gridclear.reports.timeline import MOST_MEANS
from gridclear.results import series

SMALLEST_MW = 1e-4
TAKEN, SHED = "#5b6472", "#000000"


class Groups(NamedTuple):
    """Units by technology or fuel, where they have one. The groups that produce least are taken together."""

    names: list[str]
    colours: list[str]
    members: Floats  # by unit and group: 1 or 0


def panels(run: Run) -> Iterator[Panel]:
    if run.count("dispatch") and run.timeline.periods == 1:
        yield _by_unit(run)
    elif run.count("dispatch"):
        groups = _groups(run)
        yield _stack(run, groups)
        yield from _curtailment(run, groups)
        yield from _storage(run)
        yield from _commitment(run)
    if run.timeline.periods > 1:
        yield from _losses(run)
        yield from _frequency(run)


def _groups(run: Run) -> Groups:
    known = run.static("units", "technology"), run.static("units", "fuel"), run.case.fuels if run.case else ()
    kinds = next((each for each in known if len(set(each)) > 1), ())
    labels = [(kinds[unit] if unit < len(kinds) else "") or name for unit, name in enumerate(run.unit_names)]
    names, group = np.unique(labels, return_inverse=True)
    mwh = np.bincount(group, sum(block.clip(0).sum(axis=0) for block in run.blocks("dispatch", "mw")))
    largest = [each for each in np.argsort(-mwh, kind="stable")[: len(COLOURS)] if mwh[each] > SMALLEST_MW]
    members = np.column_stack([*(group == each for each in largest), ~np.isin(group, largest)])
    return Groups([*names[largest].tolist(), "All others"], [*COLOURS[: len(largest)], GREY], members * 1.0)


def _stack(run: Run, groups: Groups) -> Chart:
    timeline, bins = run.timeline, run.timeline.bins(MOST_MEANS)
    edges = timeline.edges(bins.starts)
    *given, taken = bins.mean(
        run.reduced(
            "dispatch", "mw", lambda mw: np.c_[mw.clip(0) @ groups.members, mw.clip(max=0).sum(axis=1)]
        )
    ).T
    steadiest_first = np.argsort([mw.std() / (mw.mean() or 1) for mw in given[:-1]], kind="stable").tolist()
    shed, demand = (
        bins.mean(series.period_column(run.results, name)) for name in ("unserved_mw", "demand_mw")
    )
    layers = [
        (groups.names[each], given[each], groups.colours[each], "up") for each in (*steadiest_first, -1)
    ]
    layers += [("Load shed", shed, SHED, "up"), ("Taken by bids and storage", taken, TAKEN, "down")]
    traces = [plots.area(name, edges, mw, *style) for name, mw, *style in layers if _any(mw)]
    if _any(demand):
        traces.append(plots.steps("Fixed demand", edges, demand, INK, dash="dot"))
    return Chart(
        "dispatch", "Dispatch stack", traces, timeline.layout("Power, MW", height=380), timeline.thinned(bins)
    )


def _by_unit(run: Run) -> Chart:
    mw = run.at("dispatch", "mw", [0])[0]
    units = np.sort(np.argsort(-np.abs(mw), kind="stable")[: plots.MOST_LABELS])
    traces = [plots.bars("Dispatch", [run.unit_names[unit] for unit in units], mw[units], BLUE)]
    caption = f"The {len(units)} largest of {len(mw):,}. " if len(mw) > len(units) else ""
    if _any(mw.clip(max=0)):
        caption += "Consumption is negative."
    layout = plots.layout(plots.categories("Unit"), "Power, MW", showlegend=False, height=290)
    return Chart("dispatch", "Dispatch by unit", traces, layout, caption.strip())


def _curtailment(run: Run, groups: Groups) -> Iterator[Chart]:
    if run.has("dispatch", "curtailed_mw"):
        bins = run.timeline.bins(MOST_MEANS)
        curtailed = bins.mean(run.reduced("dispatch", "curtailed_mw", lambda mw: mw @ groups.members))
        traces = [
            plots.area(name, run.timeline.edges(bins.starts), mw, colour)
            for name, colour, mw in zip(groups.names, groups.colours, curtailed.T, strict=True)
            if _any(mw)
        ]
        yield from _small(
            run,
            "curtailment",
            "Curtailment",
            traces,
            "Curtailed, MW",
            run.timeline.thinned(bins),
        )


def _storage(run: Run) -> Iterator[Chart]:
    if not run.has("dispatch", "stored_mwh"):
        return
    timeline, total = run.timeline, run.total("dispatch", "stored_mwh")
    stores = np.flatnonzero(total)
    names, members = [run.unit_names[unit] for unit in stores], np.arange(len(total))[:, None] == stores
    if len(stores) > len(plots.LINE_COLOURS):
        names, members = [f"All {len(stores):,} stores"], members.any(axis=1, keepdims=True)
    bins, stored = (
        timeline.pairs(2 * MOST_MEANS),
        run.reduced("dispatch", "stored_mwh", lambda mwh: mwh @ members),
    )
    ends = timeline.edges(bins.halves)[1:]
    traces = [
        plots.line(name, ends, bins.swings(mwh), **plots.nth(index))
        for index, (name, mwh) in enumerate(zip(names, stored.T, strict=True))
    ]
    yield from _small(run, "storage", "Storage", traces, "Stored energy, MWh", timeline.swung(bins))


def _commitment(run: Run) -> Iterator[Chart]:
    if run.has("dispatch", "online"):
        bins, online = (
            run.timeline.bins(MOST_MEANS),
            run.reduced("dispatch", "online", lambda on: on.sum(axis=1)),
        )
        traces = (
            [plots.steps("Online", run.timeline.edges(bins.starts), bins.mean(online), BLUE)]
            if _any(np.diff(online))
            else []
        )
        yield from _small(
            run, "commitment", "Units online", traces, "Number of units", run.timeline.thinned(bins)
        )


def _losses(run: Run) -> Iterator[Chart]:
    bins, traces = run.timeline.bins(MOST_MEANS), []
    columns = {"Dispatched": "loss_mw", "Metered": "metered_loss_mw", "In the AC check": "ac_loss_mw"}
    for index, (name, column) in enumerate(columns.items()):
        if run.has("periods", column) and _any(mw := series.period_column(run.results, column)):
            traces.append(
                plots.steps(name, run.timeline.edges(bins.starts), bins.mean(mw), **plots.nth(index))
            )
    yield from _small(run, "losses", "Losses", traces, "Loss, MW", run.timeline.thinned(bins))


def _frequency(run: Run) -> Iterator[Chart]:
    if run.has("periods", "frequency_hz"):
        bins, hz = run.timeline.pairs(2 * MOST_MEANS), series.period_column(run.results, "frequency_hz")
        traces = [
            plots.steps("Metered", run.timeline.edges(bins.halves), bins.swings(hz), ORANGE)
            | {"yhoverformat": ".4f"}
        ]
        yield from _small(run, "frequency", "Frequency", traces, "Frequency, Hz", run.timeline.swung(bins))


def _small(run: Run, name: str, title: str, traces: list[Trace], unit: str, caption: str) -> Iterator[Chart]:
    if traces:
        yield Chart(name, title, traces, run.timeline.layout(unit, height=270), caption, is_narrow=True)


def _any(mw: Floats) -> bool:
    return bool((np.abs(mw) > SMALLEST_MW).any())
