"""PyPSA's storage units and stores, which both become units of the kind `storage`."""

from typing import NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.formats.names import Names, name_key
from gridclear.formats.networks.objects.columns import column
from gridclear.formats.networks.objects.pypsa_components import Components, changes, times_size
from gridclear.formats.scenario.pypsa.draft import Draft
from gridclear.settlement.accounts import can_name_a_unit


class Stores(NamedTuple):
    """Arrays are by store; those from `low` on by snapshot first. Levels count from `empty_mwh`."""

    kind: str
    level: str  # PyPSA's name for the result
    empty_mwh: Floats
    energy_mwh: Floats
    initial_mwh: Floats
    is_cyclic: Flags
    charge_efficiency: Floats
    discharge_efficiency: Floats
    low: Floats
    high: Floats
    bid: Floats


def add_stores(draft: Draft, components: Components) -> None:
    for stores in _storage_units(components), _stores(components, draft.placed.hours):
        frame, is_active = components.first[stores.kind], components.is_active(stores.kind)
        is_turned, holds = column(frame, "sign", 1) != 1, stores.energy_mwh > 0
        components.notes.add(
            f"{stores.kind} that hold no energy, or whose sign is not 1, are LEFT OUT",
            frame.index[is_active & (is_turned | ~holds)],
        )
        _add(draft, components, stores, is_active & holds & ~is_turned)


def _storage_units(components: Components) -> Stores:
    kind = "storage_units"
    frame = components.first[kind]
    size, charge_efficiency = column(frame, "p_nom"), column(frame, "efficiency_store", 1)
    can_charge = charge_efficiency > 0  # PyPSA-Eur's reservoirs have 0
    return Stores(
        kind=kind,
        level="state_of_charge",
        empty_mwh=np.zeros(len(frame)),
        energy_mwh=size * column(frame, "max_hours", 1),
        initial_mwh=column(frame, "state_of_charge_initial"),
        is_cyclic=column(frame, "cyclic_state_of_charge") > 0,
        charge_efficiency=np.where(can_charge, charge_efficiency, 1),
        discharge_efficiency=column(frame, "efficiency_dispatch", 1),
        low=times_size(components.series(kind, "p_min_pu", -1) * can_charge, size),
        high=times_size(components.series(kind, "p_max_pu", 1), size),
        bid=np.zeros((1, len(frame))),
    )


def _stores(components: Components, hours: float) -> Stores:
    kind = "stores"
    frame = components.first[kind]
    empty_mwh = times_size(column(frame, "e_min_pu"), column(frame, "e_nom"))
    energy_mwh = times_size(column(frame, "e_max_pu", 1), column(frame, "e_nom")) - empty_mwh
    components.notes.add(
        "standing_loss spares the energy below e_min_pu",
        frame.index[(empty_mwh != 0) & (column(frame, "standing_loss") > 0)],
    )
    # It has no limit on power. This one is beyond what its energy allows, and so never sets a price.
    most_mw = 2 * energy_mwh[None] / hours
    return Stores(
        kind=kind,
        level="e",
        empty_mwh=empty_mwh,
        energy_mwh=energy_mwh,
        initial_mwh=column(frame, "e_initial") - empty_mwh,
        is_cyclic=column(frame, "e_cyclic") > 0,
        charge_efficiency=np.ones(len(frame)),
        discharge_efficiency=np.ones(len(frame)),
        low=-most_mw,
        high=most_mw,
        bid=components.series(kind, "marginal_cost"),  # which it earns back as it charges
    )


