"""A linear dispatch of blocks, from now until budgets and reservoirs are used up.

It has the network and the added constraints, and no ramps, commitment or reserve.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gridclear.agents.loads import LoadFleet
from gridclear.arrays import Flags, Floats, Ints
from gridclear.engine.auctions import auction_of
from gridclear.engine.commitment_parts import energy_parts
from gridclear.engine.long_term.blocks import Blocks, blocks_of, on_chords, without_commitment
from gridclear.engine.long_term.budget_use import plain_budgets
from gridclear.engine.long_term.parts import StoresByStep, Weights
from gridclear.engine.long_term.plans import DEPARTURES, BudgetPlan, ReservoirPlan
from gridclear.engine.long_term.steps import at_stake
from gridclear.engine.planned_lines import with_planned_lines
from gridclear.engine.plugins import PLUGIN_FAULTS, describe, set_up
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import State
from gridclear.errors import RunError
from gridclear.market.auction import Auction, Availability
from gridclear.market.budgets import Budgets, sums_within
from gridclear.market.storage import Storage
from gridclear.model import Part, Ramps
from gridclear.model.driver import Driver
from gridclear.model.parts.budgets import BudgetRows
from gridclear.solvers.quadratic import solve_thin
from gridclear.solvers.simplex import Simplex

WAYS = np.array([1, -1])  # less is left, and more


class LongTermPlanner:
    """What it remembers only saves time."""

    def __init__(self, scenario: Scenario, loads: LoadFleet) -> None:
        assert scenario.long_term
        self._scenario, self._loads, self._setup = scenario, loads, scenario.long_term
        self._blocks: dict[range, Blocks] = {}

    def plan(self, state: State) -> None:
        try:
            _Plan(self._scenario, state, self._loads, self._steps(state.period)).hand_down()
        except PLUGIN_FAULTS as error:
            when = f"at {self._scenario.clock.time(state.period)} (period {state.period + 1})"
            raise RunError(f"the long-term plan failed {when}: {describe(error)}") from error

    def _steps(self, now: int) -> dict[range, Blocks]:
        """To the end of each span that an auction may reach before the next plan."""
        scenario, setup, book = self._scenario, self._setup, self._scenario.budgets
        end = scenario.horizon
        if book and not setup.guides.any():
            end = int(book.bounds(book.spans(np.array([min(now + setup.reach_periods, end) - 1])))[1].max())
        edges = np.unique(
            np.concatenate(
                [
                    range(now, end, setup.every_periods),
                    [now + setup.window_periods],
                    *(book.edges if book else ()),
                ]
            )
        )
        steps = [range(*pair) for pair in pairwise([*edges[(edges >= now) & (edges < end)].tolist(), end])]
        self._blocks = {
            step: self._blocks.get(step) or blocks_of(scenario, self._loads, step, setup.blocks)
            for step in steps
        }
        return self._blocks


class _Plan:
    def __init__(
        self, scenario: Scenario, state: State, loads: LoadFleet, steps: dict[range, Blocks]
    ) -> None:
        assert scenario.long_term
        self._scenario, self._state, self._setup = scenario, state, scenario.long_term
        counts = np.array([len(each.period) for each in steps.values()])
        blocks = Blocks(*map(np.concatenate, zip(*steps.values(), strict=True)))
        self._step = np.repeat(np.arange(len(steps)), counts)  # by block
        self._step_of_period = np.repeat(np.arange(len(steps)), [len(step) for step in steps])
        self._block = blocks.of_period + (counts.cumsum() - counts)[self._step_of_period]  # by period
        self._periods = np.bincount(self._block)  # by block
        self._reach = min(self._setup.reach_periods, len(self._block))
        auction, weight = self._auction(loads, blocks), self._periods / self._periods.max()
        parts = energy_parts(set_up(scenario.real_time.rule, scenario.real_time.options))
        parts = [*(part for part in parts if not isinstance(part, Ramps)), Weights(weight)]
        self._rows = BudgetRows(self._budgets(blocks.period, auction)) if scenario.budgets else None
        self._stores = None
        if storage := state.storage:
            self._inflow_mw = blocks.inflow_mw[:, storage.unit]
            self._stores = StoresByStep(storage, self._setup.guides, self._step, weight, self._inflow_mw)
        more: list[Part] = [part for part in (self._rows, self._stores) if part]
        self._solved = Driver([*parts, *more], gap=0.0).dispatch(auction)
        self._simplex = Simplex()

    def hand_down(self) -> None:
        """The prices of departures come from solving again with that much less left, or more."""
        state, solved = self._state, self._solved
        on_course, shifts = self._dual(np.zeros(len(solved.model.rows))), []
        if self._rows:
            so_far, in_all = self._course(self._rows.asked, self._rows.use(solved))
            shifts.append(self._budget_shifts(self._rows, in_all, self._rows.prices(solved.model, on_course)))
        guided = state.storage if self._setup.guides.any() else None
        if guided:
            level_mwh = self._levels(guided)
            shifts.append(self._store_shifts(guided, level_mwh))
        departed = [[on_course, *map(self._dual, by_way)] for by_way in np.sum(shifts, axis=0)]
        if self._rows:
            prices = np.array([[self._rows.prices(solved.model, dual) for dual in way] for way in departed])
            block = self._block[: self._reach]
            rise = np.moveaxis(_rises(prices)[:, :, block], (0, 1), (2, 3))
            needed, in_all_needed = self._course(self._rows.asked, self._least_use(self._rows.asked))
            owed = in_all_needed[block] - needed[: self._reach]
            reached = so_far[: self._reach], in_all[block], owed, prices[0, 0, block]
            state.budget_plan = BudgetPlan(state.period, *reached, rise)
        if guided and self._stores:
            values = -np.array(departed)[:, :, self._stores.rows]  # by way, departure, step and store
            step = self._step_of_period[: self._reach + 1]
            rise = np.moveaxis(_rises(values[:, :, step[self._probed]]), 2, 0)
            levels = level_mwh[: len(step)]
            state.reservoirs = ReservoirPlan(
                state.period, self._setup.guides, levels, self._least_levels(guided), values[0, 0, step], rise
            )

    def _auction(self, loads: LoadFleet, blocks: Blocks) -> Auction:
        scenario, state, filed = self._scenario, self._state, self._scenario.network.units
        now = auction_of(scenario, state, loads, (state.offers,))
        switchable = self._switchable
        demand_mw = blocks.demand_mw + state.step_mw + loads.shunt_mw
        most_mw = 2 * float(np.abs(demand_mw).sum(axis=1).max())
        offers = [scenario.book.at(period) for period in blocks.period.tolist()]
        coarse = {
            each: without_commitment(on_chords(each, most_mw), filed.max_mw, switchable)
            for each in set(offers)
        }
        equipment, free = state.equipment or state.availability, np.full(len(filed), np.inf)
        max_mw = np.minimum(blocks.max_mw, equipment.max_mw)
        min_mw = np.minimum(np.where(switchable, 0, blocks.min_mw), max_mw)
        online = equipment.online | (self._is_being_repaired() & (self._step > 0)[:, None])
        online &= (min_mw != 0) | (max_mw != 0)
        auction = replace(
            now,
            hours=now.hours * self._periods.max(),
            demand_mw=demand_mw,
            demand_mvar=0 * demand_mw,
            loss_mw=blocks.loss_mw if state.loss_mw is None else np.full(len(demand_mw), state.loss_mw),
            offers=tuple(coarse[each] for each in offers),
            availability=tuple(
                Availability(*each, equipment.withheld_mw)
                for each in zip(online, min_mw, max_mw, strict=True)
            ),
            initial_mw=free * np.nan,
            ramp_up_mw=free,
            ramp_down_mw=free,
            required_mw=None,
            products=(),
            storage=None,
        )
        auction = with_planned_lines(scenario, state, auction, [range(at, at + 1) for at in blocks.period])
        return scenario.constraints.onto(auction, blocks.period) if scenario.constraints else auction

    @property
    def _switchable(self) -> Flags:
        status = self._state.status
        return status.switchable if status else np.zeros(len(self._scenario.units.name), bool)

    def _is_being_repaired(self) -> Flags:
        """By unit. Any other that an event has taken out is taken to stay so."""
        seconds = self._state.period * self._scenario.clock.dispatch_seconds
        out = [each.unit for each in self._scenario.forced_outages or () if each.start <= seconds < each.end]
        return np.isin(np.arange(len(self._scenario.units.name)), out)

    def _budgets(self, periods: Ints, auction: Auction) -> Budgets:
        """Use is free between the limits. A firm max is passed only where shedding load would not keep it."""
        scenario, book = self._scenario, self._scenario.budgets
        assert book
        plain = plain_budgets(book, self._state, periods, self._periods.astype(float) * scenario.clock.hours)
        target, breach_price = np.clip(plain.used, plain.min, plain.max), book.limits(plain.span)[2]
        least, most = np.array([(terms.least_count, terms.scale) for terms in plain.terms]).swapaxes(0, 1)
        too_much = np.minimum(breach_price, 2 * auction.price_cap / least)
        too_little, endless = (
            np.minimum(breach_price, auction.last_resort_price / most),
            np.full(target.shape, np.inf),
        )
        spare = [plain.max - target, -np.abs(target - plain.min)]
        return replace(
            plain,
            burn=plain.burn
            and without_commitment(plain.burn, scenario.network.units.max_mw, self._switchable),
            target=target,
            step=np.dstack([*spare, endless, -endless]),
            step_price=np.dstack([0 * target, 0 * target, too_much, -too_little]),
        )

    def _course(self, budgets: Budgets, use: Floats) -> tuple[Floats, Floats]:
        """By period and budget, the use so far; and by block and budget, that of the whole span."""
        by_period = (use / self._periods[:, None])[self._block]
        so_far = budgets.used[self._block] + sums_within(budgets.span[self._block], by_period)
        totals = [np.bincount(span, each)[span] for span, each in zip(budgets.span.T, use.T, strict=True)]
        return so_far, budgets.used + np.transpose(totals)

    def _least_use(self, budgets: Budgets) -> Floats:
        """By block and budget: that of the units that cannot stop, at their minimum outputs."""
        rates = []
        for terms, units in zip(budgets.terms, self._solved.model.auction.availability, strict=True):
            mw = units.min_mw.clip(0) * units.online
            rates.append(
                terms.on_unit @ mw
                + terms.on_fuel @ (budgets.burn.cost(mw, units.online) if budgets.burn else mw * 0)
            )
        use: Floats = np.array(rates) * budgets.hours[:, None]
        return use

    def _budget_shifts(self, rows: BudgetRows, in_all: Floats, value: Floats) -> Floats:
        """By way, departure and row. What a budget has to spare goes first."""
        budgets, book = rows.asked, self._scenario.budgets
        assert book
        start, end = book.bounds(budgets.span)
        stake = at_stake(budgets.used, in_all, (end - np.maximum(start, self._state.period)) / (end - start))
        spare = np.nan_to_num([budgets.max - in_all, in_all - budgets.min], posinf=0).clip(0) * (value == 0)
        return np.array(
            [
                [rows.shift(self._solved.model, way * (unused + share * stake)) for share in DEPARTURES[1:]]
                for way, unused in zip(WAYS, spare, strict=True)
            ]
        )

    def _levels(self, storage: Storage) -> Floats:
        """By the start of each period, and store. Within a step they follow its blocks to its final level."""
        assert self._stores
        gain_mw = (self._solved.value(self._stores.gain) + self._inflow_mw)[self._block]
        step = np.broadcast_to(self._step_of_period[:, None], gain_mw.shape)
        gained = sums_within(step, gain_mw * self._scenario.clock.hours)
        share = sums_within(step, np.ones(step.shape)) / np.bincount(self._step_of_period)[step]
        at_ends = np.vstack([storage.stored_mwh, self._solved.value(self._stores.level)])
        lost = gained[np.diff(self._step_of_period, append=-1) != 0] - np.diff(at_ends, axis=0)
        levels = at_ends[self._step_of_period] + gained - share * lost[self._step_of_period]
        return np.vstack([storage.stored_mwh, levels]).clip(0, storage.capacity_mwh)

    def _least_levels(self, storage: Storage) -> Floats:
        """By the start of each period within reach, and store. Beyond that, whole steps are taken at once."""
        charge_mw = -self._solved.model.possible_mw[0][:, storage.unit] * storage.charge_efficiency
        gain_mwh = (self._inflow_mw + charge_mw)[self._block] * self._scenario.clock.hours
        first = np.union1d(np.arange(self._reach + 1), np.flatnonzero(np.diff(self._step_of_period)) + 1)
        first = first[first < len(self._block)]
        hours = np.diff(first, append=len(self._block)) * self._scenario.clock.hours
        least = [storage.final_mwh]
        for gained, lasting in zip(np.add.reduceat(gain_mwh, first)[::-1], hours[::-1], strict=True):
            least.append(((least[-1] - gained) / storage.kept(lasting)).clip(0, storage.capacity_mwh))
        return np.array(least[::-1])[: self._reach + 1]

    @property
    def _probed(self) -> int:
        """The period at which levels are moved: where the first window ends, as far as the plan goes."""
        return min(self._setup.window_periods, len(self._block) - 1)

    def _store_shifts(self, storage: Storage, level_mwh: Floats) -> Floats:
        """By way, departure and row. A level stays between empty and full."""
        assert self._stores
        model, level = self._solved.model, level_mwh[self._probed]
        moved = level - WAYS[:, None, None] * DEPARTURES[1:, None] * storage.capacity_mwh
        shifts = np.zeros((*moved.shape[:2], len(model.rows)))
        more_mwh = (moved.clip(0, storage.capacity_mwh) - level) * self._setup.guides
        shifts[:, :, self._stores.rows[self._step_of_period[self._probed]]] = more_mwh / model.auction.hours
        return shifts

    def _dual(self, shift: Floats) -> Floats:
        """By row, once the bounds of rows have moved so far."""
        program = self._solved.optimum.program
        shift = np.append(np.zeros(len(program.cost)), shift)
        return solve_thin(program.within(program.lower + shift, program.upper + shift), self._simplex)[1].dual


def _rises(prices: Floats) -> Floats:
    """From prices by way and departure: never falling as less is left, and never rising as more is."""
    rise = prices - prices[:, :1]
    return np.array([np.maximum.accumulate(rise[0]), np.minimum.accumulate(rise[1])])
