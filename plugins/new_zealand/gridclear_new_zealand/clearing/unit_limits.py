"""Where units start from and how far they move, and added limits on their energy and reserve."""

from dataclasses import replace

import numpy as np

from gridclear.model import Model, Part, Rank, Report, Solved
from gridclear.plugin import Auction, Violation
from gridclear_new_zealand.clearing.interval import interval_of, only
from gridclear_new_zealand.clearing.reserve_offers import TOLERANCE_MW, ReserveOffers
from gridclear_new_zealand.terms import ENERGY, UNIT_CONSTRAINT_PRICE

MOVE_COST = 0.0005  # $/MWh


def with_unit_limits(auction: Auction, is_chained: bool) -> Auction:
    """With the interval's own capacities and ramps, from the operator's starting outputs or our last."""
    now = interval_of(auction)
    start_mw = now.by_unit("start_mw", np.nan)
    if is_chained:
        start_mw = np.where(np.isnan(auction.initial_mw) | np.isnan(start_mw), start_mw, auction.initial_mw)
    # A unit that is cut off, or has nothing to offer, is where it is whatever its ramp.
    has_ramp = now.counts & (auction.offers[0].reach_mw[1] > 0)
    units = auction.availability[0]
    return replace(
        auction,
        availability=(replace(units, max_mw=np.minimum(units.max_mw, now.by_unit("capacity_mw", np.inf))),),
        initial_mw=np.where(has_ramp, start_mw, np.nan),
        ramp_up_mw=np.minimum(auction.ramp_up_mw, now.by_unit("ramp_up_mw", np.inf)),
        ramp_down_mw=np.minimum(auction.ramp_down_mw, now.by_unit("ramp_down_mw", np.inf)),
    )


class LeastMovement(Part):
    """In RTD, each MW that a unit moves from its start costs a little. It breaks ties, and is in prices."""

    def constraints(self, model: Model) -> None:
        start_mw = model.auction.initial_mw
        moves = ~np.isnan(start_mw) & bool(interval_of(model.auction).settings["is_rtd"])
        up, down = (
            model.add_variables(name, "unit", cost=MOVE_COST, where=moves, size=np.inf)
            for name in ("raised", "lowered")
        )
        moved = (model.output - up + down).equals(np.nan_to_num(start_mw))
        model.add_rows("movement", moved, where=moves, gives_way=Rank.NEVER, auxiliary=True)


class UnitConstraints(Part):
    """min <= the sum of factor * (a unit's output, or its reserve of one class and type) <= max

    Most keep a band free for frequency keeping. One counts only while a unit of it does.
    """

    def __init__(self, offers: ReserveOffers) -> None:
        self._offers = offers

    def constraints(self, model: Model) -> None:
        now = interval_of(model.auction)
        unit = now.units(now.rows("unit_constraints")["unit"])
        terms = only({**now.rows("unit_constraints"), "unit": unit}, (unit >= 0) & now.counts[unit])
        self._names, first, row = np.unique(terms["constraint"], return_index=True, return_inverse=True)
        is_energy = terms["type"] == ENERGY
        reserve = self._offers.by_type[terms["unit"], terms["reserve_class"], terms["type"] * ~is_energy]
        counted = model.output[0, terms["unit"]] * is_energy + reserve * ~is_energy
        self._level = (counted * terms["factor"]).summed_by(row, len(self._names))
        self._limits = terms["min"][first], terms["max"][first]
        relation = self._level.between(*self._limits)
        model.add_rows(
            "unit_constraint",
            relation,
            breach_price=UNIT_CONSTRAINT_PRICE,
            auxiliary=True,
            reported_by_part=True,
        )

    def report(self, solved: Solved, report: Report) -> None:
        level = solved.value(self._level)
        breach = np.abs(level - level.clip(*self._limits))
        report.violations += [
            Violation("constraint", self._names[row], float(breach[row]))
            for row in np.flatnonzero(breach > TOLERANCE_MW)
        ]
