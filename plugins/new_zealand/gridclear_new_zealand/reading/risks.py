"""What reserve must cover, and what it costs to fall short."""

from datetime import date

import pandas as pd

from gridclear_new_zealand.reading.cases import Cases
from gridclear_new_zealand.reading.grid import Grid
from gridclear_new_zealand.reading.schema import PRSS_MODE
from gridclear_new_zealand.reading.traders import Traders
from gridclear_new_zealand.terms import CLASSES, EVENTS, GENERATOR, ISLANDS, SOURCES

RISKS = "genRisk", "genRiskECE", "manual", "manualECE", "DCCE", "DCECE", "HVDCsecRisk", "HVDCsecRiskECE"
"""By source, and then by event. The last two count only for an island with a switch that is reported."""
LAST_DAY_WITHOUT_BIDS = date(2023, 4, 27)  # in the load that a PRSS case counts for its free reserve


def risk_tables(cases: Cases, traders: Traders, grid: Grid) -> dict[str, pd.DataFrame]:
    risks = _with_event(cases, _with_product(cases, cases.fields("RiskParameter")))
    if without := len(cases.intervals) - risks["interval"].nunique():
        cases.notes.append(f"{without:,} interval(s) have no RiskParameter, so they need no reserve.")
    blocks = _with_product(cases, cases.fields("ScarcityResrvLimit")).drop(columns="block")
    is_priced = cases.by_interval("Parameter")["resrvScarcity"].to_numpy()[blocks["interval"]] > 0
    members = _with_event(cases, cases.rows("RiskGroup")).rename(columns={"offer": "unit"})
    lines = grid.lines[grid.lines["in_service"]][["interval", "branch"]]
    branches = _with_event(cases, cases.rows("RiskGroupBranch").merge(lines)).rename(
        columns={"value": "factor"}
    )
    both = pd.concat([members, branches])
    other = both[both["source"] != GENERATOR]
    cases.leave_out("risk groups of other classes than genRisk and genRiskECE", other["interval"].to_numpy())
    return {
        "risks": risks[risks["source"] < len(SOURCES)],
        "reserve_scarcity": blocks[is_priced],
        "risk_groups": members[members["source"] == GENERATOR][["interval", "group", "event", "unit"]],
        "risk_branches": branches[branches["source"] == GENERATOR].drop(columns="source"),
        "islands": _islands(cases, traders, grid),
    }


def _islands(cases: Cases, traders: Traders, grid: Grid) -> pd.DataFrame:
    """With `bid_mw`: the load besides fixed demand that answers a fall of frequency."""
    islands = cases.fields("IslandParameter")
    islands["island"] = cases.positions(islands["island"], ISLANDS, "island")
    every = pd.MultiIndex.from_product(
        [cases.intervals.index, range(len(ISLANDS))], names=["interval", "island"]
    )

    def by_island(table: pd.DataFrame, column: str) -> "pd.Series[float]":
        placed = table.assign(island=table["node"].map(grid.nodes["island"]))
        return placed.groupby(["interval", "island"])[column].sum().reindex(every, fill_value=0.0)

    intervals = cases.intervals
    is_early = (intervals["mode"] == PRSS_MODE) & (intervals["time"].dt.date <= LAST_DAY_WITHOUT_BIDS)
    bid_mw = by_island(traders.bids, "limitMW").mask(
        is_early.to_numpy().repeat(len(ISLANDS)), by_island(traders.nodes, "nonConformingFactor")
    )
    whole = islands.set_index(["interval", "island"]).reindex(every, fill_value=0.0)
    return whole.assign(bid_mw=bid_mw).reset_index()


def _with_product(cases: Cases, table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(
        island=cases.positions(table["island"], ISLANDS, "island"),
        reserve_class=cases.positions(table["reserve_class"], CLASSES, "class of reserve"),
    )


def _with_event(cases: Cases, table: pd.DataFrame) -> pd.DataFrame:
    risk = cases.positions(table["risk"], RISKS, "class of risk")
    return table.drop(columns="risk").assign(source=risk // len(EVENTS), event=risk % len(EVENTS))
