"""Fewer points to draw. Amounts become means; prices keep their extremes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridclear.arrays import Floats, Ints


@dataclass(frozen=True)
class Bins:
    """Groups of `width` consecutive points, of which the last may be short."""

    points: int
    width: int

    @cached_property
    def starts(self) -> Ints:
        return np.arange(0, self.points, self.width)

    @cached_property
    def halves(self) -> Ints:
        """Where each value of `swings` starts."""
        if self.width == 1:
            return self.starts
        middles = np.minimum(self.starts + self.width // 2, self.points - 1)
        return np.column_stack([self.starts, middles]).ravel()

    def mean(self, values: Floats) -> Floats:
        means: Floats = (np.add.reduceat(values, self.starts).T / np.diff(self.starts, append=self.points)).T
        return means

    def highest(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values, self.starts)

    def lowest(self, values: Floats) -> Floats:
        return np.minimum.reduceat(values, self.starts)

    def highest_at(self, values: Floats) -> Ints:
        """The position of each group's highest value. NaN is passed over."""
        padded = np.full(len(self.starts) * self.width, -np.inf)
        padded[: self.points] = np.where(np.isnan(values), -np.inf, values)
        positions: Ints = self.starts + padded.reshape(-1, self.width).argmax(axis=1)
        return positions

    def swings(self, values: Floats) -> Floats:
        """Each group's lowest and highest value, in the order in which they came.

        >>> Bins(6, 3).swings(np.array([5.0, 9, 1, 2, 4, 3]))
        array([9., 1., 2., 4.])
        """
        if self.width == 1:
            return values
        return values[np.sort(np.column_stack([self.highest_at(values), self.highest_at(-values)])).ravel()]

    def swings_with(self, blocks: Iterable[Sequence[Floats]]) -> Floats:
        """`swings` of each column of the first array of the blocks, and the other arrays at the same points.

        Blocks follow each other in time. NaN is passed over. The result is by array, point and column.
        """
        if self.width == 1:
            return np.concatenate([np.array(block) for block in blocks], axis=1)
        pairs, pending, points = [], None, 0
        for block in blocks:
            points += len(block[0])
            for start in range(-((points - len(block[0])) % self.width), len(block[0]), self.width):
                piece = np.array([values[max(start, 0) : start + self.width] for values in block])
                if start < 0 and pending is not None:
                    piece = np.concatenate([pending, piece], axis=1)
                elif pending is not None:
                    pairs.append(pending)
                rows = np.sort([np.fmax(sign * piece[0], -np.inf).argmax(axis=0) for sign in (-1, 1)], axis=0)
                pending = np.take_along_axis(piece, rows[None], axis=1)
        assert pending is not None
        return np.concatenate([*pairs, pending], axis=1)


def outline(values: Floats, most: int) -> Ints:
    """The positions of about `most` points of a curve, with its ends, peaks and troughs, and its gaps."""
    bins = Bins(len(values), -(-2 * len(values) // most))
    gaps = np.flatnonzero(np.diff(np.isnan(values), prepend=False))
    return np.unique(np.r_[0, bins.highest_at(values), bins.highest_at(-values), gaps, len(values) - 1])


def duration_curve(values: Floats, most: int = 1000) -> tuple[Floats, Floats]:
    """Edges in percent of the time, and the value between each two, from the highest down.

    Points crowd at both ends, where the spikes are.
    """
    ranked, count = np.sort(values)[::-1], len(values)
    kept = np.arange(count)
    if count > most:
        ends = np.geomspace(1, count, most // 4).astype(int)
        kept = np.unique(np.r_[ends - 1, count - ends, kept[:: 2 * count // most]])
    return 100 * np.append(kept, count) / count, ranked[kept]
