"""The grid and the generators of a PyPSA network at its first snapshot."""

from pathlib import Path
from typing import Any

import numpy as np

from gridclear.arrays import Floats
from gridclear.formats.networks.case_tables import CaseTables, Matrix, Notes, stacked
from gridclear.formats.networks.objects.columns import column, costs, labelled, labels
from gridclear.formats.networks.objects.pypsa_components import Components, times_size
from gridclear.market.costs import Polynomial

BASE_MVA = 100.0


def pypsa_tables(label: Path, components: Components) -> CaseTables:
    n, network, notes = components.grid, components.network, components.notes
    names = [str(name) for name in n.buses.index]
    # Names that are all numbers stay the buses' numbers.
    numeric = all(
        name.isascii() and name.isdecimal() and len(name) < 12 and name == str(int(name)) for name in names
    )
    n.buses["number"] = [int(name) for name in names] if numeric else np.arange(len(names)) + 1
    if not numeric:
        notes.add(
            "buses are numbered from 1 in their order",
            (f"{at} is {name}" for at, name in enumerate(names, 1)),
        )
    notes.add("buses of other carriers are taken for AC", n.buses.index[n.buses.carrier != "AC"])
    load = _by_bus(
        n, n.loads, "bus", -n.loads.sign * (column(n.loads, "p_set") + 1j * column(n.loads, "q_set"))
    )
    shunts = n.shunt_impedances
    shunt = _by_bus(n, shunts, "bus", shunts.g_pu + 1j * shunts.b_pu)
    branches = [_branches(n, kind, shunt, notes) for kind in ("line", "transformer")]
    notes.add("conductance takes power, which PyPSA's optimum ignores", n.buses.index[shunt.real != 0])
    solved = [_solved(network.buses_t, name, n.buses) for name in ("v_mag_pu", "v_ang")]
    bus = labelled(
        "bus", labels("bus", names), bus_i=n.buses.number, Pd=load.real, Qd=load.imag, Gs=shunt.real,
        type=n.buses.control.map({"PQ": 1, "PV": 2, "Slack": 3}), Bs=shunt.imag, baseKV=n.buses.v_nom,
        Vm=np.where(solved[0] > 0, solved[0], n.buses.v_mag_pu_set), Va=np.degrees(np.nan_to_num(solved[1])),
        Vmin=n.buses.v_mag_pu_min, Vmax=n.buses.v_mag_pu_max,
    )  # fmt: skip
    tables = {"bus": bus, "branch": stacked(branches), **_generators(n), **_links(n, notes)}
    coordinates = np.column_stack([column(n.buses, axis) for axis in "xy"])
    if np.count_nonzero(at_origin := ~coordinates.any(axis=1)) > 1:  # where PyPSA puts a bus by default
        coordinates[at_origin] = np.nan
    return CaseTables(
        label,
        BASE_MVA,
        tables,
        [str(name) for name in n.generators.index],
        notes,
        bus_names=names,
        coordinates=coordinates,
        fuels=[str(carrier) for carrier in n.generators.carrier],
        gains_in_reverse=True,
    )


def _solved(series: Any, name: str, frame: Any) -> Floats:
    """A result at the first snapshot, or NaN."""
    return np.asarray(series[name].reindex(columns=frame.index).iloc[0], float)


def _numbers(n: Any, buses: Any) -> Floats:
    if unknown := sorted(set(buses) - set(n.buses.index)):
        raise ValueError(f"there is no bus {unknown[0]!r}")
    return np.asarray(n.buses.number.reindex(buses), float)


def _by_bus(n: Any, frame: Any, end: str, values: Any) -> Any:
    _numbers(n, frame[end])
    sums = np.zeros(len(n.buses), complex)
    np.add.at(
        sums, n.buses.index.get_indexer(frame[end]), np.asarray(values, complex) * column(frame, "active", 1)
    )
    return sums


