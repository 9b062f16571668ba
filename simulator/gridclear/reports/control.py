"""What a replay's corrective control moved, and against which limits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridclear.reports.content import Panel, Table, figures, in_words, number
from gridclear.results.correction import MOST_OF_A_KIND
from gridclear.results.measures import as_text
from gridclear.results.replay_summary import control_options, flow_unit

STATES = {"now": "When it acts", "ahead": "At rest without it", "end": "At the end"}
LIMITS = {
    "overload": ("Rating of {}", "{}", 1),
    "overvoltage": ("Highest voltage, bus {}", "pu", 4),
    "undervoltage": ("Lowest voltage, bus {}", "pu", 4),
    "overfrequency": ("Highest frequency, island of bus {}", "Hz", 3),
    "underfrequency": ("Lowest frequency, island of bus {}", "Hz", 3),
}
"""Each kind's name, unit and decimals."""


def panels(manifest: dict[str, Any]) -> Iterator[Panel]:
    correction = manifest.get("summary", {}).get("correction", {})
    if "moves" in correction:  # which the results of version 0.1 lack
        yield _limits(correction["limits"], flow_unit(manifest))
        yield _moves(correction["moves"], manifest)


def _limits(limits: list[dict[str, Any]], flow: str) -> Table:
    title, header = "The limits that it faced", ("Limit", "Unit", *STATES.values())
    if not limits:
        return Table(title, header, [], text_columns=(0, 1), lines=["No limit was broken."])
    rows = []
    for limit in limits:
        name, unit, decimals = LIMITS[limit["kind"]]
        excesses = (number(limit[state], decimals) for state in STATES)
        rows.append((name.format(limit["element"]), unit.format(flow), *excesses))
    caption = (
        "Each figure is the excess over the limit. Load and taps go on moving until the grid is at rest."
    )
    kinds = [limit["kind"] for limit in limits]
    if any(kinds.count(kind) == MOST_OF_A_KIND for kind in LIMITS):
        caption += f" Of each kind, these are the worst {MOST_OF_A_KIND}."
    return Table(title, header, rows, caption, (0, 1))


def _moves(moves: list[dict[str, Any]], manifest: dict[str, Any]) -> Table:
    replay, columns = manifest["settings"]["replay"], {}
    for key, name, unit, decimals in ("pgs_mw", "Pgs", "MW", 2), ("vref", "Vref", "pu", 4):
        before, after = np.array([move[key] for move in moves]).reshape(-1, 2).T
        if (after - before).round(decimals).any():
            for when, values in ("before", before), ("after", after), ("moved", after - before):
                columns[f"{name} {when}, {unit}"] = figures(values, decimals)
    caption = "Pgs is the governor's set point, and Vref the voltage regulator's."
    if "Pgs moved, MW" in columns:
        caption += " To set a governor at its limit back to just there changes no output."
    if options := [f"{key} = {as_text(value)}" for key, value in control_options(manifest).items()]:
        caption += f" Options of {replay['control']}: {', '.join(options)}."
    return Table.of(
        in_words(f"set points moved at {replay['correct_at']:g} s"),
        {"Unit": [move["unit"] for move in moves]},
        columns,
        caption,
        lines=[] if moves else ["It moved nothing."],
    )
