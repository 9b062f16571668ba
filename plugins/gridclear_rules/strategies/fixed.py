"""Strategies that bid the same way whatever happens."""

from pydantic import Field

from gridclear.plugin import BidRound, Offers, Options, Strategy
from gridclear_rules.strategies.levers import marked_up, withheld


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
        return marked_up(round.offers, self.options.share)


class WithholdOptions(Options):
    share: float = Field(default=0.1, ge=0, le=1)
    price: float | None = None


class Withhold(Strategy):
    """Keeps back the dearest share of its capacity, or offers it only at a high price."""

    name = "withhold"
    Options = WithholdOptions

    def bid(self, round: BidRound) -> Offers:
        return withheld(round, self.options.share, self.options.price)
