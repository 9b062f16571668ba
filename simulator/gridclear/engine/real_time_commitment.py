"""Starting units, keeping them on and ramping them early, by optimisation over the coming intervals.

It only adds to what the stages have ordered. Each pass sees the orders of the ones before it.
"""

from dataclasses import replace

import numpy as np

from gridclear.agents.loads import LoadFleet
from gridclear.arrays import Flags, Floats
from gridclear.engine.added_orders import added_orders, floors, only_finishing_its_run, too_high_to_stop
from gridclear.engine.auctions import auction_ahead, constrained
from gridclear.engine.bidding import Bidding
from gridclear.engine.commitment_parts import (
    BackToThePlan,
    SheddingLast,
    StoresOnSchedule,
    UnseenShortage,
    dispatch_parts,
    energy_parts,
)
from gridclear.engine.feed_forward import (
    following_orders,
    narrowed,
    with_notice,
    with_plan_values,
    with_stores_on_schedule,
)
from gridclear.engine.forecasts import Lead
from gridclear.engine.long_term.budget_use import with_budgets
from gridclear.engine.long_term.steps import no_further_than
from gridclear.engine.need_to_commit import (
    Prospect,
    could_give_more,
    has_breach,
    possible_gain,
    production_cost,
    trouble,
)
from gridclear.engine.plans import Orders
from gridclear.engine.plugins import PLUGIN_FAULTS, describe, set_up
from gridclear.engine.scenario import CommitmentPass, Scenario
from gridclear.engine.state import State
from gridclear.errors import RunError
from gridclear.market.auction import Auction
from gridclear.market.clearing import TOLERANCE_MW, Outcome
from gridclear.market.reserve import UP
from gridclear.model import MinUpDown, Part, Solved, StartCosts, Status
from gridclear.model.driver import Driver
from gridclear.model.prices import shed_mw
from gridclear.solvers.effort import Effort

Dispatched = tuple[Auction, Outcome]
SHED_CAPS = 1000
"""An operator does not shed load to save a start, so this search values it at so many times the cap."""
WORK_LIMIT = 0.3


