"""The pricing run of the `ac`, `eopt` and `reserve` rules, for a period whose own prices cannot be billed.

It is the period's auction, with every limit as it was given, in which each bus may also

    buy MW at the cap, and spill MW at the floor      so   floor <= price <= cap
    buy or spill Mvar at the cap                      so   -cap <= reactive price <= cap

Only its multipliers are used. The dispatch stays that of the least breach.
"""

import numpy as np
from numpy.typing import ArrayLike

from gridclear.plugin import Auction
from gridclear.toolkit import Floats
from gridclear_rules.ac.degeneracy import with_unique_prices
from gridclear_rules.ac.dispatch import Dispatch, Dispatcher
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.program import Columns, columns
from gridclear_rules.ac.solving import LOOKS_FEASIBLE_PU, Solved, Solvers

MOST_CAPS = 2
ROUNDING_PRICE = 1e-3

LIFTED_PU = 10.0
"""A limit moved this far no longer binds."""


def priced(dispatcher: Dispatcher, period: Period, found: Dispatch) -> Dispatch:
    """`found`, with the prices of the pricing run if it needs one."""
    if not needs_pricing_run(period, found):
        return found
    run = pricing_run(dispatcher, period, found)
    change = np.abs(_bus_prices(period, run) - _bus_prices(period, found.prices)).max()
    return Dispatch(found.quantities, run, repriced_by=float(change))


def needs_pricing_run(period: Period, found: Dispatch) -> bool:
    return found.holds_penalty or any_extreme(period.auction, _bus_prices(period, found.prices))


def any_extreme(auction: Auction, prices: ArrayLike) -> bool:
    """Whether any is beyond twice the cap in size. The floor itself is not, however low it is set."""
    most, values = MOST_CAPS * auction.price_cap, np.asarray(prices)
    return bool(((values > most) | (values < min(-most, auction.price_floor - ROUNDING_PRICE))).any())


def pricing_run(dispatcher: Dispatcher, period: Period, found: Dispatch) -> Solved:
    """It starts cold, so that a period cleared again on its own, as by `explain`, finds the same optimum."""
    market = period.market() | {"shed": period.curtailment(1, period.auction.price_cap)} | _backstop(period)
    solvers, price_unit = Solvers(), period.scarcity_price_unit()
    run = solvers.solve("pricing run", period.program(dispatcher.rows, market, price_unit), LOOKS_FEASIBLE_PU)
    if run is None:
        # Taps or phase shifters in a loop can overload it whatever is injected. Such a limit sets no price.
        giving_way = dispatcher.giving_way(solvers, period, market)
        if least := giving_way.least_breach():
            run = giving_way.solve_moved(least, LIFTED_PU, price_unit, escalate_within=np.inf)
    return with_unique_prices(solvers, period, run) if run else _clipped(period, found.prices)


def _backstop(period: Period) -> dict[str, Columns]:
    """By balance row: MW at each bus, then Mvar."""
    count, (floor, cap) = len(period.live), (period.auction.price_floor, period.auction.price_cap)
    balances = np.arange(2 * count)
    most = np.where(np.tile(period.live, 2), np.inf, 0)
    return {
        "backstop bought": columns([(balances, -1)], 0, most, cap),
        "backstop spilled": columns([(balances, 1)], 0, most, np.repeat([-floor, cap], count)),
    }


def _clipped(period: Period, own: Solved) -> Solved:
    """The last resort, if no pricing run converges: bus prices cut to its range, and no shadow price."""
    program, auction = own.program, period.auction
    row_prices = np.zeros(program.rows.count)
    for rows, lowest in ((program.rows.p, auction.price_floor), (program.rows.q, -auction.price_cap)):
        row_prices[rows] = own.row_prices[rows].clip(lowest, auction.price_cap)
    multipliers = np.concatenate([np.zeros(len(own.answer.x)), row_prices / program.price_unit])
    return Solved(program, own.answer._replace(multipliers=multipliers))


def _bus_prices(period: Period, solved: Solved) -> Floats:
    """Active and reactive, by live bus."""
    rows = solved.program.rows
    prices: Floats = solved.row_prices[np.concatenate([rows.p[period.live], rows.q[period.live]])]
    return prices
