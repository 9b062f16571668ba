"""The rule `new-zealand`: energy and reserve on a lossy DC network, one interval at a time, as in SPD."""

from dataclasses import replace
from typing import Literal

import numpy as np

from gridclear.model import (
    EnergyOffers,
    FlowLimits,
    GenericConstraints,
    Hvdc,
    ModelRule,
    Part,
    PowerBalance,
    Ramps,
)
from gridclear.plugin import Auction, Clearing, Network, Options, Review, Share, Violation
from gridclear_new_zealand.clearing.dead_nodes import (
    DeadPrices,
    load_moves,
    with_load_moved,
    with_moves_reported,
)
from gridclear_new_zealand.clearing.losses import Losses
from gridclear_new_zealand.clearing.reserve_offers import ReserveOffers
from gridclear_new_zealand.clearing.risks import Risks
from gridclear_new_zealand.clearing.sharing import ReserveSharing
from gridclear_new_zealand.clearing.unit_limits import LeastMovement, UnitConstraints, with_unit_limits
from gridclear_new_zealand.terms import RULE


class NewZealandOptions(Options):
    network: Literal["dc-losses", "dc"] = "dc-losses"
    reserve_sharing: bool = True
    start_from: Literal["operator", "own"] = "operator"


class NewZealand(ModelRule):
    """New Zealand's market, for a GDX file of its Electricity Authority."""

    name = RULE
    Options = NewZealandOptions
    honours_constraints = True

    def parts(self) -> list[Part]:
        losses = Losses() if self.options.network == "dc-losses" else None
        reserve = ReserveOffers()
        sharing = ReserveSharing(reserve, self.options.reserve_sharing, has_losses=losses is not None)
        return [
            EnergyOffers(),
            Ramps(),
            LeastMovement(),
            Hvdc(),
            PowerBalance(),
            *([losses] if losses else []),
            reserve,
            sharing,
            Risks(reserve, sharing, losses),
            UnitConstraints(reserve),
            GenericConstraints(),
            FlowLimits(),
            DeadPrices(),
        ]

    def clear(self, auction: Auction) -> Clearing:
        """Of several intervals it clears the first, and is then asked for each in turn."""
        return self._cleared(auction)[1]

    def explain(self, auction: Auction, bus: int) -> list[Share]:
        return super().explain(self._cleared(auction)[0], bus)

    @classmethod
    def reviewed(cls, options: NewZealandOptions, review: Review) -> NewZealandOptions:
        network = review.network
        if network.nodes is None:
            review.refuse("this rule needs the data of a GDX file.", "Name one in network.case.")
        elif len(unrated := np.flatnonzero(np.isinf(network.branches.rating) & network.branches.in_service)):
            review.refuse(
                f"{network.branches.name[unrated[0]]} has no rating to size its loss tranches.",
                "Give it one.",
            )
        if review.has_reserve_prices:
            review.note(
                "The rule new-zealand takes reserve offers from the GDX file, and not from the units table."
            )
        return options

    def warm_periods(self, network: Network) -> int:
        return 288

    def _cleared(self, auction: Auction) -> tuple[Auction, Clearing]:
        """And the auction as it was solved."""
        asked = with_unit_limits(auction.window(0, 1), is_chained=self.options.start_from == "own")
        cleared = super().clear(asked)
        moves = load_moves(asked, np.ravel(cleared.unserved_mw))
        if len(moves.mw):
            asked = with_load_moved(asked, moves)
            cleared = with_moves_reported(super().clear(asked), moves, asked.network.buses.number)
        left_out = [Violation("not_modelled", what, 1.0) for what in auction.rows_of("left_out")["what"]]
        return asked, replace(cleared, violations=[*cleared.violations, *left_out])
