"""The dispatch, the reserve and some outages' states in one AC program.

minimise    offered cost of the dispatch + reserve price @ reserve
subject to  the `ac` rule's rows and bounds, with no more load shed or limit broken than without reserve
            for each offer:   output + up <= high,   output - down >= low
            for each outage:  its state's rows,   -down <= move <= up,   its breach <= what is allowed it
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from gridclear.plugin import Answer, Floats, NonlinearSolver
from gridclear_rules.ac.dispatch import Dispatch
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.program import OptimalPowerFlow
from gridclear_rules.ac.solving import Solved
from gridclear_rules.headroom import OUTWARD, Headroom
from gridclear_rules.reserve.ac_state import Base, Settled, State
from gridclear_rules.reserve.coupled import Block, Coupled, Linear, Tie

MARKET = ("energy", "link", "offered_mvar", "free_mvar")
BASE_MARGIN_MW, LEAST_RESERVE_MW = 1e-4, 1e-5
LOOKS_FEASIBLE_PU = 1e-4


class Member(NamedTuple):
    """An outage in the program. With a `penalty` its breach is priced; without, it is limited."""

    state: State
    start: Settled
    allowed_mw: float = 0.0
    penalty: float = 0.0


class Secured(NamedTuple):
    base: Base
    reserve_mw: Floats
    states: dict[int, Solved]


class AcMaster:
    """For one period. `earlier` is by block, and may come from another period."""

    def __init__(
        self, period: Period, plain: Dispatch, room: Headroom, earlier: dict[Hashable, Answer]
    ) -> None:
        self._period, self._room, self._earlier = period, room, earlier
        self._plain, self._rows = Base.of(period, plain.quantities), plain.prices.program.rows
        self._families = dict(plain.prices.program.families)
        for name in self._families.keys() - MARKET:
            family, ended = self._families[name], np.abs(plain.quantities.amount[name])
            reach = np.where(ended > 0, ended + BASE_MARGIN_MW, 0)
            self._families[name] = family._replace(
                low=family.low.clip(-reach), high=family.high.clip(max=reach)
            )
        self.price_unit = plain.prices.program.price_unit

    def solve(self, members: dict[int, Member], patient: bool = False) -> Secured | None:
        period, room, base_mva = self._period, self._room, self._period.network.base_mva
        penalty = max((member.penalty for member in members.values()), default=0)
        unit = max(self.price_unit, penalty / 10)
        base = OptimalPowerFlow(self._rows, self._families, period.withdrawal, period.live, unit)
        offers = np.count_nonzero(room.offered)
        ends = np.array([room.high_mw, -room.low_mw])[room.offered]
        reserve = Linear(
            room.price[room.offered] / unit,
            np.repeat([0, -np.inf], offers),
            np.concatenate([room.ramp_mw[room.offered], ends]) / base_mva,
        )
        programs = {outage: self._program(member, unit) for outage, member in members.items()}
        blocks: dict[Hashable, Block] = {"base": base, "reserve": reserve}
        starts: dict[Hashable, Floats] = {"base": self._plain.solved.answer.x}
        ties = self._headroom(base)
        for outage, member in members.items():
            blocks[outage], starts[outage] = (
                programs[outage],
                member.state.start(programs[outage], member.start),
            )
            blocks[outage, "limits"], more = self._limits(outage, member, programs[outage], base)
            ties += more

        coupled = Coupled(blocks, ties)
        warm = coupled.joined(starts, self._earlier) if self._earlier and not penalty else None
        answer = NonlinearSolver(coupled.structure).solve(
            coupled,
            lambda: coupled.joined(starts, {}).x,
            warm,
            escalate_within=np.inf if patient else LOOKS_FEASIBLE_PU,
        )
        if not answer.converged:
            return None
        parts = coupled.split(answer)
        if not penalty:
            self._earlier.update(parts)
        reserve_mw = np.zeros(room.offered.shape)
        reserve_mw[room.offered] = parts["reserve"].x * base_mva
        return Secured(
            Base.of(period, Solved(base, parts["base"])),
            reserve_mw * (reserve_mw > LEAST_RESERVE_MW),
            {outage: Solved(program, parts[outage]) for outage, program in programs.items()},
        )

    def _program(self, member: Member, price_unit: float) -> OptimalPowerFlow:
        reach = np.where(self._room.offered, np.inf, 0)
        families = {"move": member.state.moves(-reach[1], reach[0])}
        if member.allowed_mw or member.penalty:
            with_slack = bool(member.penalty or member.start.slack.any())
            families |= member.state.breaches(self._plain.point, member.penalty, with_slack)
        return member.state.program(families, price_unit)

    def _headroom(self, base: OptimalPowerFlow) -> list[Tie]:
        direction, unit = np.nonzero(self._room.offered)
        offer, band = np.nonzero(unit[:, None] == self._period.offers.unit)
        every, variables = np.arange(len(unit)), _variables(base)
        return [Tie("reserve", every, "reserve", every, 1)] + [
            Tie("reserve", offer, "base", variables[name][band], OUTWARD[direction[offer], 0])
            for name in variables
            if name.startswith("energy")
        ]

    def _limits(
        self, outage: int, member: Member, program: OptimalPowerFlow, base: OptimalPowerFlow
    ) -> tuple[Linear, list[Tie]]:
        """The rows that hold an outage's moves and breach. The breach's is an equality, which stays sparse."""
        key, variables, weights = (outage, "limits"), _variables(program), member.state.carried(base)
        direction, unit = np.nonzero(self._room.offered)
        offer = np.flatnonzero(member.state.period.running[unit])
        limited = int(bool(member.allowed_mw and not member.penalty))
        row = limited + np.arange(len(offer))
        ties = [
            Tie(
                outage,
                np.where(weights, base.column_rows, 0),
                "base",
                np.concatenate(list(_variables(base).values())),
                weights,
            ),
            Tie(key, row, outage, variables["move"][unit[offer]], OUTWARD[direction[offer], 0]),
            Tie(key, row, "reserve", offer, -1),
        ]
        if limited:
            counted = member.state.breaches(self._plain.point, 1.0, "slack over" in variables)
            ties += [Tie(key, 0, outage, variables[name], family.price) for name, family in counted.items()]
            ties.append(Tie(key, 0, key, 0, -1))
        counts, allowed = [limited, limited, len(offer)], member.allowed_mw / self._period.network.base_mva
        lower, upper = np.repeat([-np.inf, 0, -np.inf], counts), np.repeat([allowed, 0.0, 0.0], counts)
        return Linear(np.zeros(limited), lower, upper, limited), ties


def _variables(program: OptimalPowerFlow) -> dict[str, np.ndarray]:
    """By family: where its columns stand among the program's variables."""
    by_family = program.by_family(program.states + np.arange(len(program.columns.row), dtype=float))
    return {name: positions.astype(np.int64) for name, positions in by_family.items()}
