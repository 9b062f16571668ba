"""EOPT as corrective control, after Song and Dosano (2007).

minimise    sum of w_pgs (Pgs - its present value)^2 + w_vref (Vref - its present value)^2
subject to  the equilibrium of machines, regulators, governors, loads and tap changers
            limits on voltage, flow and frequency, on shaft power and field, and on the moves
"""

from dataclasses import replace

import numpy as np

from gridclear.plugin import Control, Correction, Situation, Violation
from gridclear.toolkit import Equilibrium, Excess, SteadyEquations
from gridclear_rules.ac.program import Columns, columns
from gridclear_rules.ac.solving import LOOKS_FEASIBLE_PU, Solved, Solvers
from gridclear_rules.eopt.options import ControlOptions
from gridclear_rules.eopt.program import EquilibriumProgram, Frame, with_taps_in_range
from gridclear_rules.eopt.rows import EquilibriumRows

PENALTY = 1e4
"""For an excess of a whole rating or of 1 pu of voltage, as a multiple of the larger weight."""

VOLTAGE_PER_FREQUENCY = 10.0


class EoptControl(Control):
    """The least weighted move of set points that restores voltage, flow and frequency limits."""

    name = "eopt"
    Options = ControlOptions

    def correct(self, situation: Situation) -> Correction:
        problem = _Problem(situation, self.options)
        found = with_taps_in_range(situation.plant, problem.frame, problem.solve)
        conditions, base = problem.frame.conditions, situation.network.base_mva
        state = found[1] if found else problem.start
        in_mva = situation.flow_limit == "mva"
        excess = Excess(situation.network, situation.references, state, in_mva, situation.frequency_band)
        unrestored = [
            each
            for each in excess.violations(situation.plant.nominal_hz)
            if each.kind != "overload" or self.options.flow_limits
        ]
        if found is None:
            unsolved = Violation("not_converged", "system", 0.0)
            return Correction(conditions.pgs, conditions.vref, unrestored=[unsolved, *unrestored])
        pgs, vref = (found[0].amount[name] / base * problem.frame.running for name in ("pgs", "vref"))
        objective = float(self.options.w_pgs * pgs @ pgs + self.options.w_vref * vref @ vref)
        # The program's governors are linear. Set points make up for dead bands.
        machines, bus = situation.plant.machines, situation.network.units.bus
        operation, frequency = (
            machines.at(state.output[0], state.output[1], state.vm[bus]),
            state.frequency[bus],
        )
        pgs += (operation.pgs(frequency) - operation.linear_pgs(frequency)) * problem.frame.running
        pgs, vref = conditions.pgs + pgs, conditions.vref + vref
        return Correction(pgs, vref, replace(state, pgs=pgs), unrestored, objective, problem.iterations)


