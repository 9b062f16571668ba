"""Rows that every plan keeps, but a relaxation may not. Only the searches for a plan and a hull see them.

They raise their bounds, and leave prices as they are. Each is added once a relaxation breaks it.
"""

from collections.abc import Iterator

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.model.blocks import Places, Rank
from gridclear.model.expression import Expression
from gridclear.model.model import Model
from gridclear.model.switching import Switching
from gridclear.solvers.program import Program

ON_RAMPS, ON_STARTS = "trajectory_cut", "start_cut"
BROKEN_BY = 1e-3
MOST_LAGS = 12


def add_cuts(model: Model, x: Floats) -> bool:
    """False if `x` breaks none."""
    rows = len(model.rows)
    for name, separate in model.cuts:
        for cut in separate(model, x):
            if len(broken := np.flatnonzero(cut.at(x) > BROKEN_BY)):
                first = len(model.rows.of(name))
                places = Places(0, first + np.arange(len(broken)), first + len(broken))
                new = model.add_rows(name, cut[broken] <= 0, at=places, gives_way=Rank.NEVER, auxiliary=True)
                model.rows.bounds[1, new] = np.inf
    return len(model.rows) > rows


def with_cuts(model: Model, program: Program) -> Program:
    """Those that rest on ramps do not hold once a ramp has given way."""
    if not model.cuts:
        return program
    first, ramps = len(program.cost), np.flatnonzero(model.rows.rank == Rank.RAMP)
    usual = model.rows.bounds[:, ramps]
    ramps_hold = bool(
        ((program.lower[first + ramps] >= usual[0]) & (program.upper[first + ramps] <= usual[1])).all()
    )
    upper = program.upper.copy()
    upper[first + model.rows.of(ON_STARTS, *([ON_RAMPS] if ramps_hold else []))] = 0
    return program.within(program.lower, upper)


def trajectory_cuts(reserve: Expression, model: Model, x: Floats) -> Iterator[Expression]:
    """A unit that has started lately cannot be at full output yet, nor one that soon stops (Pan and Guan,
    2016). That holds for each band too (Knueven, Ostrowski and Watson, 2020), and `reserve` uses up ramp."""
    switching, auction, bands, (low, high) = model.switching, model.auction, model.bands, model.range_mw
    assert switching
    is_steady = (low == low[0]) & (high == high[0]) & (low >= 0) & switching.is_available
    on = model.status.at(x)
    is_open = switching.units & is_steady.all(axis=0) & (switching.min_up > 1) & (on % 1 != 0).any(axis=0)
    is_open &= high[0] - low[0] > np.minimum(auction.ramp_up_mw, auction.ramp_down_mw)
    if not is_open.any():
        return
    # By lag, interval and unit:
    lag, at = np.arange(MOST_LAGS)[:, None, None], np.arange(model.intervals)
    up, down = (np.minimum(ramp, high[0]) for ramp in (auction.ramp_up_mw, auction.ramp_down_mw))
    started_mw = np.minimum(switching.start_mw[(at - lag[..., 0]).clip(0)] + lag * up, high)
    stopping_mw = np.minimum(switching.stop_mw + lag * down, high)

    by_unit, chosen = np.nonzero(np.broadcast_to(is_open, on.shape)), is_open[bands.unit]
    sizes = high[by_unit], started_mw[:, *by_unit], stopping_mw[:, *by_unit]
    yield _capped(model, switching, x, model.output[by_unit], by_unit, *sizes)
    if "headroom_up" in model.rows.index:  # which keeps reserve within the last output before a stop
        last_only = np.where(lag[..., 0] == 0, sizes[2], sizes[0])
        yield _capped(model, switching, x, (model.output + reserve)[by_unit], by_unit, *sizes[:2], last_only)
    by_band = bands.interval[chosen], bands.unit[chosen]
    band_sizes = ((bands.fill(mw) - bands.base)[..., chosen] for mw in (high, started_mw, stopping_mw))
    yield _capped(model, switching, x, bands.above_base[chosen], by_band, *band_sizes)


def _capped(
    model: Model,
    switching: Switching,
    x: Floats,
    mw: Expression,
    at: tuple[Ints, ...],
    most: Floats,
    started: Floats,
    stopping: Floats,
) -> Expression:
    """`mw` less its cap. `started` and `stopping` are by lag and element.

    A start and a stop that are closer than the minimum up time exclude each other. So that many lags are
    shared between the two, in the way that cuts deepest.
    """
    (interval, unit), lag, last = at, np.arange(MOST_LAGS)[:, None], model.intervals - 1
    earlier, later = interval - lag, interval + 1 + lag
    starts = model.start[earlier.clip(0), unit] * ((most - started) * (earlier >= 0))
    stops = model.stop[later.clip(max=last), unit] * ((most - stopping) * (later <= last))
    by_starts, by_stops = (np.pad(each.at(x).cumsum(axis=0), ((1, 0), (0, 0))) for each in (starts, stops))
    left = switching.min_up[unit].astype(int) - np.arange(MOST_LAGS + 1)[:, None]
    depth = by_starts + np.take_along_axis(by_stops, left.clip(0, MOST_LAGS), axis=0)
    start_lags = np.where(left >= 0, depth, -1).argmax(axis=0)
    counted = starts * (lag < start_lags) + stops * (lag < switching.min_up[unit] - start_lags)
    cap: Expression = most * model.status[at] - counted.sum(axis=0)
    return mw - cap


def start_cuts(discount: Expression, reach: Floats, model: Model, x: Floats) -> Iterator[Expression]:
    """Each cheaper start needs a stop of its own (Knueven, Ostrowski and Watson, 2018). So the discounts
    of some intervals in a row are at most the stops that came neither too long nor too shortly before."""
    switching = model.switching
    assert switching
    interval, unit = np.nonzero(discount.at(x) > BROKEN_BY)
    if not len(unit):
        return
    lag = np.arange(model.intervals)[:, None]
    earlier, is_inside = (interval - lag).clip(0), lag <= interval
    discounts = discount[earlier, unit] * is_inside
    stops = model.stop[earlier, unit] * (is_inside & (lag >= switching.min_down[unit]))
    stop_lags = (lag + reach[unit] - 1).clip(max=model.intervals - 1).astype(int)
    depth = discounts.at(x).cumsum(axis=0) - np.take_along_axis(stops.at(x).cumsum(axis=0), stop_lags, axis=0)
    deepest = depth.round(6).argmax(axis=0)
    yield (discounts * (lag <= deepest) - stops * (lag < deepest + reach[unit])).sum(axis=0)
