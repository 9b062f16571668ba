"""Why the extreme prices were what they were."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats
from gridclear.engine.scenario import DAY_AHEAD, REAL_TIME
from gridclear.errors import RunError
from gridclear.reports.analysis import Explained
from gridclear.reports.content import Panel, Table, in_words, number
from gridclear.reports.run_data import CENT, Run, table_of
from gridclear.results.plurals import counted
from gridclear.results.summary import bus_in_words, schedule_in_words
from gridclear.results.totals import bus_to_name

MOST_LIMITS = 6


class Extreme(NamedTuple):
    title: str
    market: str
    period: int  # of that market
    sign: int  # 1 for the dearest bus, and -1 for the cheapest


def panels(run: Run) -> Iterator[Panel]:
    if not run.analysis:
        return
    seen, nodes = set(), run.analysis.node_names
    is_node = np.isin(run.bus_numbers, list(nodes))
    for title, market, period, sign in _extremes(run):
        dispatch_period = period * run.step(market)
        lmp = run.at(table_of(market, "prices"), "lmp", [period])[0]
        has_price = run.in_service & ~run.unpriced([dispatch_period])[0]
        bus = bus_to_name(lmp, has_price, sign, is_node)
        if not has_price.any() or (key := (market, period, bus)) in seen:
            continue
        seen.add(key)
        try:
            found = run.analysis.explain(market, bus, dispatch_period)
        except RunError as error:
            run.notes.append(f"A price is not explained, as {error}")
            continue
        is_uniform = has_price.sum() > 1 and np.ptp(lmp[has_price]) < CENT
        place = (
            "every bus" if is_uniform else bus_in_words(run.bus_labels[bus], nodes.get(run.bus_numbers[bus]))
        )
        yield _table(run, f"{title}: {place}, {run.timeline.label(dispatch_period)}", found)


def _extremes(run: Run) -> Iterator[Extreme]:
    markets = [REAL_TIME, *([DAY_AHEAD] if DAY_AHEAD in run.markets else [])]
    for market in markets:
        lowest, _, highest = run.price_range("lmp", table_of(market, "prices"), run.step(market))
        price = f"{schedule_in_words(market).replace(' ', '-')} price" if len(markets) > 1 else "price"
        if highest.max() - lowest.min() < CENT:
            yield Extreme(f"The {price}", market, 0, 1)
            continue
        yield Extreme(f"Highest {price}", market, peak := int(highest.argmax()), 1)
        yield Extreme(f"Lowest {price}", market, int(lowest.argmin()), -1)
        if market != REAL_TIME:
            continue
        if (highest - lowest).max() >= CENT:
            yield Extreme(f"Highest {price} when buses differ most", market, run.widest, 1)
        if (other := _peak_of_another_day(run, highest, peak)) is not None:
            yield Extreme(f"Highest {price} a day or more from the peak", market, other, 1)


def _peak_of_another_day(run: Run, highest: Floats, peak: int) -> int | None:
    is_far = np.abs(np.arange(len(highest)) - peak) * run.timeline.step >= 86400
    return int(np.where(is_far, highest, -np.inf).argmax()) if is_far.any() else None


def _table(run: Run, title: str, found: Explained) -> Table:
    rows = []
    for part, amount in found.parts.items():
        # Limits that bind elsewhere, and add nothing here, would only crowd the table.
        shares = [share for share in found.shares if share.part == part and not abs(share.amount) < CENT / 10]
        if part == "energy" and found.reference_bus is not None:
            rows.append((f"Energy, the price at reference bus {found.reference_bus}", "", number(amount)))
        elif part == "energy" or shares or abs(amount) >= CENT:
            rows.append((in_words(part), "", number(amount)))
        rows += [
            (f"  from {share.limit}", number(share.shadow_price), number(share.amount))
            for share in shares[:MOST_LIMITS]
        ]
        if rest := shares[MOST_LIMITS:]:
            more = counted(len(rest), "more limit")
            rows.append((f"  from {more}", "", number(sum(share.amount for share in rest))))
    rows.append(("Price", "", number(found.lmp)))
    header: tuple[str, ...] = "Part", "Shadow price", run.currency.per_mwh
    is_whole = not any(np.isnan(share.amount) for share in found.shares)
    has_rest = not found.shares and max(abs(found.parts["congestion"]), abs(found.parts["voltage"])) >= CENT
    caption = (
        ""
        if is_whole and not has_rest
        else "gridclear explain clears the period again for each limit's share."
    )
    kept = (0, 1, 2) if any(row[1] for row in rows) else (0, 2)
    return Table(
        title,
        [header[at] for at in kept],
        [[row[at] for at in kept] for row in rows],
        caption,
        lines=found._causes(),
        is_narrow=True,
        keeps_order=True,
    )
