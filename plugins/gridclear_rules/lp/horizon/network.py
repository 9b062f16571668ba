"""The balance of each island and the limits of branches, in each interval."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridclear.plugin import Auction
from gridclear.toolkit import Floats, Ints
from gridclear_rules.lp.curtailment import Withdrawal
from gridclear_rules.lp.horizon.model import Model
from gridclear_rules.lp.models import DcModel
from gridclear_rules.lp.rows import MOST_NEW_ROWS, NEAR_LIMIT_MW


class Injection(NamedTuple):
    """Columns that put `mw` each into a bus. The fields broadcast together."""

    interval: ArrayLike
    bus: ArrayLike
    mw: ArrayLike
    column: ArrayLike


class Limits(NamedTuple):
    """Rows for branches."""

    rows: Ints
    interval: Ints
    branch: Ints
    slack: Ints  # by side and row


class Balance:
    """Columns shed demand at the cap. Others dump surplus and overload branches, but start shut."""

    def __init__(
        self, model: Model, auction: Auction, grid: DcModel, forced_mw: Floats, given: Iterable[Injection]
    ) -> None:
        """`forced_mw` is by interval and unit: the output nearest to 0 MW that a unit can have."""
        network, every = auction.network, np.arange(auction.intervals)[:, None]
        self._model, self.grid, self._buses = model, grid, len(network.buses)
        self.withdrawal_mw = np.array(
            [Withdrawal(auction, at, float(auction.loss_mw[at])).mw for at in range(auction.intervals)]
        )
        load_mw = self.withdrawal_mw.clip(0)
        np.add.at(load_mw, (every, network.units.bus), (-forced_mw).clip(0))
        self.shed_buses = np.flatnonzero(load_mw.any(axis=0))
        self.shed = model.columns(0, load_mw[:, self.shed_buses], auction.price_cap)
        sources = network.units.bus, network.links.to_bus, np.flatnonzero(self.withdrawal_mw.min(axis=0) < 0)
        self.dump_buses = np.unique(np.concatenate(sources))
        self.dump = model.columns(0, np.zeros((auction.intervals, len(self.dump_buses))))
        # Pricing uses these to take a hair off each island's demand.
        self.less = model.columns(0, np.zeros((auction.intervals, len(auction.references))))
        in_island = network.island == np.arange(len(auction.references))[:, None]
        weight = load_mw + 1e-9
        injections = [
            *given,
            Injection(every, self.shed_buses, 1.0, self.shed),
            Injection(every, self.dump_buses, -1.0, self.dump),
            Injection(
                every,
                np.arange(self._buses),
                weight / (weight @ in_island.T)[:, network.island],
                self.less[:, network.island],
            ),
        ]
        fields = zip(*(map(np.ravel, np.broadcast_arrays(*each)) for each in injections), strict=True)
        self._interval, self._bus, self._mw, self._column = map(np.concatenate, fields)
        self._priced: list[tuple[Ints, int, Floats]] = []
        self._watched = np.zeros((auction.intervals, len(network.branches)), bool)
        self.limits: list[Limits] = []
        for at in range(auction.intervals):
            self.rows(at, in_island * 1.0, 0.0, 0.0)

    def rows(self, interval: int, factors: Floats, lower: Floats | float, upper: Floats | float) -> Ints:
        """Rows on `factors @ (net injection by bus)`, whose multipliers count in prices."""
        given, now = factors @ self.withdrawal_mw[interval], self._interval == interval
        rows = self._model.rows(lower + given, upper + given)
        self._model.add(rows[:, None], (factors[:, self._bus[now]] * self._mw[now], self._column[now]))
        self._priced.append((rows, interval, factors))
        return rows

    def flow_mw(self, x: Floats) -> Floats:
        """By interval and branch."""
        injection_mw = -self.withdrawal_mw
        np.add.at(injection_mw, (self._interval, self._bus), self._mw * x[self._column])
        return np.array([self.grid.values(each) for each in injection_mw])

    def watch_more(self, x: Floats, near: float = 0.0) -> bool:
        """Add rows for overloaded branches, and for those within the share `near` of a limit.

        False if none was overloaded.
        """
        grid, flow_mw = self.grid, self.flow_mw(x)
        excess = np.where(self._watched, -np.inf, np.maximum(grid.lower - flow_mw, flow_mw - grid.upper))
        wanted = excess > NEAR_LIMIT_MW - near * np.abs(flow_mw)
        for at in np.flatnonzero(wanted.any(axis=1)).tolist():
            worst = np.flatnonzero(wanted[at])
            worst = worst[np.argsort(-excess[at, worst], kind="stable")[:MOST_NEW_ROWS]]
            factors, idle_mw = grid.rows(worst)
            rows = self.rows(at, factors, grid.lower[worst] - idle_mw, grid.upper[worst] - idle_mw)
            slack = self._model.columns(0, np.zeros((2, len(worst))))
            self._model.add(rows, ([[1], [-1]], slack))
            self.limits.append(Limits(rows, np.full(len(worst), at), worst, slack))
            self._watched[at, worst] = True
        return bool((excess > NEAR_LIMIT_MW).any())

    def lmp(self, dual: Floats) -> Floats:
        """By interval and bus."""
        lmp = np.zeros(self.withdrawal_mw.shape)
        for rows, interval, factors in self._priced:
            if (rows < len(dual)).all():  # a row that came after the solve has no price
                lmp[interval] += dual[rows] @ factors
        return lmp

    def shadow_prices(self, dual: Floats) -> Floats:
        """By kind ($/MWh of rating, $/h for each degree), interval and branch."""
        prices = np.zeros((2, *self._watched.shape))
        for rows, interval, branch, _ in self.limits:
            if rows[-1] < len(dual):
                prices[:, interval, branch] = np.broadcast_arrays(
                    *self.grid.shadow_prices(branch, dual[rows])
                )
        return prices

    def by_bus(self, x: Floats, spill: Ints) -> tuple[Floats, Floats]:
        """MW shed and spilled, by interval and bus. `spill` is empty, or a part of `dump`."""
        shed_mw, spilled_mw = np.zeros((2, *self.withdrawal_mw.shape))
        shed_mw[:, self.shed_buses] = x[self.shed]
        spilled_mw[:, self.dump_buses] = x[spill] if spill.size else 0
        return shed_mw, spilled_mw
