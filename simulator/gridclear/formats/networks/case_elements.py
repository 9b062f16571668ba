"""Buses, units, branches and DC lines from their tables."""

from collections import Counter
from dataclasses import replace

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.errors import InputError, Problem
from gridclear.formats.networks.case_tables import CheckedTable
from gridclear.network.tables import Branches, Buses, BusKind, HvdcLinks, Units


def buses_of(table: CheckedTable) -> Buses:
    if not table.lines:
        raise InputError(Problem(table.path, f"{table.title} is empty.", "Give at least one bus."))
    number, kind = table["bus_i"], table["type"]
    not_whole = (number % 1 != 0) | (number < 0) | (number >= 2**53)
    table.refuse(not_whole, "bus_i", "is not a bus number", "Use a positive whole number.")
    repeated = np.ones(len(number), bool)
    repeated[np.unique(number, return_index=True)[1]] = False
    table.refuse(repeated, "bus_i", "is there twice", "Give each bus its own number.")
    unknown = ~np.isin(kind, list(BusKind))
    table.refuse(unknown, "type", "is not a bus type", "Use 1 (PQ), 2 (PV), 3 (slack) or 4 (isolated).")
    return Buses(
        number=np.where(not_whole, 0, number).astype(np.int64),
        kind=np.where(unknown, 1, kind).astype(np.int64),
        load_mw=table["Pd"],
        load_mvar=table["Qd"],
        shunt_mw=table["Gs"],
        shunt_mvar=table["Bs"],
        vm=table["Vm"],
        va_deg=table["Va"],
        base_kv=table["baseKV"],
        min_vm=table.limit("Vmin", -np.inf),
        max_vm=table.limit("Vmax", np.inf),
        area=table["area"],
        zone=table["zone"],
    )


def units_of(table: CheckedTable, buses: Buses, names: tuple[str, ...]) -> Units:
    bus = table.bus("bus", buses)
    in_service = (table["status"] > 0) & buses.in_service[bus]
    min_mw, max_mw = table.limit("Pmin", -np.inf), table.limit("Pmax", np.inf)
    table.refuse(in_service & (min_mw > max_mw), "Pmin", "is above Pmax", "Lower Pmin or raise Pmax.")
    min_mvar, max_mvar = table.limit("Qmin", -np.inf), table.limit("Qmax", np.inf)
    # As in MATPOWER, a load with a Pmax of 0 and 0 for one Mvar limit takes the other at full consumption.
    full_mvar = np.where(min_mvar == 0, max_mvar, min_mvar)
    fixed = (min_mw < 0) & (max_mw == 0) & ((min_mvar == 0) | (max_mvar == 0)) & np.isfinite(full_mvar)
    return Units(
        name=names,
        bus=bus,
        mw=table["Pg"],
        mvar=table["Qg"],
        min_mw=min_mw,
        max_mw=max_mw,
        min_mvar=min_mvar,
        max_mvar=max_mvar,
        fixed_power_factor=fixed,
        mvar_per_mw=np.divide(full_mvar, min_mw, out=np.zeros(len(bus)), where=fixed),
        vm=table["Vg"],
        in_service=in_service,
    )


def branches_of(table: CheckedTable, buses: Buses) -> Branches:
    from_bus, to_bus = table.bus("fbus", buses), table.bus("tbus", buses)
    rating, tap = table.limit("rateA", np.inf), table["ratio"]
    table.refuse(rating < 0, "rateA", "is negative", "Give a positive rating, or 0 for none.")
    emergency = table.limit("rateC", np.inf)
    table.refuse(emergency < 0, "rateC", "is negative", "Give a positive rating, or 0 to use rateA.")
    rating = np.where(rating == 0, np.inf, rating)
    table.refuse(tap < 0, "ratio", "is negative", "Give a positive ratio, or 0 for a line.")
    low, high = table.limit("angmin", -np.inf), table.limit("angmax", np.inf)
    table.refuse(low > high, "angmin", "is above angmax", "Swap them.")
    unlimited = (low == 0) & (high == 0)
    return Branches(
        name=branch_names(buses.number[from_bus], buses.number[to_bus]),
        from_bus=from_bus,
        to_bus=to_bus,
        resistance=table["r"],
        reactance=table["x"],
        charging=table["b"],
        tap=np.where(tap == 0, 1.0, tap),
        shift_deg=table["angle"],
        rating=rating,
        emergency_rating=np.where(emergency == 0, rating, emergency),
        min_angle_deg=np.where(unlimited | (low <= -360), -np.inf, low),
        max_angle_deg=np.where(unlimited | (high >= 360), np.inf, high),
        in_service=(table["status"] > 0) & buses.in_service[from_bus] & buses.in_service[to_bus],
    )


def branch_names(from_numbers: Ints, to_numbers: Ints) -> tuple[str, ...]:
    seen: Counter[tuple[int, int]] = Counter()
    names = []
    for first, second in zip(from_numbers.tolist(), to_numbers.tolist(), strict=True):
        pair = min(first, second), max(first, second)
        seen[pair] += 1
        names.append(f"{first}-{second}" + (f"#{seen[pair]}" if seen[pair] > 1 else ""))
    return tuple(names)


def links_of(table: CheckedTable, buses: Buses, gains_in_reverse: bool) -> HvdcLinks:
    from_bus, to_bus = table.bus("fbus", buses), table.bus("tbus", buses)
    low, high = table.limit("Pmin", -np.inf), table.limit("Pmax", np.inf)
    fixed_loss, loss_rate = table["loss0"], table["loss1"]
    table.refuse(low > high, "Pmin", "is above Pmax", "Lower Pmin or raise Pmax.")
    table.refuse(loss_rate >= 1, "loss1", "loses all the flow", "Give a share, such as 0.01.")
    links = HvdcLinks(
        name=tuple(f"DC{row}" for row in range(1, len(low) + 1)),
        from_bus=from_bus,
        to_bus=to_bus,
        mw=table["Pf"],
        min_mw=low,
        max_mw=high,
        fixed_loss_mw=fixed_loss,
        loss_rate=np.where(loss_rate < 1, loss_rate, 0),
        from_mvar=table["Qf"],
        to_mvar=table["Qt"],
        from_vm=table["Vf"],
        to_vm=table["Vt"],
        from_min_mvar=table.limit("QminF", -np.inf),
        from_max_mvar=table.limit("QmaxF", np.inf),
        to_min_mvar=table.limit("QminT", -np.inf),
        to_max_mvar=table.limit("QmaxT", np.inf),
        in_service=(table["status"] > 0) & buses.in_service[from_bus] & buses.in_service[to_bus],
        gains_in_reverse=gains_in_reverse,
    )

    def at_from_end(limit: Floats) -> Floats:
        # MATPOWER applies a negative limit to the to end.
        return np.where(limit < 0, (limit + fixed_loss) / links.delivery(limit), limit)

    return replace(links, min_mw=at_from_end(low), max_mw=at_from_end(high))
