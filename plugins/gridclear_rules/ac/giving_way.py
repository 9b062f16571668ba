"""The solves of an impossible period: the least breach, and then the market with broken limits moved."""

import numpy as np

from gridclear.toolkit import Floats
from gridclear_rules.ac.breaches import NETWORK, RAMP, Breach
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.program import Columns, OptimalPowerFlow
from gridclear_rules.ac.rows import GridRows
from gridclear_rules.ac.solving import Solved, Solvers

DISPATCH_MARGIN_PU, PRICE_MARGIN_PU = 1e-6, 1e-4
"""Room beyond where a broken limit ended. An interior-point method needs some, and more for sharp prices."""

SMOOTH_GROWTH = 2**0.25
"""On half the margin, a true price grows by 1 and a diluted penalty by sqrt 2. This is midway."""


class GivingWay:
    """For one market in one period."""

    def __init__(
        self,
        solvers: Solvers,
        period: Period,
        rows: GridRows,
        market: dict[str, Columns],
        breaches: dict[str, Breach],
    ) -> None:
        self._solvers, self._period, self._rows = solvers, period, rows
        self._market, self._breaches = market, breaches
        auction = period.auction
        self._dearest = max(
            auction.price_cap, -auction.price_floor, np.abs(period.offers.price).max(initial=0)
        )

    def least_breach(self) -> Solved | None:
        period, dearest, solvers = self._period, self._dearest, self._solvers
        penalised = self._market | {name: each.penalised(dearest) for name, each in self._breaches.items()}
        # A large price unit makes this solve sure, and a smaller one then makes it sharp.
        rough = solvers.solve("penalised", period.program(self._rows, penalised, NETWORK * dearest))
        if rough is None:
            return None
        sharper = period.program(self._rows, penalised, RAMP * dearest)
        return solvers.refine(sharper, rough.answer_in(sharper.price_unit)) or rough

    def moved(self, least: Solved, margin_pu: float, price_unit: float) -> OptimalPowerFlow:
        """The market with no penalty, and each broken limit this far beyond where it ended."""
        base_mva = self._period.network.base_mva
        limits = {
            name: breach.as_far_as(least.amount[name], margin_pu, base_mva)
            for name, breach in self._breaches.items()
        }
        return self._period.program(self._rows, self._market | limits, price_unit)

    def solve_moved(
        self, least: Solved, margin_pu: float, price_unit: float, escalate_within: float = 0
    ) -> Solved | None:
        program, kind = self.moved(least, margin_pu, price_unit), f"moved by {margin_pu}"
        # Moved limits may leave room only near `least`. Its multipliers, in their own unit, are about right.
        found = self._solvers.refine(program, least.answer)
        return found or self._solvers.solve(kind, program, escalate_within, start=least.answer.x)

    def cheapest(self, least: Solved, prices: Solved) -> Solved:
        """The dispatch: that of `least`, made sharp by a solve whose scale no penalty sets.

        Where a moved limit is worth about its penalty, even a little room would buy a different dispatch.
        """
        if self._worth_a_penalty(prices):
            return least
        program = self.moved(least, DISPATCH_MARGIN_PU, prices.program.price_unit)
        sharp = self._solvers.refine(program, prices.answer)
        return least if sharp is None or self._worth_a_penalty(sharp) else sharp

    def penalty_remains(self, least: Solved, prices: Solved) -> bool:
        """Whether these prices, of the limits moved by `PRICE_MARGIN_PU`, hold some of a penalty.

        On a curved network a breach can trade smoothly against cost, at the rate of its penalty. A margin
        then only dilutes that penalty, which grows back as 1 / sqrt(margin). A true price stays as it is.
        """
        worth = self._largest_worth(prices)
        if worth <= self._period.usual_price():  # no more than offers, or the barrier, account for
            return False
        program = self.moved(least, PRICE_MARGIN_PU / 2, prices.program.price_unit)
        nearer = self._solvers.refine(program, prices.answer) or self._solvers.solve(
            "nearer", program, 0, warm=prices, start=least.answer.x
        )
        return nearer is None or self._largest_worth(nearer) > SMOOTH_GROWTH * worth

    def _worth(self, solved: Solved, name: str) -> Floats:
        """Of each moved limit of one family, in $/MWh. One that could go no further holds no penalty."""
        moved, farthest = solved.program.families[name], self._breaches[name].columns
        width = moved.high - moved.low
        return np.abs(solved.bound_prices[name][(width > 0) & (width < farthest.high - farthest.low)])

    def _largest_worth(self, solved: Solved) -> float:
        return float(max(self._worth(solved, name).max(initial=0) for name in self._breaches))

    def _worth_a_penalty(self, solved: Solved) -> bool:
        """Whether a moved limit is worth an amount nearer to its penalty than to the price of shedding."""
        return any(
            (self._worth(solved, name) > breach.rank**0.5 * self._dearest).any()
            for name, breach in self._breaches.items()
        )
