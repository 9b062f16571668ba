"""Nodes that are cut off: where their load goes, and what price they get."""

from dataclasses import replace

import numpy as np

from gridclear.model import Part, Report, Solved
from gridclear.plugin import Auction, Violation
from gridclear_new_zealand.clearing.interval import Interval, interval_of
from gridclear_new_zealand.terms import Flags, Floats, Ints


class DeadPrices(Part):
    """A dead bus has the price 0. In RTD and PRSS, a dead node has that of its fallback."""

    def report(self, solved: Solved, report: Report) -> None:
        now = interval_of(solved.model.auction)
        lmp = report.lmp[0] * now.is_live
        if now.settings["moves_prices"]:
            dead = np.flatnonzero(~now.is_live)
            lmp[dead] = lmp[fallbacks(now, dead)]
        report.lmp = lmp[None]


def fallbacks(now: Interval, nodes: Ints) -> Ints:
    """For each, the first live node along its chain of fallbacks; or itself, if there is none."""
    rows = now.rows("fallbacks")
    following = dict(zip(now.buses(rows["node"]).tolist(), now.buses(rows["fallback"]).tolist(), strict=True))
    found = nodes.copy()
    for at, node in enumerate(nodes.tolist()):
        passed = {node}
        while (node := following.get(node, node)) not in passed and not now.is_live[node]:
            passed.add(node)
        if now.is_live[node]:
            found[at] = node
    return found


def is_stranded(now: Interval) -> Flags:
    """By bus: a node that is dead, or one of whose outage branches is out."""
    rows, network = now.rows("outage_branches"), now.network
    in_service = np.concatenate([network.branches.in_service, network.links.in_service, [False]])
    stranded = ~now.is_live
    stranded[now.buses(rows["node"][~in_service[now.lines(rows["branch"])]])] = True
    return stranded


def with_load_moved(auction: Auction, shed_mw: Floats) -> tuple[Auction, list[Violation]]:
    """What was shed at stranded nodes goes to their fallbacks, as in a schedule of SPD."""
    now = interval_of(auction)
    if not (now.settings["moves_shed_load"] and shed_mw.any()):
        return auction, []
    source = np.flatnonzero(is_stranded(now) & (shed_mw > 0))
    target = fallbacks(now, source)
    source, target = source[target != source], target[target != source]
    demand_mw, number = auction.demand_mw[0].copy(), auction.network.buses.number
    demand_mw[source] -= shed_mw[source]
    np.add.at(demand_mw, target, shed_mw[source])
    moved = [
        Violation("load_moved", f"{number[start]} to {number[end]}", float(shed_mw[start]))
        for start, end in zip(source, target, strict=True)
    ]
    return replace(auction, demand_mw=demand_mw[None]), moved
