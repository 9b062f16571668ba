"""One interval of an auction, with machines between the offers and their buses."""

from dataclasses import replace

import numpy as np

from gridclear.plugin import Auction
from gridclear.toolkit import Equilibrium, Flags, Floats, Ints, Plant, SteadyEquations
from gridclear_rules.ac.breaches import RAMP, Breach
from gridclear_rules.ac.dispatch import Dispatch, Dispatcher
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.pricing_run import priced
from gridclear_rules.ac.program import Columns, OptimalPowerFlow, columns
from gridclear_rules.ac.rows import GridRows
from gridclear_rules.eopt.options import RuleOptions
from gridclear_rules.eopt.program import EquilibriumProgram, Frame, with_taps_in_range
from gridclear_rules.eopt.rows import EquilibriumRows


class MachinePeriod(Period):
    def __init__(
        self,
        auction: Auction,
        interval: int,
        previous_mw: Floats,
        rows: EquilibriumRows,
        options: RuleOptions,
    ) -> None:
        self._rows, self._options, plant = rows, options, rows.steady.plant
        super().__init__(auction, interval, previous_mw)
        machines, units, base = plant.machines, self.network.units, self.network.base_mva
        self._is_machine = ~units.is_load
        # Where a machine's field limits are known, they take the place of its Mvar limits.
        unlimited = (machines.has_field_data & (options.mvar_limits == "auto")) | (
            options.mvar_limits == "never"
        )
        freed = np.flatnonzero(self.running & machines.regulates & unlimited)
        self.source_mvar[0][freed], self.source_mvar[1][freed] = -np.inf, np.inf

        # A shaft limit that repeats a band's would leave their multipliers undecided.
        (least, most), derated = np.array(self.limits.stable) / base, auction.availability[interval].max_mw
        pmax = np.minimum(machines.pmax, np.where(derated < units.max_mw, derated / base, np.inf))
        tighter = (pmax < most) | ((machines.ra > 0) & (pmax > least))
        start, known = plant.start, ~np.isnan(previous_mw)
        measured = machines.at(np.where(known, previous_mw, 0) / base, start.output[1], start.vm[units.bus])
        conditions = replace(
            plant.filed,
            pgs=np.where(known, measured.shaft, plant.filed.pgs),
            min_shaft=np.where((machines.pmin > least) & (machines.pmin <= most), machines.pmin, -np.inf),
            max_shaft=np.where(tighter, pmax, np.inf),
            load=np.array([self.load_mw, self.load_mvar]) / base,
            rested=float(options.horizon == "long"),
        )
        holding = rows.steady.taps_in_use(self.live) & (options.horizon == "long")
        self.frame = Frame(
            conditions, self.live, self.running & self._is_machine, holding, options.frequency_band
        )

    def market(self) -> dict[str, Columns]:
        families, rows = super().market(), self._rows
        families["free_mvar"] = self._through(families["free_mvar"], np.arange(len(rows.unit_q)), rows.unit_q)
        if (offers := self.auction.reactive_offers) is not None:
            families["offered_mvar"] = self._through(families["offered_mvar"], offers.unit, rows.unit_q)
        return families | self.frame.moves(rows, self._options)

    def energy(self, low_mw: Floats, high_mw: Floats) -> Columns:
        return self._through(super().energy(low_mw, high_mw), self.offers.unit, self._rows.unit_p)

    def program(
        self, rows: GridRows, families: dict[str, Columns], price_unit: float, extra: Floats | float = 0.0
    ) -> OptimalPowerFlow:
        assert isinstance(rows, EquilibriumRows)
        return EquilibriumProgram(rows, families, self.withdrawal + extra, self.frame, price_unit)

    def _through(self, family: Columns, unit: Ints, own_rows: Ints) -> Columns:
        """The first columns, which are of these units, also act on their machines' rows."""
        at = np.flatnonzero(self._is_machine[unit])
        other_row, other_weight = family.other_row.copy(), family.other_weight.copy()
        other_row[at], other_weight[at] = own_rows[unit[at]], -1
        return family._replace(other_row=other_row, other_weight=other_weight)

    def _live_buses(self) -> Flags:
        online = self.auction.availability[self.interval].online
        return super()._live_buses() & self._rows.steady.plant.live(self.network, online)


class MachineDispatcher(Dispatcher):
    rows: EquilibriumRows

    def __init__(self, auction: Auction, plant: Plant) -> None:
        self._steady = SteadyEquations(auction.network, plant)
        super().__init__(auction)

    def fits(self, auction: Auction) -> bool:
        return super().fits(auction) and auction.plant is self._steady.plant

    def settled(self, period: MachinePeriod) -> tuple[Dispatch, Equilibrium] | None:
        def solve(frame: Frame) -> tuple[Dispatch, Equilibrium] | None:
            period.frame = frame
            if (found := self.dispatch(period)) is None:
                return None
            program = found.quantities.program
            assert isinstance(program, EquilibriumProgram)
            return found, program.equilibrium(found.quantities.answer.x)

        if (settled := with_taps_in_range(self._steady.plant, period.frame, solve)) is None:
            return None
        found, state = settled
        return priced(self, period, found), state

    def _new_rows(self, soft: bool) -> GridRows:
        return EquilibriumRows(self._auction, self._steady, soft)

    def _breaches(self, period: Period) -> dict[str, Breach]:
        """Limits on the set points give way as ramps do."""
        found = super()._breaches(period)
        for name, row in (("pgs_move", self.rows.governor), ("vref_limit", self.rows.regulator)):
            move = period.market()[name.split("_")[0]]
            below, above = (np.where(np.isfinite(limit), np.inf, 0) for limit in (move.low, move.high))
            found[f"{name} below"] = Breach(columns([(row, -1)], -below, 0), RAMP)
            found[f"{name} above"] = Breach(columns([(row, -1)], 0, above), RAMP)
        return found
