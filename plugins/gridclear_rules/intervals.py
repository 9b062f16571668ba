"""One `Clearing` from those of intervals that were cleared one at a time."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from gridclear.plugin import Clearing


def stacked(cleared: Sequence[Clearing]) -> Clearing:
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
    if name in ("violations", "reserve"):
        return [item for each in values for item in each]
    if name in ("solver", "loss_mw"):
        return list(values)
    if all(np.ndim(each) == 0 and each == first for each in values):
        return first
    return np.array(np.broadcast_arrays(*map(np.atleast_1d, values)))
