"""The books of a run: what each dispatch period adds to them, and the statement of each trading period."""

import numpy as np

from gridclear.arrays import Ints
from gridclear.engine.events import LoadStep
from gridclear.engine.failures import note_failures
from gridclear.engine.long_term.budget_use import count_use
from gridclear.engine.physics import metering
from gridclear.engine.physics.closed_loop import ClosedLoop
from gridclear.engine.records import PeriodRecord, Recorder
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import Period, State
from gridclear.engine.tariffs import TariffCalculator, at_tariff
from gridclear.engine.unit_availability import carry_over, short_of_final_levels
from gridclear.market.clearing import PARTS
from gridclear.settlement.accounts import Accounts, Entry, Statement
from gridclear.settlement.ftr import congestion_rent
from gridclear.settlement.ledger import Ledger
from gridclear.settlement.make_whole import MakeWhole, Margins
from gridclear.settlement.position import Position


class Books:
    def __init__(self, scenario: Scenario, tariffs: TariffCalculator, recorder: Recorder) -> None:
        self._scenario, self._tariffs, self._recorder = scenario, tariffs, recorder
        side_payments = scenario.settlement.rule.side_payments
        self.accounts = Accounts(
            scenario.network,
            demand_buses(scenario),
            scenario.pay_reactive,
            side_payments,
            scenario.has_extensions,
        )
        self.ledger = Ledger(
            self.accounts, [stage.name for stage in scenario.stages], scenario.units.is_virtual
        )
        terms = scenario.units.commitment
        self._make_whole = terms and MakeWhole(demand_buses(scenario), terms.switchable)

    def enter(self, state: State, period: Period, loop: ClosedLoop | None) -> PeriodRecord:
        """Of a period whose meters have been read to its end."""
        scenario, hours, outcome = self._scenario, self._scenario.clock.hours, period.outcome
        means, parts = period.meters.means, outcome.parts[0]
        measured = switching_cost = None
        fuels = scenario.fuels
        burnt = (
            fuels.burnt(means.unit_mw, np.asarray(period.meters.online), hours, state.status)
            if fuels
            else None
        )
        if state.status:
            note_failures(scenario, state, period)
            online = period.auction.availability[0].online
            switching_cost = state.status.switching_cost(online) * (
                online | period.in_service
            )  # a trip is no stop
            rate = switching_cost / hours
            means = means._replace(offer_cost=means.offer_cost + rate, own_cost=means.own_cost + rate)
        spill_mw = budget_used = None
        if scenario.budgets:
            budget_used, breaches = count_use(scenario, state, outcome, means.unit_mw, burnt)
            period.violations += breaches
        if scenario.inflows and (stores := state.storage):
            spill_mw = stores.spill_mw(
                means.unit_mw[stores.unit], hours, state.availability.inflow_to(stores)
            )
        if state.equipment:
            period.violations += carry_over(state, means.unit_mw, hours, period.meters.online)
        if state.reservoirs and state.period + 1 == scenario.horizon:
            period.violations += short_of_final_levels(scenario, state)
        if loop:  # governors have made up the gap, and are paid for it as metered
            measured, no_balancing = loop.measured(state, period), np.zeros(parts.shape[1])
            entry = Entry(parts, no_balancing, *means, loop.reactive_entry(period, measured.means))
        else:
            entry = Entry(
                parts, metering.balancing_mw(state, period), *means, metering.reactive_entry(period)
            )
        if switching_cost is not None:
            entry = entry._replace(switching_cost=switching_cost / hours)
        if outcome.reserve:
            entry = entry._replace(reserve=outcome.reserve[0])
        if outcome.services:
            entry = entry._replace(services=outcome.services)
        if scenario.has_extensions:
            entry = entry._replace(extension_mw=outcome.constraints[0].injection_mw)
        position = None
        if scenario.main_stage:
            schedule = state.plans[scenario.main_stage.name].booked(state.period)
            entry = entry._replace(positions=positions_held(scenario, state), schedule=schedule)
            position = schedule if schedule.is_sold else None
        if not scenario.settlement.is_nodal:
            tariff, cleared = self._tariffs.tariff(period.auction, outcome, *means[:2], meters=period.meters)
            entry = at_tariff(entry, tariff, position)
            for name, each in cleared.items():
                self._recorder.schedule_cleared(name, state.period, *each)
        state.unsettled.append(entry)
        state.last_parts = entry.parts
        if rights := scenario.rights:
            congestion = (position or entry).parts[PARTS.index("congestion")]
            island = (position or period.auction.network).island
            owed = rights.owed(congestion, island, range(state.period, state.period + 1), hours)
            state.rights_owed = state.rights_owed + owed
        planned, state.planned = state.planned, None
        return PeriodRecord(
            state.period,
            period.auction,
            outcome,
            means.unit_mw,
            means.demand_mw,
            state.output_mw,
            (*outcome.violations, *period.violations, *metering.interruptions(state, period)),
            entry.tariff,
            measured,
            state.search,
            state.storage.stored_mwh if state.storage else None,
            switching_cost,
            planned,
            {name: sold for each in entry.positions for name, sold in each.services.items()}
            if position
            else None,
            period.shed_mw,
            state.is_steered if state.is_steered.any() else None,
            burnt,
            spill_mw,
            budget_used,
        )

    def settle(self, state: State) -> Statement:
        scenario = self._scenario
        statement = self.accounts.settle(state.unsettled, scenario.clock.hours)
        if self._make_whole:
            entries, hours = state.unsettled, scenario.clock.hours
            statement, state.margins = self._make_whole.settle(
                self.ledger.settle(statement, entries, hours),
                entries,
                hours,
                state.margins or Margins.none(),
                state.failed,
                scenario.closes_window(state.period),
            )
            state.failed = False
        state.unsettled = []
        if rights := scenario.rights:
            rent = congestion_rent(
                statement, main.name if (main := scenario.main_stage) and scenario.settles(main) else None
            )
            statement = rights.paid_from(statement, state.rights_owed, rent)
            state.rights_owed = np.zeros(1)
        if scenario.bidders:
            # Offers made as a day-ahead window opens earn until it closes.
            state.window_profit = profit = state.window_profit + statement.profit
            if not scenario.main_stage or not state.period % scenario.main_stage.every_periods:
                state.last_profit, state.window_profit = profit, 0.0
        return statement


def positions_held(scenario: Scenario, state: State) -> tuple[Position, ...]:
    """For the open period, of the stages that settle and that have cleared for it."""
    every = {stage.name: stage.every_periods for stage in scenario.stages if stage.settles}
    return tuple(
        plan.booked(state.period)
        for name, plan in state.plans.items()
        if state.period < plan.first_period + every.get(name, 0)
    )


def demand_buses(scenario: Scenario) -> Ints:
    """The buses that have fixed demand at any time of the run."""
    buses = scenario.network.buses
    has_demand = buses.in_service & ((buses.load_mw != 0) | (buses.load_mvar != 0) | (buses.shunt_mw != 0))
    has_demand[scenario.demand.named_buses] = True
    has_demand[[event.bus for event in scenario.events if isinstance(event, LoadStep)]] = True
    return np.flatnonzero(has_demand)
