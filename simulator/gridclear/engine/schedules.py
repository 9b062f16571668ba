"""Clearing a run's real-time and advisory schedules."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gridclear.agents.loads import LoadFleet
from gridclear.engine.auctions import auction_for
from gridclear.engine.bidding import Bidding
from gridclear.engine.real_time_commitment import RealTimeCommitment
from gridclear.engine.scenario import Scenario, Schedule
from gridclear.engine.state import State
from gridclear.engine.unit_availability import carry_over, limit_units
from gridclear.market.auction import Auction, Availability
from gridclear.market.clearing import Outcome

Cleared = tuple[Auction, Outcome]
MOST_REVISIONS = 4
"""One is enough for a linear rule. Any other may show a shortage that takes a few cuts to cover."""


class Scheduler:
    def __init__(
        self,
        scenario: Scenario,
        loads: LoadFleet,
        bidding: Bidding,
        outcome: Callable[[Schedule, Auction], Outcome],
    ) -> None:
        self._scenario, self._loads, self._bidding, self._outcome = scenario, loads, bidding, outcome
        self.restart()

    def restart(self) -> None:
        scenario = self._scenario
        self._commitment = (
            RealTimeCommitment(scenario, self._loads, self._bidding) if scenario.operation.passes else None
        )

    def dispatch(self, state: State) -> Cleared:
        """While a dispatch has a breach that new orders could lessen, it is cleared again."""
        schedule = self._scenario.real_time
        cleared = self._clear(schedule, state, 1, state.period)
        for attempt in range(MOST_REVISIONS if self._commitment else 0):
            before = state.availability
            if self._commitment and self._commitment.revise(state, *cleared, again=bool(attempt)):
                limit_units(self._scenario, state)
            if before is state.availability or _are_alike(before, state.availability):
                state.availability = before
                break
            cleared = self._clear(schedule, state, 1, state.period)
        return cleared

    def advise(self, schedule: Schedule, state: State) -> Iterator[tuple[int, Auction, Outcome]]:
        """Auctions with their first periods: one for each interval, where more than output carries over."""
        scenario, now = self._scenario, state.period
        intervals = min(schedule.intervals, scenario.clock.periods - now)
        if not state.storage and not state.status:
            yield now, *self._clear(schedule, state, intervals, now)
            return
        state = replace(state)
        for offers in self._bidding.ahead(state, intervals):
            if state.period > now:
                state.offers = offers
                limit_units(scenario, state, is_known=scenario.is_known(state.period, now))
            auction, outcome = self._clear(schedule, state, 1, now)
            yield state.period, auction, outcome
            carry_over(state, outcome.mw[0], auction.hours)
            state.period, state.output_mw = state.period + 1, outcome.mw[0]

    def _clear(self, schedule: Schedule, state: State, intervals: int, now: int) -> Cleared:
        auction = auction_for(
            self._scenario, schedule, state, self._loads, self._bidding.ahead, intervals, now
        )
        return auction, self._outcome(schedule, auction)


def _are_alike(first: Availability, second: Availability) -> bool:
    return all(
        np.array_equal(getattr(first, name), getattr(second, name)) for name in ("online", "min_mw", "max_mw")
    )
