"""The table of where buses are, for the report's diagram."""

import numpy as np

from gridclear.arrays import Floats
from gridclear.formats.scenario.places import distinct_buses
from gridclear.formats.tables.table import Table
from gridclear.network.tables import Buses


def read_coordinates(table: Table, buses: Buses) -> Floats:
    """By bus: x and y, or NaN."""
    points = np.column_stack([table.numbers("x"), table.numbers("y")])
    position = distinct_buses(table, buses)
    coordinates = np.full((len(buses), 2), np.nan)
    coordinates[position] = points
    return coordinates
