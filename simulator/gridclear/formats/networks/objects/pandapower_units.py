"""A pandapower network's units and DC lines, with the limits and costs of its optimal power flow."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.formats.networks.case_tables import Matrix, Notes, stacked
from gridclear.formats.networks.objects.columns import column, costs, labelled, labels
from gridclear.market.costs import CostCurve, Piecewise, Polynomial

FLEXIBLE = {"sgen": 1, "load": -1, "storage": -1}
"""Units if they are controllable, with the sign that makes their power an output."""
CONSUMERS = "load", "storage", "dcline"  # a DC line is costed by what it takes at its from end
FREE = Polynomial((0.0,))


def unit_tables(original: Any, net: Any, bus: Floats, notes: Notes) -> tuple[list[str], dict[str, Matrix]]:
    """`net` is converted, and `bus` its internal buses, in which fixed voltages are set here."""
    lookups, parts, given = net["_pd2ppc_lookups"], [], []
    for kind, sign in {"ext_grid": 1, "gen": 1, **FLEXIBLE, "xward": 1}.items():
        frame = original[kind]
        frame = frame[column(frame, "controllable") > 0] if kind in FLEXIBLE else frame
        if not len(frame):
            continue
        row = lookups["bus"][lookups["aux"]["xward"] if kind == "xward" else frame["bus"].to_numpy(int)]
        mw, mvar = (sign * column(frame, name) * column(frame, "scaling", 1) for name in ("p_mw", "q_mvar"))
        (low, high), (least, most) = (_limits(frame, power, sign) for power in ("p_mw", "q_mvar"))
        running, fixed = column(frame, "in_service"), column(frame, "controllable", kind != "ext_grid") == 0
        vm = column(frame, "vm_pu", bus[row, 7])
        held = (running > 0) & (kind not in FLEXIBLE)
        bus[row[held], 7] = vm[held]
        if kind == "gen":
            np.minimum.at(bus[:, 11], row[held], column(frame, "max_vm_pu", np.inf)[held])
            np.maximum.at(bus[:, 12], row[held], column(frame, "min_vm_pu")[held])
        bus[row[held & fixed], 11] = bus[row[held & fixed], 12] = vm[held & fixed]
        if kind == "ext_grid":
            bus[row[held], 8] = column(frame, "va_degree")[held]
        else:
            low, high = (np.where(fixed | (kind == "xward"), mw, limit) for limit in (low, high))
        follows = (low < 0) & (high == 0) & ((least == 0) != (most == 0)) & np.isfinite(least + most)
        notes.add(
            "loads with 0 for one Mvar limit keep a fixed power factor", labels(kind, frame.index[follows])
        )
        if original.get("OPF_converged") and kind != "xward":
            solved = original[f"res_{kind}"].reindex(frame.index)
            mw, mvar = sign * column(solved, "p_mw", sign * mw), sign * column(solved, "q_mvar", sign * mvar)
            vm = bus[row, 7] = column(original["res_bus"].reindex(frame["bus"]), "vm_pu", vm)
        parts.append(
            labelled(
                "gen", labels(kind, frame.index), bus=bus[row, 0], Pg=mw, Qg=mvar, Qmin=least, Qmax=most,
                Vg=vm, mBase=column(frame, "sn_mva", net["sn_mva"]), status=running, Pmin=low, Pmax=high,
            )
        )  # fmt: skip
        given += [name.strip() if isinstance(name, str) else "" for name in frame["name"]]
    if original.get("OPF_converged"):
        notes.add("set points are the results of its optimal power flow", stacked(parts).labels)
    gen, repeats = stacked(parts), Counter(name.casefold() for name in given)
    names = [
        name if name and repeats[name.casefold()] == 1 else label
        for name, label in zip(given, gen.labels, strict=True)
    ]
    slacks = [
        *labels("ext_grid", original["ext_grid"].index[original["ext_grid"]["in_service"]]),
        *labels("gen", original["gen"].index[column(original["gen"], "slack") > 0]),
    ]
    notes.add("of several slacks in one island, only the first holds its angle", slacks * (len(slacks) > 1))
    active, reactive = _curves(original, "p"), _curves(original, "q")
    if not active and not reactive:
        return names, {"gen": gen}
    notes.add(
        "as in pandapower, units without a cost are free", [each for each in gen.labels if each not in active]
    )
    curves = [
        by_label.get(each, FREE)
        for by_label in [active, reactive][: 1 + bool(reactive)]
        for each in gen.labels
    ]
    notes.add(
        "the costs of fixed elements are left out",
        sorted(active.keys() - {*gen.labels, *labels("dcline", original["dcline"].index)}),
    )
    notes.add("reactive costs of what is no unit are left out", sorted(reactive.keys() - {*gen.labels}))
    poly = original["poly_cost"]
    is_concave = poly["et"].isin(CONSUMERS) & (column(poly, "cp2_eur_per_mw2") > 0)
    notes.add(
        "a cp2 above 0 is a rising marginal cost of consumption, though pandapower's optimum negates it",
        labels("poly_cost", poly.index[is_concave]),
    )
    return names, {"gen": gen, "gencost": costs(list(gen.labels) * (1 + bool(reactive)), curves)}


def dc_lines(net: Any, number: Callable[[Ints], Ints], notes: Notes) -> dict[str, Matrix]:
    frame, curves = net["dcline"], _curves(net, "p")
    if not len(frame):
        return {}
    names, mw = labels("dcline", frame.index), column(frame, "p_mw")
    notes.add("DC lines are DC1, DC2, ... and run only the way of their p_mw", names)

    def by_end(name: str, otherwise: float = 0.0) -> Floats:
        """At the sending end, then at the other."""
        ends = np.array([column(frame, name.format(end), otherwise) for end in ("from", "to")])
        return np.where(mw < 0, ends[::-1], ends)

    ends, vm = number(by_end("{}_bus").astype(int)), by_end("vm_{}_pu")
    least, most = by_end("min_q_{}_mvar", -np.inf), by_end("max_q_{}_mvar", np.inf)
    dcline = labelled(
        "dcline", names, fbus=ends[0], tbus=ends[1], status=column(frame, "in_service"), Pf=np.abs(mw),
        Vf=vm[0], Vt=vm[1], Pmax=column(frame, "max_p_mw", np.inf), QminF=least[0], QmaxF=most[0],
        QminT=least[1], QmaxT=most[1], loss0=column(frame, "loss_mw"),
        loss1=column(frame, "loss_percent") / 100,
    )  # fmt: skip
    return {"dcline": dcline, "dclinecost": costs(names, [curves.get(name, FREE) for name in names])}


def _limits(frame: Any, power: str, sign: int) -> Floats:
    limits = [column(frame, f"min_{power}", -np.inf), column(frame, f"max_{power}", np.inf)]
    return sign * np.array(limits)[::sign]


def _curves(net: Any, power: str) -> dict[str, CostCurve]:
    """By element, against its output."""
    curves: dict[str, CostCurve] = {}
    poly, unit = net["poly_cost"], "mw" if power == "p" else "mvar"
    names = f"c{power}0_eur", f"c{power}1_eur_per_{unit}", f"c{power}2_eur_per_{unit}2"
    for kind, element, *terms in zip(
        poly["et"], poly["element"], *(column(poly, name) for name in names), strict=True
    ):
        if power == "p" or any(terms):
            fixed, linear, square = terms
            if kind in CONSUMERS:  # pandapower negates all three terms to make them those of an output
                fixed, square = -fixed, abs(square)
            curves[f"{kind} {element}"] = Polynomial((fixed, linear * FLEXIBLE.get(kind, 1), square))
    for cost in net["pwl_cost"].itertuples():
        if cost.power_type == power:
            (start, end, price), sign = np.array(cost.points, float).T, FLEXIBLE.get(cost.et, 1)
            if (start[1:] != end[:-1]).any():
                raise ValueError(f"the segments of pwl_cost {cost.Index} do not meet")
            points, total = (
                np.append(start[0], end),
                np.cumsum([start[0] * price[0], *((end - start) * price)]),
            )
            curves[f"{cost.et} {cost.element}"] = Piecewise(
                tuple(sign * points[::sign]), tuple(total[::sign])
            )
    return curves
