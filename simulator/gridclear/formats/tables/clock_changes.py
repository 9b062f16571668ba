"""From what a local clock shows to UTC, through the hour that is skipped and the hour that comes twice."""

from datetime import tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridclear.arrays import Flags, Ints
from gridclear.formats.tables.written_times import DAY, MICROSECOND, NAIVE_EPOCH, Refuse

Series = NDArray[Any]  # a label for each row


def readings(clock: Ints, zone: tzinfo, are_ends: bool = False) -> tuple[Ints, Ints]:
    """The earlier and the later instant at which the clock shows this. They are crossed if it never does.

    An interval that ends as the clocks change may be marked by the old time or by the new.
    """
    earlier, later = _readings(clock, zone)
    if not are_ends:
        return earlier, later
    old_earlier, old_later = (each + 1 for each in _readings(clock - 1, zone))
    is_new, is_old = earlier <= later, old_earlier <= old_later
    earlier, later = np.where(is_new, earlier, old_earlier), np.where(is_new, later, old_later)
    return np.where(is_old, np.minimum(earlier, old_earlier), earlier), np.where(
        is_old, np.maximum(later, old_later), later
    )


def _readings(clock: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """Only on the days of a change is each time looked up."""
    days, day = np.unique(clock // DAY * DAY, return_inverse=True)
    at_edges = np.vstack([_offsets(days, zone), _offsets(days + DAY - 1, zone)])
    offsets, changes = at_edges[:2, day], np.ptp(at_edges, axis=0)[day] > 0
    times, time = np.unique(clock[changes], return_inverse=True)
    offsets[:, changes] = _offsets(times, zone)[:, time]
    return clock - offsets[0], clock - offsets[1]


def _offsets(clock: Ints, zone: tzinfo) -> Ints:
    """Before and after any change."""
    times = [NAIVE_EPOCH + each * MICROSECOND for each in clock.tolist()]
    offsets = [[zone.utcoffset(time.replace(fold=fold)) for time in times] for fold in (0, 1)]
    return np.array(offsets, "timedelta64[us]").astype(np.int64)


def series_numbers(series: Series | None, rows: int) -> Ints:
    return np.zeros(rows, np.int64) if series is None else np.unique(series, return_inverse=True)[1]


def by_row_order(earlier: Ints, later: Ints, label: Ints, one_row_each: bool, refuse: Refuse) -> Ints:
    """A repeated hour's second pass starts where the times of a series step back."""
    twice = earlier != later
    if not twice.any():
        return earlier
    by_label, stamps = np.argsort(label, kind="stable"), earlier.copy()
    for rows in np.split(by_label, np.flatnonzero(np.diff(label[by_label])) + 1):
        if not twice[rows].any():
            continue
        for place in np.flatnonzero(twice[rows[1:]]):
            before, row = rows[place : place + 2]
            if stamps[row] < stamps[before] + one_row_each:
                stamps[row] = later[row]
        for row in _unsettled(rows, stamps, earlier, twice, one_row_each)[:1]:
            refuse(
                row,
                "the order of the rows does not tell which of a repeated hour this is.",
                "Add UTC offsets, as in 2026-04-05T02:00+13:00, or mark the second pass, as in 2*.",
            )
    return stamps


def _unsettled(rows: Ints, stamps: Ints, earlier: Ints, twice: Flags, one_row_each: bool) -> Ints:
    repeated = rows[twice[rows]]
    if (np.diff(stamps[rows]) < 0).any():
        return repeated
    if one_row_each:
        return repeated[:0]
    # Rows at one time may be those of both passes, unless the times step back that day.
    stepped_back = stamps[repeated][stamps[repeated] != earlier[repeated]]
    shared = repeated[1:][np.diff(stamps[repeated]) == 0]
    return np.array([row for row in shared if not (np.abs(stepped_back - stamps[row]) < DAY).any()], np.int64)
