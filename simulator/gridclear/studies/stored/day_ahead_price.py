"""The auction behind a stored day-ahead price, without another search over commitments."""

from dataclasses import replace

import numpy as np

from gridclear.engine.scenario import DAY_AHEAD
from gridclear.market.auction import Auction
from gridclear.market.intervals import within_edges
from gridclear.studies.stored.run import StoredRun


def interval_auction(run: StoredRun, period: int, lookahead: int | None) -> Auction:
    """The day-ahead interval that starts at a period, with the units that were committed.

    Its outlook has so many intervals, or all that follow.
    """
    timing, clock = run.scenario.day_ahead, run.scenario.clock
    assert timing
    first = period - period % timing.every_periods
    whole, at = run.day_ahead_auction(first), (period - first) // timing.periods_per_interval
    window = [("time", ">=", clock.time(first)), ("time", "<", clock.time(first + timing.every_periods))]
    plan = run.results.table(f"{DAY_AHEAD}/dispatch", ["online", "mw"], window)
    online, mw = (plan[column].to_numpy().reshape(-1, len(whole.network.units)) for column in plan)
    # The intervals that were only looked ahead to are not stored, so the last commitment stands for them.
    rows = np.arange(whole.intervals).clip(max=len(mw) - 1)
    online, mw = online[rows], mw[rows]
    if lookahead is None:
        whole = within_edges(whole, online, mw)
        pairs = zip(whole.availability, online, strict=True)
        whole = replace(whole, availability=tuple(replace(units, online=on) for units, on in pairs))
    previous_mw = np.where(online[at - 1], mw[at - 1], np.nan) if at else None
    seen = whole.window(at, at + (lookahead or whole.intervals), previous_mw)
    return replace(seen.window(0, 1), outlook=seen if lookahead is None or seen.intervals > 1 else None)


def pricing_note(run: StoredRun) -> str | None:
    """None where prices are the marginal ones of the plan."""
    assert run.scenario.day_ahead
    pricing = getattr(run.scenario.day_ahead.schedule.options, "pricing", "fixed")
    if pricing not in ("relaxed", "convex-hull", "aic"):
        return None
    return f'With pricing = "{pricing}", start and no-load costs enter the price, so it may match no offer.'
