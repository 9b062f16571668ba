"""The cheapest dispatch of one period, and what gives way when not all can hold."""

from functools import cached_property

import numpy as np

from gridclear.plugin import AcEquations, Answer, Auction, Flags, Floats, NonlinearSolver
from gridclear_rules.ac.breaches import LEAST_BREACH_PU, NETWORK, RAMP, breaches
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.program import Columns, OptimalPowerFlow
from gridclear_rules.ac.rows import GridRows
from gridclear_rules.ac.start import idle_state

AT_BOUND_PU, NEAR_BOUND_PU, HAIR_PU = 2e-8, 1e-6, 1e-4
LOOKS_FEASIBLE_PU = 1e-5
MARGINS_PU = 1e-6, 1e-3, 1e-2, 1e-1, 1e1
"""Room beyond where a broken limit ended: an interior-point method needs an interior."""


class Dispatch:
    """A solved program. `amount` is by family of columns, and `prices` are its multipliers in $/MWh."""

    def __init__(self, program: OptimalPowerFlow, answer: Answer) -> None:
        self.program, self.answer = program, answer
        columns, base = program.columns, program.rows.network.base_mva
        amount = answer.x[program.states :] * base
        above_low, below_high = (amount - columns.low) / base, (columns.high - amount) / base
        self.can_fall, self.can_rise = above_low > NEAR_BOUND_PU, below_high > NEAR_BOUND_PU
        # The method only nears a bound, and less closely where penalties set the scale.
        within = LEAST_BREACH_PU if len(program.rows.voltage) else AT_BOUND_PU
        at_bound = [above_low < within, below_high < within]
        self.amount = program.by_family(np.select(at_bound, [columns.low, columns.high], amount))
        self.take_prices(program, answer)

    def take_prices(self, program: OptimalPowerFlow, answer: Answer) -> None:
        prices, buses = answer.multipliers * program.price_unit, program.states // 2
        self.power_at_prices = program.rows.equations.at(answer.x[:buses], answer.x[buses : 2 * buses])
        self.price_unit, self.priced_here = program.price_unit, program is self.program
        self.bound_prices = program.by_family(prices[program.states : len(answer.x)])
        self.vm_prices, self.row_prices = prices[buses : 2 * buses], prices[len(answer.x) :]

    def total(self, prefix: str, count: int) -> Floats:
        """The sum of the families whose names begin so, each of `count` columns."""
        return sum(
            (amount for name, amount in self.amount.items() if name.startswith(prefix)), np.zeros(count)
        )


