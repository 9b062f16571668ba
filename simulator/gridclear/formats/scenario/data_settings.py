"""The keys under [data]: a scenario's tables, and how they are read."""

import codecs
from collections import Counter
from os import PathLike, fspath
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from gridclear.errors import suggest
from gridclear.formats.scenario.refused import Refused
from gridclear.formats.tables.columns import TABLES
from gridclear.formats.tables.dialect import OTHER_TABLES, Marks
from gridclear.formats.tables.headers import column_name
from gridclear.formats.tables.measures import parts_of
from gridclear.market.rule import Options

Value = TypeVar("Value")


def by_table(values: dict[str, Value]) -> dict[str, Value]:
    for table in values.keys() - set(TABLES):
        raise Refused(f"there is no table {table!r}.", suggest(table, TABLES))
    return values


def _texts(value: Any) -> Any:
    """One, or a list of them."""
    texts = (
        [fspath(each) if isinstance(each, PathLike) else each for each in value]
        if isinstance(value, list | tuple)
        else value
    )
    if isinstance(texts, str | None) or (
        isinstance(texts, list) and texts and all(isinstance(each, str) and each for each in texts)
    ):
        return texts
    raise Refused(f"{str(value)[:60]!r} is not allowed.", "It should be a text in quotes, or a list of them.")


def _each_once(columns: dict[str, str | list[str]]) -> dict[str, str | list[str]]:
    headers = Counter(
        column_name(text) for each in columns.values() for text in ([each] if isinstance(each, str) else each)
    )
    for header in (header for header, count in headers.items() if count > 1 or not header):
        raise Refused(
            f"the header {header[:60]!r} is {'given twice' if header else 'empty'}.",
            "Give each column its own.",
        )
    return columns


def _marks(value: Any) -> Any:
    if isinstance(value, dict):
        by_table({table: each for table, each in value.items() if table != OTHER_TABLES})
    for each in value.values() if isinstance(value, dict) else ([value] if value is not None else []):
        if each not in get_args(Marks):
            raise Refused(f"{str(each)[:60]!r} is not allowed.", 'It should be "start" or "end".')
    return value


def _units(value: Any) -> Any:
    for unit in value.values() if isinstance(value, dict) else [value]:
        if not (isinstance(unit, str) and parts_of(unit)):
            raise Refused(
                f"{str(unit)[:60]!r} is no known unit.", 'Give one such as "MW", "kW", "%" or "pu".'
            )
    return value


Files = Annotated[str | list[str] | None, BeforeValidator(_texts)]
Headers = Annotated[str | list[str], BeforeValidator(_texts)]


class DataSettings(Options):
    demand: Files = None
    offers: Files = None
    units: Files = None
    machines: Files = None
    demand_forecast: Files = None
    availability: Files = None
    availability_forecast: Files = None
    reserves: Files = None
    reserves_forecast: Files = None
    rights: Files = None
    constraints: Files = None
    coordinates: Files = None
    fuels: Files = None
    heat_rates: Files = None
    maintenance: Files = None
    ratings: Files = None
    inflows: Files = None
    branches: Files = None
    buses: Files = None
    hubs: Files = None
    nodes: Files = None
    switching: Files = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    repeated_hour: Literal["refuse", "in-order"] = "refuse"
    gaps: Literal["refuse", "hold"] = "refuse"
    ignore_columns: list[str] = Field(default_factory=list)
    sheets: dict[str, str] = Field(default_factory=dict)
    columns: dict[str, Annotated[dict[str, Headers], AfterValidator(_each_once)]] = Field(
        default_factory=dict
    )
    time_marks: Annotated[Marks | dict[str, Marks] | None, BeforeValidator(_marks)] = None
    period_minutes: dict[str, Annotated[float, Field(ge=1, le=1440)]] = Field(default_factory=dict)
    values_in: dict[str, Annotated[str | dict[str, str], BeforeValidator(_units)]] = Field(
        default_factory=dict
    )
    band_mw: dict[str, Literal["width", "cumulative"]] = Field(default_factory=dict)

    @field_validator("sheets", "columns", "period_minutes", "values_in", "band_mw")
    @classmethod
    def _known_tables(cls, values: dict[str, Any]) -> dict[str, Any]:
        return by_table(values)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(codecs.lookup(name or "utf-8").name)
        except (LookupError, ValueError):
            raise Refused(
                f"there is no encoding {name!r}.", 'Use a name such as "cp1252" or "cp949".'
            ) from None
        return name
