"""The one writer of MATPOWER cases. What it writes reads back as the same network."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from gridclear.arrays import Floats
from gridclear.formats.networks.case_tables import COLUMNS, rows_of
from gridclear.formats.networks.matpower import GAINS, NOTES
from gridclear.market.costs import CostCurve, Piecewise
from gridclear.network.tables import Network

GEN_COLUMNS = 21  # in format 2; those after Pmin are 0


def write_matpower(
    path: Path,
    network: Network,
    *,
    unit_costs: Sequence[CostCurve] = (),
    switching: Sequence[tuple[float, float]] = (),
    link_costs: Sequence[CostCurve] = (),
    solution: Mapping[str, Floats] | None = None,
    unit_mva: Sequence[float] = (),
    bus_names: Sequence[str] = (),
    coordinates: Floats | None = None,
    fuels: Sequence[str] = (),
    nominal_hz: float = 0.0,
    notes: Sequence[str] = (),
    name: str | None = None,
) -> None:
    """Write a case of format 2.

    Args:
        unit_costs: None, one for each unit, or those and then one more each for Mvar.
        switching: By unit, $ for a start and for a stop.
        solution: By table (bus, gen, branch, dcline), columns that follow its inputs, such as LAM_P.
        notes: Shown again whenever gridclear reads the file.
        name: The function's; MATLAB expects that of the file, which is the default.
    """
    function = re.sub(r"\W", "_", name or path.stem, flags=re.ASCII)
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f"function mpc = {'case_' if not function[:1].isalpha() else ''}{function}\n")
        file.write(f"mpc.version = '2';\nmpc.baseMVA = {_number(network.base_mva)};\n")
        if nominal_hz:
            file.write(f"mpc.freq = {_number(nominal_hz)};\n")
        for table, values in _tables(network, unit_mva).items():
            if len(values) or table != "dcline":
                more = (solution or {}).get(table, np.zeros((len(values), 0)))
                file.write("\n%\t" + COLUMNS[table].replace(" ", "\t") + "\n")
                file.writelines(_matrix(table, np.column_stack([values, more])))
        gencost = cost_rows(unit_costs)
        if switching:
            gencost[: len(switching), 1:3] = switching
        for table, values in ("gencost", gencost), ("dclinecost", cost_rows(link_costs)):
            if len(values):
                file.writelines(_matrix(table, values))
        if len(network.links) and network.links.gains_in_reverse:
            file.write(f"mpc.{GAINS} = 1;\n")
        if coordinates is not None:
            file.writelines(_matrix("bus_coords", np.column_stack([network.buses.number, coordinates])))
        for field, texts in (
            ("gen_name", network.units.name),
            ("genfuel", fuels),
            ("bus_name", bus_names),
            (NOTES, notes),
        ):
            if len(texts):
                file.writelines([f"mpc.{field} = {{\n", *(f"\t{_quoted(text)};\n" for text in texts), "};\n"])


def cost_rows(curves: Sequence[CostCurve]) -> Floats:
    rows: list[Sequence[float]] = [
        [1, 0, 0, len(curve.mw), *np.column_stack([curve.mw, curve.cost]).ravel()]
        if isinstance(curve, Piecewise)
        else [2, 0, 0, len(curve.coefficients) or 1, *(curve.coefficients[::-1] or [0])]
        for curve in curves
    ]
    width = max(map(len, rows), default=0)
    return np.array([[*row, *[0] * (width - len(row))] for row in rows], float).reshape(len(rows), width)


def _tables(network: Network, unit_mva: Sequence[float]) -> dict[str, Floats]:
    buses, units, branches, links = network.buses, network.units, network.branches, network.links
    number = buses.number
    # A load's fixed power factor is filed as its Mvar at full consumption, with 0 for the other limit.
    full_mvar = units.mvar_per_mw * np.where(np.isfinite(units.min_mw), units.min_mw, 0)
    by_factor = np.array([full_mvar.clip(max=0), full_mvar.clip(0)])
    filed = np.array([units.min_mvar, units.max_mvar])
    mvar = np.where(units.fixed_power_factor & ~np.isclose(filed, by_factor, 1e-12, 0), by_factor, filed)

    def as_filed(limit: Floats) -> Floats:
        """MATPOWER applies a negative limit to the to end."""
        return np.where(limit < 0, limit * links.delivery(limit) - links.fixed_loss_mw, limit)

    def rate(rating: Floats) -> Floats:
        return np.where(np.isinf(rating), 0, rating)

    unrated_after = np.isinf(branches.emergency_rating) & np.isfinite(branches.rating)
    # fmt: off
    gen = rows_of(
        "gen", bus=number[units.bus], Pg=units.mw, Qg=units.mvar, Qmax=mvar[1], Qmin=mvar[0], Vg=units.vm,
        mBase=unit_mva or network.base_mva, status=units.in_service, Pmax=units.max_mw, Pmin=units.min_mw,
    )
    return {
        "bus": rows_of(
            "bus", bus_i=number, type=buses.kind, Pd=buses.load_mw, Qd=buses.load_mvar, Gs=buses.shunt_mw,
            Bs=buses.shunt_mvar, Vm=buses.vm, Va=buses.va_deg, baseKV=buses.base_kv, Vmax=buses.max_vm,
            Vmin=buses.min_vm, area=buses.area, zone=buses.zone,
        ),
        "gen": np.pad(gen, ((0, 0), (0, GEN_COLUMNS - gen.shape[1]))),
        "branch": rows_of(
            "branch", fbus=number[branches.from_bus], tbus=number[branches.to_bus], r=branches.resistance,
            x=branches.reactance, b=branches.charging, rateA=rate(branches.rating),
            rateC=np.where(unrated_after, np.inf, rate(branches.emergency_rating)),
            ratio=np.where(branches.tap == 1, 0, branches.tap), angle=branches.shift_deg,
            status=branches.in_service, angmin=branches.min_angle_deg.clip(-360),
            angmax=branches.max_angle_deg.clip(max=360),
        ),
        "dcline": rows_of(
            "dcline", fbus=number[links.from_bus], tbus=number[links.to_bus], status=links.in_service,
            Pf=links.mw, Pt=links.mw - links.loss_mw(links.mw), Qf=links.from_mvar, Qt=links.to_mvar,
            Vf=links.from_vm, Vt=links.to_vm, Pmin=as_filed(links.min_mw), Pmax=as_filed(links.max_mw),
            QminF=links.from_min_mvar, QmaxF=links.from_max_mvar, QminT=links.to_min_mvar,
            QmaxT=links.to_max_mvar, loss0=links.fixed_loss_mw, loss1=links.loss_rate,
        ),
    }
    # fmt: on


def _matrix(name: str, values: Floats) -> Iterator[str]:
    yield f"mpc.{name} = [\n"
    for row in values:
        yield "\t" + "\t".join(map(_number, row.tolist())) + ";\n"
    yield "];\n"


def _number(value: float) -> str:
    """The shortest that reads back as the same."""
    return repr(float(value) + 0.0).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def _quoted(text: str) -> str:
    """No name can end its string or its line, and so become code."""
    return "'" + "".join(mark if mark.isprintable() else " " for mark in text).replace("'", "''") + "'"
