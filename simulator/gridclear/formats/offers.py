"""The offers table, and the case's cost curves for units that are not in it."""

from dataclasses import dataclass

import numpy as np

from gridclear.agents.bidders import OfferBook
from gridclear.arrays import Flags, Floats, Ints
from gridclear.engine.clock import Clock
from gridclear.errors import Problem, Problems
from gridclear.formats.matpower import Case
from gridclear.formats.names import Names, Unknown
from gridclear.formats.table import Table
from gridclear.formats.timeline import Stamps, Timeline
from gridclear.grid.network import Units
from gridclear.market.costs import ROUNDING_PRICE, Bands, Polynomial
from gridclear.market.offers import Offers

NO_BANDS = Bands(np.zeros(0), np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class OfferRows:
    """Sorted by unit, time and band. A load's widths are negative."""

    unit: Ints
    stamps: Stamps
    mw: Floats
    price: Floats


def read_offers(table: Table, names: Names, is_load: Flags, all_units_known: bool) -> OfferRows | None:
    """Unless `all_units_known`, an unknown name may be that of a unit in a units table with faults."""
    texts, unit = table.text("unit"), np.zeros(len(table), np.int64)
    unknown: set[str] = set()
    for row, name in enumerate(texts):
        try:
            unit[row] = 0 if name in unknown else names.unit(name)
        except Unknown as error:
            unknown.add(name)
            if all_units_known:
                table.refuse(row, error.args[0], error.args[1] + " The units table can add a unit.")
    stamps = Stamps.read(table, series=[text.casefold() for text in texts])
    mw, price = table.numbers("mw"), table.numbers("price")
    band = table.numbers("band") if "band" in table else np.arange(len(table))
    table.raise_problems()
    if unknown:
        return None

    order = np.lexsort((band, stamps.values, unit))
    unit, when, band, mw, price = unit[order], stamps.values[order], band[order], mw[order], price[order]
    same_stack = np.append(False, (np.diff(unit) == 0) & (np.diff(when) == 0))
    for index in np.flatnonzero(same_stack & np.append(False, np.diff(band) == 0)):
        table.refuse(
            order[index], f"band {band[index]:g} of {texts[order[index]]} is there twice.", "Remove one."
        )

    # With a load's sign turned, every stack must rise. The price of an empty band means nothing.
    sign = np.where(is_load[unit], -1.0, 1.0)
    highest = np.where(mw > 0, sign * price, -np.inf)
    depth = np.arange(len(unit)) - np.maximum.accumulate(np.arange(len(unit)) * ~same_stack)
    for level in range(1, depth.max() + 1):
        at = np.flatnonzero(depth == level)
        highest[at] = np.maximum(highest[at], highest[at - 1])
    for index in np.flatnonzero((mw > 0) & (highest - sign * price > ROUNDING_PRICE)):
        what, way = ("bid", "rises") if sign[index] < 0 else ("offer", "falls")
        before = sign[index] * highest[index]
        cause = f"the {what} price of {texts[order[index]]} {way} from {before:g} to {price[index]:g}."
        fix = "List a generator's bands by rising price, and those of a unit of kind load by falling price."
        table.refuse(order[index], cause, fix)
    table.raise_problems()
    return OfferRows(unit, Stamps(stamps.kind, when), sign * mw, np.where(mw > 0, sign * highest, price))


def offer_book(
    rows: OfferRows | None, case: Case, units: Units, active: Flags, clock: Clock, notes: list[str]
) -> OfferBook:
    """`active` flags the units that are online at some time, and so need a price."""
    unit, period, mw, price = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
    if rows is not None:
        period = (
            np.ceil(Timeline(clock.start, clock.dispatch_seconds).in_periods(rows.stamps))
            .clip(0)
            .astype(np.int64)
        )
        if late := np.count_nonzero(period >= clock.periods):
            notes.append(f"{late:,} of the {len(period):,} offered bands are for after the end of the run.")
        # Of several stacks that come into force in one period, the latest stands.
        key = rows.unit * (period.max() + 1) + period
        latest = rows.stamps.values[np.searchsorted(key, key, side="right") - 1] == rows.stamps.values
        unit, period, mw, price = rows.unit[latest], period[latest], rows.mw[latest], rows.price[latest]
    problems, curves = Problems(), []
    offered_from_start, offered_later = set(unit[period == 0].tolist()), set(unit.tolist())
    for index, (name, low, high) in enumerate(zip(units.name, units.min_mw, units.max_mw, strict=True)):
        bands, fix = NO_BANDS, f"Give {name} bands in an offers table, or a row in mpc.gencost."
        if active[index] and index not in offered_from_start:
            if index < len(case.unit_costs):
                try:
                    bands = case.unit_costs[index].curve.bands(low, high)
                except ValueError as error:
                    cause, line = (
                        f"the cost curve of {name} cannot be cleared: {error}.",
                        case.unit_costs[index].line,
                    )
                    problems.add(
                        Problem(
                            case.path,
                            cause,
                            f"Make it convex, or give {name} bands in an offers table.",
                            line,
                        )
                    )
            elif (low or high) and index not in offered_later:
                filed = index < len(case.unit_lines)
                where = (case.path, case.unit_lines[index]) if filed else ("the units table", None)
                problems.add(Problem(where[0], f"{name} has neither offers nor a cost curve.", fix, where[1]))
        curves.append(bands)
    problems.raise_any()
    return OfferBook(Offers.of(curves), unit, period, mw, price)


def level_book(units: Units) -> OfferBook:
    """One price for all, for a study that clears no market."""
    curves = [
        Polynomial((0.0, 1.0)).bands(*limits) for limits in zip(units.min_mw, units.max_mw, strict=True)
    ]
    none = np.zeros(0, np.int64)
    return OfferBook(Offers.of(curves), none, none, np.zeros(0), np.zeros(0))


def link_offers(case: Case) -> Offers:
    links, problems, curves = case.network.links, Problems(), []
    for index, name in enumerate(links.name):
        curve = case.link_costs[index].curve if case.link_costs else Polynomial(())
        try:
            curves.append(curve.bands(links.min_mw[index], links.max_mw[index]))
        except ValueError as error:
            cause = f"the cost curve of {name} cannot be cleared: {error}."
            problems.add(Problem(case.path, cause, "Make it convex.", case.link_costs[index].line))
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
