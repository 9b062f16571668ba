"""Clearing the stages before real time, and turning each answer into a plan."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridclear.agents.loads import LoadFleet
from gridclear.arrays import Flags, Floats
from gridclear.engine.auctions import binding_intervals, earlier_plans, stage_auction, stage_lead
from gridclear.engine.bidding import Bidding
from gridclear.engine.feed_forward import following_orders, narrowed, with_notice, with_stores_on_schedule
from gridclear.engine.forecasts import Lead
from gridclear.engine.long_term.budget_use import course_of
from gridclear.engine.plans import Orders, Plan, Planned
from gridclear.engine.records import Recorder
from gridclear.engine.scenario import DAY_AHEAD, Scenario, Schedule, Stage
from gridclear.engine.state import State
from gridclear.engine.store_plan import StorePlan
from gridclear.engine.tariffs import TariffCalculator
from gridclear.engine.unit_availability import limit_units
from gridclear.market.auction import Auction
from gridclear.market.clearing import Outcome
from gridclear.market.intervals import committed, joined, some_intervals, switching_costs, within_edges
from gridclear.market.power_flow_inputs import served_share
from gridclear.settlement.position import Position
from gridclear.settlement.rule import as_settled


class Stages:
    def __init__(
        self,
        scenario: Scenario,
        loads: LoadFleet,
        bidding: Bidding,
        tariffs: TariffCalculator,
        outcome: Callable[[Schedule, Auction], Outcome],
        recorder: Recorder,
    ) -> None:
        self._scenario, self._loads, self._bidding = scenario, loads, bidding
        self._tariffs, self._outcome, self._recorder = tariffs, outcome, recorder

    def clear(self, stage: Stage, state: State) -> None:
        scenario, lead = self._scenario, stage_lead(self._scenario, stage, state.period)
        auction = stage_auction(scenario, stage, state, self._loads, self._bidding.day_ahead)
        available_mw = [units.physical_mw[1] for units in auction.availability]
        earlier = earlier_plans(scenario, stage, state)
        orders = next((plan.orders for plan in reversed(earlier) if plan.orders), None)
        stores = next((plan.stores for plan in reversed(earlier) if plan.stores), None)
        if orders and not stage.schedule.rule.plans_ahead:
            auction, outcome = self._dispatched(stage, auction, lead, orders, stores)
            orders = stores = None
        else:
            auction, outcome, orders, stores = self._planned(stage, state, auction, lead, orders, stores)

        online = committed(auction, outcome)
        positions = self._positions(
            stage, auction, outcome, lead, binding_intervals(scenario, stage, state.period)
        )
        positions = tuple(
            each._replace(available_mw=mw) for each, mw in zip(positions, available_mw, strict=False)
        )
        step, plans_ahead = stage.periods_per_interval, stage.schedule.rule.plans_ahead
        course = course_of(scenario, state, auction, outcome, step) if plans_ahead else None
        plan = Plan(state.period, step, online, outcome.mw, positions, orders, stores, course)
        state.plans = {name: each for name, each in state.plans.items() if name != stage.name} | {
            stage.name: plan
        }
        if orders:
            state.orders, state.calls = orders, ()
        if stage.name == DAY_AHEAD:
            state.planned = Planned(auction, outcome, positions)
        tariffs = [position.tariff for position in positions if position.tariff]
        binding = some_intervals(auction, outcome, 0, len(positions))
        self._recorder.schedule_cleared(stage.name, state.period, *binding, tariffs)
        limit_units(scenario, state)

    def _planned(
        self,
        stage: Stage,
        state: State,
        auction: Auction,
        lead: Lead,
        earlier: Orders | None,
        stores: StorePlan | None,
    ) -> tuple[Auction, Outcome, Orders, StorePlan | None]:
        """By a rule that decides who runs."""
        terms, storage, periods = auction.commitment, auction.storage, lead.periods
        assert terms
        # The day-ahead market counts as cleared the day before, or else on the news of the last event.
        given = state.last_event_period if stage.name == DAY_AHEAD else state.period or -np.inf
        may_start = with_notice(
            periods, given, terms.notice_hours(in_real_time=False), self._scenario.clock.hours
        )
        if state.orders:
            may_start |= state.orders.during(periods)
        must_run = np.zeros(may_start.shape, bool)
        if earlier and not stage.may_stop:
            must_run = earlier.during(periods) & (np.array(periods) < earlier.end_period)[:, None]
        step = stage.periods_per_interval
        auction = narrowed(auction, lead.means(must_run) > 0, may_start[::step])

        at_the_end = None
        if storage and stores and periods.stop < stores.end_period:
            at_the_end, final_mwh = stores.value_at(storage, periods.stop), stores.level_at(periods.stop)
            final_price = at_the_end.just_below(final_mwh).clip(0)
            storage = replace(storage, final_mwh=final_mwh, final_price=final_price, final_value=None)
            auction = replace(auction, storage=storage)
        outcome = self._outcome(stage.schedule, auction)

        online = np.repeat(committed(auction, outcome), step, axis=0)[: len(periods)]
        if earlier:
            online = np.vstack([online, earlier.during(range(periods.stop, earlier.end_period))])
        is_firm = state.reservoirs.is_guided if state.reservoirs else False
        stores = StorePlan.of(auction, outcome, state.period, step, at_the_end, is_firm) if storage else None
        return auction, outcome, Orders.of(state.period, given, online), stores

    def _dispatched(
        self, stage: Stage, auction: Auction, lead: Lead, orders: Orders, stores: StorePlan | None
    ) -> tuple[Auction, Outcome]:
        """By a rule that takes units and stores as the earlier stages left them."""
        if stores:
            auction = with_stores_on_schedule(auction, stores, lead)
        outcomes: list[Outcome] = []

        def dispatch(alone: Auction) -> Floats:
            outcomes.append(self._outcome(stage.schedule, alone))
            mw: Floats = outcomes[-1].mw[0]
            return mw

        seen = tuple(each.availability[0] for each in following_orders(auction, orders, lead, dispatch))
        outcome = replace(joined(outcomes), online=np.array([units.online for units in seen]))
        return replace(auction, availability=seen), outcome

    def _positions(
        self, stage: Stage, auction: Auction, outcome: Outcome, lead: Lead, count: int
    ) -> tuple[Position, ...]:
        online, switching_cost = (
            committed(auction, outcome),
            switching_costs(auction, outcome) / auction.hours,
        )
        if not self._scenario.settlement.is_nodal:
            auction = within_edges(auction, online, outcome.mw)
        return tuple(
            self._position(stage, auction, outcome, at, lead.spans[at], online[at], switching_cost[at])
            for at in range(count)
        )

    def _position(
        self,
        stage: Stage,
        auction: Auction,
        outcome: Outcome,
        at: int,
        span: range,
        online: Flags,
        switching_cost: Floats,
    ) -> Position:
        scenario, network = self._scenario, auction.topology(at).network
        unit_mw, parts, demand_mw = outcome.mw[at], outcome.parts[at], outcome.demand_mw[at]
        position = Position(
            stage=stage.name,
            paid=stage.paid,
            unit_mw=unit_mw,
            demand_mw=demand_mw * served_share(demand_mw, outcome.curtailed_mw[at]),
            unit_parts=parts[:, network.units.bus],
            parts=parts,
            island=network.island,
            energy_cost=auction.offers[at].cost(unit_mw, online),
            own_cost=scenario.book.expected(span).cost(unit_mw, online),
            switching_cost=switching_cost,
            holding_cost=0.0,
            reserve={},
            services={},
        )
        if not scenario.settles(stage):
            return position.emptied()._replace(switching_cost=0 * switching_cost, paid="price", is_sold=False)
        if not scenario.settlement.is_nodal:
            tariff, _ = self._tariffs.tariff(auction, outcome, unit_mw, position.demand_mw, at)
            position = position._replace(parts=tariff.parts, unit_parts=tariff.unit_parts, tariff=tariff)
        if scenario.has_extensions:
            position = position._replace(extension_mw=outcome.constraints[at].injection_mw)
        for held in outcome.reserve[at : at + 1]:
            position = position._replace(reserve=held.by_product, holding_cost=held.cost)
        sold = {name: service.during(slice(at, at + 1)) for name, service in outcome.services.items()}
        if position.tariff:
            sold = as_settled(sold, [position.tariff])
        offered = sum(service.cost[0] for service in sold.values())
        return position._replace(services=sold, holding_cost=position.holding_cost + offered)
