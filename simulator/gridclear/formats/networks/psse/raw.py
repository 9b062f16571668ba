"""PSS/E RAW networks."""

from math import sqrt
from pathlib import Path

import numpy as np

from gridclear.formats.networks.case import Case, checked_case
from gridclear.formats.networks.case_tables import CaseTables
from gridclear.formats.networks.psse.dc_lines import add_dc_lines
from gridclear.formats.networks.psse.draft import NAMES, Draft, region
from gridclear.formats.networks.psse.raw_file import RawFile
from gridclear.formats.networks.psse.transformers import add_transformers

LEFT_OUT = {"multi-terminal DC": "MDC", "FACTS": "MODE", "induction machine": "STAT"}
"""With the field that is 0 for one out of service."""
NOT_USED = {
    "area": "area interchange is not held",
    "inter-area transfer": "inter-area transfers are not held",
    "multi-section line": "the sections of a multi-section line are separate branches",
    "GNE": "GNE devices are LEFT OUT",
    "substation": "substations' nodes and switches are left out, so no bus is split",
}


def read_raw(path: Path) -> Case:
    raw = RawFile(path)
    draft, buses, generators = Draft(raw), raw.single("bus"), raw.single("generator")
    for bus in buses:
        limits = {"Vmax": bus.get("NVHI") or 1.1, "Vmin": bus.get("NVLO", 0.9)}
        state = {"Vm": bus["VM"], "Va": bus["VA"], "baseKV": bus["BASKV"]}
        draft.add("bus", bus, bus_i=bus["I"], type=bus["IDE"], **state, **limits, **region(bus))
        draft.shunt[bus["I"]] += complex(bus.get("GL"), bus.get("BL"))
    _add_loads_and_shunts(draft)
    _add_generators(draft)
    _add_lines(draft)
    stars = add_transformers(draft)
    add_dc_lines(draft)
    for section, status in LEFT_OUT.items():
        for device in raw.single(section):
            if device[status]:
                draft.note(f"{section} records are LEFT OUT, with their power", device.line)
    for section, line in raw.unread.items():
        if section in NOT_USED:
            draft.note(NOT_USED[section], line)
    tables, first = draft.tables(), NAMES["bus"].index("Pd")
    for row, bus in zip(tables["bus"].values, buses, strict=False):
        load, shunt = draft.load[bus["I"]], draft.shunt[bus["I"]]
        row[first : first + 4] = load.real, load.imag, shunt.real, shunt.imag
    return checked_case(
        CaseTables(
            path,
            raw.base_mva,
            tables,
            notes=draft.notes(),
            bus_names=[*(bus.name for bus in buses), *stars],
            coordinates=np.array(
                [raw.places.get(bus, (np.nan, np.nan)) for bus in tables["bus"].values[:, 0]]
            ),
            nominal_hz=raw.nominal_hz,
            machine_ids=[(unit.name, complex(unit["ZR"], unit["ZX"])) for unit in generators],
        )
    )


def _add_loads_and_shunts(draft: Draft) -> None:
    for load in draft.raw.single("load"):
        bus = draft.bus(load)
        if not load.code("STAT", 0, 1):
            continue
        by_voltage = complex(load["IP"], load["IQ"]) + complex(load["YP"], -load["YQ"]) * bus["VM"]
        generated = complex(load.get("DGENP"), load.get("DGENQ")) * bool(load.get("DGENF"))
        draft.load[bus["I"]] += complex(load["PL"], load["QL"]) + by_voltage * bus["VM"] - generated
        if by_voltage:
            draft.note("loads that vary with voltage keep their power at the stored voltage", load.line)
        if generated:
            draft.note("distributed generation is taken off its load", load.line)
    for shunt in draft.raw.single("fixed shunt"):
        draft.shunt[draft.bus(shunt)["I"]] += complex(shunt["GL"], shunt["BL"]) * shunt.code("STAT", 0, 1)
    for shunt in draft.raw.single("switched shunt"):
        if "STAT" not in shunt.values or shunt.code("STAT", 0, 1):
            draft.shunt[draft.bus(shunt)["I"]] += 1j * shunt["BINIT"]
            if shunt["MODSW"]:
                draft.note("switched shunts stay at BINIT", shunt.line)


def _add_generators(draft: Draft) -> None:
    for unit in draft.raw.single("generator"):
        bus, vm, high, low = draft.bus(unit), unit["VS"], unit["QT"], unit["QB"]
        running = unit.code("STAT", 0, 1)
        if unit["IREG"] not in (0, bus["I"]):
            vm = bus["VM"]
            if running:
                draft.note("generators that regulate another bus hold their own stored voltage", unit.line)
        if running and bus["IDE"] == 1:
            draft.note("generators on a bus of type 1 give their stored MW and Mvar", unit.line)
        if running and (unit["RT"] or unit["XT"]):
            draft.note("step-up transformers within generator records are left out", unit.line)
        if unit["WMOD"] in (2, 3) and 1e-6 < abs(unit["WPF"]) <= 1:  # Mvar limits follow a power factor
            mvar = unit["PG"] * sqrt(1 - unit["WPF"] ** 2) / unit["WPF"]
            high, low = (abs(mvar), -abs(mvar)) if unit["WMOD"] == 2 else (mvar, mvar)
        draft.add(
            "gen", unit, bus=bus["I"], Pg=unit["PG"], Qg=unit["QG"], Qmax=high, Qmin=low, Vg=vm,
            mBase=unit.get("MBASE") or draft.raw.base_mva, status=running, Pmax=unit["PT"], Pmin=unit["PB"],
        )  # fmt: skip


def _add_lines(draft: Draft) -> None:
    for line in draft.raw.single("branch") + draft.raw.single("switching device"):
        first, second = draft.bus(line), draft.bus(line, "J")
        # A switching device of status 2 is stuck closed.
        closed = line.code("STAT", *range(2 if "R" in line.values else 3)) > 0
        impedance = complex(line.get("R"), line["X"])
        draft.add_branch(
            line, impedance, line, fbus=first["I"], tbus=second["I"], b=line.get("B"), status=closed
        )
        if closed and 4 not in (first["IDE"], second["IDE"]):
            draft.add_branch_shunt(line, first, complex(line.get("GI"), line.get("BI")))
            draft.add_branch_shunt(line, second, complex(line.get("GJ"), line.get("BJ")))
