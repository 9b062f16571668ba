"""From a GDX file to a case, a scenario's usual tables, and those that only New Zealand's rule reads."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridclear.plugin import DataSet
from gridclear_new_zealand.reading.cases import TRADING_MINUTES, ZONE, Cases
from gridclear_new_zealand.reading.constraints import BranchConstraints, unit_constraints
from gridclear_new_zealand.reading.grid import Grid
from gridclear_new_zealand.reading.risks import risk_tables
from gridclear_new_zealand.reading.schema import MODES, PRSS_MODE, RTD_MODES
from gridclear_new_zealand.reading.traders import Traders
from gridclear_new_zealand.terms import IMBALANCE_PRICE, OVERLOAD_PRICE, RULE

FROM_THE_OPERATOR = (
    "Some inputs are results of the operator's own run: the demand of RTD cases, the starting output "
    "of schedules, and the branch constraints that its contingency check added."
)


def read_gdx(path: Path, only: str | None) -> DataSet:
    cases = Cases(path, only)
    grid = Grid(cases)
    traders, constraints = Traders(cases, grid), BranchConstraints(cases, grid)
    single_poles, both_poles = constraints.on_poles()
    own = risk_tables(cases, traders, grid) | {
        "intervals": _intervals(cases),
        "lines": _lines(grid, single_poles),
        "units": traders.limits(),
        "reserve_offers": traders.reserve,
        "unit_constraints": unit_constraints(cases, traders.bids.drop_duplicates("unit")),
        "fallbacks": _fallbacks(cases, grid),
        "outage_branches": _outage_branches(cases, grid),
    }
    own["islands"] = own["islands"].merge(both_poles, how="left").fillna({"limit_mw": np.inf})
    tables = grid.tables() | traders.tables() | {"constraints": constraints.table()}
    settings = {"time": _time(cases), "market": _market(cases), "network": {"nominal_hz": 50}}
    own["left_out"] = cases.left_out()
    return DataSet(
        case=grid.case(traders.nodes["node"][traders.nodes["referenceNode"] > 0]),
        tables=tables,
        settings=settings,
        rule_data={name: cases.timed(table) for name, table in own.items()},
        notes=_notes(cases, own["left_out"]),
    )


def _intervals(cases: Cases) -> pd.DataFrame:
    is_rtd, switches = cases.intervals["mode"].isin(RTD_MODES), cases.by_interval("Parameter")
    return cases.by_interval("ReserveSharing").assign(
        interval=cases.intervals.index,
        is_rtd=is_rtd,
        moves_prices=(is_rtd | (cases.intervals["mode"] == PRSS_MODE)) & (switches["priceTransfer"] > 0),
        moves_shed_load=~is_rtd & (switches["enrgShortfallTransfer"] > 0),
    )


def _lines(grid: Grid, pole_limits: pd.DataFrame) -> pd.DataFrame:
    lines = grid.lines[grid.lines["in_service"]].merge(pole_limits, how="left")
    return pd.DataFrame(
        {
            "interval": lines["interval"],
            "line": lines["branch"],
            "tranches": lines["numLossTranches"].astype(np.int64),
            "fixed_loss_mw": lines["fixedLosses"] * (lines["is_link"] | (lines["numLossTranches"] > 1)),
            "pole_resistance": lines["resistance"] * lines["is_link"],
            "pole_limit_mw": lines["limit_mw"].fillna(np.inf),
        }
    )


def _fallbacks(cases: Cases, grid: Grid) -> pd.DataFrame:
    """By bus number."""
    pairs = cases.rows("NodeToNode").drop(columns="value")
    pairs = pairs[pairs["node"].isin(grid.nodes.index) & pairs["fallback"].isin(grid.nodes.index)]
    return pairs.assign(node=grid.node_numbers(pairs["node"]), fallback=grid.node_numbers(pairs["fallback"]))


def _outage_branches(cases: Cases, grid: Grid) -> pd.DataFrame:
    pairs = grid.at_nodes(cases.rows("NodeOutageBranch").drop(columns="value"))
    return pairs.assign(node=grid.node_numbers(pairs["node"]))


def _time(cases: Cases) -> dict[str, Any]:
    intervals = cases.intervals
    start, minutes = intervals["time"].iloc[0], intervals["minutes"].min()
    begins = (intervals["time"] - start) / pd.Timedelta(minutes=1)
    if (begins % minutes).any() or TRADING_MINUTES % minutes:
        cause = f"its intervals do not lie on one grid of {minutes:g} minutes."
        cases.refuse(cause, "Clear one case at a time, with formats.new-zealand.case.")
    if held := int(((begins.diff().shift(-1) - intervals["minutes"]).clip(lower=0) / minutes).sum()):
        cases.notes.append(f"For {held:,} dispatch periods the file has no case, so the one before holds on.")
    return {
        "start": start.to_pydatetime(),
        "zone": ZONE,
        "dispatch_minutes": float(minutes),
        "trading_minutes": TRADING_MINUTES,
        "periods": round((begins.iloc[-1] + intervals["minutes"].iloc[-1]) / minutes),
    }


def _market(cases: Cases) -> dict[str, Any]:
    """The blocks of scarcity are those that most intervals have."""
    blocks = cases.fields("ScarcityNationalFactor").sort_values("price")
    is_priced = cases.by_interval("Parameter")["enrgScarcity"].to_numpy()[blocks["interval"]] > 0
    listed: list[list[list[float]]] = [[] for _ in cases.intervals.index]
    for interval, *block in blocks[is_priced & (blocks["factor"] > 0)][
        ["interval", "factor", "price"]
    ].itertuples(index=False):
        listed[interval].append(block)
    usual = max(listed, key=listed.count)
    cases.leave_out("a change of the blocks of scarcity", np.flatnonzero([each != usual for each in listed]))
    return {
        "rule": RULE,
        "price_cap": IMBALANCE_PRICE,
        "price_floor": -IMBALANCE_PRICE,
        "overload_price": OVERLOAD_PRICE,
        "scarcity": usual,
        "flow_limit": "mw",
    }


def _notes(cases: Cases, left_out: pd.DataFrame) -> list[str]:
    kinds = cases.intervals["mode"].map(MODES).value_counts()
    listed = ", ".join(f"{count:,} of {kind}" for kind, count in kinds.items())
    return [
        f"New Zealand: intervals, {listed}. {FROM_THE_OPERATOR}",
        *cases.notes,
        *(
            f"NOT MODELLED: {what}, in {count:,} interval(s). Their prices may not be SPD's."
            for what, count in left_out["what"].value_counts(sort=False).items()
        ),
    ]
