"""Buses, branches, the HVDC link's poles and pricing nodes."""

from typing import Any

import numpy as np
import pandas as pd

from gridclear_new_zealand.reading.buses import lasting_numbers
from gridclear_new_zealand.reading.cases import OTHER_SCHEMA, Cases, changed, some
from gridclear_new_zealand.terms import BASE_MVA, ISLANDS, LOSS_TRANCHES

ENDS = ["from_bus", "to_bus"]
STATE = [*ENDS, "resistance", "reactance", "rating", "reverse_rating"]
PQ, REFERENCE = 1, 3


class Grid:
    """`buses` and `lines` are by interval. `nodes` is by name, with a bus `number` and an `island`."""

    def __init__(self, cases: Cases) -> None:
        self._cases, ends = cases, cases.rows("BranchDefn").drop(columns="value")
        islands, parts = cases.rows("BusIsland").drop(columns="value"), cases.rows("BusElectricalIsland")
        islands["island"] = cases.positions(islands["island"], ISLANDS, "island")
        buses = lasting_numbers(ends).merge(islands, how="left").merge(parts, how="left")
        if len(lost := buses[buses["island"].isna()]):
            cases.refuse(f"bus {lost['bus'].iloc[0]} has a branch, and is in no island.", OTHER_SCHEMA)
        self.buses = buses.assign(is_live=buses["value"] > 0).drop(columns="value")
        self.lines = self._lines(ends)
        weights = cases.rows("NodeBusAllocationFactor").merge(self.buses)
        self._weights = weights[weights["is_live"] & (weights["value"] > 0)]
        nodes = cases.rows("NodeBus").merge(islands).drop_duplicates("node").set_index("node")[["island"]]
        first = 10 ** max(len(str(self.buses["number"].max())), 4) + 1
        self.nodes = nodes.assign(number=first + np.arange(len(nodes)))
        # A line is filed as it is when it is first in service.
        filed = self.lines.sort_values(["in_service", "interval"], ascending=[False, True], kind="stable")
        self._filed = filed.drop_duplicates("branch").sort_values(["is_link", "branch"])

    def case(self, reference_nodes: "pd.Series[str]") -> dict[str, Any]:
        buses = self.buses.drop_duplicates("number").sort_values("number")
        number = np.append(buses["number"], self.nodes["number"])
        references = self._weights["number"][self._weights["node"].isin(reference_nodes)]
        kind = np.where(np.isin(number, references), REFERENCE, PQ)
        area = np.append(buses["island"], self.nodes["island"]) + 1
        ac, dc = (self._filed[self._filed["is_link"] == is_link] for is_link in (False, True))
        rating, unused = ac["rating"], [0] * 6
        poles = _matrix(*dc[ENDS].to_numpy().T, dc["in_service"], 0, 0, 0, 0, 1, 1, 0, dc["rating"], *unused)
        return {
            "version": "2",
            "baseMVA": BASE_MVA,
            "freq": 50.0,
            "bus": _matrix(number, kind, 0, 0, 0, 0, area, 1, 0, 0, 1, 1.1, 0.9),
            "bus_name": [""] * len(buses) + list(self.nodes.index),
            "gen": np.zeros((0, 10)),
            "branch": _matrix(
                *ac[ENDS].to_numpy().T, ac["resistance"], ac["reactance"], 0, rating, 0, 0, 0, 0,
                ac["in_service"], -360, 360,
            ),
            "dcline": poles,
        }  # fmt: skip

    def tables(self) -> dict[str, pd.DataFrame]:
        count = self._filed.groupby("is_link").cumcount() + 1
        rows = np.where(self._filed["is_link"], "DC", "").astype(object) + count.astype(str).to_numpy(object)
        buses = pd.concat([self.buses.drop_duplicates("number"), self.nodes])
        return {
            "branches": pd.DataFrame({"branch": rows, "name": self._filed["branch"].to_numpy()}),
            "buses": pd.DataFrame(
                {"bus": buses["number"].to_numpy(), "zone": np.take(ISLANDS, buses["island"].astype(int))}
            ),
            "switching": self._cases.timed(self._switching()),
            "nodes": self._cases.timed(self._dated_weights()),
        }

    def at_nodes(self, table: pd.DataFrame, what: str = "") -> pd.DataFrame:
        """Its rows but for those of nodes that have no bus, which are in none of SPD's balances."""
        has_bus = table["node"].isin(self.nodes.index)
        if what and (names := sorted(table["node"][~has_bus].unique())):
            self._cases.notes.append(f"As in SPD, {what} is left out at nodes without a bus: {some(names)}.")
        return table[has_bus]

    def node_numbers(self, names: "pd.Series[str]") -> "pd.Series[int]":
        return names.map(self.nodes["number"]).astype(np.int64)

    def _lines(self, ends: pd.DataFrame) -> pd.DataFrame:
        cases = self._cases
        lines = ends.merge(cases.fields("BranchParameter"), how="left").fillna(0.0)
        is_link = lines["HVDCbranch"] > 0
        in_service = (lines["isOpen"] == 0) & (lines["forwardCap"] > 0)
        in_service &= is_link | ((lines["backwardCap"] > 0) & (lines["susceptance"] != 0))
        for end in ENDS:
            found = lines[["interval", end]].rename(columns={end: "bus"}).merge(self.buses, how="left")
            lines[end], lines[f"{end}_island"] = found["number"], found["island"].astype(np.int64)
            in_service &= found["is_live"]
        in_service &= lines["from_bus"] != lines["to_bus"]
        if len(odd := lines[in_service & ~lines["numLossTranches"].isin(LOSS_TRANCHES)]):
            cause = f"{odd['branch'].iloc[0]} has {odd['numLossTranches'].iloc[0]:g} loss tranches."
            cases.refuse(cause, f"SPD's curves are known only for {some(list(map(str, LOSS_TRANCHES)))}.")
        gains = in_service & (lines["numLossTranches"] > 0) & (lines["resistance"] < 0)
        cases.leave_out("the negative loss of a negative resistance", lines["interval"][gains].to_numpy())
        return lines.assign(
            is_link=is_link,
            in_service=in_service,
            reactance=-1 / lines["susceptance"].replace(0, -1),
            rating=lines["forwardCap"],
            reverse_rating=lines["backwardCap"],
        )

    def _switching(self) -> pd.DataFrame:
        """A line that an interval does not list is out of service in it."""
        lines = self.lines[self.lines["in_service"]].set_index(["interval", "branch"])
        state = lines[STATE].astype(float)
        state.loc[lines["is_link"], ["resistance", "reactance", "reverse_rating"]] = np.nan
        every = pd.MultiIndex.from_product(
            [self._cases.intervals.index, self._filed["branch"]], names=state.index.names
        )
        state = state.reindex(every)
        state["in_service"] = state["rating"].notna() * 1.0
        return changed(state.reset_index(), "branch").rename(columns={"branch": "element"})

    def _dated_weights(self) -> pd.DataFrame:
        """A node's rows, whenever any of them changes. A dead node has one, with no weight."""
        weights = self._weights[["interval", "node", "number", "value"]].sort_values(["interval", "number"])
        every = pd.MultiIndex.from_product(
            [self._cases.intervals.index, self.nodes.index], names=["interval", "node"]
        )
        weights = every.to_frame(index=False).astype({"node": object}).merge(weights, how="left")
        own_bus = (
            self._cases.rows("NodeBus").merge(self.buses).drop_duplicates("node").set_index("node")["number"]
        )
        stand_in = weights["node"].map(own_bus).fillna(self.buses["number"].iloc[0])
        weights = weights.fillna({"number": stand_in, "value": 0.0})
        weights["mark"] = pd.util.hash_pandas_object(weights[["number", "value"]], index=False) % 2**40
        marks = weights.groupby(["interval", "node"], as_index=False, sort=False)["mark"].sum()
        kept = changed(pd.DataFrame(marks), "node")[["interval", "node"]].merge(weights)
        columns = {"node": self.node_numbers(kept["node"]), "bus": kept["number"], "weight": kept["value"]}
        return pd.DataFrame({"interval": kept["interval"], **columns})


def _matrix(*columns: Any) -> np.ndarray:
    return np.column_stack(np.broadcast_arrays(*(np.asarray(each, float) for each in columns)))
