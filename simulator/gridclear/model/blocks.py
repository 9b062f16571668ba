"""What a model keeps of each column and row, in named blocks."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridclear.arrays import Flags, Floats, Ints


class Rank(IntEnum):
    """When a limit gives way: the lowest rank first, and each only as far as it must.

    Load is shed before a limit of `RAMP` or above gives way, and never for one of `RESERVE` or `OUTAGE`.
    """

    OUTAGE = 0
    RESERVE = 1
    HEADROOM = 2  # follows the output that a higher rank has forced
    RAMP = 3
    MINIMUM_OUTPUT = 4
    CONSTRAINT = 5
    CONTINGENCY = 6  # an emergency rating, for a flow that only an outage would bring about
    NETWORK = 7
    FIXED_INJECTION = 8
    NEVER = 9


class Kind(IntEnum):
    CONTINUOUS = 0
    INTEGER = 1
    IMPLIED = 2  # whole whenever the integers are, and fixed with them
    SHORTAGE = 3  # used last among equals; its cost sets prices, and is no cost of production
    BREACH = 4  # likewise, but its cost is a penalty, which is kept out of prices


class Places(NamedTuple):
    """Some elements of a block that is by interval and `width` positions. More can be added later."""

    interval: Ints | int
    position: Ints
    width: int


class Blocks:
    """Arrays by column, or by row. `index` holds the numbers of each named block, and -1 for none."""

    bounds: Floats  # lower, upper
    interval: Ints

    def __init__(self, **empty: Any) -> None:
        self.index: dict[str, Ints] = {}
        self.__dict__.update(empty, bounds=np.zeros((2, 0)), interval=np.zeros(0, np.int64))

    def __len__(self) -> int:
        return len(self.interval)

    def of(self, *names: str) -> Ints:
        """The numbers in these blocks, as far as they exist."""
        blocks = [self.index[name][self.index[name] >= 0] for name in names if name in self.index]
        return np.concatenate([np.zeros(0, np.int64), *blocks])

    def add(
        self, name: str, kept: Flags, at: Places | None, intervals: int, bounds: Any, **fields: ArrayLike
    ) -> Ints:
        """New numbers in the shape of `kept`. The fields broadcast to that, and `bounds` is a pair."""
        count = np.count_nonzero(kept)
        new = np.full(kept.shape, -1)
        new[kept] = np.arange(len(self), len(self) + count)
        block = self.index.get(name)
        if at is not None:
            whole: Ints = np.full((intervals, max(at.width, 0 if block is None else block.shape[1])), -1)
            if block is not None:
                whole[:, : block.shape[1]] = block
            whole[at.interval, at.position] = new
        elif block is None:
            whole = new
        elif block.shape == new.shape and (block[kept] < 0).all():
            whole = np.maximum(block, new)
        else:
            raise ValueError(f"the model has a block named {name!r} already")

        def selected(values: ArrayLike) -> Any:
            array = np.asarray(values)
            if not array.ndim:
                return array.repeat(count)
            return (array if array.shape == kept.shape else np.broadcast_to(array, kept.shape))[kept]

        added = np.array([selected(side) for side in bounds], float)
        if np.isnan(added).any():
            raise ValueError(f"a bound of {name!r} is NaN")
        self.index[name], self.bounds = whole, np.concatenate([self.bounds, added], axis=1)
        for field, values in fields.items():
            setattr(self, field, np.concatenate([getattr(self, field), selected(values)]))
        return new


class Columns(Blocks):
    cost: Floats
    curvature: Floats
    kind: Ints
    size: Floats  # columns that tie are used in proportion to it, counted from their `origin`
    origin: Floats
    status: Ints  # the column that is 0 where this one must be; -1 for none

    def __init__(self) -> None:
        real, whole = np.zeros(0), np.zeros(0, np.int64)
        super().__init__(cost=real, curvature=real, kind=whole, size=real, origin=real, status=whole)


class Rows(Blocks):
    rank: Ints
    surplus_bus: Ints  # where power is in surplus if the row falls below its lower bound; -1 for nowhere
    is_auxiliary: Flags  # nobody reads its multiplier, so none need be chosen

    def __init__(self) -> None:
        whole = np.zeros(0, np.int64)
        super().__init__(rank=whole, surplus_bus=whole, is_auxiliary=np.zeros(0, bool))
