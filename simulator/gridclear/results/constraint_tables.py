"""Added constraints and variables: their tables, and their totals for the summary."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from gridclear.results.tables import BINDING_PRICE, Chunk, long_table

MOST_CONSTRAINTS = 10


def constraint_tables(chunk: Chunk) -> Iterator[tuple[str, pa.Table]]:
    rows: list[dict[str, Any]] = []
    variables, number = [], chunk.scenario.network.buses.number
    for (asked, found), lmp in zip(chunk.constraints, chunk.settled_price, strict=False):
        rows.append(
            {
                "constraint": asked.names,
                "level": found.level,
                "min": asked.min * asked.stated_hours,
                "max": asked.max * asked.stated_hours,
                "shadow_price": found.shadow_price + 0.0,
            }
        )
        injects = asked.variable_bus >= 0
        variables.append(
            {
                "variable": asked.variables,
                "bus": number[asked.variable_bus] * injects,
                "value": found.values,
                "cost": asked.variable_cost * found.values,
                "revenue": lmp[asked.variable_bus] * found.values * injects,
            }
        )
    if of_budgets := _budget_rows(chunk):
        rows = (
            [
                {key: np.append(own[key], more[key]) for key in more}
                for own, more in zip(rows, of_budgets, strict=True)
            ]
            if rows
            else of_budgets
        )
    for name, periods in (("constraints", rows), ("variables", variables)):
        if any(counts := [len(each[name[:-1]]) for each in periods]):
            label, *numeric = periods[0]
            columns: dict[str, Any] = {label: [str(text) for each in periods for text in each[label]]}
            columns |= {key: np.concatenate([each[key] for each in periods]) for key in numeric}
            yield name, long_table(chunk.scenario, np.repeat(chunk.period, counts), {}, columns)


def add_binding(totals: dict[str, dict[str, int]], schedule: str, chunk: Chunk) -> None:
    """`totals` are by schedule and constraint: the periods in which it had a price."""
    priced = [(asked.names, found.shadow_price) for asked, found in chunk.constraints]
    priced += [(row["constraint"], row["shadow_price"]) for row in _budget_rows(chunk)]
    for names, price in priced:
        for at in np.flatnonzero(np.abs(price) > BINDING_PRICE).tolist():
            periods, name = totals.setdefault(schedule, {}), str(names[at])
            periods[name] = periods.get(name, 0) + 1


def binding_figures(totals: dict[str, dict[str, int]]) -> dict[str, Any]:
    """For each schedule, how many constraints bound, and those that did most often."""
    figures = {}
    for schedule, periods in sorted(totals.items()):
        ranked = sorted(periods, key=lambda name: (-periods[name], name))[:MOST_CONSTRAINTS]
        most = [{"name": name, "periods": periods[name]} for name in ranked]
        figures[schedule] = {"count": len(periods), "most": most}
    return {"constraints": figures} if figures else {}


def _budget_rows(chunk: Chunk) -> list[dict[str, Any]]:
    """By period. The level is all that the span has used by the period's end."""
    rows = []
    for index, (_, auction, outcome) in enumerate(chunk.cleared):
        if not (budgets := auction.budgets) or not outcome.budgets:
            return []
        price, use, _ = (np.array(each) for each in zip(*outcome.budgets, strict=True))
        levels: Any = [chunk.metered[index].budget_used] if chunk.metered else budgets.sums(use)
        rows += [
            {
                "constraint": budgets.names,
                "level": level,
                "min": low,
                "max": high,
                "shadow_price": worth + 0.0,
            }
            for level, low, high, worth in zip(levels, budgets.min, budgets.max, price, strict=True)
        ]
    return rows
