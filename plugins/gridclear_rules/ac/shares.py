"""Each limit's share of one price: its multiplier times how far one more MW of demand would push it."""

import numpy as np

from gridclear.plugin import Share
from gridclear.toolkit import Flags, PriceSplitter
from gridclear_rules.ac.solving import Solved


def shares(found: Solved, splitter: PriceSplitter, bus: int, holds_vm: list[Flags]) -> list[Share]:
    rows, power = found.program.rows, found.power
    network, count = rows.network, len(power.vm)
    step, held = splitter.response(power, bus, *holds_vm)
    names, number = network.branches.name, network.buses.number

    flow, angle = rows.jacobian(power)[4:6]
    by_end = step[rows.equations.variables]
    across = by_end[:2, rows.angled]
    listed = []
    for kind, places, branches, moved, unit in (
        (
            "rating",
            rows.flow,
            rows.rated_ends % max(len(names), 1),
            (flow * by_end[:, rows.rated_ends]).sum(0),
            1,
        ),
        ("angle limit", rows.angle, rows.angled, (angle * across).sum(0), np.radians(network.base_mva)),
    ):
        prices = found.row_prices[places]
        listed += [
            Share(
                "congestion",
                f"the {kind} of branch {names[branches[k]]}",
                abs(prices[k]) * unit,
                prices[k] * moved[k],
            )
            for k in _binding(prices, found)
        ]
    vm_prices = found.vm_prices + (found.row_prices[rows.voltage] if len(rows.voltage) else 0)
    for k in _binding(vm_prices * ~held, found):
        limit = f"the {'upper' if vm_prices[k] > 0 else 'lower'} voltage limit of bus {number[k]}"
        listed.append(
            Share("voltage", limit, abs(vm_prices[k]) * network.base_mva, vm_prices[k] * step[count + k])
        )
    q_prices = found.row_prices[rows.q] * held
    more_mvar = (
        np.bincount(rows.equations.near, (power.dq * by_end).sum(0), count) + power.shunt_dq * step[count:]
    )
    for k in _binding(q_prices, found):
        listed.append(
            Share(
                "voltage",
                f"the Mvar limit or cost at bus {number[k]}",
                abs(q_prices[k]),
                q_prices[k] * more_mvar[k],
            )
        )
    return listed


def _binding(prices: np.ndarray, found: Solved) -> list[int]:
    return np.flatnonzero(np.abs(prices) > 1e-5 * found.program.price_unit).tolist()
