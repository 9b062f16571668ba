"""The offers table, and the case's cost curves for units that are not in it."""

from dataclasses import dataclass

import numpy as np

from gridclear.agents.bidders import OfferBook
from gridclear.arrays import Flags, Floats, Ints
from gridclear.engine.clock import Clock
from gridclear.errors import InputError, Problem, Problems, some
from gridclear.formats.names import Names, Unknown
from gridclear.formats.networks.case import Case
from gridclear.formats.scenario.band_widths import band_widths
from gridclear.formats.scenario.fuel_use import ReadFuels
from gridclear.formats.scenario.units import ReadUnits
from gridclear.formats.tables.table import Table
from gridclear.formats.tables.timeline import Stamps, Timeline, first_periods
from gridclear.formats.temporary_files import shown
from gridclear.market.costs import NO_BANDS, ROUNDING_PRICE, Polynomial
from gridclear.market.offers import Offers
from gridclear.network.tables import Units

MOST_BANDS = 10_000  # of one unit at one time


@dataclass(frozen=True)
class OfferRows:
    """Sorted by unit, time and band. A load's widths are negative."""

    unit: Ints
    stamps: Stamps
    mw: Floats
    price: Floats


def read_offers(table: Table, names: Names, units: ReadUnits, all_units_known: bool) -> OfferRows | None:
    """Unless `all_units_known`, an unknown name may be that of a unit in a units table with faults."""
    texts, position = table.text("unit"), dict[str, int]()
    for row, name in enumerate(texts):
        if name not in position:
            position[name] = -1
            try:
                if all_units_known or names.has_unit(name):
                    position[name] = names.unit(name)
            except Unknown as error:
                table.refuse(row, error.args[0], error.args[1] + " The units table can add a unit.")
    unit = np.fromiter(map(position.__getitem__, texts), np.int64, len(texts))
    mw, price = table.numbers("mw"), table.numbers("price")
    band = table.numbers("band") if "band" in table else np.arange(len(table))
    charges = (mw < 0) & (
        np.isin(unit, units.fleet.storage.unit if units.fleet.storage else []) | units.fleet.is_virtual[unit]
    )
    table.refuse_rows(
        (mw < 0) & ~charges & all_units_known,
        "mw is below 0.",
        "Give the band's width, 0 or more. Only a store's or a virtual bid's may be negative.",
    )
    series = (
        2 * unit + charges + 1j * band if "band" in table else unit
    )  # a numbered band has one row for each time
    stamps = Stamps.read(table, series, one_row_each="band" in table)
    table.raise_problems()
    if (unit < 0).any() or not all_units_known:
        return None

    order = np.lexsort((band, charges, stamps.values, unit))
    unit, when, band, mw, price = (
        unit[order],
        stamps.values[order],
        band[order],
        np.abs(mw[order]),
        price[order],
    )
    charges = charges[order]
    same_time = np.append(False, (np.diff(unit) == 0) & (np.diff(when) == 0))
    same_stack = same_time & np.append(False, ~np.diff(charges))
    for index in np.flatnonzero(same_stack & np.append(False, np.diff(band) == 0)):
        table.refuse(
            order[index], f"band {band[index]:g} of {texts[order[index]]} is there twice.", "Remove one."
        )

    file = np.zeros(len(table), np.int64)
    for number, (_, rows) in enumerate(table.layers()):
        file[rows] = number
    for row in order[same_time & (np.diff(file[order], prepend=0) != 0)]:
        table.refuse(row, f"another file has bands of {texts[row]} for the same time.", "Keep them in one.")
    mw = band_widths(table, order, mw, same_stack, unit, units.network.units)

    # With a load's sign turned, every stack must rise. The price of an empty band means nothing.
    sign = np.where(units.is_load[unit] | charges, -1.0, 1.0)
    highest = np.where(mw > 0, sign * price, -np.inf)
    depth = np.arange(len(unit)) - np.maximum.accumulate(np.arange(len(unit)) * ~same_stack)
    for index in np.flatnonzero(depth == MOST_BANDS):
        cause = f"{texts[order[index]]} has more bands at one time than the limit of {MOST_BANDS:,}."
        table.refuse(order[index], cause, "Merge bands, or add the time or period from which each holds.")
        table.raise_problems()
    for at in np.split(np.argsort(depth, kind="stable"), np.cumsum(np.bincount(depth)))[1:]:
        highest[at] = np.maximum(highest[at], highest[at - 1])
    for index in np.flatnonzero((mw > 0) & (highest - sign * price > ROUNDING_PRICE)):
        what, way = ("bid", "rises") if sign[index] < 0 else ("offer", "falls")
        before = sign[index] * highest[index]
        cause = f"the {what} price of {texts[order[index]]} {way} from {before:g} to {price[index]:g}."
        fix = "List a generator's bands by rising price, and those of a unit of kind load by falling price."
        table.refuse(order[index], cause, fix)
    if charges.any():
        group, cheapest = np.cumsum(~same_time), np.full(len(unit) + 1, np.inf)
        np.minimum.at(cheapest, group, np.where((mw > 0) & ~charges, price, np.inf))
        for index in np.flatnonzero(charges & (price > cheapest[group])):
            cause = f"{texts[order[index]]} bids more to charge than it asks to discharge."
            table.refuse(order[index], cause, "Lower the bid, or raise the offer.")
    table.raise_problems()
    return OfferRows(unit, Stamps(stamps.kind, when), sign * mw, np.where(mw > 0, sign * highest, price))