def _add(draft: Draft, components: Components, stores: Stores, is_kept: Flags) -> None:
    kind, frame = stores.kind, components.first[stores.kind]
    bus = components.first["buses"].index.get_indexer(frame.bus)
    if (bus < 0).any():
        raise ValueError(f"there is no bus {frame.bus[bus < 0].iloc[0]!r}")
    initial_mwh, final_mwh = _levels(components, stores, is_kept, draft.placed.hours)
    standing_loss, inflow = column(frame, "standing_loss"), components.series(kind, "inflow")
    offer = components.series(kind, "marginal_cost")
    components.notes.add(
        f"a marginal_cost below 0 is 0 for {kind}", frame.index[is_kept & (offer < stores.bid).any(axis=0)]
    )
    set_mw = components.set_points(kind)
    low_changes, high_changes = changes(stores.low), changes(stores.high)
    for at, name in _names(draft, components, kind, is_kept).items():
        min_mw, max_mw = stores.low[:, at].min(), stores.high[:, at].max()
        draft.describe(
            name,
            bus=draft.network.buses.number[bus[at]],
            kind="storage",
            technology=str(frame.carrier.iloc[at]),
            min_mw=min_mw,
            max_mw=max_mw,
            energy_mwh=stores.energy_mwh[at],
            initial_mwh=initial_mwh[at],
            final_mwh=final_mwh[at],
            charge_efficiency=stores.charge_efficiency[at],
            discharge_efficiency=stores.discharge_efficiency[at],
            standing_loss=standing_loss[at],
        )
        if high_changes[at]:
            draft.series["availability"][name] = stores.high[:, at]
        if low_changes[at]:
            draft.bound(name, name, min=stores.low[:, at])
        draft.hold(name, name, set_mw[:, at], stores.low[:, at], stores.high[:, at])
        if inflow[:, at].any():
            draft.series["inflows"][name] = inflow[:, at]
        if offer[0, at] > 0 and not np.ptp(offer[:, at]) and not stores.bid[:, at].any():
            draft.describe(name, variable_cost=offer[0, at])
        elif offer[:, at].any():
            selling = max_mw, np.maximum(offer[:, at], stores.bid[:, at])
            draft.offer(name, selling, *[(min_mw, stores.bid[:, at])] * int(min_mw < 0))


def _names(draft: Draft, components: Components, kind: str, is_kept: Flags) -> dict[int, str]:
    """By row. In PyPSA, a store may share its name with a generator."""
    generators, names = Names(draft.network, len(draft.network.units)), {}
    taken, renamed = set(map(name_key, draft.store_names.values())), []
    for at in np.flatnonzero(is_kept).tolist():
        name = own_name = str(components.first[kind].index[at])
        while generators.has_unit(name) or name_key(name) in taken or not can_name_a_unit(name):
            name = f"store {name}"
        if name != own_name:
            renamed.append(f"{own_name} is {name}")
        names[at] = draft.store_names[kind, own_name] = name
        taken.add(name_key(name))
    components.notes.add(f"{kind} whose names are taken get others", renamed)
    return names


def _levels(components: Components, stores: Stores, is_kept: Flags, hours: float) -> tuple[Floats, Floats]:
    """What each holds at the start, and must hold at the end."""
    frame, network, notes = components.first[stores.kind], components.network, components.notes
    results = getattr(network, f"{stores.kind}_t")[stores.level].reindex(columns=frame.index)
    solved_mwh = results.to_numpy(float)[-1] - stores.empty_mwh
    # PyPSA's optimisation chooses the level at which a cycle starts and ends. Our run must be told it.
    is_solved = ~np.isnan(solved_mwh)
    guess_mwh = np.where(stores.initial_mwh > 0, stores.initial_mwh, stores.energy_mwh / 2)
    cycle_mwh = np.where(is_solved, solved_mwh, guess_mwh).clip(0, stores.energy_mwh)
    cyclic = is_kept & stores.is_cyclic
    what = f"cyclic {stores.kind} start and end at"
    notes.add(f"{what} the level that PyPSA's solution has", frame.index[cyclic & is_solved])
    notes.add(
        f"{what} their initial level, or else half full; n.optimize() would choose the level",
        frame.index[cyclic & ~is_solved],
    )
    # PyPSA takes no standing loss from an initial level.
    wanted_mwh = stores.initial_mwh / (1 - column(frame, "standing_loss")) ** hours
    initial_mwh = wanted_mwh.clip(0, stores.energy_mwh)
    notes.add(
        f"{stores.kind} start within their limits, and lose their standing_loss from there",
        frame.index[is_kept & ~cyclic & ~np.isclose(initial_mwh, wanted_mwh)],
    )
    return np.where(cyclic, cycle_mwh, initial_mwh), np.where(cyclic, cycle_mwh, 0)
