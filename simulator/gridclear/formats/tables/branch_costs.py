"""The table of yearly branch costs."""

from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gridclear.arrays import Floats
from gridclear.formats.cells import Decimal
from gridclear.formats.names import Names, Unknown
from gridclear.formats.tables.columns import BRANCH_COSTS
from gridclear.formats.tables.table import Dialect, Table
from gridclear.network.tables import Network


def read_branch_costs(path: Path, network: Network, decimal: Decimal | None, notes: list[str]) -> Floats:
    # Its cells are all ASCII, so any code page gives the same values.
    table = Table(path, BRANCH_COSTS, Dialect(ZoneInfo("UTC"), "latin-1", decimal, has_scenario=False))
    names, costs = Names(network, len(network.units)), np.full(len(network.branches), np.nan)
    for row, (name, cost) in enumerate(zip(table.text("branch"), table.numbers("cost"), strict=True)):
        try:
            branch = names.branch(name)
            if not np.isnan(costs[branch]):
                raise Unknown(
                    f"branch {name} is there twice.", "Give each one row; parallel ones are like 1-2#2."
                )
            costs[branch] = cost
        except Unknown as error:
            table.refuse(row, *error.args)
    table.raise_problems()
    notes += table.notes
    if missing := np.count_nonzero(np.isnan(costs)):
        notes.append(f"{path.name}: {missing} of {len(costs)} branches have no row, and cost nothing.")
    return np.where(np.isnan(costs), 0, costs)