def laid_over(own: OfferRows, base: OfferRows, timeline: Timeline) -> OfferRows:
    """A data set's bands of a unit hold until the user's first ones do."""
    own_time, base_time = (timeline.as_times(rows.stamps) for rows in (own, base))
    since = np.full(max(own.unit.max(), base.unit.max()) + 1, np.iinfo(np.int64).max)
    np.minimum.at(since, own.unit, own_time)
    kept = base_time < since[base.unit]
    unit, time = np.append(base.unit[kept], own.unit), np.append(base_time[kept], own_time)
    mw, price = np.append(base.mw[kept], own.mw), np.append(base.price[kept], own.price)
    order = np.argsort(unit, kind="stable")
    return OfferRows(unit[order], Stamps("time", time[order]), mw[order], price[order])


def offer_book(
    rows: OfferRows | None,
    case: Case,
    burning: ReadFuels,
    active: Flags,
    clock: Clock,
    notes: list[str],
) -> OfferBook:
    """`active` flags the units that are online at some time, and so need a price."""
    units, fleet, other_costs = burning.units.network.units, burning.units.fleet, burning.other_costs
    unit, period, mw, price = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
    if rows is not None:
        period = first_periods(Timeline(clock.start, clock.dispatch_seconds).in_periods(rows.stamps))
        if late := np.count_nonzero(period >= clock.periods):
            notes.append(f"{late:,} of the {len(period):,} offered bands are for after the end of the run.")
        # Of several stacks that come into force in one period, the latest stands.
        key = rows.unit * (period.max() + 1) + period
        latest = rows.stamps.values[np.searchsorted(key, key, side="right") - 1] == rows.stamps.values
        unit, period, mw, price = rows.unit[latest], period[latest], rows.mw[latest], rows.price[latest]
    needs_price = active & ((units.min_mw != 0) | (units.max_mw != 0))
    if rows is None and not case.unit_costs and not other_costs and needs_price.any():
        cause = "the network has no costs, and the scenario no offers."
        fix = f"Name a table of unit, mw and price in data.offers. The units are {some(units.name)}."
        raise InputError(_in_case(case, cause, fix, 0))
    problems, curves, stores = Problems(), [], set(fleet.storage.unit.tolist() if fleet.storage else ())
    for index in sorted(stores.intersection(unit.tolist()).difference(unit[mw < 0].tolist())):
        notes.append(f"{units.name[index]} cannot charge, as none of its bands has a negative mw.")
    no_load_cost = np.full(len(units), np.nan) if fleet.no_load_cost is None else fleet.no_load_cost
    offered_from_start, offered_later = set(unit[period == 0].tolist()), set(unit.tolist())
    for index, (name, low, high) in enumerate(zip(units.name, units.min_mw, units.max_mw, strict=True)):
        bands, fix = NO_BANDS, f"Give {name} bands in an offers table, or a row in mpc.gencost."
        if index in other_costs:
            bands = other_costs[index]
        elif active[index] and index not in offered_from_start:
            if index < len(case.unit_costs):
                try:
                    bands = case.unit_costs[index].curve.bands(low, high)
                except ValueError as error:
                    cause, line = (
                        f"the cost curve of {name} cannot be cleared: {error}.",
                        case.unit_costs[index].line,
                    )
                    problems.add(
                        _in_case(
                            case,
                            cause,
                            f"Make it convex, or give {name} bands in an offers table.",
                            line,
                        )
                    )
            elif index in stores:
                bands = Polynomial(()).bands(low, high)
            elif (low or high) and index not in offered_later:
                cause = f"{name} has neither offers nor a cost curve."
                filed = index < len(case.unit_lines)
                problems.add(
                    _in_case(case, cause, fix, case.unit_lines[index])
                    if filed
                    else Problem("the units table", cause, fix)
                )
        curves.append(
            bands if np.isnan(no_load_cost[index]) else bands._replace(fixed_cost=no_load_cost[index])
        )
    problems.raise_any()
    if burning.fuels and (offering := [each for each in sorted(offered_later) if each in other_costs]):
        listed = some(units.name[each] for each in offering)
        notes.append(f"Offers stand as they are given, whatever fuel and the carbon in it cost ({listed}).")
    return OfferBook(Offers.of(curves), unit, period, mw, price, np.nan_to_num(no_load_cost), burning.fuels)


