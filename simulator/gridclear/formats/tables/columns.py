"""The columns of the input tables. Parsing, error messages and the manual all come from here."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest

NAMES = frozenset(
    {
        "unit",
        "owner",
        "holder",
        "constraint",
        "element",
        "branch",
        "fuel",
        "technology",
        "name",
        "zone",
        "hub",
    }
)
"""Columns whose cells are names, even if they look like numbers."""
BUS_COLUMNS = frozenset({"bus", "from_bus", "to_bus", "source", "sink"})
"""Those whose cells are buses, by number or by name."""


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    default: str | None  # in words; None if the column is required
    meaning: str
    at_least: float | None = None
    full_mw: float | None = None  # of which a value in % or per unit is a share


@dataclass(frozen=True)
class Layout:
    name: str
    columns: tuple[Column, ...]
    bus_columns: bool = False  # whether a bus number may head a column
    others_unused: bool = False  # whether it may have other columns, as another project's files do
    long_label: str = ""  # of a series: the column that names what each row is about, if it is long
    bands: tuple[str, ...] = ()  # the columns that may come once for each band, as mw1, price1, mw2, ...

    def __getitem__(self, name: str) -> Column | None:
        return self._by_name.get(name)

    @cached_property
    def _by_name(self) -> dict[str, Column]:
        return {column.name: column for column in reversed(self.columns)}

    def headed_by(self, names: Iterable[str], full_mw: Iterable[float] = ()) -> "Layout":
        """With a column of MW for each name, as a header is read."""
        more = (Column(name, "MW", "none", "MW", 0, mw) for name, mw in zip_longest(names, full_mw))
        return replace(self, columns=(*self.columns, *more))

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @cached_property
    def required(self) -> set[str]:
        return {column.name for column in self.columns if column.default is None}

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
    long_label="bus",
)

DEMAND_FORECAST = replace(DEMAND, name="demand_forecast", columns=DEMAND.columns[:-1])
AVAILABILITY = Layout("availability", DEMAND.columns[:2], long_label="unit")
AVAILABILITY_FORECAST = replace(AVAILABILITY, name="availability_forecast")
RATINGS = replace(AVAILABILITY, name="ratings", long_label="branch")
INFLOWS = replace(AVAILABILITY, name="inflows")
RESERVES = replace(AVAILABILITY, name="reserves", long_label="product")
RESERVES_FORECAST = replace(RESERVES, name="reserves_forecast")

OFFERS = Layout(
    "offers",
    (
        Column("unit", "", None, "The unit's name"),
        Column(
            "mw",
            "MW",
            None,
            "The band's width, stacked from 0 MW; negative for a store's or a virtual bid to buy",
        ),
        Column("price", "$/MWh", None, "Rises from band to band for a generator, and falls for a load"),
        Column("band", "", "row order", "The band's place in its unit's stack"),
        Column("time", "date-time", "the start", "When these rows replace all of the unit's bands"),
        Column("period", "", "1", "The same, as a dispatch period from 1", 1),
    ),
    bands=("mw", "price"),
)

STORAGE = (
    Column("energy_mwh", "MWh", "none; a store needs it", "What a store can hold", 0),
    Column("initial_mwh", "MWh", "0", "What it holds at the start", 0),
    Column(
        "final_mwh", "MWh", "`initial_mwh`", "What each day-ahead plan must leave; with inflows, the run", 0
    ),
    Column("charge_efficiency", "", "1", "The share of what it takes that is stored"),
    Column("discharge_efficiency", "", "1", "The share of what it gives up that reaches the grid"),
    Column("standing_loss", "per hour", "0", "The share of what it holds that is lost", 0),
)

COMMITMENT = (
    Column("commit", "", "day-ahead", "`day-ahead`, `fast` (real time may start it too) or `always` (on)"),
    Column(
        "start_hours", "h", "by `commit`", "The notice that a start needs, in any stage or in real time", 0
    ),
    Column("no_load_cost", "$/h", "the cost curve's, else 0", "The cost of being on, besides its bands"),
    Column("start_cost", "$", "the case's, else 0", "Of a start; of a hot one if there are others", 0),
    Column("warm_start_cost", "$", "`start_cost`", "Of a start after `warm_after_hours` off", 0),
    Column("warm_after_hours", "h", "never", "The time off from which a start is warm", 0),
    Column("cold_start_cost", "$", "`warm_start_cost`", "Of a start after `cold_after_hours` off", 0),
    Column("cold_after_hours", "h", "never", "The time off from which a start is cold", 0),
    Column("stop_cost", "$", "the case's, else 0", "Of a stop", 0),
    Column("min_up_hours", "h", "0", "The least time on, once started", 0),
    Column("min_down_hours", "h", "0", "The least time off, once stopped", 0),
    Column("start_mw", "MW", "`min_mw` and a ramp", "The most output in the interval of a start", 0),
    Column("stop_mw", "MW", "`min_mw` and a ramp", "The most output in the interval before a stop", 0),
    Column(
        "initial_hours", "h", "long; on if it has `initial_mw`", "How long it has been on, or (negative) off"
    ),
)

FUEL_USE = (
    Column("heat_rate", "fuel/MWh", "none", "With this or bands of it, the unit bids its fuel", 0),
    Column("variable_cost", "$/MWh", "0 with a heat rate", "Besides fuel; it replaces the case's cost curve"),
    Column("no_load_fuel", "fuel/h", "0", "What it burns for being on"),
    Column("start_fuel", "fuel", "0", "What a start burns; a hot one if there are others", 0),
    Column("warm_start_fuel", "fuel", "`start_fuel`", "What a warm start burns", 0),
    Column("cold_start_fuel", "fuel", "`warm_start_fuel`", "What a cold start burns", 0),
    Column("fuel_price_adder", "$/fuel", "0", "Added to its fuel's price, as for delivery", 0),
    Column("co2_t", "t/fuel", "its fuel's", "What it emits for each unit of fuel", 0),
    Column(
        "co2_rate", "t/MWh", "0", "What it emits besides; the carbon price on that is added to any bid", 0
    ),
)

UNITS = Layout(
    "units",
    (
        Column("unit", "", None, "A unit of the case, or a new name, which adds a unit"),
        Column("bus", "", "the case's", "The bus number; a new unit needs one"),
        Column(
            "kind",
            "",
            "the case's, else generator",
            "`generator`, `load`, `storage`, `virtual` or `interruptible`",
        ),
        Column("in_service", "", "the case's status, else 1", "1, or 0 for a unit that is out throughout", 0),
        Column("owner", "", "the unit's name", "Who bids for it"),
        Column(
            "technology", "", "the case's `genfuel`, else its fuel", "Any name, by which units are grouped"
        ),
        Column(
            "fuel", "", "the case's `genfuel`", "A fuel of the fuels table; without a heat rate, any name"
        ),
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
        Column("mttf_hours", "h", "never fails", "Mean time to failure, if forced outages are drawn", 0),
        Column("mttr_hours", "h", "never fails", "Mean time to repair", 0),
        *STORAGE,
        *COMMITMENT,
        *FUEL_USE,
    ),
)

FUELS = Layout(
    "fuels",
    (
        Column("fuel", "", None, "Its name"),
        Column("price", "$/fuel", "as before", "Each fuel needs one from the start", 0),
        Column("co2_t", "t/fuel", "as before, else 0", "The CO2 that burning it emits", 0),
        Column("time", "date-time", "the start", "When the row's filled cells replace earlier ones"),
        Column("period", "", "1", "The same, as a dispatch period from 1", 1),
    ),
)

HEAT_RATES = Layout(
    "heat_rates",
    (
        Column("unit", "", None, "The unit's name"),
        Column("mw", "MW", None, "The band's width, stacked from 0 MW in row order; the last goes on", 0),
        Column("heat_rate", "fuel/MWh", None, "For each further MWh in the band; it never falls", 0),
    ),
    bands=("mw", "heat_rate"),
)

MAINTENANCE = Layout(
    "maintenance",
    (
        Column("element", "", None, "A unit, branch or DC line"),
        Column("start", "date-time", None, "When it goes out"),
        Column("end", "date-time", None, "When it is back"),
        Column("mw", "MW", "0", "The capacity or rating that is left meanwhile", 0),
    ),
)

BRANCHES = Layout(
    "branches",
    (
        Column(
            "branch", "", "a new line", "A branch of the case, which the row changes; or a DC line to name"
        ),
        Column("name", "", "its two buses", "What to call it, in other tables and in results"),
        Column("from_bus", "", "none; a new line needs it", "A bus number"),
        Column("to_bus", "", "none; a new line needs it", "A bus number"),
        Column("kind", "", "ac", "Or `dc`, for a new DC line"),
        Column("reactance", "pu", "the case's; a new branch needs it", "On the system base"),
        Column("resistance", "pu", "the case's, else 0", "Likewise"),
        Column("charging", "pu", "the case's, else 0", "Total susceptance"),
        Column("rating", "MW", "the case's, else no limit", "For a DC line, each way", 0),
        Column("emergency_rating", "MW", "in its old ratio to `rating`", "After an outage", 0),
        Column("loss_rate", "", "0", "The share of its flow that a DC line loses", 0),
    ),
)

BUSES = Layout(
    "buses",
    (
        Column("bus", "", None, "The bus number"),
        Column("name", "", "the case's", "Any name"),
        Column("zone", "", "the case's area; with only one, its zone", "Any name"),
    ),
)

HUBS = Layout(
    "hubs",
    (
        Column("hub", "", None, "Its name; the rows with one name make one hub"),
        Column("bus", "", None, "The bus number"),
        Column("weight", "", "1, without this column", "Its part in the hub's price", 0),
    ),
)

NODES = Layout(
    "nodes",
    (
        Column("node", "", None, "Its bus number: a new one, or that of a bus with no branch"),
        Column("bus", "", None, "The number of a bus that it spreads over"),
        Column("weight", "", "1, without this column", "That bus's part in it; 0 for none", 0),
        Column("name", "", "its number", "What to call a new node"),
        Column("time", "date-time", "the start", "When these rows replace all of the node's"),
        Column("period", "", "1", "The same, as a dispatch period from 1", 1),
    ),
)

SWITCHING = Layout(
    "switching",
    (
        Column("element", "", None, "A branch or DC line"),
        Column("in_service", "", "as before", "1 or 0", 0),
        Column("from_bus", "", "as before", "The bus number that its from end is switched to"),
        Column("to_bus", "", "as before", "The same for its to end"),
        Column("resistance", "pu", "as before", "Of a branch, on the system base"),
        Column("reactance", "pu", "as before", "Likewise"),
        Column("rating", "MW", "as before", "From the from end; both ways, without `reverse_rating`", 0),
        Column("reverse_rating", "MW", "as before", "Toward the from end, on the DC network", 0),
        Column("time", "date-time", "the start", "When the row's filled cells replace earlier ones"),
        Column("period", "", "1", "The same, as a dispatch period from 1", 1),
    ),
)

CONSTRAINTS = Layout(
    "constraints",
    (
        Column("constraint", "", None, "Its name; the rows with one name make one constraint"),
        Column("element", "", "none in this row", "A unit, branch or DC line whose MW count"),
        Column("coefficient", "per MWh", "1, without this column", "Multiplies the element's MW"),
        Column("min", "by `per`", "as before, else none", "The least that the sum may be"),
        Column("max", "by `per`", "as before, else none", "The most that it may be"),
        Column(
            "per",
            "",
            "as before, else `hour`",
            "Or `period`; or for a budget `day`, `week`, `month`, `year` or `run`",
        ),
        Column("breach_price", "$", "as before, else none", "It gives way if keeping it would cost more"),
        Column("time", "date-time", "the start", "When the row's filled cells replace earlier ones"),
        Column("period", "", "1", "The same, as a dispatch period from 1", 1),
    ),
)

RIGHTS = Layout(
    "rights",
    (
        Column("holder", "", None, "Any name; that of a unit, or `demand:8`, adds to its account"),
        Column("source", "", None, "The bus number that the right runs from"),
        Column("sink", "", None, "The bus number that it runs to"),
        Column("mw", "MW", None, "Its size", 0),
        Column("kind", "", "obligation", "`obligation`, or `option`, which never pays in"),
        Column("start", "date-time", "the run's start", "When it starts to hold"),
        Column("end", "date-time", "the run's end", "When it stops"),
    ),
)

COORDINATES = Layout(
    "coordinates",
    (
        Column("bus", "", None, "The bus number"),
        Column("x", "any", None, "Its place from left to right, or its longitude"),
        Column("y", "the same", None, "Its place from bottom to top, or its latitude"),
    ),
)

BRANCH_COSTS = Layout(
    "costs",
    (
        Column("branch", "", None, "A name such as `1-2`, or the row in the case, from 1"),
        Column("cost", "$ a year", None, "What is to be recovered for it", 0),
    ),
)

MACHINES = Layout(
    "machines",
    (
        Column("unit", "", None, "A generator's name"),
        Column("bus", "", "the case's", "Its bus number, as a check"),
        Column("mva", "MVA", "the system base", "The base of this row's values, and the unit's size", 0),
        Column("kind", "", "by its technology", "`synchronous` or `inverter`"),
        Column("h", "s", "5; 1.5 for a condenser; 0 for an inverter", "Inertia constant", 0),
        Column("d", "pu", "0", "Damping: power for each unit of speed", 0),
        Column("ra", "pu", "0", "Stator resistance", 0),
        Column("xd", "pu", "1.2", "Synchronous reactance, direct axis", 0),
        Column("xq", "pu", "0.7", "Synchronous reactance, quadrature axis", 0),
        Column("ka", "", "200; 20 for an inverter", "Regulator gain", 0),
        Column("ke", "", "1", "Exciter constant"),
        Column("vrmin", "pu", "-3", "Least regulator output, which is `ke` times the field voltage"),
        Column("vrmax", "pu", "3", "Most regulator output"),
        Column(
            "control",
            "",
            "`voltage` with a Mvar range at a PV bus",
            "What an inverter holds: `voltage` or `mvar`",
        ),
        Column("imax", "pu", "1.1", "An inverter's current limit", 0),
        Column(
            "governor",
            "",
            "`TGOV1`; for an inverter `none`, or `FFR` if it is a store or has `r`",
            "A model's name, or `none`",
        ),
        Column("r", "pu", "0.05", "Droop: speed for each unit of power", 0),
        Column("dead_band", "pu", "0", "The governor's, to either side of nominal speed", 0),
        Column("tg", "s", "the model's; 0.2 for `TGOV1`", "Valve lag", 0),
        Column("tch", "s", "the model's; 2 for `TGOV1`", "Turbine lag", 0),
        Column("pmin", "pu", "the case's", "Least shaft power"),
        Column("pmax", "pu", "the case's", "Most shaft power"),
        Column("agc", "", "1 / `r`, or 0 if any unit has one", "Weight in sharing AGC's work", 0),
        Column("xd1", "pu", "`xd` / 4", "Transient reactance, direct axis", 0),
        Column("xq1", "pu", "`xd1`, up to `xq`", "Transient reactance, quadrature axis", 0),
        Column("td01", "s", "6", "Open-circuit time constant, direct axis", 0),
        Column("tq01", "s", "0.1", "Open-circuit time constant, quadrature axis", 0),
        Column("ta", "s", "0.02", "Regulator lag", 0),
        Column("te", "s", "0.1; 1 for an inverter", "Exciter lag", 0),
        Column("kf", "", "0.05", "Rate feedback gain", 0),
        Column("tf", "s", "1", "Rate feedback lag", 0),
    ),
)

TABLES = tuple(
    layout.name
    for layout in (
        DEMAND, OFFERS, UNITS, MACHINES, DEMAND_FORECAST, AVAILABILITY, AVAILABILITY_FORECAST, RESERVES,
        RESERVES_FORECAST, RIGHTS, CONSTRAINTS, COORDINATES, FUELS, HEAT_RATES, MAINTENANCE, RATINGS, INFLOWS,
        BRANCHES, BUSES, HUBS, NODES, SWITCHING,
    )
)  # fmt: skip
"""Those of a scenario."""
