"""A pandapower network. pandapower itself works out its branches, switches, shunts and fixed loads."""

import json
from contextlib import suppress
from copy import deepcopy
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.formats.networks.case_tables import CaseTables, Matrix, Notes
from gridclear.formats.networks.objects.columns import column, labelled, labels
from gridclear.formats.networks.objects.pandapower_units import FLEXIBLE, dc_lines, unit_tables

READ = (
    "bus load sgen motor storage gen ext_grid switch shunt line trafo trafo3w impedance dcline ward xward "
    "poly_cost pwl_cost asymmetric_load asymmetric_sgen"
)
DESCRIPTIVE = ("res_", "_", "measurement", "group", "characteristic", "geodata", "_table", "output_writer")
NOT_APPLIED = ("gen", "slack_weight"), ("xward", "slack_weight"), ("dcline", "min_p_mw"), ("line", "tdpf")
LOAD_SHARES = [f"const_{kind}{power}_percent" for kind in "zi" for power in ("", "_p", "_q")]


def pandapower_tables(label: Path, original: Any) -> CaseTables:
    net, notes = deepcopy(original), Notes(Path(label.name))
    _note_what_is_lost(net, notes)
    for name in FLEXIBLE:  # these become units, so they must not count as load too
        net[name]["in_service"] &= column(net[name], "controllable") == 0
    convert = import_module("pandapower.converter.pypower").to_ppc
    convert(net, init="flat", mode="pf")
    # to_ppc sets the options, but returns only what is in service, and drops conductance.
    whole, _ = import_module("pandapower.pd2ppc")._pd2ppc(net)
    bus, branch = whole["bus"].real.copy(), whole["branch"].real
    lookups, index = net["_pd2ppc_lookups"], net["bus"].index.to_numpy()
    row = lookups["bus"][index]
    number = _numbers(index, row, len(bus), notes)
    bus[:, 0], bus[:, 11], bus[:, 12] = number, np.inf, 0
    np.minimum.at(bus[:, 11], row, column(net["bus"], "max_vm_pu", 1.1))
    np.maximum.at(bus[:, 12], row, column(net["bus"], "min_vm_pu", 0.9))
    if (results := original["res_bus"]).index.equals(net["bus"].index):
        bus[row, 7], bus[row, 8] = (
            column(results, "vm_pu", bus[row, 7]),
            column(results, "va_degree", bus[row, 8]),
        )
    if "zone" in net["bus"]:
        bus[row, 10] = _zones(net["bus"], notes)
    branches = _branches(net, branch, bus, notes)
    kept = np.isin(np.arange(len(bus)), [*row, *branch[:, :2].ravel()])
    notes.add(
        "open switches, star points and extended wards get buses of their own",
        number[kept & (number > index.max())],
    )
    names, units = unit_tables(original, net, bus, notes)
    order = np.flatnonzero(kept)[np.argsort(number[kept])]
    tables = {
        "bus": Matrix(bus[order, :13], [0] * len(order), labels("bus", number[order])),
        "branch": branches,
        **units,
        **dc_lines(original, lambda buses: number[lookups["bus"][buses]], notes),
    }
    bus_names = net["bus"]["name"].reindex(number[order]).fillna("").astype(str).tolist()
    return CaseTables(
        label,
        float(net["sn_mva"]),
        tables,
        names,
        notes,
        bus_names=bus_names,
        nominal_hz=net["f_hz"],
        coordinates=_coordinates(net, number[order]),
    )


def _coordinates(net: Any, numbers: Ints) -> Floats:
    """From version 3, each bus has a GeoJSON point; before, there was a table."""
    if "geo" not in net["bus"]:
        frame = net.get("bus_geodata", net["bus"]).reindex(numbers)
        return np.column_stack([column(frame, axis, np.nan) for axis in "xy"])
    points = np.full((len(numbers), 2), np.nan)
    for row, geo in enumerate(net["bus"]["geo"].reindex(numbers)):
        with suppress(TypeError, ValueError, KeyError):
            points[row] = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
    return points


