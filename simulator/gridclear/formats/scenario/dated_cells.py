"""Values that each hold from a time on, where a user's table is laid over that of a data set."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.engine.constraints import Cells
from gridclear.formats.tables.timeline import first_periods

Entries = tuple[Ints, Floats, Floats]
"""For each filled cell of a table: its place in the flattened matrix, its time in periods, and its value."""


class DatedCells(NamedTuple):
    cells: Cells
    changes: Ints  # the periods in which any does, and 0
    since: Floats  # by cell: the time of its first value; infinite for none


def dated_cells(blank: Floats, layers: Iterable[Entries]) -> DatedCells:
    """The user's table comes first. From its first time for a value, that of a data set no longer counts."""
    entries, since = np.zeros((3, 0)), np.full(blank.size, np.inf)
    for cell, when, value in layers:
        entries = np.hstack([entries, np.array([cell, when, value])[:, when < since[cell]]])
        np.minimum.at(since, cell, when)
    place, when, value = entries[:, np.argsort(entries[1], kind="stable")]
    cells = Cells(blank, place.astype(np.int64), first_periods(when), value)
    return DatedCells(cells, np.union1d(0, first_periods(when)), since.reshape(blank.shape))
