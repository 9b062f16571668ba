"""Built-in bidding strategies."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from gridclear.plugin import BidRound, Offers, Options, Strategy


class Cost(Strategy):
    """Offers the cost curve or the filed bands unchanged, as every owner does by default."""

    name = "cost"

    def bid(self, round: BidRound) -> Offers:
        return round.offers


class MarkupOptions(Options):
    share: float = Field(default=0.1, ge=0)


class Markup(Strategy):
    """Raises each positive offer price by a share of itself."""

    name = "markup"
    Options = MarkupOptions

    def bid(self, round: BidRound) -> Offers:
        offers = round.offers
        factor = np.where((offers.mw > 0) & (offers.price >= 0), 1 + self.options.share, 1)
        return replace(offers, price=offers.price * factor, slope=offers.slope * factor)
