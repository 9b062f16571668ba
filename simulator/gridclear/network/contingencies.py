"""Outages, and what each leaves of a network."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.network.lodf import bridges
from gridclear.network.tables import RESPONSE_PREFIX, Network

Element = tuple[str, int]
"""A table ("unit", "branch" or "link") and a position in it."""


class Outage(NamedTuple):
    """Elements that fail together."""

    name: str
    elements: frozenset[Element]

    def of(self, table: str) -> list[int]:
        return sorted(index for kind, index in self.elements if kind == table)


def named_outages(network: Network, names: str | Sequence[str | Sequence[str]]) -> list[Outage]:
    """From "all" (each unit and each branch), or names and groups of names, spelled as in the network."""
    tables = {"unit": network.units.name, "branch": network.branches.name, "link": network.links.name}
    elements = [(name, (table, index)) for table in tables for index, name in enumerate(tables[table])]
    if isinstance(names, str):
        equipment = [(name, each) for name, each in elements if not name.startswith(RESPONSE_PREFIX)]
        return [Outage(name, frozenset([each])) for name, each in equipment if each[0] != "link"]
    known = dict(reversed(elements))
    groups = ([group] if isinstance(group, str) else group for group in names)
    return [Outage("+".join(group), frozenset(known[name] for name in group)) for group in groups]


class Roles(NamedTuple):
    """What decides whether a part of the grid can stay live."""

    online: Flags  # by unit
    generates: Flags
    has_load: Flags  # by bus
    spare_mw: Floats  # by bus: what its loads can take, less its units' minimum output


@dataclass(frozen=True, eq=False)
class Aftermath:
    """The network after one outage. Units and DC lines at dark buses are lost with them."""

    outage: Outage
    network: Network
    island: Ints
    online: Flags
    dark: Flags  # by bus: the outage de-energises it
    stand_in: Ints  # by bus: itself, or for a dark one a live bus that it was cut from
    offshoots: list[Flags]  # by bus: each part split off whose fate rests on its `spare_mw`

    def priced_as(self, shed_mw: Floats) -> Ints:
        """`stand_in`, but a part that sheds load even before the outage keeps its own price, the cap."""
        sheds = np.bincount(self.island, shed_mw > 0)[self.island] > 0
        return np.where(sheds, np.arange(len(sheds)), self.stand_in)

    @classmethod
    def of_nothing(cls, network: Network, online: Flags) -> "Aftermath":
        buses = np.arange(len(network.buses))
        return cls(Outage("", frozenset()), network, network.island, online, buses < 0, buses, [])


def aftermaths(network: Network, outages: Iterable[Outage], roles: Roles) -> list[Aftermath]:
    """Of the outages that take something in service.

    A part of the grid stays live if it has both a source and a load; a DC line counts as either. One that
    splits off from a larger part must also have load enough for its units' minimum output.
    """
    in_service = {
        "unit": roles.online,
        "branch": network.branches.in_service,
        "link": network.links.in_service,
    }
    is_bridge, found = bridges(network), []
    for outage in outages:
        lost = frozenset((table, index) for table, index in outage.elements if in_service[table][index])
        if lost:
            found.append(_aftermath(network, Outage(outage.name, lost), roles, is_bridge))
    return found


def _aftermath(before: Network, outage: Outage, roles: Roles, is_bridge: Flags) -> Aftermath:
    units, branches, links = before.units, before.branches, before.links
    online, closed, link_on = roles.online.copy(), branches.in_service.copy(), links.in_service.copy()
    lost_units, opened, lost_links = (outage.of(table) for table in ("unit", "branch", "link"))
    online[lost_units] = closed[opened] = link_on[lost_links] = False
    network = before.switched(closed, link_on) if opened or lost_links else before
    island = network.island if len(opened) > 1 or is_bridge[opened].any() else before.island
    if island is before.island and not (lost_units or lost_links):  # it only opens a loop
        return replace(Aftermath.of_nothing(before, online), outage=outage, network=network)
    ends = np.array([branches.from_bus[opened], branches.to_bus[opened]])
    terminals = np.array([links.from_bus, links.to_bus])

    def reaches(*buses: Ints) -> Flags:
        flagged = np.zeros(len(island), bool)
        flagged[island[np.concatenate(buses, axis=None)]] = True
        return flagged[island]

    cut = ends[:, island[ends[0]] != island[ends[1]]]
    touched = reaches(units.bus[lost_units], cut, terminals[:, lost_links])
    fed = reaches(units.bus[online & roles.generates], terminals[:, link_on])
    dark = touched & ~(fed & reaches(np.flatnonzero(roles.has_load), terminals[:, link_on]))
    smaller = np.unique(island[cut])
    smaller = np.delete(smaller, np.bincount(island)[smaller].argmax()) if cut.size else smaller
    firm = dark | reaches(units.bus[lost_units], terminals[:, link_on])
    offshoots = [island == each for each in smaller if not firm[island == each].any()]
    for part in offshoots:
        dark |= part & (roles.spare_mw @ part < 0)
    if (link_on & dark[terminals].any(axis=0)).any():
        network = before.switched(closed, link_on & ~dark[terminals].any(axis=0))

    stand_in = np.arange(len(island))
    for _ in opened:  # a dark part may hang from another
        for near, far in (*cut.T, *cut[::-1].T):
            if dark[stand_in[near]] and not dark[stand_in[far]]:
                stand_in[island == island[near]] = stand_in[far]
    return Aftermath(outage, network, island, online & ~dark[units.bus], dark, stand_in, offshoots)
