"""Forced outages: each unit fails and is repaired after exponential times."""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

OUTAGE_STREAM = 2


class ForcedOutage(NamedTuple):
    start: int  # seconds from the run's start
    end: int
    unit: int


def outage_spans(
    seed: int, name: str, mttf_hours: float, mttr_hours: float, seconds: float
) -> Iterator[tuple[int, int]]:
    """Those that begin before `seconds`. A longer run, or one with other units, has the same ones.

    A unit starts out of service with its long-run chance, so the first hours are like any others.
    """
    stream = int.from_bytes(hashlib.sha256(name.casefold().encode()).digest()[:8])
    random = np.random.default_rng([seed, OUTAGE_STREAM, stream])

    def lasting(hours: float) -> int:
        return max(round(3600 * random.exponential(hours)), 1)

    start = 0 if random.random() < mttr_hours / (mttf_hours + mttr_hours) else lasting(mttf_hours)
    while start < seconds:
        end = start + lasting(mttr_hours)
        yield start, end
        start = end + lasting(mttf_hours)
