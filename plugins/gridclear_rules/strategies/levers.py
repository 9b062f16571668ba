"""The ways in which the built-in strategies depart from an owner's own offers."""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gridclear.plugin import BidRound, Offers, Options
from gridclear.toolkit import Floats

Lever = Literal["capacity", "quantity", "markup"]


class LeverOptions(Options):
    """A choice of level, from 0 to `most` in equal steps."""

    vary: Lever = "capacity"
    most: float = Field(default=1, gt=0)
    steps: int = Field(default=10, ge=1, le=10_000)

    @model_validator(mode="after")
    def _at_most_all(self) -> Self:
        if self.vary != "markup" and self.most > 1:
            raise ValueError("most is a share of capacity here, so it cannot be above 1")
        return self

    @property
    def levels(self) -> Floats:
        return np.linspace(0, self.most, self.steps + 1)

    def offers(self, round: BidRound, level: float) -> Offers:
        if self.vary == "markup":
            return marked_up(round.offers, level)
        offers = withheld(round, level)
        return at_any_price(offers) if self.vary == "quantity" else offers


def at_any_price(offers: Offers) -> Offers:
    """At 0 $/MWh or less, so that no rival displaces them. A unit that also bids keeps its prices."""
    sells = offers.reach_mw[0][offers.unit] == 0
    price = np.where(sells, offers.price.clip(max=0), offers.price)
    return replace(offers, price=price, slope=offers.slope * ~sells)


def marked_up(offers: Offers, share: float) -> Offers:
    factor = np.where((offers.mw > 0) & (offers.price >= 0), 1 + share, 1)
    return replace(offers, price=offers.price * factor, slope=offers.slope * factor)


def capacity_mw(round: BidRound) -> tuple[Floats, Floats]:
    """By band: all that can be produced, and the part of it above minimum outputs."""
    offers, units = round.offers, round.availability
    most = offers.fill(units.physical_mw[1]).clip(0)
    return most, (most - offers.fill(units.min_mw).clip(0)).clip(0)


def withheld(round: BidRound, share: float, price: float | None = None) -> Offers:
    """Without the dearest share of the capacity above minimum outputs; or with it, at `price` or more."""
    offers = round.offers
    most, spare = capacity_mw(round)
    top = offers.price + offers.slope * most
    cut = _dearest(spare, top, offers, share * spare.sum())
    # Bands beyond a unit's capacity go too, or they would move down into the gap.
    is_cut = (offers.by_unit(cut) > 0)[offers.unit] & (offers.mw > 0)
    kept_mw = np.where(is_cut, most - cut, offers.mw)
    bands = [offers.unit, kept_mw, offers.price, offers.slope]
    if price is not None:
        raised = [offers.unit, cut, np.maximum(top, price), np.zeros(len(cut))]
        bands = [np.concatenate(pair) for pair in zip(bands, raised, strict=True)]
    unit, mw, prices, slope = (column[bands[1] != 0] for column in bands)
    return Offers(unit.astype(np.int64), mw, prices, slope, offers.fixed_cost)


def _dearest(spare: Floats, top: Floats, offers: Offers, total_mw: float) -> Floats:
    """By band: the MW that lie above the price which leaves `total_mw` above it. Ties share by size."""
    if total_mw <= 0:
        return np.zeros(len(spare))
    edges = np.unique(np.concatenate([top, top - offers.slope * spare]))[::-1, None]
    sloped = np.divide(
        top - edges, offers.slope, out=np.zeros((len(edges), len(top))), where=offers.slope > 0
    )
    # At each edge, first without the flat bands that lie on it, then with them. Between these, all is linear.
    flat = offers.slope == 0
    cuts = np.stack(
        [np.where(flat, spare * on, sloped.clip(0, spare)) for on in (top > edges, top >= edges)], 1
    )
    cuts = cuts.reshape(-1, len(top))
    sums = cuts.sum(axis=1)
    after = int(np.searchsorted(sums, total_mw))
    if after == len(sums):
        return spare
    way = (total_mw - sums[after - 1]) / (sums[after] - sums[after - 1])
    cut: Floats = cuts[after - 1] + way * (cuts[after] - cuts[after - 1])
    return cut