class RealTimeCommitment:
    def __init__(self, scenario: Scenario, loads: LoadFleet, bidding: Bidding) -> None:
        self._scenario, self._loads, self._bidding = scenario, loads, bidding
        self._rule = set_up(scenario.real_time.rule, scenario.real_time.options)
        self._scout = Driver(energy_parts(self._rule, with_cuts=False), gap=0.0)

    def revise(self, state: State, auction: Auction, outcome: Outcome, *, again: bool = False) -> bool:
        """Given the period's dispatch under the orders as they stand. True if those have changed."""
        try:
            return self._revise(state, (auction, outcome), again)
        except PLUGIN_FAULTS as error:
            when = f"at {auction.time} (period {state.period + 1})"
            raise RunError(f"real-time commitment failed {when}: {describe(error)}") from error

    def _revise(self, state: State, dispatched: Dispatched, again: bool) -> bool:
        outcome, before, passes = dispatched[1], state.orders, self._scenario.operation.passes
        has_news = (
            trouble(outcome) > state.trouble
            or state.last_event_period > state.period - 1
            or not state.calls  # a stage has just given new orders
        )
        calls: list[Orders | None] = list(state.calls) or [None] * len(passes)
        earlier = next(plan.orders for plan in reversed(state.plans.values()) if plan.orders)
        for at, each in enumerate(passes):
            last = calls[at]
            if not again and (has_news or not state.period % each.every_periods):
                calls[at] = self._call(each, state, earlier, last, dispatched)
            elif each is passes[-1] and outcome.unserved_mw.any():
                calls[at] = self._call(each, state, last or earlier, None, dispatched, at_once=True) or last
            has_news |= calls[at] is not last
            earlier = calls[at] or earlier
        state.calls, state.orders, state.trouble = tuple(calls), earlier, trouble(outcome)
        return earlier is not before

    def _call(
        self,
        each: CommitmentPass,
        state: State,
        earlier: Orders,
        last: Orders | None,
        dispatched: Dispatched,
        at_once: bool = False,
    ) -> Orders | None:
        """None if the `earlier` orders are enough, or if `at_once` and no unit could give more right now."""
        scenario, (now, outcome) = self._scenario, dispatched
        horizon = max(each.horizon_periods, _to_last_outage(scenario, state.period, each.climb_periods))
        lead = Lead.of(scenario, state.period, horizon, each.periods_per_interval, False)
        may_start = self._may_start(state, earlier, lead.periods)
        auction = auction_ahead(scenario, state, self._loads, lead, self._bidding.sampled(state, lead.spans))
        auction = _with_loss_of(outcome, now, constrained(scenario, auction, state.period))
        auction = with_budgets(scenario, state, auction, lead.spans, state.plans.values())
        auction = narrowed(auction, lead.means(earlier.during(lead.periods)) == 1, lead.means(may_start) > 0)
        could_help = could_give_more(auction, now)
        if at_once and not could_help.any():
            return None

        # Stores keep their schedule here, or units would start to charge them at prices that this would move.
        stores, more = state.store_plan, list[Part]([SheddingLast(auction.price_cap)])
        on_schedule = with_stores_on_schedule(auction, stores, lead) if stores else auction
        prospect, unseen = self._prospect(on_schedule, earlier, lead, outcome, could_help)
        if stores and not scenario.operation.stores_respond:
            auction = on_schedule
        elif stores and prospect.is_short:
            auction = with_plan_values(scenario, state, auction, lead.step, are_joined=True)
            prospect, unseen = self._prospect(auction, earlier, lead, outcome, could_help)
        elif stores:
            more.append(StoresOnSchedule(prospect.mw))
        # Likewise, a budget's worth holds only for the units on.
        if auction.budgets and not prospect.is_short:
            auction = replace(auction, budgets=no_further_than(auction.budgets, prospect.budget_use))
        if each.for_shortage_only and not prospect.is_short:
            return None
        # Prices do not show the need for a unit that has already been called, so that takes a search.
        if not (prospect.is_short or last):
            reserve_price = float(outcome.reserve[0].price[UP].max()) if outcome.reserve else 0.0
            tolerance = scenario.operation.gap * production_cost(auction, prospect)
            if possible_gain(auction, prospect, reserve_price) <= tolerance:
                return None

        ends = [*(span[0] for span in lead.spans), lead.periods.stop]
        planned, periods_left = map(np.array, zip(*map(earlier.status, ends), strict=True))
        parts = energy_parts(self._rule) if each.for_shortage_only else dispatch_parts(self._rule)
        closing = BackToThePlan(
            planned, periods_left * scenario.clock.hours, prospect.online, prospect.is_short
        )
        parts = [Status(), *parts, MinUpDown(), StartCosts(), closing, *more, *unseen]
        solved = _searched(parts, auction, scenario.operation.gap)
        online, mw = solved.value(solved.model.status) > 0.5, solved.value(solved.model.output)
        online &= ~only_finishing_its_run(auction, online)
        floor_mw = floors(auction, online, mw) if prospect.is_short else None
        is_needed = too_high_to_stop(
            auction, online, mw, np.where(planned[-1], periods_left[-1] / lead.step, 0)
        )
        return added_orders(
            state, each, earlier, lead, online, may_start, floor_mw, is_needed & prospect.is_short
        )

    def _may_start(self, state: State, earlier: Orders, periods: range) -> Flags:
        """By period and unit. A planned start may come early, if it has been known for long enough."""
        terms, hours = state.status, self._scenario.clock.hours
        assert terms and state.orders
        is_coming = np.logical_or.accumulate(earlier.during(periods)[::-1])[::-1]
        was_told = with_notice(periods, earlier.given_period, terms.notice_hours(in_real_time=False), hours)
        on_call = with_notice(periods, state.period, terms.notice_hours(in_real_time=True), hours)
        may_start: Flags = on_call | (is_coming & was_told) | state.orders.during(periods)
        return may_start

    def _prospect(
        self, auction: Auction, orders: Orders, lead: Lead, outcome: Outcome, could_help: Flags
    ) -> tuple[Prospect, list[Part]]:
        """Dispatch the coming intervals one by one, as real time would, but for energy alone."""
        mw: list[Floats] = []
        price, shed, use, bus = [], [], [], auction.network.units.bus
        is_short = has_breach(outcome)

        def dispatch(alone: Auction) -> Floats:
            nonlocal is_short
            solved = self._scout.solve(replace(alone, products=()), 1, lambda solved: solved)
            mw.append(solved.value(solved.model.output)[0])
            price.append(solved.lmp[0, bus])
            use.append([solved.value(each)[0] for each in solved.model.budget_use])
            shed.append(float(shed_mw(solved).sum()))
            is_short |= solved.optimum.gave_way or shed[-1] > TOLERANCE_MW
            return mw[-1]

        online = [each.availability[0].online for each in following_orders(auction, orders, lead, dispatch)]
        unseen: list[Part] = []
        if (unseen_mw := outcome.unserved_mw.sum() - shed[0]) > 1000 * TOLERANCE_MW and lead.step == 1:
            share = (outcome.lmp[0, bus] / auction.price_cap).clip(0, 1) * could_help
            unseen = [UnseenShortage(share, float(share @ outcome.mw[0] + unseen_mw + shed[0]))]
        # Whatever else sets the true prices apart, such as reserve, is taken to last.
        prices = np.array(price) + (outcome.lmp[0, bus] - price[0]).clip(0) * (lead.step == 1)
        return Prospect(np.array(online), np.array(mw), prices, is_short, np.array(use)), unseen


