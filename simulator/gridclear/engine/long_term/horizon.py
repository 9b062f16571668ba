"""The steps and blocks that a long-term plan covers, and the auction of those blocks."""

from dataclasses import replace

import numpy as np

from gridclear.agents.loads import LoadFleet
from gridclear.arrays import Flags, Floats
from gridclear.engine.auctions import auction_of
from gridclear.engine.long_term.blocks import Blocks, on_chords, without_commitment
from gridclear.engine.planned_lines import with_planned_lines
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import State
from gridclear.market.auction import Auction, Availability


class Horizon:
    """Periods are counted from now, and blocks through all steps."""

    def __init__(self, scenario: Scenario, state: State, steps: dict[range, Blocks]) -> None:
        assert scenario.long_term
        self.scenario, self.state, self.setup = scenario, state, scenario.long_term
        self.blocks = Blocks(*map(np.concatenate, zip(*steps.values(), strict=True)))
        counts, number = np.array([len(each.period) for each in steps.values()]), np.arange(len(steps))
        self.step_of_block = np.repeat(number, counts)
        self.step_of_period = np.repeat(number, [len(step) for step in steps])
        self.block_of_period = self.blocks.of_period + (counts.cumsum() - counts)[self.step_of_period]
        self.block_hours: Floats = np.bincount(self.block_of_period).astype(float) * scenario.clock.hours
        self.weight = self.block_hours / self.block_hours.max()
        self.periods = len(self.block_of_period)
        self.reach = min(self.setup.reach_periods, self.periods)  # so many are handed down

    @property
    def switchable(self) -> Flags:
        status = self.state.status
        return status.switchable if status else np.zeros(len(self.scenario.units.name), bool)

    def auction(self, loads: LoadFleet) -> Auction:
        """With an interval for each block. Budgets and stores are left to parts of their own."""
        scenario, state, blocks, filed = self.scenario, self.state, self.blocks, self.scenario.network.units
        demand_mw, free = blocks.demand_mw + state.step_mw + loads.shunt_mw, np.full(len(filed), np.inf)
        most_mw = 2 * float(np.abs(demand_mw).sum(axis=1).max())
        offers = [scenario.book.at(period) for period in blocks.period.tolist()]
        coarse = {
            each: without_commitment(on_chords(each, most_mw), filed.max_mw, self.switchable)
            for each in dict.fromkeys(offers)
        }
        auction = replace(
            auction_of(scenario, state, loads, (state.offers,)),
            hours=float(self.block_hours.max()),
            demand_mw=demand_mw,
            demand_mvar=0 * demand_mw,
            loss_mw=blocks.loss_mw if state.loss_mw is None else np.full(len(demand_mw), state.loss_mw),
            offers=tuple(coarse[each] for each in offers),
            availability=self._availability(),
            initial_mw=np.full(len(filed), np.nan),
            ramp_up_mw=free,
            ramp_down_mw=free,
            required_mw=None,
            products=(),
            frequency=None,
            storage=None,
        )
        auction = with_planned_lines(scenario, state, auction, [range(at, at + 1) for at in blocks.period])
        return scenario.constraints.onto(auction, blocks.period) if scenario.constraints else auction

    def _availability(self) -> tuple[Availability, ...]:
        """A unit on a forced outage is back after the first step. What other events have taken stays out."""
        scenario, equipment = self.scenario, self.state.equipment or self.state.availability
        seconds = self.state.period * scenario.clock.dispatch_seconds
        failed = [each.unit for each in scenario.forced_outages or () if each.start <= seconds < each.end]
        is_repaired = np.isin(np.arange(len(equipment.online)), failed) & (self.step_of_block > 0)[:, None]
        max_mw = np.minimum(self.blocks.max_mw, equipment.max_mw)
        min_mw = np.minimum(np.where(self.switchable, 0, self.blocks.min_mw), max_mw)
        online = (equipment.online | is_repaired) & ((min_mw != 0) | (max_mw != 0))
        return tuple(
            Availability(*each, equipment.withheld_mw) for each in zip(online, min_mw, max_mw, strict=True)
        )
