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
        Column("min_mvar", "Mvar", "the case's, else minus half its capacity", "A generator's least Mvar"),
        Column("max_mvar", "Mvar", "the case's, else half its capacity", "A generator's most Mvar"),
        Column("mvar_per_mw", "", "the case's, else 0", "The Mvar that a load takes with each MW"),
        Column("withheld_mw", "MW", "0", "Contracted reserve, kept free below `max_mw`", 0),
        Column("reserve_up_price", "$/MWh", "no offer", "For each MW held ready to add to the grid", 0),
        Column("reserve_down_price", "$/MWh", "no offer", "For each MW held ready to take from it", 0),
    ),
)

BRANCH_COSTS = Layout(
    "costs",
    (
        Column("branch", "", None, "A name such as `1-2`, or the row in the case, from 1"),
        Column("cost", "$ a year", None, "What is to be recovered for it", 0),
    ),
)

_NOT_USED = "not used"
MACHINES = Layout(
    "machines",
    (
        Column("unit", "", None, "A generator's name"),
        Column("bus", "", "the case's", "Its bus number, as a check"),
        Column("mva", "MVA", "the system base", "The base of this row's values, and the unit's size", 0),
        Column("h", "s", "5; 1.5 for a condenser", "Inertia constant", 0),
        Column("ra", "pu", "0", "Stator resistance", 0),
        Column("xd", "pu", "1.2", "Synchronous reactance, direct axis", 0),
        Column("xq", "pu", "0.7", "Synchronous reactance, quadrature axis", 0),
        Column("ka", "", "200", "Regulator gain", 0),
        Column("ke", "", "1", "Exciter constant"),
        Column("vrmin", "pu", "-3", "Least regulator output, which is `ke` times the field voltage"),
        Column("vrmax", "pu", "3", "Most regulator output"),
        Column("r", "pu", "0.05", "Droop: speed for each unit of power", 0),
        Column("tg", "s", "0.2", "Valve lag", 0),
        Column("tch", "s", "2", "Turbine lag", 0),
        Column("pmin", "pu", "the case's", "Least shaft power"),
        Column("pmax", "pu", "the case's", "Most shaft power"),
        Column("agc", "", "1 / `r`, or 0 if any unit has one", "Weight in sharing AGC's work", 0),
        Column("xd1", "pu", _NOT_USED, "Transient reactance, direct axis", 0),
        Column("xq1", "pu", _NOT_USED, "Transient reactance, quadrature axis", 0),
        Column("td01", "s", _NOT_USED, "Open-circuit time constant, direct axis", 0),
        Column("tq01", "s", _NOT_USED, "Open-circuit time constant, quadrature axis", 0),
        Column("ta", "s", _NOT_USED, "Regulator lag", 0),
        Column("te", "s", _NOT_USED, "Exciter lag", 0),
        Column("kf", "", _NOT_USED, "Rate feedback gain", 0),
        Column("tf", "s", _NOT_USED, "Rate feedback lag", 0),
    ),
)
