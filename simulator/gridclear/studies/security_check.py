"""Which outages would break which limits, in AC, from the dispatch of any rule."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gridclear.arrays import Floats
from gridclear.errors import Problem, Problems
from gridclear.formats.names import Names, Unknown
from gridclear.grid.ac_state import Voltages
from gridclear.grid.contingency import Aftermath, Outage, aftermaths, named_outages
from gridclear.grid.network import Network
from gridclear.grid.outage_flow import OutageFlow
from gridclear.market.operating import roles_of, set_points
from gridclear.results.folder import MANIFEST
from gridclear.results.reader import Results
from gridclear.results.spreadsheet import refuse_to_overwrite, write_csv
from gridclear.studies.simulate import run
from gridclear.studies.stored import Moment, StoredRun

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("time", "outage", "kind", "element", "amount")
TOLERANCE_MW, TOLERANCE_VM = 1e-3, 1e-5

Finding = tuple[str, str, float]


def security(
    source: Results | str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    at: Moment = None,
    outages: Sequence[str] = (),
    redispatch: bool = True,
    plugins: Iterable[object] = (),
    overwrite: bool = False,
) -> "pd.DataFrame":
    """One row for each limit that an outage breaks in an AC power flow; `attrs["checked"]` counts outages.

    Args:
        source: A run's results, or a scenario, which is run first.
        at: A time, or a period from 1. Default: the period of highest demand.
        outages: Names, with + between those that fail together. Default: each unit and each branch.
        redispatch: Use the run's stored re-dispatch for an outage that has one. Otherwise units make up
            the balance in proportion to the room that they have.
    """
    import pandas as pd

    if out is not None:
        refuse_to_overwrite(Path(out), overwrite)
    plugins = list(plugins)
    if not isinstance(source, Results) and not (Path(source) / MANIFEST).is_file():
        source = run(source, plugins=plugins)
    stored = StoredRun(source, plugins)
    period = int(stored.results.periods["demand_mw"].argmax()) if at is None else stored.period_at(at)
    dispatch = _Dispatch(stored, period, redispatch)
    after = dispatch.aftermaths(
        _outages(dispatch.auction.network, [outages] if isinstance(outages, str) else outages)
    )
    rows = [
        (dispatch.auction.time, each.outage.name, *found) for each in after for found in dispatch.check(each)
    ]
    if out is not None:
        write_csv(Path(out), COLUMNS, rows)
    table = pd.DataFrame(rows, columns=list(COLUMNS))
    table.attrs = {"checked": len(after), "time": dispatch.auction.time}
    return table


def _outages(network: Network, written: Sequence[str]) -> list[Outage]:
    names, problems, groups = Names(network, len(network.units)), Problems(), []
    for text in written:
        try:
            groups.append(
                [names.spelled(name) for name in ([text] if names.has_unit(text) else text.split("+"))]
            )
        except Unknown as error:
            problems.add(Problem("--outage", *error.args))
    problems.raise_any()
    return named_outages(network, groups or "all")


class _Dispatch:
    """One stored period."""

    def __init__(self, stored: StoredRun, period: int, redispatch: bool) -> None:
        auction = self.auction = stored.auction(period)
        network, tables, now = auction.network, stored.results.tables, [("time", "==", auction.time)]
        self._mw = stored.column("dispatch", "mw", period)
        self._link_mw = stored.column("links", "mw", period) if len(network.links) else np.zeros(0)
        self._curtailed_mw = np.zeros(len(network.buses))
        for row in stored.results.table("violations", filters=now).itertuples():
            if sign := {"unserved": 1, "surplus": -1}.get(str(row.kind)):
                self._curtailed_mw[network.buses.position[int(str(row.element))]] += sign * float(
                    str(row.amount)
                )
        self._start = Voltages(network.buses.vm, np.radians(network.buses.va_deg))
        self._vm, self._mvar = network.units.vm, network.units.mvar
        if "voltages" in tables:
            vm, va_deg = (stored.column("voltages", name, period) for name in ("vm", "va"))
            self._start = Voltages(vm, np.radians(va_deg))
            self._vm, self._mvar = vm[network.units.bus], stored.column("dispatch", "mvar", period)
        self._planned, self._unserved = (
            {
                _members(str(key)): rows
                for key, rows in stored.results.table(name, filters=now).groupby("outage")
            }
            if redispatch and "redispatch" in tables
            else {}
            for name in ("redispatch", "outage_load")
        )
        self._position = stored.scenario.units.position

    def aftermaths(self, outages: list[Outage]) -> list[Aftermath]:
        return aftermaths(self.auction.network, outages, roles_of(self.auction, 0))

    def check(self, after: Aftermath) -> Iterator[Finding]:
        auction, name, network = self.auction, _members(after.outage.name), after.network
        mw, vm, mvar, curtailed_mw = (
            each.copy() for each in (self._mw, self._vm, self._mvar, self._curtailed_mw)
        )
        if (plan := self._planned.get(name)) is not None:
            units = [self._position[unit] for unit in plan["unit"]]
            mw[units] = plan["mw"]
            if "mvar" in plan:
                vm[units], mvar[units] = plan["vm"], plan["mvar"]
        if (shed := self._unserved.get(name)) is not None:
            buses = [network.buses.position[bus] for bus in shed["bus"]]
            curtailed_mw[buses] += shed["unserved_mw"].to_numpy() * ~after.dark[buses]
        lost = {
            "islanded": (auction.demand_mw[0] - self._curtailed_mw).clip(0) @ after.dark,
            "shed": (curtailed_mw - self._curtailed_mw).sum(),
        }
        yield from ((kind, "system", float(amount)) for kind, amount in lost.items() if amount > TOLERANCE_MW)

        mw *= after.online
        points = set_points(auction, 0, mw, self._link_mw, curtailed_mw)
        low, high = auction.availability[0].min_mw, auction.availability[0].max_mw
        flow, generates = OutageFlow(after, auction.flow_limit == "mva"), after.online & points.online
        for sign, room_mw in ((1, high - mw), (-1, mw - low)):
            weight = room_mw.clip(0, 1e6) * generates
            changed = replace(points, online=generates, unit_vm=vm, unit_mvar=mvar, slack_weight=weight)
            found = flow.solve(changed, self._start)
            if found is None or sign * (found.state.unit_mw - points.unit_mw).sum() >= 0:
                break
        if found is None:
            yield "not_converged", "system", float(points.load_mw.clip(0) @ ~after.dark)
            return
        output_mw = found.state.unit_mw
        yield from _past("overload", network.branches.name, found.overload, TOLERANCE_MW)
        yield from _past("voltage", network.buses.number.tolist(), found.past_vm, TOLERANCE_VM)
        yield from _past("reactive", network.units.name, found.past_mvar, TOLERANCE_MW)
        past_range = np.maximum(output_mw - np.maximum(high, mw), np.minimum(low, mw) - output_mw) * generates
        yield from _past("output", network.units.name, past_range, TOLERANCE_MW)


def _members(outage: str) -> frozenset[str]:
    """A group is the same in any order."""
    return frozenset(outage.split("+"))


def _past(kind: str, names: Sequence[object], amount: Floats, tolerance: float) -> Iterator[Finding]:
    return (
        (kind, str(name), past) for name, past in zip(names, amount.tolist(), strict=True) if past > tolerance
    )
