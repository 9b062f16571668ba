"""Transformers as branches. PSS/E puts the impedance between two ideal ratios, each per unit of its bus."""

from math import sqrt

import numpy as np

from gridclear.formats.networks.psse.draft import Draft, region
from gridclear.formats.networks.psse.records import Record

PAIRS = ("1-2", "2-3", "3-1")
WINDING_OUT = {0: (0, 1, 2), 1: (), 2: (1,), 3: (2,), 4: (0,)}  # by STAT


def add_transformers(draft: Draft) -> list[str]:
    """Returns the names of the star buses that it adds, numbered on from the next power of ten."""
    stars: list[str] = []
    first_star = 10 ** len(str(int(max(draft.buses, default=0)))) + 1
    for head, impedances, *windings in draft.raw.records["transformer"]:
        buses = [draft.bus(head, end) for end in "IJK"[: len(windings)]]
        ratios = [_ratio(head, *each) for each in zip(windings, buses, strict=True)]
        factors = [_correction(draft, *each) for each in zip(windings, ratios, strict=True)]
        out = WINDING_OUT[head.code("STAT", *range(5 if head["K"] else 2))]
        if 0 not in out:
            admittance = _magnetising(head, impedances, windings[0], buses[0], draft.raw.base_mva)
            draft.add_branch_shunt(head, buses[0], admittance)
        if len(out) < 3 and any(winding["COD"] > 0 for winding in windings):
            draft.note("tap changers and phase shifters stay where they are", head.line)
        between = [
            _impedance(head, impedances, pair, draft.raw.base_mva) for pair in PAIRS[: 3 if head["K"] else 1]
        ]
        if not head["K"]:
            ends = {"fbus": buses[0]["I"], "tbus": buses[1]["I"], "ratio": ratios[0] / ratios[1]}
            impedance = between[0] * factors[0] * ratios[1] ** 2
            draft.add_branch(head, impedance, windings[0], angle=windings[0]["ANG"], status=not out, **ends)
            continue
        star = first_star + len(stars)
        stars.append(f"star of {'-'.join(f'{bus_number:.0f}' for bus_number in (bus['I'] for bus in buses))}")
        draft.note(f"three-winding transformers get star buses, numbered from {first_star}", head.line)
        # A star point is no place in the network, so its voltage is all but free.
        state = {"Vm": impedances["VMSTAR"], "Va": impedances["ANSTAR"], "Vmin": 0.5, "Vmax": 1.5}
        state |= region(buses[0])
        draft.add("bus", head, bus_i=star, type=4 if len(out) == 3 else 1, baseKV=buses[0]["BASKV"], **state)
        if head.get("ZCOD"):  # the tables correct the impedances between buses, not those of windings
            between, factors = [z * factor for z, factor in zip(between, factors, strict=True)], [1] * 3
        for side, winding in enumerate(windings):
            impedance = (sum(between) / 2 - between[(side + 1) % 3]) * factors[side]
            ends = {"fbus": buses[side]["I"], "tbus": star, "ratio": ratios[side]}
            draft.add_branch(head, impedance, winding, angle=winding["ANG"], status=side not in out, **ends)
    return stars


def _ratio(head: Record, winding: Record, bus: Record) -> float:
    """CW 1 gives it per unit of the bus, 2 in kV, and 3 per unit of the winding's nominal voltage."""
    code = head.code("CW", 1, 2, 3)
    if not winding.get("WINDV"):  # MATPOWER writes 0 for the default
        return _nominal(winding, bus) if code == 3 else 1.0
    if code == 2:
        return winding.positive("WINDV") / bus.positive("BASKV")
    return winding.positive("WINDV") * (_nominal(winding, bus) if code == 3 else 1)


def _nominal(winding: Record, bus: Record) -> float:
    return winding.positive("NOMV") / bus.positive("BASKV") if winding["NOMV"] else 1.0


def _impedance(head: Record, impedances: Record, pair: str, base_mva: float) -> complex:
    """CZ 1 gives it on the system base, 2 on the pair's, and 3 as the load loss in W and a magnitude."""
    if f"X{pair}" not in impedances.values:
        impedances.refuse(f"this three-winding transformer has no X{pair}.", "Give it a value.")
    code, real, other = head.code("CZ", 1, 2, 3), impedances[f"R{pair}"], impedances[f"X{pair}"]
    if code == 1:
        return complex(real, other)
    mva = impedances.positive(f"SBASE{pair}", base_mva)
    if code == 3:
        real /= 1e6 * mva
        other = _imaginary(impedances, f"X{pair}", real)
    return complex(real, other) * base_mva / mva


def _magnetising(head: Record, impedances: Record, winding: Record, bus: Record, base_mva: float) -> complex:
    """CM 1 gives it on the system base, and 2 as the no-load loss in W and the exciting current."""
    if head.code("CM", 1, 2) == 1 or not (head["MAG1"] or head["MAG2"]):
        return complex(head["MAG1"], head["MAG2"])
    mva = impedances.positive("SBASE1-2", base_mva)
    real = head["MAG1"] / (1e6 * mva)
    imaginary = _imaginary(head, "MAG2", real) if head["MAG2"] else 0.0
    return complex(real, -imaginary) * mva / base_mva / _nominal(winding, bus) ** 2


def _imaginary(record: Record, magnitude: str, real: float) -> float:
    if record[magnitude] < 0.98 * abs(real):  # files round the two apart
        cause = f"{magnitude} = {record[magnitude]:g} is less than the {real:g} pu that the loss implies."
        record.refuse(cause, "Give the loss in watts, or correct the code.")
    return sqrt(max(record[magnitude] ** 2 - real**2, 0))


def _correction(draft: Draft, winding: Record, ratio: float) -> complex:
    if not winding["TAB"]:
        return 1
    if (points := draft.raw.corrections.get(winding["TAB"])) is None:
        winding.refuse(f"there is no impedance correction table {winding['TAB']:g}.", "Add it, or give 0.")
    by_angle = abs(winding["COD"]) in (3, 5) or points[0, 0] < 0.5 or points[-1, 0] > 1.5
    at = winding["ANG"] if by_angle else ratio
    return complex(*(np.interp(at, points[:, 0], part) for part in points.T[1:]))