def _branches(n: Any, kind: str, shunt: Any, notes: Notes) -> Matrix:
    """Adds their conductance to `shunt`. PyPSA's per-unit values are of a pi model, on 1 MVA."""
    frame = getattr(n, f"{kind}s")
    z, y = (column(frame, f"{a}_pu") + 1j * column(frame, f"{b}_pu") for a, b in ("rx", "gb"))
    tap = np.where(column(frame, "tap_ratio") == 0, 1, column(frame, "tap_ratio"))
    if kind == "transformer":
        far = np.where(frame.tap_side == 1, tap**2, 1)
        z, y, tap = z * far, y / far, tap / far
        if "phase_shift_min" in frame:
            notes.add("phase shifts are fixed", frame.index[frame.phase_shift_min < frame.phase_shift_max])
    # In a linear flow, PyPSA shares the flow of a DC grid by resistance.
    z = np.where(n.buses.carrier.reindex(frame.bus0) == "DC", 1j * z.real, z)
    shunt += _by_bus(n, frame, "bus0", y.real / 2 / tap**2) + _by_bus(n, frame, "bus1", y.real / 2)
    notes.add(f"the conductance of {kind}s is a bus shunt, and outlasts a trip", frame.index[y.real != 0])
    rating, active = column(frame, "s_nom") * column(frame, "s_max_pu", 1), column(frame, "active", 1)
    notes.add(f"{kind}s rated at 0 have no limit", frame.index[(rating == 0) & (active > 0)])
    limited = np.isfinite(column(frame, "v_ang_min", np.inf)) | np.isfinite(
        column(frame, "v_ang_max", np.inf)
    )
    notes.add(f"the angle limits of {kind}s are not applied", frame.index[limited])
    return labelled(
        "branch", labels(kind, frame.index), fbus=_numbers(n, frame.bus0), tbus=_numbers(n, frame.bus1),
        r=z.real * BASE_MVA, x=z.imag * BASE_MVA, b=y.imag / BASE_MVA, rateA=rating, ratio=tap,
        angle=column(frame, "phase_shift"), status=active,
    )  # fmt: skip


def _range_and_costs(frame: Any, kind: str, sign: Floats) -> tuple[Floats, Floats, Matrix]:
    least = column(frame, "p_min_pu")
    shares = np.array(
        [np.where(column(frame, "committable"), least.clip(max=0), least), column(frame, "p_max_pu", 1)]
    )
    low, high = np.sort(times_size(shares, column(frame, "p_nom") * sign), axis=0)
    terms = zip(
        column(frame, "marginal_cost") / sign, column(frame, "marginal_cost_quadratic") / sign**2, strict=True
    )
    return low, high, costs(labels(kind, frame.index), [Polynomial((0, *each)) for each in terms])


def _generators(n: Any) -> dict[str, Matrix]:
    frame = n.generators
    sign = column(frame, "sign", 1)
    low, high, gencost = _range_and_costs(frame, "generator", sign)
    mvar, holds = column(frame, "q_set") * sign, frame.control != "PQ"
    gen = labelled(
        "gen", gencost.labels, bus=_numbers(n, frame.bus), Pg=column(frame, "p_set") * sign, Qg=mvar,
        Qmin=np.where(holds, -np.inf, mvar), Qmax=np.where(holds, np.inf, mvar), Pmin=low, Pmax=high,
        Vg=n.buses.v_mag_pu_set.reindex(frame.bus), status=column(frame, "active", 1),
    )  # fmt: skip
    return {"gen": gen, "gencost": gencost}


def _links(n: Any, notes: Notes) -> dict[str, Matrix]:
    frame = n.links
    for end in frame.filter(regex=r"^bus([2-9]|\d\d)$"):
        notes.add(f"what links give to {end} is LEFT OUT", frame.index[frame[end].fillna("") != ""])
    notes.add("links are DC1, DC2, ... and in a power flow hold their buses' voltages", frame.index)
    low, high, cost = _range_and_costs(frame, "link", np.ones(len(frame)))
    efficiency, vm = column(frame, "efficiency", 1), n.buses.v_mag_pu_set
    # MATPOWER applies a negative limit to the to end.
    low, high = (np.where(limit < 0, limit * efficiency, limit) for limit in (low, high))
    dcline = labelled(
        "dcline", cost.labels, fbus=_numbers(n, frame.bus0), tbus=_numbers(n, frame.bus1),
        Pf=column(frame, "p_set"), Vf=vm.reindex(frame.bus0), Vt=vm.reindex(frame.bus1), loss1=1 - efficiency,
        Pmin=low, Pmax=high, status=column(frame, "active", 1),
    )  # fmt: skip
    return {"dcline": dcline, "dclinecost": cost}
