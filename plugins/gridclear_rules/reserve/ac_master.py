"""The dispatch, the reserve and some outages' states in one AC program.

minimise    offered cost of the dispatch + reserve price @ reserve + penalty * breaches that are let be
subject to  the `ac` rule's rows and bounds, with no more load shed or limit broken than without reserve
            for each offer:   output + up <= high,   output - down >= low
            for each outage:  its state's rows,   -down <= move <= up
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from gridclear.toolkit import Answer, Floats, Ints, NonlinearSolver
from gridclear_rules.ac.dispatch import Dispatch
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.program import OptimalPowerFlow
from gridclear_rules.ac.solving import Solved
from gridclear_rules.headroom import OUTWARD, Headroom
from gridclear_rules.reserve.ac_state import Base, Settled, State
from gridclear_rules.reserve.coupled import Block, Coupled, Linear, Tie

MARKET = ("energy", "link", "offered_mvar", "free_mvar")
BASE_MARGIN_MW, LEAST_RESERVE_MW = 1e-4, 1e-5
LEAST_BOUND_PRICE = 0.1


class Member(NamedTuple):
    """An outage in the program. It may breach only if it has a `weight`, which multiplies the penalty."""

    state: State
    start: Settled
    weight: float = 0.0
    with_slack: bool = False


class Secured(NamedTuple):
    base: Base
    reserve_mw: Floats
    states: dict[int, Solved]
    objective: float = 0.0


class AcMaster:
    """For one period. `earlier` is by block, and may come from another period.

    In a `pricing_run`, `plain` is the `ac` rule's pricing run, and all that it may do stays open.
    """

    def __init__(
        self,
        period: Period,
        plain: Dispatch,
        room: Headroom,
        earlier: dict[Hashable, Answer],
        pricing_run: bool = False,
    ) -> None:
        self._period, self._room, self._earlier = period, room, earlier
        self._plain, self._rows = Base.of(period, plain.quantities), plain.prices.program.rows
        self._families = dict(plain.prices.program.families)
        self.giving_way: dict[str, Floats] = {}  # by family: the sign of each column that does, at its price
        self.price_unit = plain.prices.program.price_unit
        if not pricing_run:
            self._keep_breaches_of(plain)

    def _keep_breaches_of(self, plain: Dispatch) -> None:
        """Reserve may shed no more load, and break no limit further, than the dispatch without it."""
        for name in self._families.keys() - MARKET:
            family, ended = self._families[name], np.abs(plain.quantities.amount[name])
            reach = np.where(ended > 0, ended + BASE_MARGIN_MW, 0)
            self._families[name] = family._replace(
                low=family.low.clip(-reach), high=family.high.clip(max=reach)
            )
            marginal = (name == "shed") | (np.abs(plain.prices.bound_prices[name]) < LEAST_BOUND_PRICE)
            if (sign := np.sign(plain.quantities.amount[name]) * marginal).any():
                self.giving_way[name] = sign

    def solve(
        self,
        members: dict[int, Member],
        penalty: float,
        patient: bool = False,
        surcharge: float = 0,
        close: bool = False,
        less_mw: float = 0,
    ) -> Secured | None:
        """`surcharge` is added to the price of what gives way before any outage.

        `close` keeps to the local optimum that the earlier answers are in. Each island's demand is
        lowered by `less_mw`.
        """
        period, room, unit = self._period, self._room, self.price_unit
        base_mva = period.network.base_mva
        families = self._families | {
            name: self._families[name]._replace(price=self._families[name].price + surcharge * sign)
            for name, sign in self.giving_way.items()
        }
        less = np.pad(less_mw * period.live * period.load_share(period.network.island), (0, len(period.live)))
        base = OptimalPowerFlow(self._rows, families, period.withdrawal - less, period.live, unit)
        ends = np.array([room.high_mw, -room.low_mw])[room.offered]
        reserve = Linear(
            room.price[room.offered] / unit,
            np.repeat([0, -np.inf], len(ends)),
            np.concatenate([room.ramp_mw[room.offered], ends]) / base_mva,
        )
        programs = {outage: self._program(member, penalty, less) for outage, member in members.items()}
        blocks: dict[Hashable, Block] = {"base": base, "reserve": reserve}
        starts: dict[Hashable, Floats] = {"base": self._plain.solved.answer.x}
        ties = self._headroom(base)
        for outage, (state, start, *_) in members.items():
            blocks[outage], starts[outage] = programs[outage], state.start(programs[outage], start)
            blocks[outage, "moves"], more = self._coupling(outage, state, programs[outage], base)
            ties += more

        coupled = Coupled(blocks, ties)
        answer = NonlinearSolver(coupled.structure).solve(
            coupled,
            lambda: coupled.joined(starts, {}).x,
            coupled.joined(starts, self._earlier) if all(key in self._earlier for key in blocks) else None,
            escalate_within=np.inf if patient else 0,
            close=close,
        )
        if not answer.converged:
            return None
        parts = coupled.split(answer)
        self._earlier.update(parts)
        reserve_mw = np.zeros(room.offered.shape)
        reserve_mw[room.offered] = parts["reserve"].x * base_mva
        return Secured(
            Base.of(period, Solved(base, parts["base"])),
            reserve_mw * (reserve_mw > LEAST_RESERVE_MW),
            {outage: Solved(program, parts[outage]) for outage, program in programs.items()},
            coupled.evaluate(answer.x).cost,
        )

    def _program(self, member: Member, penalty: float, less: Floats) -> OptimalPowerFlow:
        reach = np.where(self._room.offered, np.inf, 0)
        families = {"move": member.state.moves(-reach[1], reach[0])}
        if member.weight:
            families |= member.state.breaches(self._plain.point, member.weight * penalty, member.with_slack)
        return member.state.program(families, self.price_unit, less=less)

    def _headroom(self, base: OptimalPowerFlow) -> list[Tie]:
        direction, unit = np.nonzero(self._room.offered)
        offer, band = np.nonzero(unit[:, None] == self._period.offers.unit)
        every, variables = np.arange(len(unit)), _variables(base)
        return [Tie("reserve", every, "reserve", every, 1)] + [
            Tie("reserve", offer, "base", variables[name][band], OUTWARD[direction[offer], 0])
            for name in variables
            if name.startswith("energy")
        ]

    def _coupling(
        self, outage: int, state: State, program: OptimalPowerFlow, base: OptimalPowerFlow
    ) -> tuple[Linear, list[Tie]]:
        """The dispatch acts on the state's balances, and a row for each offer keeps a move within it."""
        key, weights = (outage, "moves"), state.carried(base)
        direction, unit = np.nonzero(self._room.offered)
        offer = np.flatnonzero(state.period.running[unit])
        row, dispatched = np.arange(len(offer)), base.states + np.arange(weights.shape[1])
        return Linear(np.zeros(0), np.full(len(offer), -np.inf), np.zeros(len(offer))), [
            Tie(outage, np.where(weights, base.column_rows, 0), "base", dispatched, weights),
            Tie(key, row, outage, _variables(program)["move"][unit[offer]], OUTWARD[direction[offer], 0]),
            Tie(key, row, "reserve", offer, -1),
        ]


def _variables(program: OptimalPowerFlow) -> dict[str, Ints]:
    """By family: where its columns stand among the program's variables."""
    by_family = program.by_family(program.states + np.arange(len(program.columns.row), dtype=float))
    return {name: positions.astype(np.int64) for name, positions in by_family.items()}