def _to_last_outage(scenario: Scenario, now: int, within: int) -> int:
    """The periods up to and with the first of the last planned outage that starts within so many."""
    plans = [each for each in (scenario.maintenance, scenario.line_plan) if each]
    leads = [each.outages.first - now for each in plans]
    return max((int(lead[lead < within].max(initial=-1)) + 1 for lead in leads), default=0)


def _searched(parts: list[Part], auction: Auction, gap: float) -> Solved:
    """It is soon revised, so it is worth little work, unless more might save load."""
    auction = replace(_with_few_choices(auction), price_cap=SHED_CAPS * auction.price_cap)
    solved = Driver(parts, gap, Effort(WORK_LIMIT)).dispatch(auction)
    if solved.optimum.stopped_by and (solved.optimum.gave_way or shed_mw(solved).sum() > TOLERANCE_MW):
        return Driver(parts, gap).dispatch(auction)
    return solved


def _with_loss_of(outcome: Outcome, now: Auction, auction: Auction) -> Auction:
    """What a rule with voltages has found that the network takes, beyond the forecast."""
    links_mw = now.network.links.loss_mw(outcome.link_mw[0]).sum()
    more_mw = outcome.loss_mw[0] - links_mw - now.loss_mw[0] + (outcome.demand_mw - now.demand_mw).sum()
    return replace(auction, loss_mw=auction.loss_mw + more_mw) if more_mw > TOLERANCE_MW else auction


def _with_few_choices(auction: Auction) -> Auction:
    """A unit that runs throughout, or that cannot run at all, needs no status."""
    terms = auction.commitment
    assert terms
    must_run, may_start = (
        np.array([getattr(each, name) for each in auction.availability]) for name in ("must_run", "may_start")
    )
    stays_on, stays_off = terms.on & must_run.all(axis=0), ~terms.on & ~may_start.any(axis=0)
    return replace(
        auction,
        availability=tuple(
            replace(units, online=units.online & ~stays_off) for units in auction.availability
        ),
        commitment=replace(terms, switchable=terms.switchable & ~stays_on),
    )
