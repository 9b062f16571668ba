"""The report of a market run."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

from gridclear.reports import (
    congestion,
    day_ahead,
    diagram,
    dispatch,
    earnings,
    extreme_prices,
    frequency,
    payments,
    price_parts,
    prices,
    reserves,
)
from gridclear.reports.analysis import Analyse
from gridclear.reports.content import Report, Tile, in_words, number
from gridclear.reports.run_data import Run
from gridclear.results import summary
from gridclear.results.currency import Currency
from gridclear.results.plurals import counted
from gridclear.results.reader import ResultsReader
from gridclear.results.summary import local
from gridclear.settlement.rule import DEFAULT_SETTLEMENT

SHOWN_ELSEWHERE = (
    "Cost",
    "Demand",
    "Mean price",
    "Lowest",
    "Highest",
    "Congested",
    "Paid by",
    "Paid to",
    "Of which",
)


def report(results: ResultsReader, analyse: Analyse | None, bus: int | None = None) -> Report:
    """With `bus`, price parts are shown at that bus alone."""
    manifest, run = results.manifest, Run(results, analyse)
    sections = {
        "Prices": prices.panels(run),
        "Why that price": extreme_prices.panels(run),
        "Network": chain(diagram.panels(run), congestion.panels(run)),
        "Price parts": price_parts.panels(run, bus),
        "Dispatch": dispatch.panels(run),
        "Who ran and who earned": earnings.panels(run),
        "Day-ahead and real time": day_ahead.panels(run),
        "Reserve": reserves.panels(run),
        "Frequency": frequency.panels(run),
        "Who paid whom": payments.panels(run),
    }
    has_periods, name = bool(manifest["progress"].get("periods_done")), manifest.get("name", "")
    return Report(
        name,
        [manifest.get("settings", {}).get("description", ""), in_words(summary.extent(manifest))],
        [*_tiles(manifest), *congestion.tiles(run)] if has_periods else [],
        list(problems(manifest)),
        "No load was shed, and no limit gave way." if "violations" in run.summary else "",
        [(label, text) for label, text in summary.figures(manifest) if label not in SHOWN_ELSEWHERE],
        dict(sections) if has_periods else {},
        run.notes,
    )


def _tiles(manifest: dict[str, Any]) -> Iterator[Tile]:
    totals, market = manifest.get("summary", {}), manifest.get("settings", {}).get("market", {})
    currency = Currency.of(manifest)
    settlement = market.get("settlement", DEFAULT_SETTLEMENT)
    when = "real-time " if summary.has_stages(totals) else ""
    if totals.get("mean_price") is not None:
        basis = "weighted by demand" + (f", {settlement}" if settlement != DEFAULT_SETTLEMENT else "")
        yield Tile(f"Mean {when}price", f"{number(totals['mean_price'])} {currency.per_mwh}", basis)
    for name in ("highest", "lowest"):
        if at := totals.get(name):
            label = f"{name.title()} {when}{'nodal ' if settlement != DEFAULT_SETTLEMENT else ''}price"
            yield Tile(
                label,
                f"{number(at['price'])} {currency.per_mwh}",
                f"{summary.bus_in_words(at['bus'], at.get('node'))}, {local(at['time'])}",
            )
    if "cost" in totals:
        has_bids = totals.get("paid", {}).get("bids")
        yield Tile(
            "Cost",
            currency.amount(totals["cost"]),
            "as offered" + (", less the value of bids" if has_bids else ""),
        )
    if mwh := totals.get("demand_mwh"):
        yield Tile("Fixed demand", f"{number(mwh, int(mwh < 1000))} MWh", summary.unserved(totals))


def problems(manifest: dict[str, Any]) -> Iterator[str]:
    totals, progress = manifest.get("summary", {}), manifest["progress"]
    if progress["status"] != "finished":
        done = counted(progress.get("periods_done", 0), "period")
        span = f"It covers {done}. Payments are of whole trading periods"
        span += ", and day-ahead figures of whole windows." if totals.get("day_ahead") else "."
        yield f"The run is not finished ({progress['status']}). " + span
    yield from summary.warnings(manifest)
    if count := totals.get("day_ahead", {}).get("relaxed"):
        yield f"A limit gave way in {counted(count, 'day-ahead interval')}: see day_ahead/violations"
    check = totals.get("ac_check", {})
    if check.get("unsolved"):
        yield f"The AC check found no power flow in {counted(check['unsolved'], 'period')}"
    if check.get("ac_loading", 0) > 1.005:
        yield f"In the AC check, a branch carries {check['ac_loading']:.1%} of its rating"
    if (rights := totals.get("rights", {})).get("short_periods"):
        shortfall = Currency.of(manifest).amount(rights["shortfall"])
        yield f"Congestion rent fell {shortfall} short of what rights were owed"
    if count := sum(n for status, n in totals.get("equilibria", {}).items() if status != "converged"):
        yield f"Best responses found no equilibrium in {counted(count, 'round')} of offers"
