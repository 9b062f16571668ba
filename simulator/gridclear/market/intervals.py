"""Some intervals of an auction and its outcome, and what carries over between them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.market.auction import Auction
from gridclear.market.clearing import Outcome
from gridclear.market.commitment import Commitment
from gridclear.market.rule_results import ServiceOutcome, TableOutcome
from gridclear.market.storage import Storage


def some_intervals(auction: Auction, outcome: Outcome, start: int, stop: int) -> tuple[Auction, Outcome]:
    """They start from the dispatch of the one before, and have online only the units that were committed."""
    if stop - start == auction.intervals and outcome.online is None:
        return auction, outcome
    kept = slice(start, stop)

    def by_interval(record: object) -> dict[str, Any]:
        return {
            name: value[kept] for name, value in vars(record).items() if isinstance(value, np.ndarray | tuple)
        }

    asked = auction.window(start, stop, outcome.mw[start - 1] if start else None)
    if outcome.online is not None:
        pairs = zip(asked.availability, outcome.online[kept], strict=True)
        was_on = outcome.online[start - 1] if start else not auction.commitment or auction.commitment.on
        asked = replace(
            asked,
            availability=tuple(replace(units, online=online) for units, online in pairs),
            initial_mw=np.where(was_on, asked.initial_mw, np.nan),
        )
    inside = (each for each in outcome.violations if start <= each.interval < stop)
    fields: dict[str, Any] = by_interval(outcome) | {
        "violations": tuple(each._replace(interval=each.interval - start) for each in inside),
        "ac": outcome.ac and replace(outcome.ac, **by_interval(outcome.ac)),
        "tables": {name: table.during(kept) for name, table in outcome.tables.items()},
        "services": {name: service.during(kept) for name, service in outcome.services.items()},
    }
    return asked, replace(outcome, **fields)


def joined(outcomes: Sequence[Outcome]) -> Outcome:
    """From those of single intervals in turn, which have the same form."""
    first = outcomes[0]
    fields: dict[str, Any] = _end_to_end(outcomes) | {
        "violations": tuple(
            each._replace(interval=at) for at, outcome in enumerate(outcomes) for each in outcome.violations
        ),
        "ac": first.ac and replace(first.ac, **_end_to_end([each.ac for each in outcomes])),
        "gap": max(each.gap for each in outcomes),
        "stopped_by": max(each.stopped_by for each in outcomes),
        "tables": {
            name: TableOutcome.joined([each.tables[name] for each in outcomes]) for name in first.tables
        },
        "services": {
            name: ServiceOutcome.joined([each.services[name] for each in outcomes]) for name in first.services
        },
    }
    return replace(first, **fields)


def _end_to_end(records: Sequence[object]) -> dict[str, Any]:
    """Their fields that are by interval."""
    fields: dict[str, Any] = {}
    for name, value in vars(records[0]).items():
        values = [getattr(record, name) for record in records]
        if isinstance(value, np.ndarray):
            fields[name] = np.concatenate(values)
        elif isinstance(value, tuple):
            fields[name] = tuple(item for each in values for item in each)
    return fields


def committed(auction: Auction, outcome: Outcome) -> Flags:
    """By interval and unit. A rule that switches none leaves on all that are available."""
    if outcome.online is None:
        return np.array([units.online for units in auction.availability])
    return outcome.online


def within_edges(auction: Auction, online: Flags, mw: Floats) -> Auction:
    """With each unit's capacity cut where it has just started or is about to stop, as in real time."""
    terms, limited = auction.commitment, []
    assert terms
    status = np.vstack([terms.on | np.isnan(auction.initial_mw), online, online[-1]])
    for at, units in enumerate(auction.availability):
        edge_mw = terms.edge_mw(units.min_mw, auction.ramp_up_mw, auction.ramp_down_mw)
        most_mw = np.where(status[[at, at + 2]], np.inf, edge_mw).min(axis=0).clip(mw[at])
        limited.append(replace(units, max_mw=np.minimum(units.max_mw, most_mw)))
    return replace(auction, availability=tuple(limited))


def switching_costs(auction: Auction, outcome: Outcome) -> Floats:
    """$ by interval and unit."""
    cost = np.zeros(outcome.mw.shape)
    for at, (status, online) in enumerate(statuses(auction, outcome)):
        if status:
            cost[at] = status.switching_cost(online)
    return cost


def statuses(auction: Auction, outcome: Outcome) -> Iterator[tuple[Commitment | None, Flags]]:
    """By interval: where units stand before it, if the outcome switches any, and which are on in it."""
    status = None if outcome.online is None else auction.commitment
    for online in committed(auction, outcome):
        yield status, online
        status = status and status.after(online, auction.hours)


def stored_mwh(auction: Auction, outcome: Outcome) -> Floats:
    """By interval and store, at the interval's end."""
    steps = _store_steps(auction, outcome)
    return np.array([storage.after(mw, auction.hours, inflow_mw) for storage, mw, inflow_mw in steps])


def spill_mw(auction: Auction, outcome: Outcome) -> Floats:
    """By interval and store."""
    steps = _store_steps(auction, outcome)
    return np.array([storage.spill_mw(mw, auction.hours, inflow_mw) for storage, mw, inflow_mw in steps])


def _store_steps(auction: Auction, outcome: Outcome) -> Iterator[tuple[Storage, Floats, Floats | float]]:
    """By interval: the stores as it begins, their output and their inflow."""
    storage = auction.storage
    assert storage
    for mw, units in zip(outcome.mw[:, storage.unit], auction.availability, strict=True):
        inflow_mw = units.inflow_to(storage)
        yield storage, mw, inflow_mw
        storage = replace(storage, stored_mwh=storage.after(mw, auction.hours, inflow_mw))
