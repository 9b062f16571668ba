"""Added limits: on branch flows, which any rule can keep, and on units' energy and reserve."""

import numpy as np
import pandas as pd

from gridclear_new_zealand.reading.cases import Cases, changed
from gridclear_new_zealand.reading.grid import Grid
from gridclear_new_zealand.terms import BRANCH_CONSTRAINT_PRICE, CLASSES, ENERGY, TYPES

NO_LIMIT_MW = 1e6  # a later row can replace a limit, and cannot remove it


class BranchConstraints:
    """One counts only in an interval in which a branch of it is in service."""

    def __init__(self, cases: Cases, grid: Grid) -> None:
        self._cases, lines = cases, grid.lines[grid.lines["in_service"]]
        terms = cases.rows("BranchConstraintFactors")
        self._terms = terms[terms["value"] != 0].merge(
            lines[["interval", "branch", "is_link", "from_bus_island"]]
        )
        counted = self._terms[["interval", "constraint"]].drop_duplicates()
        # One without a row has a sense and a limit of 0.
        self._limits = counted.merge(cases.fields("BranchConstraintRHS"), how="left").fillna(0.0)

    def table(self) -> pd.DataFrame:
        """Whatever changes from one interval to the next, as a constraints table has it."""
        intervals = pd.DataFrame({"interval": self._cases.intervals.index})
        terms = self._terms[["interval", "constraint", "branch", "value"]]
        terms = intervals.merge(terms[["constraint", "branch"]].drop_duplicates(), how="cross").merge(
            terms, how="left"
        )
        terms = terms.fillna({"value": 0.0}).assign(term=terms.groupby(["constraint", "branch"]).ngroup())
        terms = changed(terms, "term").drop(columns="term")
        limits = self._limits[["interval", "constraint"]].assign(
            **_bounds(self._limits, NO_LIMIT_MW), breach_price=BRANCH_CONSTRAINT_PRICE
        )
        limits = intervals.merge(limits[["constraint"]].drop_duplicates(), how="cross").merge(
            limits, how="left"
        )
        limits = changed(limits.fillna({"min": -NO_LIMIT_MW, "max": NO_LIMIT_MW}), "constraint")
        table = pd.concat([terms.rename(columns={"branch": "element", "value": "coefficient"}), limits])
        return self._cases.timed(table)

    def on_poles(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """`limit_mw` by `interval` and `branch`, of single poles; and by `interval` and sending `island`, of
        both. A limit on ramping is none on reserve."""
        limits = self._limits[(self._limits["cnstrSense"] < 0) & (self._limits["rampingCnstr"] == 0)]
        terms = self._terms.merge(limits).rename(columns={"from_bus_island": "island"})
        together = terms.assign(is_pole=terms["is_link"] & (terms["value"] > 0)).groupby(
            ["interval", "constraint"]
        )
        is_one_way = together["is_pole"].transform("all") & (together["island"].transform("nunique") == 1)
        terms = terms.assign(limit_mw=terms["cnstrLimit"] / terms["value"])
        is_single = together["branch"].transform("size") == 1
        single = terms[is_one_way & is_single].groupby(["interval", "branch"])[["limit_mw"]].min()
        both = terms[is_one_way & ~is_single].groupby(["interval", "island"])[["limit_mw"]].min()
        return single.reset_index(), both.reset_index()


def unit_constraints(cases: Cases, bid_units: pd.DataFrame) -> pd.DataFrame:
    """One row for each term, with its constraint's `min` and `max`. A bid's MW are negative output."""
    energy, reserve = cases.rows("MNCnstrEnrgFactors"), cases.rows("MNCnstrResrvFactors")
    reserve["reserve_class"] = cases.positions(reserve["reserve_class"], CLASSES, "class of reserve")
    reserve["type"] = cases.positions(reserve["type"], TYPES, "type of reserve")
    bids = cases.rows("MNCnstrEnrgBidFactors").merge(bid_units[["bid", "unit"]])
    bids = bids.assign(offer=bids["unit"], value=-bids["value"])[energy.columns]
    terms = pd.concat([pd.concat([energy, bids]).assign(reserve_class=0, type=ENERGY), reserve])
    terms = terms.merge(cases.fields("MNCnstrRHS"), how="left").fillna(0.0)
    terms = terms.assign(**_bounds(terms, np.inf)).drop(columns=["cnstrLimit", "cnstrSense"])
    return terms.rename(columns={"offer": "unit", "value": "factor"})


def _bounds(limits: pd.DataFrame, none: float) -> dict[str, np.ndarray]:
    limit, sense = limits["cnstrLimit"], limits["cnstrSense"]
    return {"min": np.where(sense < 0, -none, limit), "max": np.where(sense > 0, none, limit)}
