"""Starting and stopping units, in the tight formulation that Knueven, Ostrowski and Watson (2020) survey."""

import numpy as np

from gridclear.plugin import Auction, Commitment
from gridclear.toolkit import Flags, Floats, Ints
from gridclear_rules.lp.horizon import Horizon
from gridclear_rules.lp.horizon.model import Model, Term

ROUNDING = 1e-6


def status_columns(model: Model, auction: Auction, terms: Commitment) -> Ints:
    """By interval and unit. A unit that is not switched gets the model's constant one."""
    available = np.array([units.online for units in auction.availability])
    switched = terms.switchable & available.all(axis=0)
    held = np.arange(auction.intervals)[:, None] * auction.hours < terms.held_hours
    on = np.full(available.shape, model.one)
    on[:, switched] = model.columns((held & terms.on)[:, switched], ~(held & ~terms.on)[:, switched])
    return on


class Switching:
    """The rows that tie status to output. Arrays are by interval and switched unit."""

    def __init__(self, horizon: Horizon, terms: Commitment) -> None:
        self._horizon, self._model, self._terms = horizon, horizon.model, terms
        model, auction, units = horizon.model, horizon.auction, horizon.units
        at = self._at = np.flatnonzero(units.switched[0])
        self._low, self._high = units.low[:, at], units.high[:, at]
        self._mw, self._on = units.mw[:, at], units.on[:, at]
        self._was_on = np.vstack([model.columns(*[terms.on[at]] * 2), self._on[:-1]])
        ones = np.ones(self._on.shape)
        self._start = model.columns(0, ones, terms.start_cost[-1, at] / auction.hours)
        self._stop = model.columns(0, ones, terms.stop_cost[at] / auction.hours)
        edges = terms.edge_mw(units.low, auction.ramp_up_mw, auction.ramp_down_mw)
        self._start_mw, self._stop_mw = (np.minimum(edge, units.high) for edge in edges)
        self._start_mw[0] = np.where(np.isnan(auction.initial_mw), units.high[0], self._start_mw[0])
        self._up_intervals = self._intervals(terms.min_up_hours)
        reserves = horizon.reserves
        self._with_reserve: list[Term] = [(1, self._mw)]
        if reserves:
            self._with_reserve.append((reserves.offered[0][:, at], reserves.mw[0][:, at]))

        model.rows(0, 0, (1, self._on), (-1, self._was_on), (-1, self._start), (1, self._stop))
        self._add_minimum_times()
        self._add_start_discounts()
        self._add_capacity()
        self._add_ramps()

    def _intervals(self, hours: Floats) -> Floats:
        intervals: Floats = np.ceil(hours[self._at] / self._horizon.auction.hours - ROUNDING).clip(1)
        return intervals

    def _add_recent(self, rows: Ints, sign: float, columns: Ints, intervals: Floats) -> None:
        """Add the sum of `columns` over the last `intervals`, up to and including each row's own."""
        for lag in range(int(min(intervals.max(initial=0), len(rows)))):
            self._model.add(rows[lag:], (sign * (lag < intervals), columns[: len(rows) - lag]))

    def _add_minimum_times(self) -> None:
        """After Rajan and Takriti (2005): recent starts <= on <= 1 - recent stops."""
        model = self._model
        self._add_recent(model.rows(-np.inf, 0, (-1, self._on)), 1, self._start, self._up_intervals)
        down_intervals = self._intervals(self._terms.min_down_hours)
        self._add_recent(model.rows(-np.inf, 1, (1, self._on)), 1, self._stop, down_intervals)

    def _add_start_discounts(self) -> None:
        """A start costs the cold price, less a discount for each state that the unit has not cooled to."""
        model, terms, at, hours = self._model, self._terms, self._at, self._horizon.auction.hours
        off_hours = np.where(terms.on, np.inf, terms.hours)[at] + hours * np.arange(len(self._on))[:, None]
        for saving, cools_hours in zip(np.diff(terms.start_cost, axis=0), terms.cools_hours, strict=True):
            reach = self._intervals(cools_hours)
            can = (saving[at] > 0) & (reach > self._intervals(terms.min_down_hours))
            early = (off_hours + ROUNDING < cools_hours[at]) & (saving[at] > 0)
            discount = model.columns(0, can | early, -saving[at] / hours)
            model.rows(-np.inf, 0, (1, discount), (-1, self._start), where=can | early)
            self._add_recent(model.rows(-np.inf, 0, (1, discount), where=can & ~early), -1, self._stop, reach)

    def _add_capacity(self) -> None:
        """For each band, and for output with up reserve."""
        units, at = self._horizon.units, self._at
        bands = np.flatnonzero(units.switched[units.interval, units.unit])
        sizes = [(units.fill(mw) - units.filled)[bands] for mw in (units.high, self._start_mw, self._stop_mw)]
        where = units.interval[bands], np.searchsorted(at, units.unit[bands])
        self._add_caps([(1, units.bands[bands])], where, sizes, sizes[0] > 0)
        if reserves := self._horizon.reserves:
            sizes = [self._high, self._start_mw[:, at], self._stop_mw[:, at]]
            self._add_caps(
                self._with_reserve, tuple(np.indices(self._on.shape)), sizes, reserves.offered[0][:, at]
            )

    def _add_caps(
        self,
        terms: list[Term],
        place: tuple[Ints, ...],
        sizes: list[Floats],
        where: Flags,
    ) -> None:
        """After Gentile, Morales-España and Ramos (2017): terms <= most, and less next to a start or stop."""
        most, starting, stopping = sizes
        (interval, unit), last = place, len(self._on) - 1
        on, start, stop = (
            self._on[place],
            self._start[place],
            self._stop[np.minimum(interval + 1, last), unit],
        )
        after_start, before_stop = most - starting, (most - stopping) * (interval < last)
        # A unit that can run for a single interval may do both at once, and so needs two weaker rows.
        brief = (self._up_intervals[unit] == 1) & (after_start > 0) & (before_stop > 0)
        both = np.minimum(after_start, before_stop) * brief
        for at_start, at_stop, wanted in (
            (after_start, before_stop - both, where),
            (after_start - both, before_stop, where & brief),
        ):
            self._model.rows(
                -np.inf, 0, *terms, (-most, on), (at_start, start), (at_stop, stop), where=wanted
            )

    def _add_ramps(self) -> None:
        """After Damcı-Kurt, Küçükyavuz, Rajan and Atamtürk (2016). Up reserve uses up ramp."""  # noqa: RUF002
        model, auction, at = self._model, self._horizon.auction, self._at
        low, high, on, was_on, start, stop = (
            self._low,
            self._high,
            self._on,
            self._was_on,
            self._start,
            self._stop,
        )
        up, down = auction.ramp_up_mw[at], auction.ramp_down_mw[at]
        is_known = ~np.isnan(auction.initial_mw[at])
        # An output that is out of reach of the unit's range is taken as the nearest one that is not.
        initial_mw = np.clip(np.nan_to_num(auction.initial_mw[at]), low[0] - up, high[0] + down)
        initial_mw = initial_mw * self._terms.on[at]
        before = np.vstack([model.columns(initial_mw, initial_mw), self._mw[:-1]])
        was_low, was_high = np.vstack([initial_mw, low[:-1]]), np.vstack([initial_mw, high[:-1]])
        start_mw, stop_mw = self._start_mw[:, at], np.vstack([self._stop_mw[0, at], self._stop_mw[:-1, at]])
        model.upper[stop[0, is_known & (initial_mw > stop_mw[0] + ROUNDING)]] = 0
        holds = np.vstack([is_known, np.ones(before[1:].shape, bool)])
        # Likewise where a unit's range jumps by more than it can ramp.
        up, down = np.maximum(up, low - was_high), np.maximum(down, was_low - high)
        rises, falls = holds & (high - was_low > up), holds & (was_high - low > down)
        up, down = np.where(rises, up, 0), np.where(falls, down, 0)
        rise = *self._with_reserve, (-1, before)
        model.rows(-np.inf, 0, *rise, (-up, on), (up - start_mw, start), (was_low, stop), where=rises)
        fall = (1, before), (-1, self._mw)
        model.rows(-np.inf, 0, *fall, (-down, was_on), (down - stop_mw, stop), (low, start), where=falls)
