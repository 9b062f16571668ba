"""The nodes table: pricing nodes that spread over several buses."""

from dataclasses import fields, replace

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.engine.clock import Clock
from gridclear.engine.switching import DatedNodes
from gridclear.errors import InputError
from gridclear.formats.networks.case import Case
from gridclear.formats.scenario.document import Document
from gridclear.formats.scenario.new_lines import with_new_lines
from gridclear.formats.scenario.settings import Settings
from gridclear.formats.tables.table import Table
from gridclear.formats.tables.timeline import first_periods, row_times
from gridclear.network.tables import BusKind, Network, Nodes


def with_lines_and_nodes(case: Case, lines: list[Table], nodes: list[Table], notes: list[str]) -> Case:
    """In both lists, a user's table comes before that of a data set."""
    for table in reversed(lines):
        case = with_new_lines(table, case, notes)
    for table in reversed(nodes):
        case = _with_node_buses(table, case)
    if not nodes:
        return case
    node, bus, weight = map(
        np.concatenate, zip(*(_rows(table, case.network) for table in nodes), strict=True)
    )
    # Where the rows have dates, these stand for all times together, as a diagram shows them.
    pairs, first = np.unique([node[weight > 0], bus[weight > 0]], axis=1, return_index=True)
    spread = Nodes(np.unique(node), pairs[0], pairs[1], weight[weight > 0][first])
    return replace(case, network=replace(case.network, nodes=spread))


def dated_nodes(tables: list[Table], network: Network, clock: Clock) -> DatedNodes | None:
    """None if one table gives them once and for all. A data set's rows hold until the user's first do."""
    columns, since = [], np.full(len(network.buses), np.inf)
    for table in tables:
        node, bus, weight = _rows(table, network)
        when = row_times(table, node, clock.start, clock.dispatch_seconds)
        repeated = np.ones(len(table), bool)
        repeated[np.unique([node, bus, when.clip(-1e18)], axis=1, return_index=True)[1]] = False
        table.refuse_rows(repeated, "the node has this bus twice.", "Remove one.")
        table.raise_problems()
        columns.append(np.array([when, node, bus, weight])[:, when < since[node]])
        np.minimum.at(since, node, when)
    for table in tables:
        is_late = since[_rows(table, network)[0]] > 0
        table.refuse_rows(
            is_late, "the node has no buses at the start.", "Give it rows from the run's start."
        )
        table.raise_problems()
    if not columns or (len(tables) == 1 and np.isneginf(columns[0][0]).all()):
        return None
    assert network.nodes
    when, *positions, weight = np.hstack(columns)
    rank = np.unique(when, return_inverse=True)[1]
    node, bus = np.array(positions, np.int64)
    return DatedNodes(network.nodes.position, first_periods(when), rank, node, bus, weight)


def physical_buses(table: Table, numbers: Floats, network: Network) -> Floats:
    """Their positions; NaN where a cell is empty."""
    buses = network.buses
    position = np.array([buses.position.get(number, -1) for number in numbers.tolist()])
    is_given = ~np.isnan(numbers)
    table.refuse_rows(is_given & (position < 0), "the case has no such bus.", "Use a bus number of the case.")
    table.refuse_rows((position >= 0) & ~buses.in_service[position], "this bus is isolated.", "Use another.")
    is_node = np.isin(position, network.nodes.position if network.nodes else [])
    table.refuse_rows(is_node, "this bus is a pricing node.", "Use one of the buses that it spreads over.")
    return np.where(is_given, position, np.nan)


def refuse_ac_physics(settings: Settings, document: Document, to_replay: bool) -> None:
    """For a scenario with pricing nodes."""
    fix = 'Leave that out, or set data.nodes = "" and put units and demand at buses.'
    for key, is_asked in (
        (("checks", "ac"), settings.checks.ac),
        (("physics", "model"), settings.physics.model != "ideal"),
    ):
        if is_asked or to_replay:
            what = "a replay" if to_replay else "this"
            cause = f"{what} needs an AC power flow, which has no pricing nodes."
            raise InputError(document.problem(("data", "nodes") if to_replay else key, cause, fix))


def _with_node_buses(table: Table, case: Case) -> Case:
    """A new node is in the area and zone of its first bus."""
    network, buses = case.network, case.network.buses
    number, of_bus = table.numbers("node", whole=True), table.numbers("bus", whole=True)
    table.raise_problems()
    bus = physical_buses(table, of_bus, network)
    ends = [
        getattr(lines, end) for lines in (network.branches, network.links) for end in ("from_bus", "to_bus")
    ]
    is_connected = np.isin(number, buses.number[np.concatenate(ends)]) | np.isin(number, of_bus)
    table.refuse_rows(
        is_connected, "a bus of the grid has this number.", "Give the node a number of its own."
    )
    table.refuse_rows(number < 0, "node is below 0.", "Give it a positive whole number.")
    table.raise_problems()
    first = np.sort(np.unique(number, return_index=True)[1])
    new = first[~np.isin(number[first], buses.number)]
    like = np.append(np.arange(len(buses)), bus[new].astype(np.int64))
    columns = {
        each.name: np.broadcast_to(getattr(buses, each.name), len(buses))[like] for each in fields(buses)
    }
    own = {
        "number": number[new],
        "kind": BusKind.PQ,
        "load_mw": 0,
        "load_mvar": 0,
        "shunt_mw": 0,
        "shunt_mvar": 0,
    }
    for name, value in own.items():
        columns[name][len(buses) :] = value
    names = list(case.bus_names) if len(case.bus_names) == len(buses) else [""] * len(buses)
    given = {node: name for node, name in zip(number.tolist(), table.text("name"), strict=True) if name}
    names = [
        given.get(node, name)
        for node, name in zip(columns["number"].tolist(), names + [""] * len(new), strict=True)
    ]
    return replace(
        case,
        network=replace(network, buses=replace(buses, **columns)),
        bus_names=names,
        coordinates=None if case.coordinates is None else case.coordinates[like],
    )


def _rows(table: Table, network: Network) -> tuple[Ints, Ints, Floats]:
    """The positions of each row's node and bus, and its weight."""
    position = network.buses.position
    node, bus = (
        np.array([position[each] for each in table.numbers(name).tolist()]) for name in ("node", "bus")
    )
    weight = table.numbers("weight") if "weight" in table else np.ones(len(table))
    table.raise_problems()
    return node, bus, weight
