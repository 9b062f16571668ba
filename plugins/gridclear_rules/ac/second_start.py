"""Another local optimum, for a grid that has to absorb a surplus of Mvar in its branches.

A branch absorbs as much whichever way its power flows, so each direction can hold a local optimum, and a
cold solve may fall into the dearer. If buses could absorb the surplus for nothing, costs alone would choose
the direction. So the answer to that easier program is the second start.
"""

import numpy as np

from gridclear_rules.ac.period import Period
from gridclear_rules.ac.program import columns
from gridclear_rules.ac.solving import Solved, Solvers

WORTH_A_SEARCH = 0.01
"""Of the energy's value at LMPs. A search can only lower the cost, but it takes two more solves."""

SAME_OPTIMUM = 1e-6  # of that value too; a smaller saving is the solver's tolerance
TOKEN_PRICE = 0.01  # of the usual price, so that no bus absorbs Mvar that nothing needs to be rid of


def cheaper_optimum(period: Period, solved: Solved) -> Solved | None:
    """Of the same program, if there is reason to look for one and the second start leads to it."""
    program = solved.program
    value = np.abs(solved.row_prices[program.families["energy"].row]) @ solved.amount["energy"].clip(0)
    if _worth_of_absorbing(period, solved) <= WORTH_A_SEARCH * value:
        return None
    q_rows = len(period.live) + np.flatnonzero(period.live)
    absorbers = columns([(q_rows, 1)], 0, np.inf, TOKEN_PRICE * period.usual_price())
    easier = period.program(program.rows, program.families | {"absorbed": absorbers}, program.price_unit)
    solvers = Solvers()
    if (relaxed := solvers.solve("easier", easier, escalate_within=0)) is None:
        return None
    other = solvers.solve("again", program, escalate_within=0, start=relaxed.answer.x[: len(solved.answer.x)])
    return other if other and other.cost < solved.cost - SAME_OPTIMUM * value else None


def _worth_of_absorbing(period: Period, solved: Solved) -> float:
    """In $/h: what branches earn by absorbing Mvar at a negative price, less what their losses cost."""
    network, rows, power = period.network, solved.program.rows, solved.power
    branches = network.branches
    ends = np.array([branches.from_bus, branches.to_bus])
    mw_price, mvar_price = (solved.row_prices[each][ends].mean(axis=0) for each in (rows.p, rows.q))
    from_vm, to_vm = power.vm[ends]
    charging = branches.in_service * branches.charging * ((from_vm / branches.tap) ** 2 + to_vm**2) / 2
    lost, absorbed = power.p.reshape(2, -1).sum(axis=0), power.q.reshape(2, -1).sum(axis=0) + charging
    earned = -mvar_price * absorbed - mw_price.clip(0) * lost
    return float(earned.clip(0).sum() * network.base_mva)