def level_book(units: Units) -> OfferBook:
    """One price for all, for a study that clears no market."""
    curves = [
        Polynomial((0.0, 1.0)).bands(*limits) for limits in zip(units.min_mw, units.max_mw, strict=True)
    ]
    none = np.zeros(0, np.int64)
    return OfferBook(Offers.of(curves), none, none, np.zeros(0), np.zeros(0), 0.0, None)


def link_offers(case: Case) -> Offers:
    links, problems, curves = case.network.links, Problems(), []
    for index, name in enumerate(links.name):
        curve = case.link_costs[index].curve if case.link_costs else Polynomial(())
        try:
            curves.append(curve.bands(links.min_mw[index], links.max_mw[index]))
        except ValueError as error:
            cause = f"the cost curve of {name} cannot be cleared: {error}."
            problems.add(_in_case(case, cause, "Make it convex.", case.link_costs[index].line))
    problems.raise_any()
    return Offers.of(curves)


def reactive_offers(case: Case, units: Units, notes: list[str]) -> Offers | None:
    """A curve that cannot be cleared is only noted, since a rule without voltages needs none."""
    if not case.reactive_costs:
        return None
    curves = [NO_BANDS] * len(units)
    for index, filed in enumerate(case.reactive_costs):
        try:
            bands = filed.curve.bands(units.min_mvar[index], units.max_mvar[index])
            if not bands.price.any() and not bands.slope.any():
                bands = NO_BANDS._replace(fixed_cost=bands.fixed_cost)
            elif units.fixed_power_factor[index]:
                raise ValueError("the load's Mvar follow its MW")
            curves[index] = bands
        except ValueError as error:
            what = f"the reactive cost of {units.name[index]} (line {filed.line})"
            notes.append(f"{case.path.name}: {what} is not used: {error}.")
    return Offers.of(curves)


def _in_case(case: Case, cause: str, fix: str, line: int) -> Problem:
    """The lines of a network given in Python are those of a file that its user never sees."""
    file = shown(case.path)
    return Problem(file, cause, fix, line if line and file == case.path else None)
