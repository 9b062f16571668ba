"""The maintenance and ratings tables."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridclear.agents.series import Series
from gridclear.agents.units import UnitFleet
from gridclear.arrays import Ints
from gridclear.engine.clock import Clock
from gridclear.engine.maintenance import LinePlan, Outages, UnitMaintenance
from gridclear.engine.switching import Switching
from gridclear.formats.names import BRANCH, Names, Unknown
from gridclear.formats.scenario.forecasts import SeriesReader
from gridclear.formats.tables import columns
from gridclear.formats.tables.table import Table
from gridclear.formats.tables.timeline import Stamps, Timeline
from gridclear.network.tables import Network, Units

NO_OUTAGES = Outages(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
ANY_RAMP_MW = 1e12  # stands for no limit, and can still be multiplied by 0


def read_outages(
    tables: list[Table], network: Network, names: Names, clock: Clock, notes: list[str]
) -> Outages:
    """Elements are by position among units, branches and DC lines."""
    each = [NO_OUTAGES, *(_outages(table, network, names, clock, notes) for table in tables)]
    return Outages(*map(np.concatenate, zip(*each, strict=True)))


def _outages(table: Table, network: Network, names: Names, clock: Clock, notes: list[str]) -> Outages:
    element, left_mw = np.zeros(len(table), np.int64), np.nan_to_num(table.numbers("mw", optional=True))
    for row, name in enumerate(table.text("element")):
        try:
            element[row] = names.term(name)[0]
        except Unknown as error:
            table.refuse(row, *error.args)
    timeline, when = Timeline(clock.start, clock.dispatch_seconds), np.zeros((2, len(table)))
    for side, column in enumerate(("start", "end")):
        table.refuse_rows(
            np.array(table.text(column)) == "", f"the outage has no {column}.", "Give its time."
        )
        rows, times = table.optional_times(column)
        when[side, rows] = timeline.in_periods(Stamps("time", times))
    table.raise_problems()
    table.refuse_rows(when[1] < when[0], "the outage ends before it starts.", "Correct its start or its end.")
    table.refuse_rows(when[1] == when[0], "the outage ends as it starts.", "Give the time when it is back.")
    units, links = network.units, network.links
    own_mw = np.concatenate(
        [
            np.maximum(units.max_mw, -units.min_mw),
            network.branches.rating,
            np.maximum(links.max_mw, -links.min_mw),
        ]
    )
    table.refuse_rows(
        left_mw > own_mw[element], "mw is more than the element has.", "Give what is left of it."
    )
    table.raise_problems()

    first, end = np.floor(when[0]).astype(np.int64), np.ceil(when[1]).astype(np.int64)
    is_inside = (end > 0) & (first < clock.periods)
    if (when[:, is_inside] % 1).any():
        notes.append(f"{table.path.name}: an outage takes the whole of each dispatch period that it touches.")
    if not is_inside.all():
        outside = np.count_nonzero(~is_inside)
        notes.append(f"{table.path.name}: {outside:,} of its {len(table):,} outages lie outside the run.")
    return Outages(element, first, end, left_mw).only(end > 0)


def unit_maintenance(outages: Outages, units: Units, fleet: UnitFleet) -> UnitMaintenance | None:
    outages = outages.only(outages.element < len(units))
    if not len(unit := outages.element):
        return None
    assert fleet.commitment
    ramps_mw = np.array([fleet.ramp_down_mw, fleet.ramp_up_mw])
    ramps_mw = np.where(units.min_mw < 0, ramps_mw.min(axis=0), ramps_mw)  # it may consume or give
    start_mw, stop_mw = fleet.commitment.edge_mw(units.min_mw, ramps_mw[1], ramps_mw[0])
    ramp_mw = ramps_mw[:, unit]
    edge_mw = np.where(outages.left_mw > 0, outages.left_mw + ramp_mw, [stop_mw[unit], start_mw[unit]])
    edge_mw[ramp_mw == 0] = np.inf  # no notice would be long enough
    is_ramped = np.isfinite(edge_mw) & np.isfinite(ramp_mw)
    reach = np.where(np.isfinite(edge_mw), 1.0, 0.0)
    capacity_mw = np.broadcast_to(np.maximum(units.max_mw, -units.min_mw)[unit], edge_mw.shape)
    reach[is_ramped] = np.ceil((capacity_mw[is_ramped] - edge_mw[is_ramped]) / ramp_mw[is_ramped]).clip(0)
    return UnitMaintenance(outages, edge_mw, np.where(is_ramped, ramp_mw, ANY_RAMP_MW), reach)


def as_maintenance_leaves(fleet: UnitFleet, maintenance: UnitMaintenance, hours: float) -> UnitFleet:
    """A unit whose outage has begun before the run is off since then, whatever the units table says."""
    outages, count = maintenance.outages, len(fleet.name)
    is_off, off_hours = outages.left_mw == 0, np.zeros(count)
    np.maximum.at(off_hours, outages.element[is_off], -outages.first[is_off] * hours)
    is_out = np.isin(np.arange(count), outages.element[is_off & (outages.first <= 0)])
    is_out &= (off_hours > 0) | np.isnan(fleet.initial_mw)
    terms = fleet.commitment and replace(
        fleet.commitment,
        on=fleet.commitment.on & ~is_out,
        hours=np.where(is_out & fleet.commitment.on, off_hours, fleet.commitment.hours),
        has_maintenance=np.isin(np.arange(count), outages.element[is_off]),
    )
    return replace(fleet, initial_mw=np.where(is_out, 0, fleet.initial_mw), commitment=terms)


def read_line_plan(
    outages: Outages,
    series: SeriesReader,
    has_ratings: bool,
    network: Network,
    names: Names,
    *,
    switching: Switching | None,
) -> LinePlan | None:
    units = len(network.units)
    outages, rated = outages.only(outages.element >= units), NO_OUTAGES.element
    own_mw = dict(_headers(network)) if has_ratings else {}
    full_mw = np.array(list(own_mw.values()))
    ratings = series.read(columns.RATINGS, list(own_mw), full_mw, above_zero=True) if has_ratings else None
    if ratings:
        rated, ratings = _each_line_once(ratings, names, units)
    if not ratings and not len(outages.element) and not switching:
        return None
    return LinePlan(outages._replace(element=outages.element - units), rated, ratings, switching)


def _headers(network: Network) -> Iterator[tuple[str, float]]:
    """Each with its line's own rating. A branch may be named from either end."""
    for name, rating in zip(network.branches.name, network.branches.rating, strict=True):
        match = BRANCH.fullmatch(name)
        other_way = f"{match[2]}-{match[1]}{name[match.end(2) :]}" if match else name
        yield from ((each, rating) for each in (name, other_way))
    yield from zip(network.links.name, np.maximum(network.links.max_mw, -network.links.min_mw), strict=True)


def _each_line_once(ratings: Series, names: Names, units: int) -> tuple[Ints, Series]:
    """Of two columns for one branch, the lower rating holds."""
    lines, column = np.unique([names.term(name)[0] - units for name in ratings.names], return_inverse=True)
    values = np.full((len(lines), len(ratings.values)), np.inf)
    np.minimum.at(values, column, ratings.values.T)
    return lines, Series((), ratings.row, values.T)
