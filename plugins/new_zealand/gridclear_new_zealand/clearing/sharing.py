"""Reserve that one island holds for the other, over the HVDC link.

One island sends the energy F, L is the link's loss, and M the margin kept for modulation.

sent:     an island sends no more than its reserve R, and for FIR its share N of free reserve
forward:  s + F <= the link's limit - M, and s - L(F + s) + L(F) arrives
reverse:  the link is turned down: r = s - L(|F - r|) + L(F) arrives, as far as F's zone allows

L(F) helps what arrives, so it has to be held to its curve: F lies in one of several ranges.
"""

import numpy as np

from gridclear.model import Expression, Model, Part, Rank, Report, Solved
from gridclear_new_zealand.clearing.interval import Interval, interval_of
from gridclear_new_zealand.clearing.link_ranges import (
    NO_REVERSE,
    REVERSE,
    ROUND_POWER,
    Direction,
    directions,
    ranges,
)
from gridclear_new_zealand.clearing.reserve_offers import PRODUCTS, ReserveOffers
from gridclear_new_zealand.terms import CLASSES, FIR, ISLANDS, Flags, Floats, product

FREE_COST, HELD_COST = 1e-5, 2e-5  # $/MWh: SPD's costs of sharing, which break ties
SHAPE = len(ISLANDS), len(CLASSES)


class ReserveSharing(Part):
    """`received` and `free_mw` are by island and class. `free_mw` is the island's N."""

    def __init__(self, offers: ReserveOffers, is_allowed: bool, has_losses: bool) -> None:
        self._offers, self._is_allowed, self._has_losses = offers, is_allowed, has_losses

    def variables(self, model: Model) -> None:
        now = interval_of(model.auction)
        self._shares: Flags = np.array(
            [self._is_allowed and now.settings[f"sharing{name}"] > 0 for name in CLASSES]
        )
        self._margin_mw = max(now.settings["MRCE"], now.settings["MRECE"]) * self._shares.any()
        self._directions = directions(now, now.settings["lossScalingFactorHVDC"] * self._has_losses)
        self._ranges = ranges(now, self._directions, self._margin_mw)
        middle_mw = (self._ranges.low_mw + self._ranges.high_mw) / 2
        self._is_in = model.choose_one("hvdc_range", middle_mw * (2 * self._ranges.sender - 1))[0]
        self._flow = model.add_variables("hvdc_range_mw", len(middle_mw), size=np.inf)[0]

        def variables(name: str, cost: float = 0.0, upper: Floats | float = np.inf) -> Expression:
            most = (np.where(self._shares, upper, 0) * np.ones(SHAPE)).ravel()
            return model.add_variables(name, len(PRODUCTS), upper=most, cost=cost, size=np.inf).reshape(
                *SHAPE
            )

        self.free_mw = _shared_free_reserve(now) * self._is_allowed
        self._from_free, self._from_held = (
            variables("shared_free", FREE_COST, self.free_mw),
            variables("shared_held", HELD_COST),
        )
        # These four are by the island that sends the energy.
        self._forward, self._forward_arriving = variables("forward_sent"), variables("forward_arriving")
        self._reverse, self._reverse_arriving = variables("reverse_sent"), variables("reverse_arriving")
        self.received = self._forward_arriving[::-1] + self._reverse_arriving

    def constraints(self, model: Model) -> None:
        low_mw, high_mw = self._ranges.low_mw, self._ranges.high_mw
        _add(model, "hvdc_range_low", self._flow - low_mw * self._is_in, ">=")
        _add(model, "hvdc_range_high", self._flow - high_mw * self._is_in, "<=")
        held = Expression.stack([self._offers.island[each].need[0] for each in PRODUCTS]).reshape(*SHAPE)
        _add(model, "shared_held", self._from_held - held, "<=")
        _add(model, "sent", self._forward + self._reverse[::-1] - self._from_held - self._from_free, "<=")
        for sender, direction in enumerate(self._directions):
            self._limit(model, sender, direction)

    def report(self, solved: Solved, report: Report) -> None:
        sent, received = solved.value(self._forward + self._reverse[::-1]), solved.value(self.received)
        columns = {
            f"{product(*each).lower()}_{way}_mw": mw[each]
            for each in PRODUCTS
            for way, mw in (("sent", sent), ("received", received))
        }
        report.table("reserve_sharing", "system", **columns)

    def _limit(self, model: Model, sender: int, link: Direction) -> None:
        """All of these hold sharing at 0 while the other island sends the energy."""
        settings, ranges, name = interval_of(model.auction).settings, self._ranges, f"hvdc_{ISLANDS[sender]}"
        own = ranges.sender == sender
        is_in, in_range = self._is_in[own], self._flow[own]
        sends, flow = is_in.sum(), in_range.sum()
        _add(model, name, flow - model.transfer[0] @ (1.0 * link.is_pole), "==")
        if not self._shares.any():
            return
        loss = is_in @ ranges.intercept[own] + in_range @ ranges.slope[own]
        has_poles, zone = link.is_pole.any(), ranges.zone[:, own].T
        forward_mw, backward_mw = (
            max(settings[f"{way}HVDCcontrolBand"] - self._margin_mw, 0) * has_poles
            for way in ("forward", "backward")
        )

        sent, arriving = self._forward[sender], self._forward_arriving[sender]
        has_round_power = np.array([settings[f"roundPwr{each}"] > 0 for each in CLASSES])
        _add(
            model,
            f"{name}_band",
            sent - is_in @ (forward_mw * ((zone != NO_REVERSE) | has_round_power)),
            "<=",
        )
        _add(model, f"{name}_limit", sent + flow - max(link.limit_mw - self._margin_mw, 0) * sends, "<=")
        loss_then = link.intercept * sends + link.slope * (flow + sent)[:, None]
        _add(model, f"{name}_forward_loss", (arriving - sent - loss)[:, None] + loss_then, "<=")

        sent, arriving = self._reverse[sender], self._reverse_arriving[sender]
        lowest_mw = settings["monoPoleMin"] + self._margin_mw
        by_zone = is_in @ (backward_mw * (zone == ROUND_POWER) - lowest_mw * (zone == REVERSE)) + in_range @ (
            1.0 * (zone == REVERSE)
        )
        _add(model, f"{name}_zone", arriving - by_zone, "<=")
        _add(model, f"{name}_reverse_band", Expression.stack([sent, arriving]) - backward_mw * sends, "<=")
        loss_then = (
            np.tile(link.intercept, 2) * sends
            + np.append(link.slope, -link.slope) * (flow - arriving)[:, None]
        )
        _add(model, f"{name}_reverse_loss", (arriving - sent - loss)[:, None] + loss_then, "<=")


def _shared_free_reserve(now: Interval) -> Floats:
    """By island and class: what its load gives up by itself as frequency falls, and the other can use."""
    islands, free_mw = now.rows("islands"), np.zeros(SHAPE)
    load_mw = np.bincount(now.bus_island, now.auction.demand_mw[0], len(ISLANDS)) + islands["bid_mw"]
    from_load_mw = now.settings["sharedNFRfactor"] * (load_mw - islands["sharedNFRLoadOffset"])
    free_mw[:, FIR] = np.minimum(islands["RMTlimitFIR"], from_load_mw).clip(0)
    return free_mw


def _add(model: Model, name: str, level: Expression, sense: str) -> None:
    relation = level.between(-np.inf if sense == "<=" else 0, np.inf if sense == ">=" else 0)
    model.add_rows(name, relation, gives_way=Rank.NEVER, auxiliary=True)
