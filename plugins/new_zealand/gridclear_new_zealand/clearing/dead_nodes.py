"""Nodes that are cut off: where their load goes, and what price they get."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridclear.model import Part, Report, Solved
from gridclear.plugin import Auction, Clearing, Violation
from gridclear_new_zealand.clearing.interval import Interval, interval_of
from gridclear_new_zealand.clearing.reserve_offers import TOLERANCE_MW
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


class Moves(NamedTuple):
    """Of load, between buses by position."""

    source: Ints
    target: Ints
    mw: Floats


def load_moves(auction: Auction, shed_mw: Floats) -> Moves:
    """What was shed at stranded nodes goes to their fallbacks, as in a schedule of SPD."""
    now = interval_of(auction)
    source = np.zeros(0, np.int64)
    if now.settings["moves_shed_load"] and shed_mw.any():
        source = np.flatnonzero(is_stranded(now) & (shed_mw > 0))
    target = fallbacks(now, source)
    source, target = source[target != source], target[target != source]
    return Moves(source, target, shed_mw[source])


def with_load_moved(auction: Auction, moves: Moves) -> Auction:
    demand_mw = auction.demand_mw[0].copy()
    demand_mw[moves.source] -= moves.mw
    np.add.at(demand_mw, moves.target, moves.mw)
    return replace(auction, demand_mw=demand_mw[None])


def with_moves_reported(cleared: Clearing, moves: Moves, numbers: Ints) -> Clearing:
    """Meters know load only at its own node. So what a fallback sheds is first that which it was given."""
    unserved_mw, violations = np.ravel(cleared.unserved_mw).copy(), list(cleared.violations)
    for source, target, mw in zip(*moves, strict=True):
        returned_mw = min(mw, unserved_mw[target])
        unserved_mw[target] -= returned_mw
        unserved_mw[source] += returned_mw
        if mw - returned_mw > TOLERANCE_MW:
            route = f"{numbers[source]} to {numbers[target]}"
            violations.append(Violation("load_moved", route, float(mw - returned_mw)))
    return replace(cleared, unserved_mw=unserved_mw[None], violations=violations)
