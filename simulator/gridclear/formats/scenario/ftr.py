"""The table of financial transmission rights."""

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.engine.clock import Clock
from gridclear.errors import suggest
from gridclear.formats.names import Names, Unknown
from gridclear.formats.tables.table import Table
from gridclear.formats.tables.timeline import Stamps, Timeline
from gridclear.network.tables import Network
from gridclear.settlement.accounts import BALANCING, DEMAND_PREFIX, OPERATOR
from gridclear.settlement.ftr import Ftrs, Shortfall

KINDS = ("obligation", "option")


def read_rights(
    table: Table,
    network: Network,
    names: Names,
    timeline: Timeline,
    clock: Clock,
    shortfall: Shortfall,
    notes: list[str],
) -> Ftrs:
    source, sink = (_buses(table, column, names) for column in ("source", "sink"))
    mw, holders = table.numbers("mw"), _holders(table, network)
    kinds = [kind.casefold() or KINDS[0] for kind in table.text("kind")]
    for row, kind in enumerate(kinds):
        if kind not in KINDS:
            table.refuse(row, f"{kind[:40]!r} is not a kind of right.", suggest(kind, KINDS))
    start, end = _moments(table, "start", timeline, -np.inf), _moments(table, "end", timeline, np.inf)
    table.raise_problems()
    table.refuse_rows(end <= start, "end is not after start.", "Correct one.")
    table.refuse_rows(source == sink, "source and sink are one bus.", "Correct one.")
    closed = network.switched(np.ones(len(network.branches), bool), network.links.in_service).island
    table.refuse_rows(
        closed[source] != closed[sink], "no branches join source and sink.", "Keep a right within an island."
    )
    table.raise_problems()
    if idle := np.count_nonzero((end <= 0) | (start >= clock.periods)):
        notes.append(f"{idle:,} of the {len(table):,} rights hold at no time of the run, and pay nothing.")
    return Ftrs(holders, source, sink, mw, np.array(kinds) == "option", start, end, shortfall)


def _buses(table: Table, column: str, names: Names) -> Ints:
    buses = np.zeros(len(table), np.int64)
    for row, number in enumerate(table.numbers(column).tolist()):
        try:
            buses[row] = 0 if np.isnan(number) else names.bus(number)
        except Unknown as error:
            table.refuse(row, *error.args)
    return buses


def _holders(table: Table, network: Network) -> tuple[str, ...]:
    """A unit, or a bus's demand, holds a right under the name that it has in the accounts."""
    demands = [f"{DEMAND_PREFIX}{number}" for number in network.buses.number]
    spelling = {name.casefold(): name for name in (*network.units.name, *demands)}
    for row, name in enumerate(table.text("holder")):
        key = name.casefold()
        if key in ("", OPERATOR, BALANCING) or (key.startswith(DEMAND_PREFIX) and key not in spelling):
            table.refuse(row, f"{name[:40]!r} cannot hold a right.", "Give another name.")
    return tuple(spelling.setdefault(name.casefold(), name) for name in table.text("holder"))


def _moments(table: Table, column: str, timeline: Timeline, default: float) -> Floats:
    (rows, times), moments = table.optional_times(column), np.full(len(table), default)
    moments[rows] = timeline.in_periods(Stamps("time", times))
    return moments
