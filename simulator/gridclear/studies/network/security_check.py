"""Which outages would break which limits, in AC, from the dispatch of any rule."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gridclear.errors import Problem, Problems
from gridclear.formats.names import Names, Unknown
from gridclear.formats.networks.objects import Source
from gridclear.network.ac_state import Voltages
from gridclear.network.contingencies import Outage, named_outages
from gridclear.network.tables import Network
from gridclear.results.csv_files import refuse_to_overwrite, write_csv
from gridclear.studies.network.dispatch_check import Dispatch, Plan, failing
from gridclear.studies.output import is_results
from gridclear.studies.results import Results
from gridclear.studies.simulate import run
from gridclear.studies.stored.run import Moment, StoredRun

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("time", "outage", "kind", "element", "amount")


def security(
    source: Results | Source,
    out: str | PathLike[str] | None = None,
    *,
    at: Moment = None,
    outages: Sequence[str] = (),
    redispatch: bool = True,
    plugins: Iterable[object] = (),
    overwrite: bool = False,
) -> "pd.DataFrame":
    """One row for each limit that an outage breaks in an AC power flow.

    `attrs["checked"]` counts outages, and `attrs["intact"]` lists the kind, element and amount of each limit
    that is broken before any.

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
    if not isinstance(source, Results) and not is_results(source):
        source = run(source, plugins=plugins)
    assert is_results(source)
    stored = StoredRun(source, plugins)
    period = int(stored.results.periods["demand_mw"].argmax()) if at is None else stored.period_at(at)
    dispatch = _dispatch(stored, period, redispatch)
    after = dispatch.aftermaths(
        _outages(dispatch.auction.network, [outages] if isinstance(outages, str) else outages)
    )
    rows = [
        (dispatch.auction.time, each.outage.name, *found) for each in after for found in dispatch.check(each)
    ]
    if out is not None:
        write_csv(Path(out), COLUMNS, rows)
    table = pd.DataFrame(rows, columns=list(COLUMNS))
    intact = [list(found) for found in dispatch.check(dispatch.intact())]
    table.attrs = {"checked": len(after), "time": dispatch.auction.time, "intact": intact}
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


def _dispatch(stored: StoredRun, period: int, redispatch: bool) -> Dispatch:
    auction = stored.auction(period).net_of(stored.injection_mw(period))
    network, tables, now = auction.network, stored.results.tables, [("time", "==", auction.time)]
    voltages = mvar = None
    if "voltages" in tables:
        vm, va_deg = (stored.column("voltages", name, period) for name in ("vm", "va"))
        voltages, mvar = Voltages(vm, np.radians(va_deg)), stored.column("dispatch", "mvar", period)
    plans, shed_mw = {}, dict[frozenset[str], Any]()
    if redispatch and "redispatch" in tables:
        for outage, rows in stored.results.table("redispatch", filters=now).groupby("outage"):
            units = np.array([stored.scenario.units.position[unit] for unit in rows["unit"]])
            levels = (rows[name].to_numpy() if "mvar" in rows else None for name in ("vm", "mvar"))
            plans[failing(str(outage))] = Plan(units, rows["mw"].to_numpy(), *levels)
        for outage, rows in stored.results.table("outage_load", filters=now).groupby("outage"):
            buses = [network.buses.position[bus] for bus in rows["bus"]]
            shed_mw[failing(str(outage))] = np.bincount(buses, rows["unserved_mw"], len(network.buses))
    mw = stored.column("dispatch", "mw", period)
    link_mw = stored.column("links", "mw", period) if len(network.links) else np.zeros(0)
    return Dispatch(auction, mw, link_mw, stored.curtailed_mw(period), voltages, mvar, plans, shed_mw)
