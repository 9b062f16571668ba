"""The columns of the input tables. Parsing, error messages and the manual all come from here."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    default: str | None  # in words; None if the column is required
    meaning: str
    at_least: float | None = None


@dataclass(frozen=True)
class Layout:
    name: str
    columns: tuple[Column, ...]
    bus_columns: bool = False  # whether a bus number may head a column

    def __getitem__(self, name: str) -> Column | None:
        return next((column for column in self.columns if column.name == name), None)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def markdown(self) -> str:
        rows = [f"| `{c.name}` | {c.unit} | {c.default or 'required'} | {c.meaning} |" for c in self.columns]
        return "\n".join(["| Column | Unit | Default | Meaning |", "|---|---|---|---|", *rows])


DEMAND = Layout(
    "demand",
    (
        Column("time", "date-time", "use `period`", "When the row starts to hold"),
        Column("period", "", "use `time`", "The dispatch period, from 1, in which the row starts to hold", 1),
        Column("scale", "", "1", "Multiplies the case's MW and Mvar at buses without a column", 0),
        Column(
            "total", "MW", "the case's", "All load; buses without a column share the rest as in the case", 0
        ),
        Column("loss", "MW", "0", "Forecast loss, bought at the reference bus", 0),
    ),
    bus_columns=True,
)

OFFERS = Layout(
    "offers",
    (
        Column("unit", "", None, "The unit's name"),
        Column("mw", "MW", None, "The band's width; a unit's bands stack from 0 MW", 0),
        Column("price", "$/MWh", None, "Rises from band to band for a generator, and falls for a load"),
        Column("band", "", "row order", "The band's place in its unit's stack"),
        Column("time", "date-time", "the start", "When these rows replace all of the unit's bands"),
        Column("period", "", "1", "The same, as a dispatch period from 1", 1),
    ),
)

UNITS = Layout(
    "units",
    (
        Column("unit", "", None, "A unit of the case, or a new name, which adds a unit"),
        Column("bus", "", "the case's", "The bus number; a new unit needs one"),
        Column("kind", "", "the case's, else generator", "`generator` or `load`"),
        Column("owner", "", "the unit's name", "Who bids for it"),
        Column("min_mw", "MW", "the case's, else 0", "Least output; for a load, least consumption"),
        Column("max_mw", "MW", "the case's, else its bands", "Most output; for a load, most consumption"),
        Column("ramp_up", "MW/min", "no limit", "How fast output, or a load's consumption, can rise", 0),
        Column("ramp_down", "MW/min", "no limit", "How fast it can fall", 0),
        Column("initial_mw", "MW", "a free start", "Output or consumption before the first period"),
        Column("mvar_per_mw", "", "the case's, else 0", "The Mvar that a load takes with each MW"),
        Column("withheld_mw", "MW", "0", "Contracted reserve, kept free below `max_mw`", 0),
    ),
)
