"""How far each dispatch is from the AC power flow that it would lead to."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gridclear.arrays import Floats
from gridclear.market.auction import Auction
from gridclear.market.clearing import Outcome
from gridclear.market.power_flow_inputs import set_points
from gridclear.network.ac_state import AcState
from gridclear.network.newton import PowerFlowError
from gridclear.network.power_flow import PowerFlow

Columns = dict[str, dict[str, Floats]]  # by table and name


class AcCheck:
    """Units hold their targets, and the slack bus makes up the rest. NaN where the flow has no solution."""

    def __init__(self) -> None:
        self._flow: PowerFlow | None = None
        self._last: AcState | None = None
        self._restarts: set[int] = set()

    def restart_at(self, period: int) -> None:
        """That period starts cold, as it would in a resumed run."""
        self._restarts.add(period)

    def columns(self, cleared: Iterable[tuple[int, Auction, Outcome]]) -> Columns:
        rows = []
        for period, auction, outcome in cleared:
            if period in self._restarts:
                self._flow = self._last = None
            rows.append(self._check(auction, outcome))
        return {
            table: {name: np.array([row[table][name] for row in rows]) for name in rows[0][table]}
            for table in rows[0]
        }

    def _check(self, auction: Auction, outcome: Outcome) -> Columns:
        network, target_mw, state = auction.network, outcome.mw[0], self._solve(auction, outcome)
        unit_mw, (mw, mvar) = target_mw * np.nan, np.full((2, 2, len(network.branches)), np.nan)
        if state:
            unit_mw = np.where(network.units.is_load, target_mw, state.unit_mw)
            mw, mvar = np.array([[state.from_mw, state.to_mw], [state.from_mvar, state.to_mvar]])
        loading = np.hypot(mw, mvar * (auction.flow_limit == "mva")).max(axis=0) / network.branches.rating
        error_mw = np.abs(mw[0] - (np.nan if outcome.flow_mw is None else outcome.flow_mw[0]))
        return {
            "periods": {
                "ac_loss_mw": np.array(state.loss_mw if state else np.nan),
                "ac_slack_mw": (unit_mw - target_mw).sum(),
                "ac_flow_error_mw": error_mw.max(initial=0),
                "ac_loading": loading.max(initial=0),
            },
            "dispatch": {"ac_mw": unit_mw},
            "flows": {"ac_mw": mw[0], "ac_loading": loading},
        }

    def _solve(self, auction: Auction, outcome: Outcome) -> AcState | None:
        if self._flow is None or self._flow.network is not auction.network:
            self._flow = PowerFlow(auction.network)
        if outcome.constraints:
            auction = auction.net_of(outcome.constraints[0].injection_mw)
        points = set_points(auction, 0, outcome.mw[0], outcome.link_mw[0], outcome.curtailed_mw[0])
        if outcome.ac:
            points = replace(
                points, unit_vm=outcome.ac.vm[0][auction.network.units.bus], unit_mvar=outcome.ac.mvar[0]
            )
        with suppress(PowerFlowError):
            self._last = self._flow.solve(points, self._last)
            return self._last if self._last.carries(points) else None
        return None
