"""Clearing an auction one interval at a time."""

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from gridclear.arrays import Floats
from gridclear.market.auction import Auction
from gridclear.market.clearing import Clearing


def in_turn(auction: Auction, clear: Callable[[Auction, int, Floats], Clearing]) -> Clearing:
    """`clear` is given each interval, and the output that it ramps from: that of the one before."""
    cleared = [clear(auction, 0, auction.initial_mw)]
    for interval in range(1, auction.intervals):
        cleared.append(clear(auction, interval, np.ravel(cleared[-1].mw)))
    whole: Clearing = cleared[0] if len(cleared) == 1 else _stack("", cleared)
    return whole


def _stack(name: str, values: Sequence[Any]) -> Any:
    first = values[0]
    if first is None:
        return None
    if is_dataclass(first):
        names = [field.name for field in fields(first)]
        return type(values[0])(
            **{name: _stack(name, [getattr(each, name) for each in values]) for name in names}
        )
    if name in ("violations", "reserve", "constraints", "outage_limits", "budgets"):
        return [item for each in values for item in each]
    if name == "by":
        return first
    if name in ("tables", "columns", "services"):
        if any(each.keys() != first.keys() for each in values):
            raise ValueError(f"{name} must have the same names in all intervals")
        return {key: _stack("", [each[key] for each in values]) for key in first}
    if name == "solver":
        return list(values)
    if name == "loss_mw":
        return np.ravel([np.ravel(each) for each in values])
    if all(np.ndim(each) == 0 and each == first for each in values):
        return first
    return np.array(np.broadcast_arrays(*map(np.ravel, values)))
