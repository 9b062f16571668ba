"""Other local optima of an outage's state.

Where a state needs down reserve, loss is worth having, and the most loss is not a convex problem: it
depends on which voltages end low. So such a state is solved again on its own, from other voltages.
That matters most where the state is left with a surplus, since each MW of loss then saves a penalty.
"""

from itertools import product

import numpy as np

from gridclear.toolkit import Flags
from gridclear_rules.ac.solving import Solved
from gridclear_rules.reserve.ac_master import Secured
from gridclear_rules.reserve.ac_outages import AcOutages
from gridclear_rules.reserve.ac_state import State

STARTS_TIMES_BUSES = 300
"""The effort for one state. The gain matters most on small networks, which can try every pattern."""

LEAST_GAIN = 1e-6
"""As a share of the cost of energy and of any breach."""


def better_state(outages: AcOutages, state: State, solved: Solved, secured: Secured) -> Solved | None:
    """If any start leads to it: one whose moves are worth more at the present prices.

    A state that breaches keeps its moves, and the better one breaches less.
    """
    period, reserve_mw, answer = state.period, secured.reserve_mw, solved.answer
    network, count = period.network, len(period.live)
    worth = solved.row_prices[network.units.bus] * period.running
    energy_cost = abs(period.offers.cost(secured.base.point.unit_mw).sum())
    if -worth.clip(max=0) @ (reserve_mw[1] + 1) <= 100 * LEAST_GAIN * energy_cost:
        return None
    if breaches := "shed" in solved.amount:
        moves = state.moves(solved.amount["move"], solved.amount["move"])
    else:
        moves = state.moves(-reserve_mw[1], reserve_mw[0] + network.base_mva * (worth < -1e-3), worth)
    price_unit = solved.program.price_unit
    program = state.program(solved.program.families | {"move": moves}, price_unit, secured.base)
    holders = np.unique(network.units.bus[period.running])
    best, least = None, program.evaluate(answer.x).cost
    least -= LEAST_GAIN * (energy_cost / price_unit / network.base_mva + least * breaches)
    low_vm, high_vm = network.buses.min_vm.clip(0.8), network.buses.max_vm.clip(max=1.2)
    only_balances = answer.multipliers * np.isin(
        np.arange(len(answer.multipliers)), len(answer.x) + program.rows.p
    )
    for is_low in _patterns(len(holders), STARTS_TIMES_BUSES // count):
        vm = (low_vm + high_vm) / 2
        vm[holders] = np.where(is_low, low_vm[holders], high_vm[holders])
        x = np.concatenate([answer.x[:count], vm, answer.x[2 * count :]])
        # Multipliers of the size of a penalty would lead any start back to where they came from.
        start = None if breaches else answer._replace(x=x, multipliers=only_balances)
        found = outages.solver(program).solve(program, x.copy, start, escalate_within=0)
        if found.converged and (cost := program.evaluate(found.x).cost) < least:
            best, least = Solved(program, found), cost
    return best


def _patterns(count: int, most: int) -> list[Flags]:
    """Every choice of low and high, or if there are too many, always the same sample of them."""
    if 2**count <= most:
        return [np.array(each) for each in product((True, False), repeat=count)]
    return list(np.random.default_rng(0).random((most, count)) < 0.5)
