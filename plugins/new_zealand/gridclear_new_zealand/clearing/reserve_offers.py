"""minimise      price * block
partly_loaded:  a PLRO block <= its share of the unit's output
capacity:       output + factor * (PLRO + TWRO) <= the unit's capacity, for each class
bid_cut:        ILRO that is backed by a bid <= what the bid buys
island_reserve: the island's reserve R <= all that is cleared there

The multiplier of the last is the price of reserve.
"""

from dataclasses import replace
from itertools import product as pairs

import numpy as np

from gridclear.model import LargestRisk, Model, Part, Rank, Report, Solved
from gridclear.plugin import Award, Requirement, Reserve, Violation
from gridclear_new_zealand.clearing.interval import Interval, Rows, interval_of, only
from gridclear_new_zealand.terms import CLASSES, ILRO, ISLANDS, PLRO, TWRO, TYPES, Floats, product

PRODUCTS = list(pairs(range(len(ISLANDS)), range(len(CLASSES))))
USUAL_BLOCKS = 3
UP, TOLERANCE_MW = 0, 1e-6


class ReserveOffers(Part):
    """`by_type` is by unit, class and type, `held` by unit and class, and `island` by island and class."""

    def variables(self, model: Model) -> None:
        now = interval_of(model.auction)
        self._offers = _counted(now)
        mw, self._price = self._by_block(now, "mw"), self._by_block(now, "price")
        flat = model.add_variables(
            "reserve", mw.size, upper=mw.ravel(), cost=self._price.ravel(), where=mw.ravel() > 0
        )
        self._blocks = flat.reshape(*mw.shape)
        self.by_type = self._blocks.sum(axis=0)
        self.held = self.by_type.sum(axis=2)
        self.island = {each: LargestRisk(model, product(*each)) for each in PRODUCTS}
        model.sheds_last = True  # scarcity of energy and of reserve compete by their prices

    def constraints(self, model: Model) -> None:
        now, output, blocks = interval_of(model.auction), model.output[0], self._blocks
        share = self._by_block(now, "share_of_output")[..., PLRO]
        loaded = blocks[..., PLRO] <= share * output[:, None]
        model.add_rows(
            "partly_loaded", loaded, where=blocks[..., PLRO].has_terms, gives_way=Rank.NEVER, auxiliary=True
        )

        spinning = self.by_type[:, :, PLRO] + self.by_type[:, :, TWRO]
        factor = np.transpose([now.by_unit("fir_factor"), now.by_unit("sir_factor")])
        within = output[:, None] + factor * spinning <= now.by_unit("capacity_mw")[:, None]
        model.add_rows("capacity", within, where=spinning.has_terms, gives_way=Rank.NEVER, auxiliary=True)

        backed = only(self._offers, (self._offers["bid"] != "") & (self._offers["type"] == ILRO))
        unit, first = np.unique(backed["unit"], return_index=True)
        bid = now.units(backed["bid"][first])
        bought = -output[bid] * (bid >= 0)  # a bid without blocks is no unit
        model.add_rows(
            "bid_cut", self.by_type[unit, :, ILRO] <= bought[:, None], gives_way=Rank.NEVER, auxiliary=True
        )

        for (island, reserve_class), risk in self.island.items():
            cleared = self.held[:, reserve_class] @ (1.0 * (now.unit_island == island))
            name = product(island, reserve_class)
            model.add_rows(name, cleared >= risk.need, gives_way=Rank.RESERVE, reported_by_part=True)

    def report(self, solved: Solved, report: Report) -> None:
        now, held_mw = interval_of(solved.model.auction), solved.value(self.held)
        awards, requirements, risks = {}, [], {}
        for (island, reserve_class), risk in self.island.items():
            name, is_here = product(island, reserve_class), now.unit_island == island
            price = float(solved.multiplier(name)[0])
            awards[name] = Award(UP, held_mw[:, reserve_class] * is_here, price * is_here)
            risks[name], required_mw, short_mw = risk.largest(solved, 0)
            requirements.append(Requirement(name, required_mw, short_mw, price))
            if short_mw > TOLERANCE_MW:
                report.violations.append(Violation("reserve_shortage", name, short_mw))
        cost = (solved.value(self._blocks) * self._price).sum(axis=(0, 2, 3))
        held = Reserve.none(len(held_mw)).with_products(awards, cost, tuple(requirements))
        report.reserve.append(replace(held, risks=risks))

    def _by_block(self, now: Interval, column: str) -> Floats:
        """By block, unit, class and type, so that each keeps its place from one interval to the next."""
        offers = self._offers
        blocks = max(offers["block"].max(initial=0) + 1, USUAL_BLOCKS)
        values = np.zeros((blocks, len(now.network.units), len(CLASSES), len(TYPES)))
        values[offers["block"], offers["unit"], offers["reserve_class"], offers["type"]] = offers[column]
        return values


def _counted(now: Interval) -> Rows:
    """The blocks of units that can deliver, with `unit` as a position."""
    offers = now.rows("reserve_offers")
    unit = now.units(offers["unit"])
    is_online = now.auction.availability[0].online[unit]
    counts = (unit >= 0) & np.where(offers["type"] == ILRO, is_online, now.counts[unit])
    return only({**offers, "unit": unit}, counts)
