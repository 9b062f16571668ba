"""The table of where buses are, for the report's diagram."""

import numpy as np

from gridclear.arrays import Floats
from gridclear.formats.tables.table import Table
from gridclear.network.tables import Buses


def read_coordinates(table: Table, buses: Buses) -> Floats:
    """By bus: x and y, or NaN."""
    numbers = table.numbers("bus", whole=True)
    points = np.column_stack([table.numbers("x"), table.numbers("y")])
    table.raise_problems()
    position = np.array([buses.position.get(number, -1) for number in numbers.tolist()])
    table.refuse_rows(position < 0, "the case has no such bus.", "Use a bus number of the case.")
    repeated = position >= 0
    repeated[np.unique(position, return_index=True)[1]] = False
    table.refuse_rows(repeated, "this bus is there twice.", "Give each bus one row.")
    table.raise_problems()
    coordinates = np.full((len(buses), 2), np.nan)
    coordinates[position] = points
    return coordinates