class _Problem:
    def __init__(self, situation: Situation, options: ControlOptions) -> None:
        self._situation, self._options, self.iterations = situation, options, 0
        conditions, machines = situation.conditions, situation.plant.machines
        self._steady = steady = SteadyEquations(situation.network, situation.plant)
        is_long, live = options.horizon == "long", situation.now.live
        self.start = situation.ahead if is_long else situation.now
        if is_long:
            conditions = replace(conditions, recovered=0 * conditions.recovered, rested=1.0)
        held = conditions.pgs.clip(conditions.min_shaft, conditions.max_shaft)
        self.frame = Frame(
            replace(conditions, pgs=np.where(machines.gain > 0, conditions.pgs, held)),
            live,
            running=conditions.online & live[situation.network.units.bus],
            holding=steady.taps_in_use(live) & is_long,
            frequency_band=situation.frequency_band,
            flow_limits=options.flow_limits,
            angle_limits=False,
        )
        self._withdrawal = (conditions.load * live + steady.link_withdrawal(conditions, live)).ravel()

    def solve(self, frame: Frame) -> tuple[Solved, Equilibrium] | None:
        found = self._search(frame, soft=False) or self._search(frame, soft=True)
        return (found[0], found[1].equilibrium(found[0].answer.x)) if found else None

    def _search(self, frame: Frame, soft: bool) -> tuple[Solved, EquilibriumProgram] | None:
        """One solve, unless it fails or a rating binds. Any of several machines may then be the one to
        circulate Mvar and so ease the flow, each at a local optimum, and the best of a few paths is kept."""
        before, found = self._situation.before, []
        for near, cost_unit in ((before, 0.1), (self.start, 0.1), (before, 0.01)):
            program = self._program(frame, soft, near, 1.0 if soft else cost_unit)
            state, angles = self._steady.state(near, frame.live, frame.running), self._steady.va
            state[angles] -= state[angles[program.rows.references]][program.rows.network.island]
            start = np.concatenate([state, program.columns.start / program.rows.network.base_mva])
            if solved := Solvers().solve("", program, np.inf if soft else LOOKS_FEASIBLE_PU, start=start):
                self.iterations += solved.answer.iterations
                found.append((solved, program))
                if (
                    soft
                    or np.abs(solved.row_prices[program.rows.flow]).max(initial=0) < 1e-4 * program.price_unit
                ):
                    break
            elif near is self.start and not found:
                break
        return min(
            found, key=lambda each: each[1].price_unit * each[1].evaluate(each[0].answer.x).cost, default=None
        )

    def _program(self, frame: Frame, soft: bool, near: Equilibrium, cost_unit: float) -> EquilibriumProgram:
        """`cost_unit` is a multiple of the larger weight, or of the penalty."""
        rows, base = EquilibriumRows(self._situation, self._steady, soft), self._steady.network.base_mva
        families = self._outputs(rows, near) | self._moves(rows, soft)
        price = (max(self._options.w_pgs, self._options.w_vref) or 1.0) * (PENALTY if soft else 1) / base
        if soft:
            families |= _excesses(rows, frame, price)
        return EquilibriumProgram(rows, families, self._withdrawal * base, frame, price * cost_unit)

    def _outputs(self, rows: EquilibriumRows, near: Equilibrium) -> dict[str, Columns]:
        """Each machine feeds its bus whatever its controllers ask."""
        bus, reach, families = rows.network.units.bus, np.where(self.frame.running, np.inf, 0), {}
        for name, balance, own, now in zip(
            ("mw", "mvar"), rows.balances, (rows.unit_p, rows.unit_q), near.output, strict=True
        ):
            families[name] = columns([(balance[bus], -1), (own, -1)], -reach, reach)
            families[name].start[:] = now * self.frame.running * rows.network.base_mva
        return families

    def _moves(self, rows: EquilibriumRows, soft: bool) -> dict[str, Columns]:
        machines, frame, start, bus = (
            self._steady.plant.machines,
            self.frame,
            self.start,
            rows.network.units.bus,
        )
        moves, operation = (
            frame.moves(rows, self._options),
            machines.at(start.output[0], start.output[1], start.vm[bus], start.frequency[bus]),
        )
        for name, controlled, at_rest, now in (
            ("pgs", machines.gain > 0, operation.linear_pgs(start.frequency[bus]), frame.conditions.pgs),
            ("vref", machines.holds_voltage, operation.vref, frame.conditions.vref),
        ):
            move = moves[name]
            move.low[frame.running & ~controlled] = move.high[frame.running & ~controlled] = 0
            if soft:  # a controller at a limit may be brought back to just there, which changes nothing
                needed = (at_rest - now) * rows.network.base_mva * (frame.running & controlled)
                needed[np.abs(needed) < 1e-5] = 0
                move.low[:], move.high[:] = np.minimum(move.low, needed), np.maximum(move.high, needed)
        return moves


def _excesses(rows: EquilibriumRows, frame: Frame, price: float) -> dict[str, Columns]:
    families = {}
    for name, row, applies, each in (
        ("flow", rows.flow, frame.flow_limits, price / rows.rating),
        ("voltage", rows.voltage, frame.live, price),
        ("frequency", rows.frequency, True, price * VOLTAGE_PER_FREQUENCY),
    ):
        reach = np.where(applies, np.inf, 0)
        families[f"{name} above"] = columns([(row, -1)], 0, reach, each)
        families[f"{name} below"] = columns([(row, 1)], 0, reach, each)
    return families
