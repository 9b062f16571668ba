"""RTS-GMLC's generators: their costs, their terms of commitment, and their series."""

import re
from functools import cached_property
from typing import Any

import numpy as np

from gridclear.arrays import Floats
from gridclear.formats.scenario.rts_gmlc.source import DAY_AHEAD, REAL_TIME, Source
from gridclear.formats.tables.table import Table
from gridclear.market.costs import CostCurve, Piecewise, Polynomial, first_fall

BASE_MVA = 100.0
INVERTERS = ("pv", "rtpv", "wind", "storage")
FURTHER_POINT = re.compile(r"output_pct_([1-9]\d{0,3})\b", re.IGNORECASE)  # of a heat-rate curve
STATES = ("hot", "warm", "cold")
COLUMNS = (
    "GEN UID", "Bus ID", "Unit Type", "Category", "MW Inj", "MVAR Inj", "V Setpoint p.u.", "PMax MW",
    "PMin MW", "QMax MVAR", "QMin MVAR", "Min Down Time Hr", "Min Up Time Hr", "Ramp Rate MW/Min",
    "Non Fuel Start Cost $", "Fuel Price $/MMBTU", "HR_avg_0", "Output_pct_0", "VOM", "MTTF Hr", "MTTR Hr",
    *(f"Start Time {state} Hr" for state in ("Warm", "Cold")),
    *(f"Start Heat {state} MBTU" for state in STATES),
)  # fmt: skip
OPTIONAL = (
    "Non Fuel Shutdown Cost $", "Pump Load MW", "Storage Roundtrip Efficiency",
    "Fuel", "Emissions CO2 Lbs/MMBTU", "Inertia MJ/MW",
)  # fmt: skip


