"""The dispatch, the reserve and some outages' states in one AC program.

minimise    offered cost of the dispatch + reserve price @ reserve + penalty * breaches that are let be
subject to  the `ac` rule's rows and bounds, with no more load shed or limit broken than without reserve
            for each offer:   top = output + up <= high,   bottom = output - down >= low
            for each outage:  its state's rows,   bottom <= each unit's output in it <= top

A state meets the rest of the program only in `top` and `bottom`, and not in every band and reserve. The
factors are dense in whatever the states share, so that is what keeps them small.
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

MOST_PATIENT_BUSES = 300
"""Over all states. Pivoting mixes them, so the work of the slower solvers grows as the cube of this."""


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
        self._movable = room.offered[0] | room.offered[1]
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
        programs = {outage: self._program(member, penalty, less) for outage, member in members.items()}
        blocks: dict[Hashable, Block] = {"base": base, "reserve": self._reserve()}
        starts: dict[Hashable, Floats] = {
            "base": self._plain.solved.answer.x,
            "reserve": self._reserve_start(),
        }
        ties = self._headroom(base)
        for outage, (state, start, *_) in members.items():
            output = start._replace(move_mw=start.move_mw + self._carried_mw(state, self._plain))
            blocks[outage], starts[outage] = programs[outage], state.start(programs[outage], output)
            blocks[outage, "moves"], more = self._coupling(outage, state, programs[outage], base)
            ties += more

        coupled = Coupled(blocks, ties)
        answer = NonlinearSolver(coupled.structure).solve(
            coupled,
            lambda: coupled.joined(starts, {}).x,
            coupled.joined(starts, self._earlier) if all(key in self._earlier for key in blocks) else None,
            escalate_within=np.inf
            if patient and len(members) * len(period.live) <= MOST_PATIENT_BUSES
            else 0,
            close=close,
        )
        if not answer.converged:
            return None
        parts = coupled.split(answer)
        self._earlier.update(parts)
        dispatch, reserve_mw = Base.of(period, Solved(base, parts["base"])), np.zeros(room.offered.shape)
        reserve_mw[:, self._movable] = parts["reserve"].x.reshape(2, 2, -1)[0] * base_mva
        states = {
            at: Solved(
                program, _with_moves(parts[at], program, -self._carried_mw(members[at].state, dispatch))
            )
            for at, program in programs.items()
        }
        reserve_mw *= reserve_mw > LEAST_RESERVE_MW
        return Secured(dispatch, reserve_mw, states, coupled.evaluate(answer.x).cost)

    def start_from(self, outage: int, state: State, solved: Solved, dispatch: Base) -> None:
        """Have the next solve start an outage from this state, whose moves are from `dispatch`."""
        self._earlier[outage] = _with_moves(solved.answer, solved.program, self._carried_mw(state, dispatch))

    def _carried_mw(self, state: State, dispatch: Base) -> Floats:
        """By unit: the output that its column of moves carries too, in this program."""
        return np.where(self._movable & state.period.running, dispatch.point.unit_mw, 0)

    def _program(self, member: Member, penalty: float, less: Floats) -> OptimalPowerFlow:
        reach = np.where(self._movable, np.inf, 0)
        families = {"move": member.state.moves(-reach, reach)}
        if member.weight:
            families |= member.state.breaches(self._plain.point, member.weight * penalty, member.with_slack)
        return member.state.program(families, self.price_unit, less=less)

    def _reserve(self) -> Linear:
        """Its variables are up, down, top and -bottom, each by movable unit. Its rows define the last two."""
        room, base_mva = self._room, self._period.network.base_mva
        ends = np.where(room.offered, [room.high_mw, -room.low_mw], np.inf)
        price, most, ends = (each[:, self._movable].ravel() for each in (room.price, room.ramp_mw, ends))
        return Linear(
            np.pad(price / self.price_unit, (0, len(ends))),
            np.repeat([0, -np.inf, 0], len(ends)),
            np.concatenate([most, ends, np.zeros(len(ends))]) / base_mva,
            equalities=len(ends),
        )

    def _reserve_start(self) -> Floats:
        ends = (OUTWARD * self._plain.point.unit_mw[self._movable]).ravel() / self._period.network.base_mva
        return np.pad(ends, (len(ends), 0))

    def _headroom(self, base: OptimalPowerFlow) -> list[Tie]:
        rows, variables = np.arange(2 * self._movable.sum()).reshape(2, -1), _variables(base)
        unit, band = np.nonzero(np.flatnonzero(self._movable)[:, None] == self._period.offers.unit)
        return [
            Tie("reserve", rows, "reserve", rows, 1),
            Tie("reserve", rows, "reserve", rows.size + rows, -1),
            *(
                Tie("reserve", rows[:, unit], "base", variables[name][band], OUTWARD)
                for name in variables
                if name.startswith("energy")
            ),
        ]

    def _coupling(
        self, outage: int, state: State, program: OptimalPowerFlow, base: OptimalPowerFlow
    ) -> tuple[Linear, list[Tie]]:
        """What cannot move acts on the state's balances, and two rows keep each other unit in range."""
        key, weights = (outage, "moves"), state.carried(base, but=self._movable)
        units, survives = np.flatnonzero(self._movable), state.period.running[self._movable]
        ends = 2 * len(units) + np.arange(2 * len(units)).reshape(2, -1)[:, survives]
        rows, dispatched = np.arange(ends.size).reshape(2, -1), base.states + np.arange(weights.shape[1])
        return Linear(np.zeros(0), np.full(rows.size, -np.inf), np.zeros(rows.size)), [
            Tie(outage, np.where(weights, base.column_rows, 0), "base", dispatched, weights),
            Tie(key, rows, outage, _variables(program)["move"][units[survives]], OUTWARD),
            Tie(key, rows, "reserve", ends, -1),
        ]


def _with_moves(answer: Answer, program: OptimalPowerFlow, more_mw: Floats) -> Answer:
    x = answer.x.copy()
    x[_variables(program)["move"]] += more_mw / program.rows.network.base_mva
    return answer._replace(x=x)


def _variables(program: OptimalPowerFlow) -> dict[str, Ints]:
    """By family: where its columns stand among the program's variables."""
    by_family = program.by_family(program.states + np.arange(len(program.columns.row), dtype=float))
    return {name: positions.astype(np.int64) for name, positions in by_family.items()}
