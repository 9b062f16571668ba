"""What is taken whatever the dispatch, and how much of it can be cut."""

from functools import cached_property

import numpy as np

from gridclear.plugin import Auction
from gridclear.toolkit import Flags, Floats, Ints


class Withdrawal:
    """By bus: fixed demand, then forecast loss and the fixed loss of DC lines.

    `dump_mw` is power that may be thrown away at the floor, which only a pricing run allows.
    """

    def __init__(
        self, auction: Auction, interval: int, loss_mw: float, dump_mw: Floats | None = None
    ) -> None:
        network, links = auction.network, auction.network.links
        self.demand_mw: Floats = auction.demand_mw[interval]
        self.mw, self._dump_mw = self.demand_mw.copy() if loss_mw or len(links) else self.demand_mw, dump_mw
        if loss_mw:  # islands share it by demand
            demand = np.bincount(network.island, self.demand_mw.clip(0)) + 1e-300
            self.mw[auction.references] += loss_mw * (demand / demand.sum())
        if len(links):
            np.add.at(self.mw, links.to_bus, links.fixed_loss_mw * links.in_service)

    @cached_property
    def _cuts(self) -> Floats:
        dump_mw = np.zeros(len(self.mw)) if self._dump_mw is None else self._dump_mw
        return np.array([self.demand_mw, self.mw - self.demand_mw, -dump_mw])

    @cached_property
    def _places(self) -> tuple[Ints, ...]:
        return np.nonzero(self._cuts)

    @property
    def cut_buses(self) -> Ints:
        """The bus of each cut."""
        return self._places[1]

    @property
    def cut_mw(self) -> Floats:
        """The size of each cut: positive if it stands for more supply, negative for less."""
        return self._cuts[self._places]

    @property
    def cut_is_usual(self) -> Flags:
        """Loss and fixed injections are cut only when nothing else can balance an island."""
        return np.where(self._places[0] == 0, self.cut_mw > 0, self._places[0] == 2)

    def by_bus(self, taken_mw: Floats) -> Floats:
        """What was cut of demand, of loss and of output, each by bus."""
        cuts = np.zeros(self._cuts.shape)
        cuts[self._places] = taken_mw
        return cuts
