"""What a replay's corrective control faced and what it moved, for the manifest."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridclear.market.clearing import Violation
from gridclear.market.control import Correction, Situation
from gridclear.market.violations import Excess
from gridclear.results.replay_summary import worst_of_each_kind

MOST_OF_A_KIND = 40
LEAST_MW, LEAST_PU = 0.005, 0.00005


def correction_figures(
    situation: Situation, correction: Correction, at_end: Sequence[Violation]
) -> dict[str, Any]:
    return {
        "objective": float(correction.objective),
        "iterations": int(correction.iterations),
        "unrestored": worst_of_each_kind(correction.unrestored),
        "moves": _moves(situation, correction),
        "limits": _limits(situation, at_end),
    }


def _moves(situation: Situation, correction: Correction) -> list[dict[str, Any]]:
    """Each unit whose set points moved, with both before and after."""
    network, before = situation.network, situation.conditions
    pgs_mw = network.base_mva * np.column_stack([before.pgs, correction.pgs])
    vref = np.column_stack([before.vref, correction.vref]) * situation.plant.machines.regulates[:, None]
    has_moved = (np.ptp(pgs_mw, axis=1) >= LEAST_MW) | (np.ptp(vref, axis=1) >= LEAST_PU)
    return [
        {"unit": network.units.name[unit], "pgs_mw": pgs_mw[unit].tolist(), "vref": vref[unit].tolist()}
        for unit in np.flatnonzero(has_moved & before.online)
    ]


def _limits(situation: Situation, at_end: Sequence[Violation]) -> list[dict[str, Any]]:
    """The excess over each limit when the control acts, at rest if it did not, and at the end."""
    network, in_mva = situation.network, situation.flow_limit == "mva"
    states = {"end": [each for each in at_end if each.kind != "unserved"]}
    for name, state in ("now", situation.now), ("ahead", situation.ahead):
        excess = Excess(network, situation.references, state, in_mva, situation.frequency_band)
        states[name] = excess.violations(situation.plant.nominal_hz)
    by_kind: dict[str, dict[str, dict[str, float]]] = {}
    for name, violations in states.items():
        for each in violations:
            amounts = by_kind.setdefault(each.kind, {}).setdefault(each.element, dict.fromkeys(states, 0.0))
            amounts[name] = float(each.amount)
    return [
        {"kind": kind, "element": element, **same[element]}
        for kind, same in by_kind.items()
        for element in sorted(same, key=lambda name: -max(same[name].values()))[:MOST_OF_A_KIND]
    ]
