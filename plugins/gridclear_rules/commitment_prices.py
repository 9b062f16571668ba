"""How a commitment is priced, given that starts and minimum outputs make its costs non-convex."""

from typing import Literal

from gridclear.model import Solved

Pricing = Literal["fixed", "relaxed"]


def priced(solved: Solved, method: Pricing) -> Solved:
    return solved.repriced(relax=True) if method == "relaxed" else solved
