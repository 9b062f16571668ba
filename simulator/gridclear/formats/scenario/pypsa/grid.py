"""What changes in a PyPSA network's grid from snapshot to snapshot: loads, ratings and the range of links."""

from dataclasses import replace

import numpy as np

from gridclear.formats.networks.objects.columns import column
from gridclear.formats.networks.objects.pypsa_components import Components, changes, held_at, times_size
from gridclear.formats.scenario.pypsa.draft import Draft

CLOSED_MW = 1e-6  # a rating of 0 would be no limit


def add_grid(draft: Draft, components: Components) -> None:
    _add_demand(draft, components)
    _add_ratings(draft, components)
    _add_link_ranges(draft, components)
    buses = components.first["buses"]
    if "country" in buses:  # as in PyPSA-Eur
        zones = zip(draft.network.buses.number.tolist(), buses.country.fillna(""), strict=True)
        draft.buses += [{"bus": number, "zone": str(zone)} for number, zone in zones if zone]


def _add_demand(draft: Draft, components: Components) -> None:
    if draft.placed.count == 1:
        return
    loads, numbers = components.first["loads"], draft.network.buses.number
    mw = components.series("loads", "p_set") * -column(loads, "sign", -1) * components.is_active("loads")
    bus = components.first["buses"].index.get_indexer(loads.bus)
    by_bus = {str(numbers[at]): mw[:, bus == at].sum(axis=1) for at in np.unique(bus[changes(mw)])}
    # Even if no load changes, the table tells plans where the snapshots end.
    draft.series["demand"] = by_bus or {"scale": np.ones(1)}


def _add_ratings(draft: Draft, components: Components) -> None:
    branches, offset = draft.network.branches, 0
    rating = branches.rating.copy()
    for kind in "lines", "transformers":
        frame = getattr(components.grid, kind)  # where a transformer's type has given it a size
        mw = times_size(components.series(kind, "s_max_pu", 1), column(frame, "s_nom"))
        for at in np.flatnonzero(changes(mw) & components.is_active(kind)):
            draft.series["ratings"][branches.name[offset + at]] = mw[:, at].clip(CLOSED_MW)
            rating[offset + at] = mw[:, at].max()
        offset += len(frame)
    draft.network = replace(draft.network, branches=replace(branches, rating=rating, emergency_rating=rating))


def _add_link_ranges(draft: Draft, components: Components) -> None:
    frame, links = components.first["links"], draft.network.links
    least, most = components.series("links", "p_min_pu"), components.series("links", "p_max_pu", 1)
    least = np.where(column(frame, "committable"), least.clip(max=0), least)
    low, high = (times_size(shares, column(frame, "p_nom")) for shares in (least, most))
    low, high = held_at(components.set_points("links"), low, high)
    for at in np.flatnonzero((changes(low) | changes(high)) & links.in_service):
        draft.bound(links.name[at], f"link {frame.index[at]}", min=low[:, at], max=high[:, at])
    draft.network = replace(
        draft.network, links=replace(links, min_mw=low.min(axis=0), max_mw=high.max(axis=0))
    )
