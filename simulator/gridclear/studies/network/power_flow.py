"""The AC power flow of a case."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from gridclear.formats.networks.case import Case
from gridclear.formats.networks.objects import Source
from gridclear.formats.scenario.inputs import hashes
from gridclear.formats.scenario.reader import read_case
from gridclear.network.ac_state import AcState
from gridclear.network.power_flow import PowerFlow
from gridclear.network.set_points import SetPoints
from gridclear.network.tables import Network
from gridclear.results.single_instant import write_snapshot
from gridclear.studies.network.sensitivities import capacity_mw
from gridclear.studies.output import into_folder
from gridclear.studies.results import Results


def flow(
    case: Source,
    out: str | PathLike[str] | None = None,
    *,
    reactive_limits: bool = False,
    distributed_slack: bool = False,
    overwrite: bool = False,
) -> Results:
    """Solve a network file, or a scenario's, at its filed set points.

    Args:
        reactive_limits: A bus whose units reach their Mvar limit gives up its voltage set point.
        distributed_slack: Generators make up the balance in proportion to their capacity.

    Raises:
        RunError: There is no solution; the message says where the mismatch is. Nothing was written.
    """
    read = read_case(case)
    network, units, buses = read.network, read.network.units, read.network.buses
    weight = capacity_mw(units) * distributed_slack
    state = PowerFlow(network, reactive_limits=reactive_limits).solve(
        SetPoints.of(network, slack_weight=weight)
    )
    lost_mw = network.links.loss_mw(state.link_mw) * state.roles.energised[network.links.from_bus]
    tables: dict[str, dict[str, Any]] = {
        "periods": {
            "status": ["converged"],
            "cost": [_cost(read, state)],
            "demand_mw": [buses.load_mw @ buses.in_service + buses.shunt_mw @ state.vm**2],
            "loss_mw": [state.loss_mw + lost_mw.sum()],
            "unserved_mw": [state.unserved_mw.sum()],
        },
        "dispatch": {"mw": state.unit_mw, "mvar": state.unit_mvar},
        "flows": {
            "mw": state.from_mw,
            "limit": network.branches.rating,
            "mvar": state.from_mvar,
            "to_mw": state.to_mw,
            "to_mvar": state.to_mvar,
        },
        "voltages": {"vm": state.vm, "va": state.va_deg},
        "links": {
            "mw": state.link_mw,
            "received_mw": state.link_mw - lost_mw,
            "from_mvar": state.link_from_mvar,
            "to_mvar": state.link_to_mvar,
        },
    }
    manifest = {
        "study": "flow",
        "name": read.path.stem,
        "settings": {"reactive_limits": reactive_limits, "distributed_slack": distributed_slack},
        "inputs": hashes([read.path]),
        "notes": [*read.notes, *state.notes],
        "lines": [
            f"{read.path.stem}: the power flow converged; Newton steps: {state.iterations}",
            *_findings(network, state),
        ],
    }
    return into_folder(
        out,
        overwrite,
        [read.path],
        partial(write_snapshot, network=network, tables=tables, manifest=manifest),
    )


def _cost(case: Case, state: AcState) -> float:
    """NaN if the case has no costs, or a piecewise one that is not convex."""
    with suppress(ValueError):
        if case.unit_costs:
            running = np.flatnonzero(case.network.units.in_service)
            return float(sum(case.unit_costs[unit].curve.at(state.unit_mw[unit]) for unit in running))
    return np.nan


def _findings(network: Network, state: AcState) -> Iterator[str]:
    buses, branches, live = network.buses, network.branches, np.flatnonzero(state.roles.energised)
    yield f"  Generation  {state.unit_mw.clip(0).sum():,.2f} MW; {state.loss_mw:,.2f} MW is lost"
    if len(live):
        low, high = live[state.vm[live].argmin()], live[state.vm[live].argmax()]
        outside = np.count_nonzero(
            (state.vm < buses.min_vm - 1e-6)[live] | (state.vm > buses.max_vm + 1e-6)[live]
        )
        span = " to ".join(f"{state.vm[bus]:.4f} pu at bus {buses.number[bus]}" for bus in (low, high))
        yield f"  Voltages    {span}; {outside} outside their limits"
    mva = np.maximum(np.hypot(state.from_mw, state.from_mvar), np.hypot(state.to_mw, state.to_mvar))
    if (loading := mva / branches.rating).any():
        worst = f"{loading.max():.1%} of its rating in MVA on {branches.name[loading.argmax()]}"
        yield f"  Loading     at most {worst}; {np.count_nonzero(loading > 1 + 1e-6)} overloaded"
    if limited := np.count_nonzero(state.at_mvar_limit):
        yield f"  Mvar limits {limited} buses gave up their voltage set points"
    if state.unserved_mw.any():
        yield f"  Unserved    {state.unserved_mw.sum():,.2f} MW"