class Dispatcher:
    """For one network. Keeps a solver and the last answer for each kind of program."""

    def __init__(self, auction: Auction) -> None:
        self._auction = auction
        self.rows = GridRows(auction, AcEquations(auction.network), soft_voltages=False)
        self._solvers: dict[str, tuple[OptimalPowerFlow, NonlinearSolver]] = {}
        self._last: dict[str, Dispatch] = {}
        self._shed_last_time = False

    def fits(self, auction: Auction) -> bool:
        first = self._auction
        same_references = np.array_equal(auction.references, first.references)
        return auction.network is first.network and auction.flow_limit == first.flow_limit and same_references

    def dispatch(self, period: Period) -> Dispatch | None:
        """None if no solver converged, even with every limit free to give way."""
        market, cap, usual = period.market(), period.auction.price_cap, period.usual_price()
        found = None
        # Shedding gets columns only when it could pay, since most periods need none.
        if not self._shed_last_time:
            found = self._solve("firm", period, self.rows, market, usual, escalate_within=LOOKS_FEASIBLE_PU)
        if found is None or _shedding_pays(found, period):
            market["shed"], usual = period.curtailment(1, cap), max(usual, min(cap / 100, 100 * usual))
            found = self._solve(
                "shedding", period, self.rows, market, usual, escalate_within=LOOKS_FEASIBLE_PU
            )
            found = found or self._give_way(period, market, usual)
        self._shed_last_time = found is not None and bool(found.total("shed", len(period.live)).any())
        if found and found.priced_here:
            self._settle_prices(found, period)
        return found

    def _give_way(self, period: Period, market: dict[str, Columns], usual: float) -> Dispatch | None:
        rows, base = self._soft_rows, period.network.base_mva
        possible = breaches(period, rows)
        dearest = max(
            period.auction.price_cap,
            -period.auction.price_floor,
            np.abs(market["energy"].price).max(initial=usual),
        )
        penalised = {name: breach.penalised(dearest) for name, breach in possible.items()}
        least = self._solve("penalised", period, rows, market | penalised, NETWORK * dearest)
        if least is None:
            return None
        # That price unit makes the solve sure, and a smaller one makes it sharp.
        least = (
            self._solve(
                "sharpened", period, rows, market | penalised, RAMP * dearest, escalate_within=0, near=least
            )
            or least
        )
        # On a curved network a breach can trade smoothly against shedding, at the rate of its penalty. The
        # limit must then move further before that penalty leaves the prices, and only the prices are taken.
        for margin in MARGINS_PU:
            moved = {
                name: breach.as_far_as(least.amount[name], margin, base) for name, breach in possible.items()
            }
            is_last = margin == MARGINS_PU[-1]
            found = self._solve(
                f"moved by {margin}",
                period,
                rows,
                market | moved,
                usual,
                escalate_within=np.inf if is_last else 0,
                start=least.answer.x,
            )
            if found and (
                is_last
                or not any(
                    possible[name].echoes_penalty(found.bound_prices[name], moved[name], dearest)
                    for name in moved
                )
            ):
                if margin == MARGINS_PU[0]:
                    return found
                least.take_prices(found.program, found.answer)
                return least
        return None

    def _settle_prices(self, found: Dispatch, period: Period) -> None:
        """An island in which nothing is marginal has many prices. Take those of a hair less demand.

        Where less could not be met, take those of a hair more.
        """
        program, island = found.program, period.network.island
        columns, count = program.columns, len(island)
        supplies = columns.row < count
        rises = columns.weight < 0  # whether more of the column is more supply

        def islands_with(flags: Flags) -> Flags:
            return np.bincount(island[columns.row[flags & supplies]], minlength=count)[island] > 0

        unsettled = period.live & ~islands_with(found.can_fall & found.can_rise)
        if not unsettled.any():
            return
        less = islands_with(np.where(rises, found.can_fall, found.can_rise))
        more = islands_with(np.where(rises, found.can_rise, found.can_fall))
        weight = period.load_mw.clip(0) + 1e-9
        hair = np.select([less, more], [-1, 1]) * unsettled * weight / np.bincount(island, weight)[island]
        withdrawal = period.withdrawal + np.concatenate([hair, 0 * hair]) * HAIR_PU * period.network.base_mva
        nearby = OptimalPowerFlow(program.rows, program.families, withdrawal, period.live, program.price_unit)
        answer = self._solver(nearby).solve(
            nearby, lambda: self._cold_start(nearby), escalate_within=LOOKS_FEASIBLE_PU
        )
        if answer.converged:
            found.take_prices(nearby, answer)

    def _solve(
        self,
        kind: str,
        period: Period,
        rows: GridRows,
        families: dict[str, Columns],
        price_unit: float,
        *,
        escalate_within: float = np.inf,
        start: Floats | None = None,
        near: Dispatch | None = None,
    ) -> Dispatch | None:
        program = OptimalPowerFlow(rows, families, period.withdrawal, period.live, price_unit)
        warm, last = None, near or self._last.pop(kind, None)
        if last and np.array_equal(last.program.column_rows, program.column_rows):
            warm = last.answer._replace(
                multipliers=last.answer.multipliers * (last.program.price_unit / price_unit)
            )
        answer = self._solver(program).solve(
            program,
            lambda: self._cold_start(program) if start is None else start,
            warm,
            escalate_within=escalate_within,
        )
        if not answer.converged:
            return None
        self._last[kind] = Dispatch(program, answer)
        return self._last[kind]

    def _solver(self, program: OptimalPowerFlow) -> NonlinearSolver:
        names = " ".join(program.families)
        if names not in self._solvers or not np.array_equal(
            self._solvers[names][0].column_rows, program.column_rows
        ):
            self._solvers[names] = program, NonlinearSolver(program.structure())
        return self._solvers[names][1]

    def _cold_start(self, program: OptimalPowerFlow) -> Floats:
        return np.concatenate([self._idle_state, program.columns.start / self.rows.network.base_mva])

    @cached_property
    def _idle_state(self) -> Floats:
        return idle_state(self.rows)

    @cached_property
    def _soft_rows(self) -> GridRows:
        return GridRows(self._auction, self.rows.equations, soft_voltages=True)


def _shedding_pays(found: Dispatch, period: Period) -> bool:
    rows, prices = found.program.rows, found.row_prices
    saving = prices[rows.p] + period.load_mvar_per_mw * prices[rows.q]
    return bool((saving[period.live & (period.load_mw > 0)] > period.auction.price_cap).any())
