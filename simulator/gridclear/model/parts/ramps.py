"""ramp_up:    output - output before <= ramp up
ramp_down:  output - output before >= -ramp down

A switched unit's rows also allow for its starts and stops, and its up reserve uses up ramp, after Damcı-Kurt,
Küçükyavuz, Rajan and Atamtürk (2016). For any other unit, the first ramp is folded into its bands' bounds.
"""  # noqa: RUF002

from functools import partial

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.market.reserve import UP
from gridclear.model.blocks import Rank
from gridclear.model.cuts import ON_RAMPS, trajectory_cuts
from gridclear.model.model import Model
from gridclear.model.part import Part


class Ramps(Part):
    """How fast units can move, from their measured outputs on."""

    def __init__(self, *, with_reserve: bool = True) -> None:
        self._with_reserve = with_reserve

    def constraints(self, model: Model) -> None:
        bands = model.bands
        is_folded = (bands.interval == 0) & ~bands.is_switched
        first = model.auction.offers[0].fill(np.array(model.limits.reachable))
        model.columns.bounds[:, bands.span][:, is_folded] = first[:, is_folded[: first.shape[1]]]
        for side, name in enumerate(("ramp_down", "ramp_up")):
            model.bound_multipliers[name] = partial(_first_multipliers, is_folded, side)
        if model.intervals > 1 or model.switching:
            _add_rows(model, self._with_reserve)
        else:
            model.rows.index |= dict.fromkeys(("ramp_up", "ramp_down"), np.full(model.shape("unit"), -1))

    def update(self, model: Model) -> bool:
        first, start = model.auction.offers[0].fill(np.array(model.limits.reachable)), model.bands.span.start
        model.columns.bounds[:, start : start + first.shape[1]] = first
        if model.intervals == 1:
            return True
        ramps_mw = _ramps_mw(model, model.auction.initial_mw, np.zeros(model.shape("unit")[1], bool))
        for name, side, mw in ("ramp_up", 1, ramps_mw[0]), ("ramp_down", 0, -ramps_mw[1]):
            rows = model.rows.index[name]
            if (np.isfinite(mw) & (rows < 0)).any():
                return False
            model.rows.bounds[side, rows[rows >= 0]] = mw[rows >= 0]
        return True


def _add_rows(model: Model, with_reserve: bool) -> None:
    auction, switching, (low, high) = model.auction, model.switching, model.range_mw
    switched = switching.units if switching else np.zeros(low.shape[1], bool)
    is_on = switching.terms.on | ~switched if switching else ~switched
    # An output that is out of reach of a switched unit's range is taken as the nearest one that is not.
    nearest_mw = np.clip(auction.initial_mw, low[0] - auction.ramp_up_mw, high[0] + auction.ramp_down_mw)
    initial_mw = np.where(switched, nearest_mw * is_on, auction.initial_mw)
    ramps_mw, initial_mw = _ramps_mw(model, initial_mw, switched), np.nan_to_num(initial_mw)
    (rises, falls), (up, down) = np.isfinite(ramps_mw), np.nan_to_num(ramps_mw, posinf=0)
    was_low = np.vstack([initial_mw, low[:-1]])
    change = model.output - model.output.before(initial_mw)
    most_up, most_down = up * model.status, down * model.status.before(is_on)
    if switching:
        stop_mw = np.vstack([switching.stop_mw[0], switching.stop_mw[:-1]])
        most_up += (switching.start_mw - up) * model.start - was_low * model.stop
        most_up -= (switched & with_reserve) * model.pooled[UP]
        most_down += (stop_mw - down) * model.stop - low * model.start
        model.cuts.append((ON_RAMPS, partial(trajectory_cuts, model.pooled[UP] * with_reserve)))
    add_rows = partial(model.add_rows, gives_way=Rank.RAMP, reported_by_part=True)
    add_rows("ramp_up", change <= most_up, where=rises)
    add_rows("ramp_down", change >= -most_down, where=falls, surplus_bus=auction.network.units.bus)


def _ramps_mw(model: Model, initial_mw: Floats, switched: Flags) -> Floats:
    """Up and down, by interval and unit. They are infinite where they need no row."""
    (up, down), (low, high) = _widened_ramps(model, initial_mw, switched), model.range_mw
    initial_mw = np.nan_to_num(initial_mw)
    was_low, was_high = np.vstack([initial_mw, low[:-1]]), np.vstack([initial_mw, high[:-1]])
    has_row = switched | (np.arange(model.intervals) > 0)[:, None]
    rises, falls = has_row & (high - was_low > up), has_row & (was_high - low > down)
    # As for a ramp that is folded into bounds, the first fall also ends at minimum output. So the same
    # units give way, switched or not.
    falls[0] = switched
    down[0] = np.minimum(down[0], (initial_mw - low[0]).clip(0))
    return np.where([rises, falls], [up, down], np.inf)


def _widened_ramps(model: Model, initial_mw: Floats, switched: Flags) -> Floats:
    """Up and down, by interval and unit: just wide enough where a unit's own range rules them out."""
    auction, ramps = model.auction, np.empty((2, *model.shape("unit")))
    least = most = initial_mw  # of all outputs that can be reached by then
    for at, (low, high) in enumerate(model.range_mw.swapaxes(0, 1)):
        free = (
            np.isnan(least) | ~auction.availability[at].online | ~auction.availability[max(at - 1, 0)].online
        )
        up = ramps[0, at] = np.where(free, np.inf, np.fmax(auction.ramp_up_mw, low - most))
        down = ramps[1, at] = np.where(free, np.inf, np.fmax(auction.ramp_down_mw, least - high))
        least = np.where(switched, low, np.fmax(least - down, low).clip(max=high))
        most = np.where(switched, high, np.fmin(most + up, high).clip(low))
    return ramps


def _first_multipliers(is_folded: Flags, side: int, model: Model, reduced_cost: Floats) -> Floats:
    """Of the ramps that are bounds: the most that a band which one of them holds back would gain."""
    bands, outward = model.bands, 2 * side - 1
    held = is_folded & (model.columns.bounds[side, bands.span] != bands.bounds[side])
    gain = np.zeros(model.shape("unit"))
    np.maximum.at(gain[0], bands.unit[held], -outward * reduced_cost[bands.span][held])
    return -outward * gain