def _note_what_is_lost(net: Any, notes: Notes) -> None:
    for name, frame in net.items():
        if (
            hasattr(frame, "columns")
            and name not in READ.split()
            and not name.startswith(DESCRIPTIVE)
            and not name.endswith(DESCRIPTIVE)
        ):
            notes.add(f"{name} is LEFT OUT", frame.index[column(frame, "in_service", 1) > 0])
    load = net["load"]
    notes.add(
        "loads take constant power", load.index[np.any([column(load, name) for name in LOAD_SHARES], axis=0)]
    )
    fixed = net["sgen"].index[column(net["sgen"], "controllable") == 0]
    notes.add("static generators that are not controllable are negative load", fixed)
    notes.add("storage has no state of charge", net["storage"].index)
    for name in ("gen", "sgen"):
        curved = net[name].index[column(net[name], "reactive_capability_curve") > 0]
        notes.add("capability curves are not applied", labels(name, curved))
    for name, attribute in NOT_APPLIED:
        notes.add(f"{attribute} of {name} is not applied", net[name].index[column(net[name], attribute) != 0])
    notes.add("user_pf_options are not applied", net.get("user_pf_options", ()))
    for name in ("line", "trafo", "trafo3w"):
        unrated = net[name].index[column(net[name], "max_loading_percent") == 0]
        notes.add(
            "as in pandapower, branches without max_loading_percent have no limit", labels(name, unrated)
        )


def _numbers(index: Ints, row: Ints, count: int, notes: Notes) -> Ints:
    """By row of pandapower's internal buses: the lowest index that it stands for, or a new number."""
    number = np.full(count, index.max() + 1)
    np.minimum.at(number, row, index)
    added = number > index.max()
    number[added] += np.arange(added.sum())
    merged = np.flatnonzero(number[row] != index)
    notes.add("closed switches join buses", (f"{index[at]} to {number[row[at]]}" for at in merged))
    return number


def _zones(buses: Any, notes: Notes) -> Floats:
    """Numbers stay. If any is a name, or missing, they are numbered from 1 as they first appear."""
    with suppress(TypeError, ValueError):
        if np.isfinite(numbers := buses["zone"].to_numpy(float)).all():
            return np.asarray(numbers)
    places, names = buses["zone"].factorize(use_na_sentinel=False)
    if len(names) > 1:
        notes.add("zones are numbered from 1", (f"{at} is {name}" for at, name in enumerate(names, 1)))
    return np.asarray(places + 1, float)


def _branches(net: Any, branch: Floats, bus: Floats, notes: Notes) -> Matrix:
    """Adds to the shunts of `bus` what a branch of ours cannot hold."""
    at, names = import_module("pandapower.pypower.idx_brch"), labels("branch", range(len(branch)))
    rating = np.zeros(len(branch))
    for kind, (first, last) in net["_pd2ppc_lookups"]["branch"].items():
        frame = net[kind]
        if kind != "switch":
            names[first:last] = labels(kind, frame.index) * ((last - first) // len(frame))
        share = (
            column(frame, "max_loading_percent") / 100 * column(frame, "df", 1) * column(frame, "parallel", 1)
        )
        if kind == "line":
            rating[first:last] = (
                share * frame["max_i_ka"] * np.sqrt(3) * net["bus"]["vn_kv"][frame["from_bus"]].to_numpy()
            )
        elif kind == "impedance":
            rating[first:last] = column(frame, "sn_mva")
        elif kind in ("trafo", "trafo3w"):
            sides = [""] if kind == "trafo" else ["_hv", "_mv", "_lv"]
            rating[first:last] = np.concatenate([share * column(frame, f"sn{side}_mva") for side in sides])
    ends, closed = branch[:, :2].astype(int).T, branch[:, 10] > 0
    half = closed * net["sn_mva"] / 2
    at_from = half * branch[:, at.BR_G] / np.where(branch[:, 8] == 0, 1, branch[:, 8]) ** 2
    at_to = half * (branch[:, at.BR_G] + branch[:, at.BR_G_ASYM] + 1j * branch[:, at.BR_B_ASYM])
    for end, added in zip(ends, (at_from, at_to), strict=True):
        np.add.at(bus[:, 4:6], end, np.column_stack([added.real, added.imag]))
    notes.add(
        "iron losses and conductance are bus shunts, and outlast a trip",
        dict.fromkeys(np.array(names)[at_to != 0]),
    )
    one_way = branch[:, [at.BR_R_ASYM, at.BR_X_ASYM]].any(axis=1)
    notes.add("impedances that differ by direction keep their from-to values", np.array(names)[one_way])
    return labelled(
        "branch", names, fbus=bus[ends[0], 0], tbus=bus[ends[1], 0], r=branch[:, 2], x=branch[:, 3],
        b=branch[:, 4], rateA=np.nan_to_num(rating), ratio=branch[:, 8], angle=branch[:, 9], status=closed,
    )  # fmt: skip
