"""The AC grid after one outage, as a program: the `ac` rule's rows, under emergency ratings.

Its columns are each unit's move, the Mvar of all sources, and if need be what breaches: load shed, and
MW or Mvar that a bus is left short of or over by. What the dispatch injects is carried over from it.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridclear.plugin import Auction
from gridclear.toolkit import AcEquations, Aftermath, Flags, Floats, PriceSplitter, Voltages
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.program import Columns, OptimalPowerFlow, columns
from gridclear_rules.ac.rows import GridRows
from gridclear_rules.ac.solving import Solved
from gridclear_rules.reserve.scope import LAST_RESORT, Plan, Point

TOLERANCE_MW = 1e-4
"""A smaller breach is what the interior-point method leaves of none."""


class Base(NamedTuple):
    """The solved state before any outage."""

    period: Period
    solved: Solved
    point: Point

    @classmethod
    def of(cls, period: Period, solved: Solved) -> "Base":
        offers, links, buses = period.offers, period.auction.link_offers, len(period.live)
        return cls(
            period,
            solved,
            Point(
                offers.by_unit(solved.total("energy", len(offers.unit))),
                links.by_unit(solved.total("link", len(links.unit))),
                period.load_mw * period.live - solved.total("shed", buses) + solved.total("spill", buses),
            ),
        )


class Settled(NamedTuple):
    """A state after an outage."""

    voltages: Voltages
    move_mw: Floats
    mvar: Floats  # by source: units, then the ends of DC lines
    shed_mw: Floats  # by bus
    slack: Floats  # MW by bus, then Mvar

    @classmethod
    def of(cls, state: "State", solved: Solved) -> "Settled":
        period, buses = state.period, len(state.period.live)
        return cls(
            Voltages(solved.power.vm, solved.power.va_rad),
            solved.total("move", len(period.running)),
            solved.amount["free_mvar"],
            solved.total("shed", buses),
            np.abs(solved.total("slack", 2 * buses)),
        )

    @property
    def breach_mw(self) -> float:
        return float(self.shed_mw.sum() + LAST_RESORT * self.slack.sum())

    def enter(self, plan: Plan, outage: int, point: Point) -> None:
        assert plan.vm is not None and plan.mvar is not None
        units, survives = plan.scope.network.units, plan.scope.survives[outage]
        mvar = self.mvar[: len(units)] + units.mvar_per_mw * (point.unit_mw + self.move_mw)
        plan.move_mw[outage], plan.vm[outage] = self.move_mw, self.voltages.vm[units.bus]
        plan.mvar[outage] = mvar * survives
        if self.shed_mw.sum() > TOLERANCE_MW:
            plan.shed_mw[outage] = self.shed_mw
        amounts = zip(
            ("outage_imbalance", "outage_reactive"), self.slack.reshape(2, -1).sum(axis=1), strict=True
        )
        plan.unmended[outage] = {kind: float(amount) for kind, amount in amounts if amount > TOLERANCE_MW}


class OutageGrid:
    """What lasts from period to period. All outages' rows have the same places, and so share a solver."""

    def __init__(self, auction: Auction, after: Aftermath) -> None:
        network, self.after = auction.network, after
        keeps = np.isin(np.arange(len(after.island)), auction.references)
        ranked = np.lexsort((~keeps, after.island))
        self.references = ranked[np.unique(after.island[ranked], return_index=True)[1]]
        free = np.full(len(network.branches), np.inf)
        rated = replace(
            network.branches,
            rating=network.branches.emergency_rating,
            min_angle_deg=-free,
            max_angle_deg=free,
        )
        self._limits = replace(auction, network=replace(network, branches=rated), references=self.references)

    @cached_property
    def rows(self) -> GridRows:
        return GridRows(self._limits, AcEquations(self.after.network), soft_voltages=False)

    @cached_property
    def splitter(self) -> PriceSplitter:
        return PriceSplitter(self.after.network, self.rows.equations, self.references)


class State:
    """One outage in one period."""

    def __init__(self, grid: OutageGrid, before: Period) -> None:
        auction, after, self.grid = before.auction, grid.after, grid
        units = (replace(auction.availability[before.interval], online=after.online),) * auction.intervals
        auction = replace(auction, network=after.network, references=grid.references, availability=units)
        self.period = Period(auction, before.interval, auction.initial_mw)

    def carried(self, base: OptimalPowerFlow, but: Flags | None = None) -> Floats:
        """2 by column: the weights with which the dispatch, `but` for some units, acts on these rows."""
        period, auction = self.period, self.period.auction
        acts = {
            "energy": (period.running if but is None else period.running & ~but)[period.offers.unit],
            "link": period.link_on[auction.link_offers.unit],
            "shed": period.live,
            "spill": period.live,
            "backstop": np.tile(period.live, 2),
        }
        kept = [
            acts.get(name.split()[0], np.zeros(len(family.row))) for name, family in base.families.items()
        ]
        weights: Floats = np.array([base.columns.weight, base.columns.other_weight]) * np.concatenate(kept)
        return weights

    def moves(
        self, low_mw: Floats, high_mw: Floats, price: Floats | float = 0, slope: Floats | float = 0
    ) -> Columns:
        period, bus = self.period, self.period.network.units.bus
        rows = (bus, -1), (len(period.live) + bus, -period.unit_mvar_per_mw)
        return columns(
            rows, np.where(period.running, low_mw, 0), np.where(period.running, high_mw, 0), price, slope
        )

    def breaches(self, point: Point, price: float, with_slack: bool = True) -> dict[str, Columns]:
        period = self.period
        families = {"shed": period.curtailment(1, price)._replace(high=point.load_mw.clip(0) * period.live)}
        if with_slack:
            size_mw = np.abs(period.withdrawal).sum() + np.abs(point.unit_mw).sum() + period.network.base_mva
            row, reach = np.arange(2 * len(period.live)), np.tile(period.live, 2) * size_mw
            families["slack short"] = columns([(row, -1)], 0, reach, LAST_RESORT * price)
            families["slack over"] = columns([(row, -1)], -reach, 0, -LAST_RESORT * price)
        return families

    def program(
        self,
        families: dict[str, Columns],
        price_unit: float,
        base: Base | None = None,
        less: Floats | float = 0,
    ) -> OptimalPowerFlow:
        """With `base`, the dispatch is given. Without, it is for the caller to tie in."""
        period, (low, high) = self.period, self.period.source_mvar
        withdrawal = period.withdrawal - less * np.tile(period.live, 2)
        if base:
            program, count = base.solved.program, len(withdrawal)
            taken = self.carried(program) * np.concatenate(list(base.solved.amount.values()))
            withdrawal = withdrawal + np.bincount(program.column_rows.ravel(), taken.ravel(), count)[:count]
        mvar = columns([(len(period.live) + period.source_bus, -1)], np.minimum(low, high), high)
        return OptimalPowerFlow(
            self.grid.rows, {"free_mvar": mvar, **families}, withdrawal, period.live, price_unit
        )

    def start(self, program: OptimalPowerFlow, near: Settled) -> Floats:
        """The program's variables at another state's values."""
        amounts = {"free_mvar": near.mvar, "move": near.move_mw, "shed": near.shed_mw}
        by_column = [amounts.get(name, family.start) for name, family in program.families.items()]
        vm = np.where(near.voltages.vm > 0, near.voltages.vm, 1)
        turned = near.voltages.va_rad - near.voltages.va_rad[self.grid.references][self.grid.after.island]
        return np.concatenate([turned, vm, np.concatenate(by_column) / self.period.network.base_mva])
