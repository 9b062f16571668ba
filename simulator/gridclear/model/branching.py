"""Branch and bound on the few statuses whose fractions leave a relaxation far too cheap."""

import heapq
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

from gridclear.arrays import Floats, Ints
from gridclear.solvers.program import Program

MOST_BRANCHINGS = 12


class Branch(NamedTuple):
    cost: float  # no plan of any branch costs less
    number: int
    program: Program
    x: Floats


def cheapest_branch(
    program: Program, x: Floats, decisive: Callable[[Floats], Ints], solve: Callable[[Program], Floats | None]
) -> Branch | None:
    """Best first, until `decisive` finds no status at the point. None if no branch is feasible.

    It gives one unit's statuses in order of time. Minimum times tie those together, so the middle one halves
    them.
    """
    numbers = count()
    branches = [Branch(program.objective(x), next(numbers), program, x)]
    for _ in range(MOST_BRANCHINGS):
        if not branches or not len(columns := decisive(branches[0].x)):
            break
        parent, middle = heapq.heappop(branches), columns[len(columns) // 2 :][:1]
        for status in 0, 1:
            if (found := solve(held := parent.program.held(middle, status))) is not None:
                heapq.heappush(branches, Branch(held.objective(found), next(numbers), held, found))
    return branches[0] if branches else None
