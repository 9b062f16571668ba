"""The tables of added constraints and variables, from a chunk of buffered periods."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from gridclear.results.tables import Chunk, long_table


def constraint_tables(chunk: Chunk) -> Iterator[tuple[str, pa.Table]]:
    rows, variables, number = [], [], chunk.scenario.network.buses.number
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
    for name, periods in (("constraints", rows), ("variables", variables)):
        if any(counts := [len(each[name[:-1]]) for each in periods]):
            label, *numeric = periods[0]
            columns: dict[str, Any] = {label: [text for each in periods for text in each[label]]}
            columns |= {key: np.concatenate([each[key] for each in periods]) for key in numeric}
            yield name, long_table(chunk.scenario, np.repeat(chunk.period, counts), {}, columns)
