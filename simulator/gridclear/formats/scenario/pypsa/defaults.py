"""The settings under which a run comes closest to PyPSA's one optimisation over all snapshots."""

import math
from typing import Any

from gridclear.formats.networks.case_tables import Notes
from gridclear.formats.scenario.pypsa.draft import Draft
from gridclear.formats.scenario.pypsa.own_inputs import OwnInputs
from gridclear.formats.scenario.settings import USUAL_TRADING_SECONDS

MOST_IN_ONE_PLAN, LONG_WINDOW, LONG_LOOKAHEAD = 336, 168, 24  # intervals
MOST_LOOKAHEAD = 24  # dispatch periods
GAP_WITH_COMMITMENT, GAP = 1e-4, 1e-7  # the first is that of HiGHS, PyPSA's default solver
RAMPS = {"ramp_up", "ramp_down"}


def default_settings(draft: Draft, own: OwnInputs, notes: Notes) -> dict[str, Any]:
    placed, chosen = draft.placed, own.settings
    dispatch_seconds = placed.run.dispatch_seconds
    time: dict[str, Any] = {
        "start": placed.run.start,
        "periods": placed.periods,
        "dispatch_minutes": dispatch_seconds / 60,
    }
    if dispatch_seconds != round(chosen.time.dispatch_minutes * 60):
        time["trading_minutes"] = dispatch_seconds / 60
    defaults: dict[str, Any] = {"time": time, "market": _price_range(draft, own, notes)}

    columns = {column for cells in draft.units.values() for column in cells}
    commits, has_ramps = "start_cost" in columns, bool(columns & RAMPS)
    has_budget = any("per" in row for row in draft.constraints)
    is_joined = commits or has_budget or draft.store_names or (has_ramps and placed.periods > 1)
    if not is_joined or chosen.stages or (chosen.day_ahead and not chosen.day_ahead.rule):
        return defaults
    trading_minutes = chosen.time.trading_minutes or time.get("trading_minutes")
    defaults["day_ahead"] = _windows(draft, own, trading_minutes, notes)
    notes.add(
        "the plan stands for PyPSA's optimum; real time takes the past as given, so its prices can differ",
        ["see day_ahead/prices"],
    )
    defaults["rules"] = {"commitment": {"gap": GAP_WITH_COMMITMENT if commits else GAP}}
    if has_ramps:  # one period at a time, real time would not get units into place
        defaults["rules"]["lp"] = {"lookahead": min(placed.periods, MOST_LOOKAHEAD)}
    # A cost that changes, or that a store earns back, becomes bands, on which it would empty at once.
    if set(draft.store_names.values()) & {row["unit"] for row in draft.offers}:
        defaults["real_time"] = {"stores": "schedule"}
    return defaults


def _price_range(draft: Draft, own: OwnInputs, notes: Notes) -> dict[str, float]:
    """PyPSA sheds load only by generators, however dear, and so those must come before our own shedding."""
    market, wider = own.settings.market, {}
    if (dearest := max(draft.offer_prices)) >= market.price_cap:
        wider["price_cap"] = min(10 * float(dearest), 1e9)
    if (cheapest := min(draft.offer_prices)) <= market.price_floor:
        wider["price_floor"] = max(10 * float(cheapest), -1e9)
    notes.add(
        "the range of prices is widened to hold every marginal cost",
        [f"market.{key} = {value:g}" for key, value in wider.items() if key not in market.model_fields_set],
    )
    return wider


def _windows(draft: Draft, own: OwnInputs, trading_minutes: float | None, notes: Notes) -> dict[str, float]:
    placed, written = draft.placed, own.settings.day_ahead
    period = placed.run.dispatch_seconds
    interval = period if placed.seconds % period else placed.seconds
    if written and written.interval_minutes:
        interval = max(round(written.interval_minutes * 60), 1)
    windows = {"interval_minutes": interval / 60}
    if written and "hours" in written.model_fields_set:
        # The user's hours must be whole intervals, which the usual interval may be where a snapshot is not.
        return windows if round(written.hours * 3600) % interval == 0 else {}
    seconds = placed.run_seconds
    if seconds > MOST_IN_ONE_PLAN * interval:
        seconds, windows["lookahead_hours"] = LONG_WINDOW * interval, LONG_LOOKAHEAD * interval / 3600
        notes.add(
            "PyPSA plans all snapshots at once, and this run in windows; day_ahead.hours sets their length",
            [f"{seconds / 3600:g} of {placed.run_seconds / 3600:g} hours"],
        )
    trading = (
        round(trading_minutes * 60) if trading_minutes else math.ceil(USUAL_TRADING_SECONDS / period) * period
    )
    whole = math.lcm(interval, trading)
    return windows | {"hours": math.ceil(seconds / whole) * whole / 3600}
