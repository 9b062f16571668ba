"""What a report is made of. Its text is plain, except within a figure, where `plots.shown` has escaped it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

Trace = dict[str, Any]


class Tile(NamedTuple):
    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    text_columns: tuple[int, ...] = (0,)  # the others are numbers, whose unit the header names
    lines: Sequence[str] = ()  # sentences that follow it
    is_narrow: bool = False  # two fit side by side
    keeps_order: bool = False  # a row rests on those above it, so none is sorted or folded away

    @staticmethod
    def of(
        title: str,
        names: Mapping[str, Sequence[str]],
        numbers: Mapping[str, Sequence[str]],
        caption: str = "",
        lines: Sequence[str] = (),
    ) -> "Table":
        """From its columns, by header."""
        rows = list(zip(*names.values(), *numbers.values(), strict=True))
        return Table(title, [*names, *numbers], rows, caption, tuple(range(len(names))), lines)


@dataclass(frozen=True)
class Chooser:
    """A control that picks one of a chart's states. Each is a Plotly frame, which changes the last traces."""

    kind: Literal["slider", "list"]
    label: str
    frames: list[dict[str, Any]]
    start: int = 0


@dataclass(frozen=True)
class Chart:
    """A Plotly figure as plain data, since Plotly's own objects take longer to make than a short run."""

    name: str
    title: str
    traces: list[Trace]
    layout: dict[str, Any]
    caption: str = ""
    chooser: Chooser | None = None
    is_narrow: bool = False  # two fit side by side


Panel = Chart | Table


@dataclass(frozen=True)
class Report:
    title: str
    subtitles: Sequence[str]
    tiles: Sequence[Tile] = ()
    problems: Sequence[str] = ()
    all_clear: str = ""  # said if there is no problem
    facts: Sequence[tuple[str, str]] = ()
    sections: dict[str, Iterable[Panel]] = field(default_factory=dict)  # generators: nothing is read yet
    notes: Sequence[str] = ()


def number(value: float, decimals: int = 2, *, signed: bool = False) -> str:
    """
    >>> number(1234.5), number(-0.001), number(float("nan")), number(2, 0, signed=True)
    ('1,234.50', '0.00', '-', '+2')
    """
    rounded = round(value, decimals) + 0
    return f"{rounded:{'+' if signed and rounded else ''},.{decimals}f}" if value == value else "-"


def figures(values: ArrayLike, decimals: int | None = None) -> list[str]:
    """A column of numbers.

    >>> figures([12.5, 3]), figures([12345.6, 3]), figures([12, 3])
    (['12.50', '3.00'], ['12,346', '3'], ['12', '3'])
    """
    decimals = decimals_for(values) if decimals is None else decimals
    return [number(value, decimals) for value in np.asarray(values).tolist()]


def decimals_for(values: ArrayLike) -> int:
    """None for counts, or beside a large amount."""
    return 0 if np.asarray(values).dtype.kind == "i" or (np.abs(values) >= 10_000).any() else 2


def in_words(name: str) -> str:
    """
    >>> in_words("day_ahead_energy"), in_words("service:flexible_ramp")
    ('Day-ahead energy', 'Service: flexible ramp')
    """
    text = name.replace("day_ahead", "day-ahead").replace("make_whole", "make-whole").replace("_", " ")
    text = text.replace("service:", "service: ")
    return text[:1].upper() + text[1:]


def first_of(shown: int, count: int, table: str) -> str:
    return f"The first {shown:,} of {count:,}; the {table} table has all." if count > shown else ""