class Generators:
    def __init__(self, source: Source, with_storage: bool) -> None:
        self._further_points = sorted(
            {int(point) for point in FURTHER_POINT.findall(source.header("gen.csv"))}
        )
        curve = [f"{name}_{point}" for name in ("Output_pct", "HR_incr") for point in self._further_points]
        self._source, self.table = source, source.table("gen.csv", COLUMNS, (*OPTIONAL, *curve))
        self.names, kind = self.table.text("gen_uid"), np.char.lower(self.table.text("unit_type"))
        self.is_store, self._is_turbine = (kind == "storage") & with_storage, kind == "ct"
        self.in_service = (kind != "csp") & ((kind != "storage") | with_storage)
        self.min_mw, self.max_mw = self.numbers("pmin_mw"), self.numbers("pmax_mw")
        self.min_mw[self.is_store] = -self.numbers("pump_load_mw")[self.is_store]
        self.table.raise_problems()
        self.available: dict[str, dict[str, Floats]] = {DAY_AHEAD: {}, REAL_TIME: {}}
        for row in np.flatnonzero(self.in_service).tolist():
            self._read_series(row)
        self.table.raise_problems()

    def numbers(self, column: str) -> Floats:
        return self.table.numbers(column) if column in self.table else np.zeros(len(self.table))

    def heat_points(self, row: int) -> tuple[Floats, Floats]:
        """MW, and MMBtu/MWh: the mean up to the first point, then that of each step."""
        mw, rate = self._points[:, :, row]
        used = ~np.isnan(mw + rate)
        return mw[used], rate[used] / 1000

    @cached_property
    def _points(self) -> Floats:
        table, points = self.table, self._further_points
        share = [self.numbers("output_pct_0"), *(_or_none(table, f"output_pct_{at}") for at in points)]
        rate = [self.numbers("hr_avg_0"), *(_or_none(table, f"hr_incr_{at}") for at in points)]
        return np.array([share * self.numbers("pmax_mw"), rate])

    def curves(self) -> list[CostCurve]:
        """At the data set's fuel prices."""
        table, curves = self.table, list[CostCurve]()
        fuel_price, running_price = self.numbers("fuel_price_$/mmbtu"), self.numbers("vom")
        for row in range(len(table)):
            mw, rate = self.heat_points(row)
            widths, prices = np.diff(mw, prepend=0), rate * fuel_price[row] + running_price[row]
            if not fuel_price[row] or len(widths) < 2:
                curves.append(Polynomial((0.0, float(prices[0]) if len(prices) else 0.0)))
                continue
            if (widths[1:] <= 0).any() or first_fall(prices[1:]) is not None:
                table.refuse(row, "its output points or incremental heat rates fall.", "Make them rise.")
            curves.append(Piecewise(tuple(mw.tolist()), tuple((widths * prices).cumsum().tolist())))
        table.raise_problems()
        return curves

    @property
    def start_heat(self) -> Floats:
        """MMBtu by state and unit."""
        heat: Floats = np.maximum.accumulate([self.numbers(f"start_heat_{state}_mbtu") for state in STATES])
        return heat

    def units_table(self, by_fuel: bool) -> dict[str, Any]:
        """Units that the snapshot has running start on, and free to stop. `by_fuel` leaves out start fuel."""
        number, none = self.numbers, np.full(len(self.names), np.nan)
        burns = self.in_service & (number("fuel_price_$/mmbtu") > 0)
        fuel_price = number("fuel_price_$/mmbtu") * (not by_fuel)
        hot, warm, cold = self.start_heat * fuel_price + number("non_fuel_start_cost_$")
        cools = np.maximum.accumulate([number("start_time_warm_hr"), number("start_time_cold_hr")])
        terms = {
            "ramp_up": number("ramp_rate_mw/min"),
            "ramp_down": number("ramp_rate_mw/min"),
            "start_cost": hot,
            **({} if by_fuel else {"warm_start_cost": warm, "cold_start_cost": cold}),
            "warm_after_hours": cools[0],
            "cold_after_hours": cools[1],
            "stop_cost": number("non_fuel_shutdown_cost_$"),
            "min_up_hours": number("min_up_time_hr"),
            "min_down_hours": number("min_down_time_hr"),
            "initial_hours": np.where(number("mw_inj") > 0, number("min_up_time_hr").clip(1), np.nan),
        }
        fails = self.in_service & (number("mttf_hr") > 0) & (number("mttr_hr") > 0)
        columns = {
            "unit": self.names,
            **({"in_service": np.where(self.in_service, np.nan, 0)} if by_fuel else {}),
            **{name: np.where(burns, values, none) for name, values in terms.items()},
            "commit": np.where(burns & self._is_turbine, "fast", ""),
            "mttf_hours": np.where(fails, number("mttf_hr"), none),
            "mttr_hours": np.where(fails, number("mttr_hr"), none),
            **(self._stores() if self.is_store.any() else {}),
        }
        self.table.raise_problems()
        return columns

    def machines_table(self) -> dict[str, Any]:
        """The file's inertia is for each MW of capacity. With no `mva`, ours is on the system base."""
        if "inertia_mj/mw" not in self.table:
            return {}
        kind = np.where(
            np.isin(np.char.lower(self.table.text("unit_type")), INVERTERS), "inverter", "synchronous"
        )
        inertia_mws = self.numbers("inertia_mj/mw") * self.numbers("pmax_mw")
        self.table.raise_problems()
        return {"unit": self.names, "kind": kind, "h": inertia_mws / BASE_MVA}

    def _stores(self) -> dict[str, Any]:
        """The round trip's loss is shared evenly between charging and discharging."""
        table = self._source.table(
            "storage.csv", ("GEN UID", "Max Volume GWh", "Initial Volume GWh", "position")
        )
        heads = {
            name: row
            for row, (name, end) in enumerate(zip(table.text("gen_uid"), table.text("position"), strict=True))
            if end.casefold() == "head"
        }
        row = np.array([heads.get(name, -1) for name in self.names])
        self.table.refuse_rows(
            self.is_store & (row < 0), "storage.csv has no head storage for it.", "Add one."
        )
        efficiency = np.sqrt(self.numbers("storage_roundtrip_efficiency") / 100)
        columns = {
            "energy_mwh": table.numbers("max_volume_gwh")[row] * 1000,
            "initial_mwh": table.numbers("initial_volume_gwh")[row] * 1000,
            "charge_efficiency": efficiency,
            "discharge_efficiency": efficiency,
        }
        table.raise_problems()
        return {"kind": np.where(self.is_store, "storage", "")} | {
            name: np.where(self.is_store, values, np.nan) for name, values in columns.items()
        }

    def _read_series(self, row: int) -> None:
        name = self.names[row]
        for simulation, available in self.available.items():
            most, least = (
                self._source.series(simulation, "generator", name, key) for key in ("pmax_mw", "pmin_mw")
            )
            if most is not None:
                available[name] = most
                self.max_mw[row] = max(self.max_mw[row], np.nanmax(most))
            if least is not None and (most is None or not np.array_equal(least, most, equal_nan=True)):
                self.table.refuse(
                    row, "its PMin series is not its PMax series.", "Point both at one, or drop PMin's."
                )
            elif least is not None:
                self.min_mw[row] = self.max_mw[row]


def _or_none(table: Table, column: str) -> Floats:
    """NaN where the file says NA, or has no such column."""
    return table.numbers(column, optional=True, empty="NA")
