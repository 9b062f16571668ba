"""EOPT's nonlinear program: an optimal power flow whose state is a whole equilibrium."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from gridclear.toolkit import AcPower, Conditions, Equilibrium, Flags, Floats, Plant, SteadyPoint
from gridclear_rules.ac.program import Columns, OptimalPowerFlow, RowsAt, columns
from gridclear_rules.ac.rows import Range
from gridclear_rules.eopt.options import MoveOptions
from gridclear_rules.eopt.rows import EquilibriumRows

FARTHEST_SOFT_FREQUENCY = 0.5
MOST_TAP_ROUNDS = 8
CURRENT_SHARE = 0.99  # of an inverter's limit, which in an equilibrium is rounded off by up to the rest
Found = TypeVar("Found")


@dataclass(frozen=True)
class Frame:
    """What one solve holds fixed. Moves count from the set points of `conditions`."""

    conditions: Conditions
    live: Flags
    running: Flags  # by unit: those whose P and Q are part of the state
    holding: Flags  # by tap changer: it holds its voltage, and not its ratio
    frequency_band: float
    flow_limits: bool = True
    angle_limits: bool = True

    def moves(self, rows: EquilibriumRows, options: MoveOptions) -> dict[str, Columns]:
        """Columns for the moves of Pgs and Vref. What has no such controller is left free."""
        machines, base, vref = rows.steady.plant.machines, rows.network.base_mva, self.conditions.vref
        governed, regulated = self.running & (machines.gain > 0), self.running & machines.holds_voltage
        most_mw = np.where(
            governed, np.inf if options.max_pgs_move_mw is None else options.max_pgs_move_mw, np.inf
        )
        is_bounded = regulated & ~machines.is_inverter  # an inverter's Vref is on another scale
        low = np.where(is_bounded, (options.min_vref or -np.inf) - vref, -np.inf)
        high = np.where(is_bounded, (options.max_vref or np.inf) - vref, np.inf)
        curvature = 2 / base**2  # columns count per unit times the base
        return {
            "pgs": columns([(rows.governor, -1)], -most_mw, most_mw, 0, curvature * options.w_pgs * governed),
            "vref": columns(
                [(rows.regulator, -1)], base * low, base * high, 0, curvature * options.w_vref * regulated
            ),
        }


class EquilibriumProgram(OptimalPowerFlow):
    rows: EquilibriumRows

    def __init__(
        self,
        rows: EquilibriumRows,
        families: dict[str, Columns],
        withdrawal: Floats,
        frame: Frame,
        price_unit: float,
    ) -> None:
        self.frame, self._nominal_load = frame, frame.conditions.load * frame.live
        self._tap_slopes, self._tap_targets = rows.steady.tap_rows(frame.holding, frame.conditions.ratio)
        super().__init__(rows, families, withdrawal, frame.live, price_unit)

    def point(self, x: Floats) -> SteadyPoint:
        return self.rows.steady.at(x[: self.states], self.frame.conditions)

    def power(self, x: Floats) -> AcPower:
        return self.point(x).power

    def equilibrium(self, x: Floats) -> Equilibrium:
        point, steady = self.point(x), self.rows.steady
        return point.equilibrium(point.machines.pgs(x[steady.unit_frequency]))

    def cold_state(self, voltages: Floats) -> Floats:
        rows, steady, x = self.rows, self.rows.steady, np.ones(self.states)
        x[: len(voltages)] = voltages
        x[steady.behind] = x[steady.tap_variables[0]] / self.frame.conditions.ratio
        fed = self.added(self.columns.start / rows.network.base_mva)
        x[steady.p], x[steady.q] = -fed[rows.unit_p], -fed[rows.unit_q]
        return x

    def rows_at(self, x: Floats) -> RowsAt:
        rows, point = self.rows, self.point(x)

        def hessian(weights: Floats) -> Sequence[Floats]:
            return rows.all_hessian(point, weights)

        values = rows.all_values(point, self._nominal_load, self._tap_slopes)
        return values, rows.all_jacobian(point, self._tap_slopes), hessian

    def bounds(self, withdrawal: Floats, live: Flags) -> tuple[Range, Range]:
        rows, steady, frame, conditions = self.rows, self.rows.steady, self.frame, self.frame.conditions
        machines, either_way = steady.plant.machines, np.array([[-1.0], [1.0]])
        of_buses, of_network = super().bounds(withdrawal, live)
        band = either_way * frame.frequency_band * live[rows.references]

        state = np.empty((2, self.states))
        state[:, : 2 * len(live)] = of_buses
        state[:, steady.behind] = either_way * np.where(live[steady.tap_variables[0] - len(live)], np.inf, 0)
        state[:, steady.p] = state[:, steady.q] = either_way * np.where(frame.running, np.inf, 0)
        state[0, steady.q] = np.where(frame.running, machines.min_q, 0)
        wide = either_way * FARTHEST_SOFT_FREQUENCY * live[rows.references]
        state[:, steady.frequency] = 1 + (wide if len(rows.frequency) else band)

        limits, none = np.zeros((2, rows.count)), either_way * np.inf
        limits[:, rows.of_network] = of_network
        limits[:, rows.governor], limits[:, rows.regulator] = conditions.pgs, conditions.vref
        limits[:, rows.tap] = self._tap_targets
        governed, regulated = frame.running & (machines.gain > 0), frame.running & machines.regulates
        limits[:, rows.shaft] = np.where(governed, [conditions.min_shaft, conditions.max_shaft], none)
        limits[:, rows.field] = np.where(regulated, [machines.vrmin, machines.vrmax], none)
        limits[0, rows.current], limits[1, rows.current] = (
            -np.inf,
            (CURRENT_SHARE * machines.imax[machines.inverters]) ** 2,
        )
        limits[:, rows.frequency] = 1 + band[:, rows.soft_islands]
        if not frame.flow_limits:
            limits[:, rows.flow] = none
        if not frame.angle_limits:
            limits[:, rows.angle] = none
        return (state[0], state[1]), (limits[0], limits[1])


def with_taps_in_range(
    plant: Plant, frame: Frame, solve: Callable[[Frame], tuple[Found, Equilibrium] | None]
) -> tuple[Found, Equilibrium] | None:
    """A tap changer holds its voltage unless that takes it past a limit, where it then stays.

    None if a solve fails, or if the taps have not settled after the last round.
    """
    taps, resting = plant.taps, frame.holding
    for attempt in range(MOST_TAP_ROUNDS):
        if (found := solve(frame)) is None or not resting.any():
            return found
        state = found[1]
        wanted = state.ratio + taps.direction * (state.vm[taps.bus] - taps.vm)
        ratio = np.where(resting, wanted.clip(taps.min_ratio, taps.max_ratio), state.ratio)
        holding = resting & (np.abs(ratio - wanted) < 1e-7)
        if attempt >= MOST_TAP_ROUNDS // 2:  # none is let go any more, so that they cannot take turns
            holding &= frame.holding
        if np.array_equal(holding, frame.holding):
            return found
        ratio = np.where(frame.holding, ratio, frame.conditions.ratio)
        frame = replace(frame, holding=holding, conditions=replace(frame.conditions, ratio=ratio))
    return None
