"""Offers that earn most against those of everyone else."""

from pydantic import Field

from gridclear.plugin import BidRound, Offers, Strategy
from gridclear_rules.strategies.levers import Lever, LeverOptions, capacity_mw

LEVEL_PRECISION = 1e-7
# The best quantity often lies just short of a fall in price, where rounding would decide the price.
MARGIN_MW = 1e-3


class BestResponseOptions(LeverOptions):
    vary: Lever = "quantity"
    tolerance: float = Field(default=0.001, gt=0)


class BestResponse(Strategy):
    """Withholds or marks up by what earns most against the others' offers, until no owner wants to move."""

    name = "best-response"
    Options = BestResponseOptions
    responds = True

    def bid(self, round: BidRound) -> Offers:
        if not round.is_day_ahead:
            self._move(round)
        offers: Offers = self.options.offers(round, round.memory["level"])
        return offers

    def _move(self, round: BidRound) -> None:
        options, levels = self.options, self.options.levels.tolist()

        def profit(level: float) -> float:
            return round.profit_of(options.offers(round, level))

        earned = [profit(level) for level in levels]
        at = next(at for at, each in enumerate(earned) if each >= max(earned) - options.tolerance / 2)
        best, most = levels[at], earned[at]
        # Mark-ups stay on their steps, since rivals would undercut each other by ever less.
        if options.vary != "markup":
            from scipy.optimize import minimize_scalar

            around = levels[max(at - 1, 0)], levels[min(at + 1, options.steps)]
            found = minimize_scalar(
                lambda level: -profit(level),
                bounds=around,
                method="bounded",
                options={"xatol": LEVEL_PRECISION},
            )
            spare_mw = capacity_mw(round)[1].sum()
            refined = min(float(found.x) + MARGIN_MW / max(spare_mw, MARGIN_MW), options.most)
            if (gained := profit(refined)) > most + options.tolerance / 2:
                best, most = refined, gained
        if most > profit(round.memory.setdefault("level", 0.0)) + options.tolerance:
            round.memory["level"] = best
