"""What a scenario tells the reader of its tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Literal
from zoneinfo import ZoneInfo

from gridclear.formats.cells import DateOrder, Decimal
from gridclear.formats.names import BusNames

Marks = Literal["start", "end"]
OTHER_TABLES = "default"  # in `time_marks`


@dataclass(frozen=True)
class Dialect:
    """The scenario's answers to what a table may leave open. Mappings are by table."""

    zone: ZoneInfo
    encoding: str | None = None
    decimal: Decimal | None = None
    date_order: DateOrder | None = None
    repeated_hour: Literal["refuse", "in-order"] = "refuse"
    ignore_columns: Sequence[str] = ()
    sheets: Mapping[str, str] = field(default_factory=dict)
    has_scenario: bool = True
    columns: Mapping[str, Mapping[str, str | list[str]]] = field(default_factory=dict)
    time_marks: Mapping[str, Marks] = field(default_factory=dict)
    period_minutes: Mapping[str, float] = field(default_factory=dict)
    values_in: Mapping[str, str | Mapping[str, str]] = field(default_factory=dict)
    band_mw: Mapping[str, Literal["width", "cumulative"]] = field(default_factory=dict)
    holds_gaps: bool = False
    first_day: date | None = None  # of the run, if the scenario gives it
    dispatch_minutes: float = 5
    trading_minutes: float = 30
    currency: str = "$"
    buses: BusNames | None = field(default_factory=BusNames)  # None until the network has been read
    units_seen: dict[str, tuple[str, str]] = field(default_factory=dict)
    """The currency and the unit of fuel that a table has stated, each with its file. All must agree."""

    def marks_of(self, table: str) -> Marks | None:
        return self.time_marks.get(table) or self.time_marks.get(OTHER_TABLES)
