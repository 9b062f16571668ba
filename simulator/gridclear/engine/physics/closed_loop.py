"""Equilibrium physics in a market run: after each dispatch and each event, the grid comes to rest."""

from dataclasses import replace

import numpy as np

from gridclear.agents.controls import moved_taps, tap_calls
from gridclear.arrays import Floats
from gridclear.dynamics.equilibrium_solver import Collapse, EquilibriumSolver
from gridclear.dynamics.plant import Plant
from gridclear.engine.physics import metering
from gridclear.engine.physics.conditions import as_filed, instructed, load_asked, refreshed
from gridclear.engine.physics.curtailment import curtail, exports, held_power
from gridclear.engine.physics.state import Measured, Physical, Readings
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import Period, State
from gridclear.market.clearing import Violation
from gridclear.market.power_flow_inputs import served_share
from gridclear.market.violations import Excess
from gridclear.settlement.accounts import ReactiveEntry

MOST_RELIEFS = 24
"""After these, an island without an equilibrium goes dark."""


class ClosedLoop:
    def __init__(self, scenario: Scenario, plant: Plant) -> None:
        self._scenario, self._plant, self._solver = scenario, plant, EquilibriumSolver(plant)
        self._base, self._shunt_mw = scenario.network.base_mva, scenario.network.buses.shunt_mw

    def follow(self, state: State, period: Period, load: tuple[Floats, Floats]) -> None:
        """`state.output_mw` holds the targets, within ramps, and `load` is the real MW and Mvar."""
        plant, outcome = self._plant, period.outcome
        physical = instructed(
            plant, state.physical or at_rest(self._scenario, plant), state.output_mw, outcome
        )
        forecast_mw = period.auction.demand_mw[0] - self._shunt_mw
        physical.load = np.array(load) / self._base
        physical.served = period.served = served_share(forecast_mw, outcome.curtailed_mw[0])
        state.physical = physical
        period.violations += self.settle(state)
        period.settled = physical.conditions

    def settle(self, state: State, *, step_taps: bool = True) -> list[Violation]:
        """Bring the grid to rest, with tap changers stepping for at most a period."""
        plant, physical, scenario = self._plant, _physical(state), self._scenario
        violations = self._settle_or_shed(state, physical)
        waited = plant.taps.delay_seconds
        while step_taps and len(waited) and (due := waited <= scenario.clock.dispatch_seconds).any():
            calls, ratio = tap_calls(plant, physical.conditions, physical.now), physical.conditions.ratio
            if np.array_equal(moved := moved_taps(plant, ratio, calls, due, 0), ratio):
                break
            physical.conditions, waited = (
                replace(physical.conditions, ratio=moved),
                waited + plant.taps.delay_seconds,
            )
            violations += self._settle_or_shed(state, physical)
        now = physical.now
        state.output_mw, state.loss_mw = now.output[0] * self._base, float(now.flow[0].sum()) * self._base
        excess = Excess(
            state.network,
            state.references,
            now,
            scenario.flow_limit == "mva",
            scenario.physics.frequency_band,
        )
        return violations + excess.violations(plant.nominal_hz)

    def respond_to_events(self, state: State, period: Period) -> None:
        """Each limit is reported once a period, at its worst. A trip cancels its unit's set point."""
        physical, online = _physical(state), state.availability.online
        low, high = physical.shaft_range
        physical.conditions = replace(physical.conditions, pgs=physical.conditions.pgs * online)
        physical.shaft_range = np.where(online, physical.shaft_range, [low.clip(max=0), high.clip(0)])
        worst = sorted([*period.violations, *self.settle(state)], key=lambda violation: violation.amount)
        period.violations = list({violation[:2]: violation for violation in worst}.values())

    def read_meters(self, state: State, period: Period, seconds: float) -> None:
        physical, meters, base = _physical(state), period.meters, self._base
        now, network = physical.now, state.network
        share = (seconds - meters.read_at) / self._scenario.clock.dispatch_seconds
        lost = load_asked(state, physical)[0] * (period.served - physical.served * now.live)
        meters.interrupted_mw += share * base * lost
        main = state.references[np.bincount(network.island, now.consumed(network) + 1e-9 * now.live).argmax()]
        levels = Readings(
            vm=now.vm,
            va_deg=np.degrees(now.va_rad),
            frequency_hz=now.frequency[[main]] * self._plant.nominal_hz,
            loss_mw=now.flow[0].sum(keepdims=True) * base,
            unit_mvar=now.output[1] * base,
            demand_mvar=now.load[1] * base,
            flow_mw=now.flow[0, : len(network.branches)] * base,
        )
        so_far = meters.readings or Readings(*np.zeros((len(levels), 1)))
        meters.readings = Readings(
            *(sum_ + share * level for sum_, level in zip(so_far, levels, strict=True))
        )
        metering.add_reading(state, period, now.load[0] * base + self._shunt_mw * now.vm**2, seconds)

    def measured(self, state: State, period: Period) -> Measured:
        assert period.meters.readings and period.settled and state.loss_mw is not None
        return Measured(period.meters.readings, period.settled, state.loss_mw)

    def reactive_entry(self, period: Period, means: Readings) -> ReactiveEntry | None:
        entry, offers = metering.reactive_entry(period), period.auction.reactive_offers
        if entry and offers:
            entry = entry._replace(cost=offers.cost(means.unit_mvar, period.auction.availability[0].online))
        return entry and entry._replace(unit_mvar=means.unit_mvar, demand_mvar=means.demand_mvar)

    def _settle_or_shed(self, state: State, physical: Physical) -> list[Violation]:
        """No period ends a run: where there is no equilibrium, load is shed until there is one."""
        asked, before = refreshed(state, physical), physical.served
        first, steps = list[Collapse](), np.zeros(len(before), int)
        for attempt in range(MOST_RELIEFS + 1):
            physical.conditions = refreshed(state, physical)
            now, collapses = self._solver.solve(physical.conditions, physical.now)
            for collapse in collapses:
                if collapse.is_knock_on and attempt < MOST_RELIEFS:
                    continue
                if not any(collapse.buses @ each.buses for each in first):
                    first.append(collapse)
                if attempt < MOST_RELIEFS:
                    curtail(self._plant, physical, collapse, int(steps[collapse.buses][0]))
                    steps += collapse.buses * (not collapse.short)
            if not collapses:
                break
        physical.now = now
        physical.conditions = replace(physical.conditions, pgs=now.pgs, ratio=now.ratio)
        if not first:
            return []
        bus, number = state.network.units.bus, state.network.buses.number
        held = held_power(self._plant, asked) - held_power(self._plant, physical.conditions) * now.live[bus]
        cut = np.abs(load_asked(state, physical)[0] * (before - physical.served * now.live))
        cut += np.bincount(bus, np.abs(held), len(cut))
        violations = []
        for collapse in first:
            links = exports(asked, collapse.buses) - exports(physical.conditions, collapse.buses)
            mw = float(cut[collapse.buses].sum() + np.abs(links).sum()) * self._base
            violations.append(Violation("no_equilibrium", str(number[collapse.weakest[0]]), mw))
        return violations


def at_rest(scenario: Scenario, plant: Plant) -> Physical:
    """The filed state, under conditions in which the slow controls have run their course."""
    physical = as_filed(plant)
    physical.conditions = replace(
        plant.filed, rested=1.0, agc_at_rest=scenario.physics.agc, taps_at_rest=plant.taps.step == 0
    )
    return physical


def _physical(state: State) -> Physical:
    assert state.physical is not None, "the phases put a dispatch first"
    return state.physical
