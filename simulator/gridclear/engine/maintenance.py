"""What every stage knows beforehand of equipment: planned outages, and ratings by date."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gridclear.agents.series import Series
from gridclear.arrays import Flags, Floats, Ints
from gridclear.engine.switching import Switching
from gridclear.market.auction import Availability
from gridclear.network.tables import Network


class Outages(NamedTuple):
    """By outage. They may overlap."""

    element: Ints
    first: Ints  # the first period out, which may be before the run
    end: Ints  # the first period back
    left_mw: Floats  # 0 if the element is off

    def only(self, kept: Flags) -> "Outages":
        return Outages(self.element[kept], self.first[kept], self.end[kept], self.left_mw[kept])


@dataclass(frozen=True, eq=False)
class UnitMaintenance:
    """A unit comes down at its ramp in time for an outage, and climbs at it afterwards."""

    outages: Outages
    edge_mw: Floats  # by side (before, after) and outage: the most in the period next to it
    ramp_mw: Floats  # likewise: how much more in each period further away
    reach: Floats  # likewise: the periods for which that is less than its capacity

    def limited(self, units: Availability, periods: range) -> Availability:
        """For an interval of these periods. A unit that is off in any of them is off throughout."""
        outages = self.outages
        near = np.flatnonzero(
            (outages.first - self.reach[0] < periods.stop) & (periods.start < outages.end + self.reach[1])
        )
        if not len(near):
            return units
        unit, period = outages.element[near], np.array(periods)[:, None]
        before, after = outages.first[near] - 1 - period, period - outages.end[near]
        is_out = (before < 0) & (after < 0)
        beside = self.edge_mw[:, None, near] + self.ramp_mw[:, None, near] * np.array([before, after])
        by_period = np.where(is_out, outages.left_mw[near], np.where(before >= 0, *beside))
        capacity_mw = np.maximum(units.max_mw, -units.min_mw)[unit]
        mean_mw = np.minimum(by_period, capacity_mw).mean(axis=0)
        most_mw = np.full(len(units.online), np.inf)
        np.minimum.at(most_mw, unit, np.where(is_out.any(axis=0), outages.left_mw[near], mean_mw))
        max_mw = np.clip(units.max_mw, -most_mw, most_mw)
        min_mw = np.clip(units.min_mw, -most_mw, most_mw)
        is_on = most_mw > 0
        return replace(
            units,
            online=units.online & is_on,
            min_mw=np.where(is_on, min_mw, units.min_mw),
            max_mw=np.where(is_on, max_mw, units.max_mw),
        )

    def returning(self, period: int) -> Ints:
        """The units that were off until this period."""
        outages = self.outages
        return outages.only((outages.end == period) & (outages.left_mw == 0)).element


@dataclass(frozen=True, eq=False)
class LinePlan:
    """Of branches, and then of DC lines."""

    outages: Outages
    rated: Ints  # by column of `ratings`
    ratings: Series | None
    switching: Switching | None = None  # ratings and outages apply to what it leaves

    def applied(self, network: Network, period: int) -> Network:
        """One object for as long as nothing changes, so that a rule can keep its model."""
        since = self._changes[np.searchsorted(self._changes, period, side="right") - 1]
        return _applied(self, network, int(since))

    def during(self, network: Network, periods: range) -> Network:
        """For an interval of these periods: the least that any of them leaves of each line."""
        first, last = np.searchsorted(self._changes, [periods[0], periods[-1]], side="right")
        if first == last:
            return self.applied(network, periods[0])
        changes = self._changes[first - 1 : last].tolist()
        each_mw = [self.limits_mw(self.switched(network, period), period) for period in changes]
        return _within(self.switched(network, periods[0]), np.min(each_mw, axis=0))

    def switched(self, network: Network, period: int) -> Network:
        return self.switching.applied(network, period) if self.switching else network

    def limits_mw(self, network: Network, period: int) -> Floats:
        """By line, with 0 for one that is out."""
        outages, mw = self.outages, np.append(network.branches.rating, np.full(len(network.links), np.inf))
        if self.ratings:
            mw[self.rated] = self.ratings.values[self.ratings.row[period]]
        is_out: Flags = (outages.first <= period) & (period < outages.end)
        np.minimum.at(mw, outages.element[is_out], outages.left_mw[is_out])
        if self.switching:
            mw[~np.append(network.branches.in_service, network.links.in_service)] = 0
        return mw

    @cached_property
    def _changes(self) -> Ints:
        changes = [
            0,
            *self.outages.first.clip(0),
            *self.outages.end,
            *(self.switching.changes if self.switching else ()),
        ]
        if ratings := self.ratings:
            kind = np.unique(ratings.values, axis=0, return_inverse=True)[1].ravel()[ratings.row]
            changes += list(np.flatnonzero(np.diff(kind)) + 1)
        return np.unique(changes)


@lru_cache(maxsize=256)
def _applied(plan: LinePlan, network: Network, period: int) -> Network:
    network = plan.switched(network, period)
    return _within(network, plan.limits_mw(network, period))


def _within(network: Network, limits_mw: Floats) -> Network:
    branches, links = network.branches, network.links
    rating, most_mw = np.split(limits_mw, [len(branches)])
    if np.array_equal(rating, branches.rating) and np.isinf(most_mw).all():
        return network
    rated = branches.rated(np.where(rating > 0, rating, branches.rating))
    min_mw, max_mw = np.clip([links.min_mw, links.max_mw], -most_mw, most_mw)
    return replace(
        network,
        branches=replace(rated, in_service=branches.in_service & (rating > 0)),
        links=replace(links, min_mw=min_mw, max_mw=max_mw, in_service=links.in_service & (most_mw > 0)),
    )
