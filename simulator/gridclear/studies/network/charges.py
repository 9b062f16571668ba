"""Sharing the network's yearly cost, for a case or over a stored run."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, cast, get_args

import numpy as np

from gridclear.arrays import Floats
from gridclear.errors import InputError, Problem, RunError
from gridclear.formats.cells import Decimal
from gridclear.formats.networks.objects import Source
from gridclear.formats.scenario.python_objects import Objects
from gridclear.formats.scenario.reader import read_case
from gridclear.formats.tables.branch_costs import read_branch_costs
from gridclear.market.power_flow_inputs import set_points
from gridclear.network.ac_state import AcState
from gridclear.network.dc_power_flow import DcGrid
from gridclear.network.newton import PowerFlowError
from gridclear.network.power_flow import PowerFlow
from gridclear.network.ptdf import FactorRows, dc_ptdf, flow_factors
from gridclear.network.set_points import SetPoints
from gridclear.network.tables import Network
from gridclear.results.csv_files import refuse_to_overwrite, write_csv
from gridclear.settlement.accounts import DEMAND_PREFIX
from gridclear.settlement.mw_mile import Use, stamp_charges, usage_charges
from gridclear.studies.network.sensitivities import BLOCK, DISTRIBUTED_SLACKS, check_choice, slack_weights
from gridclear.studies.output import is_results
from gridclear.studies.results import Results
from gridclear.studies.stored.run import StoredRun

if TYPE_CHECKING:
    import pandas as pd

Slack = int | str | None
FlowCase = tuple[str, Network, SetPoints, Floats]
"""A label, what to solve, and the MW of units that the set points hold as load."""


def charges(
    source: Results | Source,
    costs: "str | PathLike[str] | pd.DataFrame",
    out: str | PathLike[str] | None = None,
    *,
    use: str = "absolute",
    generator_share: float = 0.5,
    method: str = "full",
    slack: Slack = None,
    compare: Sequence[int | str] = DISTRIBUTED_SLACKS,
    every: int = 1,
    decimal: str | None = None,
    overwrite: bool = False,
) -> "pd.DataFrame":
    """MW-mile charges in $ a year, for each generator and load. They sum to the costs.

    Args:
        source: A network file or scenario, at its filed set points; or a run's results.
        costs: A table of `branch` and `cost`.
        use: Which flows count: absolute, net (a counter-flow is a credit) or positive (it is ignored).
        generator_share: Of every branch's cost; loads pay the rest.
        method: full or dc sensitivities.
        slack, compare: As for `sensitivities`. Each of `compare` adds a column of charges.
        every: Take only every so many periods of a run.
    """
    import pandas as pd

    check_choice("use", use, get_args(Use))
    check_choice("method", method, ("full", "dc"))
    check_choice("decimal", decimal or ".", get_args(Decimal))
    if not 0 <= generator_share <= 1 or every < 1:
        raise InputError(
            Problem("--generator-share" if every >= 1 else "--every", "it is out of range.", "See --help.")
        )
    objects, key = Objects(), ("data", "costs")
    if not isinstance(costs, str | PathLike):
        objects.save(key, costs)
        costs = objects.files[key]
    if out is not None:
        refuse_to_overwrite(Path(out), overwrite, reading=Path(costs))
    network, points, notes = _flow_cases(source, every)
    cost = read_branch_costs(Path(costs), network, cast(Decimal | None, decimal), notes)
    shares = np.array([generator_share, 1 - generator_share])
    usage, energy = _mean_use(points, cost, [slack, *compare], cast(Use, use), method)

    number = network.buses.number
    names = np.array([*network.units.name, *(f"{DEMAND_PREFIX}{each}" for each in number)], dtype=object)
    for side, share, name in zip(energy, shares, ("generation", "load"), strict=True):
        if share and not side.any():
            raise InputError(
                Problem(
                    getattr(
                        source, "folder", source if isinstance(source, str | PathLike) else "the network"
                    ),
                    f"there is no {name} to charge.",
                    "Change --generator-share.",
                )
            )
    paid = np.einsum("s,ksp->kp", shares, usage)
    stamp = np.array(
        [
            sum(stamp_charges(shares[s] * (cost.sum() - each[s].sum()), energy[s]) for s in (0, 1))
            for each in usage
        ]
    )
    frame: pd.DataFrame = (
        pd.DataFrame(
            {
                "participant": names,
                "bus": np.concatenate([number[network.units.bus], number]),
                "mw": energy[0] - energy[1],
                "usage": paid[0],
                "postage_stamp": stamp[0],
                "charge": paid[0] + stamp[0],
                **{f"charge_slack_{other}": paid[k] + stamp[k] for k, other in enumerate(compare, 1)},
            }
        )
        .iloc[np.flatnonzero(energy.any(axis=0))]
        .reset_index(drop=True)
    )
    frame.attrs["notes"] = notes
    if out is not None:
        write_csv(Path(out), list(frame.columns), frame.itertuples(index=False))
    return frame


def _flow_cases(source: Results | Source, every: int) -> tuple[Network, Iterator[FlowCase], list[str]]:
    if not isinstance(source, Results) and not is_results(source):
        case = read_case(source)
        network = case.network
        return (
            network,
            iter([("", network, SetPoints.of(network), np.zeros(len(network.units)))]),
            list(case.notes),
        )
    assert is_results(source)
    run = StoredRun(source)

    def stored() -> Iterator[FlowCase]:
        for period, (auction, mw, link_mw, curtailed_mw) in enumerate(run.dispatches()):
            if not period % every:
                points = set_points(auction, 0, mw, link_mw, curtailed_mw)
                yield f"At {auction.time}: ", auction.network, points, mw * auction.network.units.is_load

    return run.scenario.network, stored(), []


def _mean_use(
    points: Iterator[FlowCase], cost: Floats, slacks: list[Slack], use: Use, method: str
) -> tuple[Floats, Floats]:
    """Usage charges by slack, side and participant, as if each side bore all; and MW likewise."""
    usage, energy, count, solver = np.zeros(1), np.zeros(1), 0, _Solver(method)
    costed = np.flatnonzero(cost)
    for label, network, given, taken_mw in points:
        unit_mw, load_mw, flow_mw, factors = solver.solve(label, network, given, slacks)
        mw = np.concatenate(
            [unit_mw + taken_mw, -load_mw - np.bincount(network.units.bus, taken_mw, len(load_mw))]
        )
        mw[np.abs(mw) < 1e-9] = 0
        at, now = (
            np.concatenate([network.units.bus, np.arange(len(load_mw))]),
            np.zeros((len(slacks), 2, len(mw))),
        )
        for block in np.array_split(costed, len(costed) // BLOCK + 1):
            branch = flow_mw[block], network.branches.rating[block], cost[block]
            for index, rows in enumerate(factors):
                by_participant = rows(block)[:, at]
                now[index] += [
                    usage_charges(by_participant, mw, *branch, side, use) for side in (mw > 0, mw < 0)
                ]
        usage, energy, count = usage + now, energy + np.array([mw.clip(0), (-mw).clip(0)]), count + 1
    return usage / count, energy / count


class _Solver:
    def __init__(self, method: str) -> None:
        self._method, self._network = method, cast(Network | None, None)
        self._last: AcState | None = None

    def solve(
        self, label: str, network: Network, points: SetPoints, slacks: list[Slack]
    ) -> tuple[Floats, Floats, Floats, list[FactorRows]]:
        """MW by unit, served load by bus, flows, and shift factors for each slack."""
        if network is not self._network:
            self._network, self._flow, self._grid = (
                network,
                PowerFlow(network),
                DcGrid(network, network.references()),
            )
        units = replace(network.units, in_service=points.online)
        weights = [slack_weights(replace(network, units=units), slack, points.load_mw) for slack in slacks]
        if self._method == "dc":
            unit_mw, load_mw, injection_mw = self._flow.lossless(points)
            factors = [dc_ptdf(network, weight, self._grid) for weight in weights]
            return unit_mw, load_mw, self._grid.flows_mw(injection_mw), factors
        try:
            state = self._last = self._flow.solve(points, self._last)
        except PowerFlowError as error:
            raise RunError(f"{label}{error} Or use --method dc.") from error
        if not state.carries(points):
            raise RunError(
                f"{label}an island is fed only by a DC line or a fixed injection, so it has no AC state."
            )
        factors = [flow_factors(self._flow, state, slack=weight) for weight in weights]
        return state.unit_mw, points.load_mw * state.roles.energised, state.from_mw, factors
