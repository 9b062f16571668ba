"""PyPSA's generators: their range and cost by snapshot, ramps, commitment and emissions."""

from dataclasses import replace

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.formats.networks.objects.columns import column
from gridclear.formats.networks.objects.pypsa_components import Components, changes, held_at, times_size
from gridclear.formats.scenario.pypsa.draft import Draft

KIND = "generators"


def add_generators(draft: Draft, components: Components) -> None:
    frame = components.first[KIND]
    sign = column(frame, "sign", 1)  # MW at the bus for each unit of PyPSA's `p`
    size = column(frame, "p_nom") * sign
    shares = np.broadcast_arrays(components.series(KIND, "p_min_pu"), components.series(KIND, "p_max_pu", 1))
    low, high = times_size(np.where(sign > 0, shares, shares[::-1]), size)
    is_committable = (column(frame, "committable") > 0) & components.is_active(KIND)
    is_switched = is_committable & (low.min(axis=0) >= 0) & (sign > 0)
    components.notes.add(
        "commitment is not applied to generators that can consume", frame.index[is_committable & ~is_switched]
    )
    components.notes.add(
        "a committable generator keeps the lowest of its p_min_pu", frame.index[is_switched & changes(low)]
    )
    _add_commitment(draft, components, is_switched, low.min(axis=0))
    high = np.where(is_switched & (high < low), 0, high)  # it can only be off
    low, high = np.where(is_committable, low.clip(max=0), low), np.where(is_committable, high.clip(0), high)
    set_mw = components.set_points(KIND) * sign
    for at in np.flatnonzero(is_committable):  # its range must leave room for its status
        name = draft.network.units.name[at]
        draft.hold(name, f"generator {frame.index[at]}", set_mw[:, at], low[:, at], high[:, at])
    low, high = held_at(np.where(is_committable, np.nan, set_mw), low, high)
    _add_ranges(draft, components, low, high, size)
    _add_costs(draft, components, sign)
    _add_ramps(draft, components, sign)
    rate = per_mwh(components, "co2_emissions")
    components.notes.add("emissions below 0 count only in global constraints", frame.index[rate < 0])
    for at in np.flatnonzero(rate > 0):
        draft.describe(draft.network.units.name[at], co2_rate=rate[at])


def per_mwh(components: Components, attribute: str) -> Floats:
    """By generator: an attribute of its carrier, which PyPSA gives for each MWh of fuel."""
    frame = components.first[KIND]
    of_fuel = column(components.network.carriers.reindex(frame.carrier), attribute)
    return times_size(of_fuel, 1 / (column(frame, "efficiency", 1) * column(frame, "sign", 1)))


def _add_ranges(draft: Draft, components: Components, low: Floats, high: Floats, size: Floats) -> None:
    units, names = draft.network.units, components.first[KIND].index
    min_mw, max_mw = low.min(axis=0), high.max(axis=0)
    for at in np.flatnonzero((changes(low) | changes(high)) & units.in_service):
        least, most, limits = low[:, at], high[:, at], {}
        if np.ptp(most) and most.min() >= 0:
            draft.series["availability"][units.name[at]] = most
            max_mw[at] = max(max_mw[at], size[at])
        elif np.ptp(most):
            limits["max"] = most
        # A unit's minimum gives way to its availability, which is all that one that must be taken needs.
        if not limits and np.array_equal(least, np.minimum(least.max(), most)):
            min_mw[at] = least.max()
        else:
            limits["min"] = least
        if limits:
            draft.bound(units.name[at], f"generator {names[at]}", **limits)
    for at in np.flatnonzero(min_mw > 0):
        draft.describe(units.name[at], commit="always")
    draft.network = replace(draft.network, units=replace(units, min_mw=min_mw, max_mw=max_mw))


def _add_costs(draft: Draft, components: Components, sign: Floats) -> None:
    units, frame = draft.network.units, components.first[KIND]
    price, varies = components.series(KIND, "marginal_cost") / sign, components.varies(KIND, "marginal_cost")
    draft.offer_prices += price[0, units.in_service].tolist()
    width = np.where(units.is_load, -units.min_mw, units.max_mw)
    is_one_way = units.is_load | (units.min_mw >= 0)
    fits_a_band = is_one_way & np.isfinite(width) & (column(frame, "marginal_cost_quadratic") == 0)
    for at in np.flatnonzero(varies & fits_a_band):
        draft.offer(units.name[at], (width[at], price[:, at]))
    components.notes.add(
        "marginal_cost keeps its first value with a quadratic cost, no limit, or output of either sign",
        frame.index[varies & ~fits_a_band],
    )


def _add_ramps(draft: Draft, components: Components, sign: Floats) -> None:
    units, frame = draft.network.units, components.first[KIND]
    per_minute = column(frame, "p_nom") * np.abs(sign) / (draft.placed.seconds / 60)
    up, down = (column(frame, f"ramp_limit_{way}", np.nan) * per_minute for way in ("up", "down"))
    is_turned = (sign < 0) != units.is_load  # our ramps of a load are those of its consumption
    up, down = np.where(is_turned, [down, up], [up, down])
    initial_mw = column(frame, "p_init", np.nan) * sign
    for at in np.flatnonzero(units.in_service):
        name = units.name[at]
        draft.describe(name, ramp_up=up[at], ramp_down=down[at])
        cells = draft.units.get(name, {})
        if cells.keys() & {"ramp_up", "ramp_down", "stop_mw"} and cells.get("initial_hours", 1) > 0:
            draft.describe(name, initial_mw=initial_mw[at])


def _add_commitment(draft: Draft, components: Components, is_switched: Flags, min_mw: Floats) -> None:
    frame, hours = components.first[KIND], draft.placed.hours
    size = column(frame, "p_nom") * column(frame, "sign", 1)
    up, down = column(frame, "up_time_before", 1), column(frame, "down_time_before")
    min_down = column(frame, "min_down_time")
    long_off = -(min_down + 1)
    start_mw, stop_mw = (column(frame, f"ramp_limit_{edge}", 1) * size for edge in ("start_up", "shut_down"))
    components.notes.add(
        "a start or a stop may take minimum output, though its ramp limit is lower",
        frame.index[is_switched & (np.minimum(start_mw, stop_mw) < min_mw)],
    )
    # PyPSA weights running costs, and not these.
    in_proportion = hours / draft.placed.objective_hours
    columns = {
        "min_mw": min_mw,
        "start_cost": column(frame, "start_up_cost") * in_proportion,
        "stop_cost": column(frame, "shut_down_cost") * in_proportion,
        "no_load_cost": column(frame, "stand_by_cost"),
        # One snapshot limits nothing, and makes even a unit with an availability series a switched one.
        "min_up_hours": column(frame, "min_up_time").clip(1) * hours,
        "min_down_hours": min_down * hours,
        "initial_hours": np.where(down > 0, -down, np.where(up > 0, up, long_off)) * hours,
        "start_mw": np.maximum(start_mw, min_mw),
        "stop_mw": np.maximum(stop_mw, min_mw),
    }
    for at in np.flatnonzero(is_switched):
        draft.describe(draft.network.units.name[at], **{name: each[at] for name, each in columns.items()})
