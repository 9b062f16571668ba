"""How a commitment is priced, given that starts and minimum outputs make its costs non-convex."""

from typing import Literal

from gridclear.model import Solved
from gridclear_rules.average_incremental_cost import average_incremental_prices
from gridclear_rules.convex_hull import convex_hull_prices

Pricing = Literal["fixed", "relaxed", "convex-hull", "aic"]


def priced(solved: Solved, method: Pricing) -> Solved:
    match method:
        case "fixed":
            return solved
        case "relaxed":
            return solved.repriced(relax=True)
        case "convex-hull":
            return convex_hull_prices(solved)
        case "aic":
            return average_incremental_prices(solved)
