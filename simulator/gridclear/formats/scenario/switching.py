"""The switching table, and the dates of the nodes table."""

import numpy as np

from gridclear.arrays import Ints
from gridclear.engine.clock import Clock
from gridclear.engine.constraints import Cells
from gridclear.engine.switching import FIELDS, Switching
from gridclear.formats.names import Names, Unknown
from gridclear.formats.scenario.dated_cells import Entries, dated_cells
from gridclear.formats.scenario.nodes import dated_nodes, physical_buses
from gridclear.formats.tables.table import Table
from gridclear.formats.tables.timeline import first_periods, row_times
from gridclear.network.tables import Network

ONE_WAY_NOTE = "A branch's reverse rating holds on the DC network, and not in AC or after an outage."


def read_switching(
    tables: list[Table], node_tables: list[Table], network: Network, clock: Clock, notes: list[str]
) -> Switching | None:
    """The user's table comes first."""
    nodes = dated_nodes(node_tables, network, clock)
    if not tables and nodes is None:
        return None
    blank = np.full((len(network.branches) + len(network.links), len(FIELDS)), np.nan)
    lines, changes, since = dated_cells(blank, [_entries(table, network, clock) for table in tables])
    if np.isfinite(since[: len(network.branches), -1]).any():
        notes.append(ONE_WAY_NOTE)
    for table in tables:
        _refuse_loops(table, lines, network, clock)
    return Switching(network, np.union1d(changes, nodes.period if nodes else 0), lines, nodes)


def _refuse_loops(table: Table, lines: Cells, network: Network, clock: Clock) -> None:
    """A row that moves one end of a line may put it where the other already is."""
    line = _lines(table, network)
    period = first_periods(row_times(table, line, clock.start, clock.dispatch_seconds))
    filed = np.hstack([[each.from_bus, each.to_bus] for each in (network.branches, network.links)]).T
    for each in np.unique(period).tolist():
        given = lines.matrix(lines.version(each))
        start, end = np.where(np.isnan(given[:, 1:3]), filed, given[:, 1:3]).T
        is_loop = ((start == end) & (given[:, 0] != 0))[line] & (period == each)
        table.refuse_rows(is_loop, "both ends are at one bus.", "Correct one, or take it out of service.")
    table.raise_problems()


def _entries(table: Table, network: Network, clock: Clock) -> Entries:
    line = _lines(table, network)
    given = {name: table.numbers(name, optional=True) for name in FIELDS}
    table.raise_problems()
    when = row_times(table, line, clock.start, clock.dispatch_seconds)
    for end in "from_bus", "to_bus":
        given[end] = physical_buses(table, given[end], network)
    is_link, has = line >= len(network.branches), {name: ~np.isnan(each) for name, each in given.items()}
    filed_mw = np.append(network.branches.rating, np.zeros(len(network.links)))[line]
    is_rated = np.isfinite(filed_mw) | has["rating"]
    checks = (
        (~np.any(list(has.values()), axis=0), "the row changes nothing.", "Fill in what is to change."),
        (
            has["in_service"] & ~np.isin(given["in_service"], (0, 1)),
            "in_service is not 1 or 0.",
            "Write one.",
        ),
        (is_link & (has["resistance"] | has["reactance"]), "a DC line has no impedance.", "Leave it empty."),
        (~is_link & (given["rating"] == 0), "the branch's rating is 0.", "Set in_service to 0 instead."),
        (has["reverse_rating"] & ~is_rated, "this branch has no rating.", "Give rating in this row too."),
    )
    for wrong, cause, fix in checks:
        table.refuse_rows(wrong, cause, fix)
    values = np.array(list(given.values()))
    field, rows = np.nonzero(~np.isnan(values))
    cell = len(FIELDS) * line[rows] + field
    order = np.lexsort((rows, when[rows], cell))
    again = (np.diff(cell[order]) == 0) & (when[rows[order]][1:] == when[rows[order]][:-1])
    for first, second in dict.fromkeys(zip(rows[order][:-1][again], rows[order][1:][again], strict=True)):
        cause = f"line {table.lines[first]} already gives this value for that time."
        table.refuse(second, cause, "Keep one, or give each the time from which it holds.")
    table.raise_problems()
    return cell, when[rows], values[field, rows]


def _lines(table: Table, network: Network) -> Ints:
    """By row: a position among the branches and then the DC lines."""
    names, units, found = Names(network, 0), len(network.units), dict[str, int]()
    for row, name in enumerate(texts := table.text("element")):
        if name not in found:
            try:
                if (line := names.term(name)[0] - units) < 0:
                    raise Unknown(
                        f"{name} is a unit.", "Name a branch or DC line; maintenance takes units out."
                    )
            except Unknown as error:
                line = 0
                table.refuse(row, *error.args)
            found[name] = line
    return np.array([found[name] for name in texts])
