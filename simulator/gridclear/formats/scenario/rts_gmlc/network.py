"""RTS-GMLC's buses, branches and DC line as a network."""

import numpy as np

from gridclear.formats.networks.case import Case, checked_case
from gridclear.formats.networks.case_tables import CaseTables, Matrix, rows_of
from gridclear.formats.scenario.rts_gmlc.generators import BASE_MVA, Generators
from gridclear.formats.scenario.rts_gmlc.source import Source, found
from gridclear.formats.tables.table import Table

MIN_VM, MAX_VM = 0.95, 1.05
BUS_KINDS = {"pq": 1, "pv": 2, "ref": 3}
BUS_COLUMNS = (
    "Bus ID", "BaseKV", "Bus Type", "MW Load", "MVAR Load", "V Mag", "V Angle", "MW Shunt G",
    "MVAR Shunt B", "Area",
)  # fmt: skip
BRANCH_COLUMNS = ("From Bus", "To Bus", "R", "X", "B", "Cont Rating", "STE Rating", "Tr Ratio")


def read_buses(source: Source) -> Table:
    return source.table("bus.csv", BUS_COLUMNS, ("Bus Name", "Zone", "lat", "lng"))


def read_network(source: Source, buses: Table, generators: Generators) -> Case:
    branches, bus, gen = source.table("branch.csv", BRANCH_COLUMNS), buses.numbers, generators.numbers
    branch = branches.numbers
    kind = np.array([BUS_KINDS.get(each.casefold(), 0) for each in buses.text("bus_type")])
    buses.refuse_rows(kind == 0, "this is no bus type.", "Write PQ, PV or Ref.")
    # fmt: off
    tables = {
        "bus": (buses, rows_of(
            "bus", bus_i=bus("bus_id"), type=kind, Pd=bus("mw_load"), Qd=bus("mvar_load"),
            Gs=bus("mw_shunt_g"), Bs=bus("mvar_shunt_b"), area=bus("area"), Vm=bus("v_mag"),
            zone=np.nan_to_num(bus("zone"), nan=1), Va=bus("v_angle"), baseKV=bus("basekv"),
            Vmax=MAX_VM, Vmin=MIN_VM,
        )),
        "gen": (generators.table, rows_of(
            "gen", bus=gen("bus_id"), Pg=gen("mw_inj"), Qg=gen("mvar_inj"), Qmax=gen("qmax_mvar"),
            Qmin=gen("qmin_mvar"), Vg=gen("v_setpoint_p.u."), status=generators.in_service,
            Pmax=generators.max_mw, Pmin=generators.min_mw,
        )),
        "branch": (branches, rows_of(
            "branch", fbus=branch("from_bus"), tbus=branch("to_bus"), r=branch("r"), x=branch("x"),
            b=branch("b"), rateA=branch("cont_rating"), rateC=branch("ste_rating"), ratio=branch("tr_ratio"),
        )),
    }
    if found(source.folder, "dc_branch.csv"):
        links = source.table("dc_branch.csv", ("From Bus", "To Bus", "MW Load"))
        tables["dcline"] = links, rows_of(
            "dcline", fbus=links.numbers("from_bus"), tbus=links.numbers("to_bus"), status=1, Vf=1, Vt=1,
            Pmin=-links.numbers("mw_load"), Pmax=links.numbers("mw_load"),
        )
    # fmt: on
    coordinates = np.column_stack([bus(name, optional=True) for name in ("lng", "lat")])
    for table, _ in tables.values():
        table.raise_problems()
    matrices = {name: Matrix(values, list(table.lines)) for name, (table, values) in tables.items()}
    names = buses.text("bus_name") if "bus_name" in buses else ()
    return checked_case(
        CaseTables(
            source.folder,
            BASE_MVA,
            matrices,
            unit_names=generators.names,
            bus_names=names,
            title="{}.csv",
            coordinates=coordinates,
        )
    )
