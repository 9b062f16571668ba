"""How limits give way in an impossible period: by columns that measure each breach.

A first solve weighs breaches by their rank. Later ones let each go only as far as it ended, at a price
that holds no penalty, and give the dispatch and the prices.
"""

from typing import NamedTuple

import numpy as np

from gridclear.toolkit import Floats
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.program import Columns, columns
from gridclear_rules.ac.rows import GridRows

RAMP, MINIMUM_OUTPUT, NETWORK, FIXED_INJECTION = 1e1, 1e2, 1e3, 1e4
"""Penalties for each MW, as multiples of that for shedding load."""

POWER_PER_VOLTAGE = 10.0
"""Per unit: a branch of ordinary reactance carries this much for 1 pu of voltage, or 1 radian, across it."""

LEAST_BREACH_PU = 3e-7


class Breach(NamedTuple):
    """Columns that range from 0 to one side. Their price is the one for the later solves."""

    columns: Columns
    rank: float

    def penalised(self, shed_price: float) -> Columns:
        side = np.where(self.columns.low < 0, -1, 1)
        return self.columns._replace(price=self.columns.price + side * self.rank * shed_price)

    def as_far_as(self, ended: Floats, margin_pu: float, base_mva: float) -> Columns:
        reach = np.where(np.abs(ended) > LEAST_BREACH_PU * base_mva, np.abs(ended) + margin_pu * base_mva, 0)
        return self.columns._replace(
            low=self.columns.low.clip(-reach), high=self.columns.high.clip(max=reach)
        )


def breaches(period: Period, rows: GridRows) -> dict[str, Breach]:
    limits, floor = period.limits, period.auction.price_floor
    found = {"spill": Breach(period.curtailment(-1, -floor), FIXED_INJECTION)}
    for name, rank, inner, outer in (
        ("ramp", RAMP, limits.reachable, limits.stable),
        ("minimum", MINIMUM_OUTPUT, limits.stable, limits.possible),
    ):
        below, above = _beyond(period.energy(*inner), period.energy(*outer))
        found[f"energy below {name}"] = Breach(below._replace(price=np.full(len(below.row), floor)), rank)
        found[f"energy above {name}"] = Breach(above, rank)

    low, high = period.link_range_mw()
    below, above = _beyond(period.link(low, high), period.link(low.clip(max=0), high.clip(0)))
    found["link below"], found["link above"] = Breach(below, NETWORK), Breach(above, NETWORK)

    live_ends = period.live[rows.equations.near[rows.rated_ends]]
    for name, row, applies, rank in (
        ("flow", rows.flow, live_ends, NETWORK),
        (
            "angle",
            rows.angle,
            period.live[period.network.branches.from_bus[rows.angled]],
            NETWORK * POWER_PER_VOLTAGE,
        ),
        ("voltage", rows.voltage, period.live, NETWORK * POWER_PER_VOLTAGE),
        ("mvar", rows.q[period.source_bus], period.source_on, NETWORK),
    ):
        reach = np.where(applies, np.inf, 0)
        found[f"{name} above"] = Breach(columns([(row, -1)], 0, reach), rank)
        if name != "flow" or not rows.in_mva:
            found[f"{name} below"] = Breach(columns([(row, -1)], -reach, 0), rank)
    return found


def _beyond(inner: Columns, outer: Columns) -> tuple[Columns, Columns]:
    """What the outer range of some bands adds below the inner one, and above it."""
    none = np.zeros(len(inner.row))
    return (
        inner._replace(
            low=outer.low - inner.low, high=none, price=inner.price + inner.slope * inner.low, slope=none
        ),
        inner._replace(low=none, high=outer.high - inner.high, price=inner.price + inner.slope * inner.high),
    )
