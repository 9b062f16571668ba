"""How lines are connected and rated from period to period, and which buses make up each pricing node."""

from dataclasses import dataclass, replace

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.engine.constraints import Cells
from gridclear.network.tables import Branches, HvdcLinks, Network, Nodes

FIELDS = "in_service", "from_bus", "to_bus", "resistance", "reactance", "rating", "reverse_rating"


@dataclass(frozen=True, eq=False)
class DatedNodes:
    """By row of the nodes table, in time order. A node's latest rows replace all of its earlier ones."""

    position: Ints  # by node
    period: Ints
    rank: Ints  # rises with time, and is the same for rows of one time and table
    node: Ints
    bus: Ints
    weight: Floats

    def at(self, period: int) -> Nodes:
        begun, latest = self.period <= period, np.full(self.position.max() + 1, -1)
        np.maximum.at(latest, self.node[begun], self.rank[begun])
        holds = begun & (self.rank == latest[self.node]) & (self.weight > 0)
        return Nodes(self.position, self.node[holds], self.bus[holds], self.weight[holds])


@dataclass(frozen=True, eq=False)
class Switching:
    filed: Network
    changes: Ints  # the periods
    lines: Cells  # by branch and then DC line, and as in FIELDS; NaN for what is filed
    nodes: DatedNodes | None

    def applied(self, network: Network, period: int) -> Network:
        """`network` is the filed one after any trips and restorations, which hold whatever the table says."""
        of_branches, of_links = np.split(
            self.lines.matrix(self.lines.version(period)), [len(network.branches)]
        )
        return replace(
            network,
            branches=_branches(network.branches, self.filed.branches, of_branches.T),
            links=_links(network.links, self.filed.links, of_links.T),
            nodes=self.nodes.at(period) if self.nodes else network.nodes,
        )


def _branches(branches: Branches, filed: Branches, given: Floats) -> Branches:
    resistance, reactance, rating, reverse = given[3:]
    rating = _unless_empty(rating, branches.rating)
    return replace(
        branches.rated(rating),
        **_connected(branches, filed, given),  # type: ignore[arg-type]
        resistance=_unless_empty(resistance, branches.resistance),
        reactance=_unless_empty(reactance, branches.reactance),
        reverse_ratio=_unless_empty(reverse / rating, np.ones(len(rating))),
    )


def _links(links: HvdcLinks, filed: HvdcLinks, given: Floats) -> HvdcLinks:
    """Unless a reverse rating is given, a line that runs one way only goes on doing so."""
    rating, reverse = given[5:]
    least_mw = np.where(links.min_mw < 0, _unless_empty(-rating, links.min_mw), np.fmin(links.min_mw, rating))
    return replace(
        links,
        **_connected(links, filed, given),  # type: ignore[arg-type]
        min_mw=_unless_empty(0.0 - reverse, least_mw),
        max_mw=_unless_empty(rating, links.max_mw),
    )


def _connected(
    lines: Branches | HvdcLinks, filed: Branches | HvdcLinks, given: Floats
) -> dict[str, np.ndarray]:
    by_table = _unless_empty(given[0], filed.in_service.astype(float)) > 0
    return {
        "in_service": np.where(lines.in_service != filed.in_service, lines.in_service, by_table),
        "from_bus": _unless_empty(given[1], lines.from_bus.astype(float)).astype(np.int64),
        "to_bus": _unless_empty(given[2], lines.to_bus.astype(float)).astype(np.int64),
    }


def _unless_empty(given: Floats, usual: Floats) -> Floats:
    return np.where(np.isnan(given), usual, given)
