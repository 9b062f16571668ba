"""Prices of the joint AC optimum: a bus's multipliers summed over all states, and so each of their parts."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gridclear.plugin import Clearing, Prices, Share
from gridclear.toolkit import Floats, PriceSplitter
from gridclear_rules.ac.answer import clearing, held_voltages, split_prices
from gridclear_rules.ac.dispatch import Dispatch
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.shares import shares
from gridclear_rules.headroom import OUTWARD
from gridclear_rules.reserve.ac_master import Secured
from gridclear_rules.reserve.ac_state import TOLERANCE_MW, Settled, State

PARTS = ("energy", "loss", "congestion", "voltage")


class SecurePrices:
    """From a weighted sum of optima. Tables of parts are by kind of power (MW, Mvar), part and bus."""

    def __init__(self, period: Period, splitter: PriceSplitter, optima: list[tuple[float, Dispatch]]) -> None:
        self._period, self._splitter, self._optima = period, splitter, optima
        self._weights = np.array([weight for weight, _ in optima])
        # Equal offers stay as they were solved, since their reserve rests on that.
        self._before = [
            clearing(period, each, split_prices(period, each.prices, splitter, "held"), share_ties=False)
            for _, each in optima
        ]
        self._parts = self._weighed((each.prices, each.ac.prices) for each in self._before if each.ac)
        self._parts_by_outage: dict[str, Floats] = {}
        self.by_outage: dict[int, Floats] = {}  # what it adds to the price of each bus
        self.reserve_price = np.zeros((2, len(period.running)))

    def add(self, outage: int, state: State, optima: list[Secured]) -> None:
        """Count in an outage's multipliers."""
        period, after = self._period, state.grid.after
        split = (
            split_prices(state.period, each.states[outage], state.grid.splitter, "held") for each in optima
        )
        shed_mw = self._optima[0][1].quantities.total("shed", len(period.live))
        priced_as = after.priced_as(shed_mw * (shed_mw > 10 * TOLERANCE_MW))
        added = (self._weighed(split) * state.period.live)[..., priced_as]
        # An island that the outage cuts off has its own energy price. That it differs counts as congestion.
        energy = added[0].sum(axis=0)[period.auction.references][period.network.island]
        added[0, 2], added[0, 0] = added[0, 2] + added[0, 0] - energy, energy
        self._parts += added
        self._parts_by_outage[after.outage.name] = added[0]
        if Settled.of(state, optima[0].states[outage]).breach_mw <= TOLERANCE_MW:
            self.reserve_price += (OUTWARD * self._at_units(added) * state.period.running).clip(0)
        self.by_outage[outage] = added[0].sum(axis=0)

    @property
    def lmp(self) -> Floats:
        price: Floats = self._parts[0].sum(axis=0)
        return price

    @property
    def load_price(self) -> Floats:
        """By bus: of one MW of its load, with the Mvar that go with it."""
        price: Floats = self.lmp + self._period.load_mvar_per_mw * self._parts[1].sum(axis=0)
        return price

    @property
    def bus_prices(self) -> Floats:
        """By kind of power and bus."""
        prices: Floats = self._parts.sum(axis=1)
        return prices

    def unit_price(self) -> Floats:
        return self._at_units(self._parts)

    def clearing(self) -> Clearing:
        cleared, before = self._before[0], self._before
        active, reactive = (Prices(**dict(zip(PARTS, kind, strict=True))) for kind in self._parts)
        return replace(
            cleared,
            prices=active,
            shadow_price=np.abs(self._weights @ np.array([each.shadow_price for each in before])),
            angle_price=np.abs(self._weights @ np.array([each.angle_price for each in before])),
            ac=cleared.ac and replace(cleared.ac, prices=reactive),
        )

    def shares(self, bus: int) -> list[Share]:
        held, summed = held_voltages(self._period, self._splitter, "held"), dict[tuple[str, str], Floats]()
        for weight, dispatch in self._optima:
            for part, limit, *values in shares(dispatch.prices, self._splitter, bus, held):
                summed[part, limit] = summed.get((part, limit), 0) + weight * np.array(values)
        return [Share(*named, *values.tolist()) for named, values in summed.items()] + [
            Share(part, f"the outage of {name}", float(np.abs(parts.sum(axis=0)).max()), amount)
            for name, parts in self._parts_by_outage.items()
            for part, amount in zip(PARTS, parts[:, bus].tolist(), strict=True)
            if abs(amount) > 1e-9
        ]

    def _weighed(self, prices: Iterable[Iterable[Prices]]) -> Floats:
        tables = [[[getattr(kind, part) for part in PARTS] for kind in each] for each in prices]
        return np.tensordot(self._weights, tables, 1)

    def _at_units(self, parts: Floats) -> Floats:
        per_mw, per_mvar = parts.sum(axis=1)[:, self._period.network.units.bus]
        price: Floats = per_mw + self._period.unit_mvar_per_mw * per_mvar
        return price
