"""A stored period as a network: its demand, its limits and its dispatch."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridclear.arrays import Flags, Floats, Ints
from gridclear.market.auction import Auction
from gridclear.market.limits import UnitLimits
from gridclear.market.power_flow_inputs import served_share
from gridclear.network.branch_power import AcEquations
from gridclear.network.dc_power_flow import DcGrid
from gridclear.network.tables import BusKind, Network, Units
from gridclear.studies.stored.physical_state import PeriodColumns
from gridclear.studies.stored.run import StoredRun

ROUNDING_MW = 1e-3


class PeriodNetwork:
    """`end_mw` and `end_mvar` flow into each branch, by end (from, to) and branch."""

    def __init__(self, run: StoredRun, period: int, notes: list[str]) -> None:
        self.auction = run.auction(period).net_of(run.injection_mw(period))
        self.columns, self._notes = PeriodColumns(run, period), notes
        self.is_ac = "lmp_q" in self.columns["prices"]
        network, self._slacks = _dispatched(self.auction, self.columns, run.curtailed_mw(period), self.is_ac)
        self.network = network
        self.end_mw, self.end_mvar = self._ac_flows() if self.is_ac else self._dc_flows()
        self._move_broken_ratings()

    def _injected(self) -> Floats:
        """MW and Mvar by bus, before shunts."""
        buses, units, links = self.network.buses, self.network.units, self.network.links
        bus = np.concatenate([units.bus, links.from_bus, links.to_bus])
        mw = np.concatenate([units.mw, -links.mw, links.mw - links.loss_mw(links.mw)])
        mvar = np.concatenate([units.mvar, links.from_mvar, links.to_mvar])
        given = np.array([np.bincount(bus, each, len(buses)) for each in (mw, mvar)])
        injected: Floats = (given - [buses.load_mw, buses.load_mvar]) * buses.in_service
        return injected

    def _add_load(self, mw: Floats, mvar: Floats | float = 0) -> None:
        buses = self.network.buses
        buses = replace(buses, load_mw=buses.load_mw + mw, load_mvar=buses.load_mvar + mvar)
        self.network = replace(self.network, buses=buses)

    def _ac_flows(self) -> tuple[Floats, Floats]:
        buses, base = self.network.buses, self.network.base_mva
        power = AcEquations(self.network).at(np.radians(buses.va_deg), buses.vm * buses.in_service)
        left = self._injected() - base * np.array([power.bus_p, power.bus_q])
        if (most := np.abs(left).max()) > ROUNDING_MW:
            self._add_load(*left)
            self._notes.append(
                f"Loads are what balances each bus, up to {most:.3g} MW or Mvar from the forecast."
            )
        return base * power.p.reshape(2, -1), base * power.q.reshape(2, -1)

    def _dc_flows(self) -> tuple[Floats, Floats]:
        network, buses = self.network, self.network.buses
        injected, loss = self._injected()[0] - buses.shunt_mw * buses.in_service, np.zeros(len(buses))
        loss[self.auction.references] = np.bincount(network.island, injected)
        if np.abs(loss).max() > ROUNDING_MW:
            self._add_load(loss)
            self._notes.append(f"Reference buses have {loss.sum():.4g} MW more load, for loss or imbalance.")
        flow_mw = DcGrid(network, self._slacks).flows_mw(injected - loss) * network.branches.in_service
        if len(flow_mw) and "mw" not in self.columns["flows"]:
            self._notes.append("The rule saw no network; the flows are those of a DC power flow.")
        elif (most := np.abs(flow_mw - self.columns["flows"].get("mw", 0)).max(initial=0)) > ROUNDING_MW:
            self._notes.append(
                f"The flows are those of a DC power flow, up to {most:.3g} MW from the rule's."
            )
        buses = replace(self.network.buses, va_deg=_angles_deg(network, self._slacks, flow_mw))
        self.network = replace(self.network, buses=buses)
        return np.array([flow_mw, -flow_mw]), np.zeros((2, len(flow_mw)))

    @property
    def loading(self) -> Floats:
        """By end and branch: what a rating bounds."""
        return np.hypot(self.end_mw, self.end_mvar * (self.auction.flow_limit == "mva"))

    def _move_broken_ratings(self) -> None:
        branches, violations = self.network.branches, self.columns["violations"]
        rows = zip(violations.get("kind", ()), violations.get("element", ()), strict=True)
        broken = np.isin(branches.name, [str(element) for kind, element in rows if kind == "branch_limit"])
        if broken.any():
            rating = np.where(broken, self.loading.max(axis=0), branches.rating)
            self.network = replace(self.network, branches=replace(branches, rating=rating))
            self._notes.append("Ratings that gave way are raised to their flows, as they were for pricing.")


def _dispatched(
    auction: Auction, columns: PeriodColumns, curtailed_mw: Floats, is_ac: bool
) -> tuple[Network, Ints]:
    """With the slack bus of each island."""
    network, buses, links, branches = (
        auction.network,
        auction.network.buses,
        auction.network.links,
        auction.network.branches,
    )
    vm, va_deg = (
        (columns["voltages"][name] for name in ("vm", "va")) if is_ac else (np.ones(len(buses)), buses.va_deg)
    )
    units = _units(auction, columns["dispatch"], is_ac)
    sources = np.concatenate(
        [units.bus[units.in_service], links.from_bus[links.in_service], links.to_bus[links.in_service]]
    )
    live: Flags = np.isin(network.island, network.island[sources]) & (vm > 0) & buses.in_service
    vm = np.where(live, vm, 1)

    # MATPOWER needs a generator at a slack bus.
    generates = np.bincount(units.bus, units.in_service & ~units.is_load, len(buses)) > 0
    capacity = np.bincount(units.bus, units.max_mw.clip(0) * units.in_service, len(buses))
    ranked = np.lexsort((-capacity, buses.kind != BusKind.SLACK, ~generates))
    slacks = ranked[np.unique(network.island[ranked], return_index=True)[1]]
    kind = np.where(np.isin(buses.kind, [BusKind.PV, BusKind.SLACK]) & generates, BusKind.PV, BusKind.PQ)
    kind[slacks] = BusKind.SLACK

    load_mw, sent, none = (
        auction.demand_mw[0] - buses.shunt_mw * buses.in_service,
        columns["links"],
        np.zeros(len(links)),
    )
    return Network(
        network.base_mva,
        replace(
            buses,
            kind=np.where(live, kind, BusKind.ISOLATED),
            load_mw=np.where(live, load_mw - curtailed_mw, load_mw),
            load_mvar=auction.demand_mvar[0] * np.where(live, served_share(load_mw, curtailed_mw), 1),
            vm=vm,
            va_deg=va_deg,
        ),
        replace(branches, in_service=branches.in_service & live[branches.from_bus]),
        replace(
            units, vm=vm[units.bus] if is_ac else units.vm, in_service=units.in_service & live[units.bus]
        ),
        replace(
            links,
            mw=sent.get("mw", none),
            from_mvar=sent.get("from_mvar", none),
            to_mvar=sent.get("to_mvar", none),
            from_vm=vm[links.from_bus] if is_ac else links.from_vm,
            to_vm=vm[links.to_bus] if is_ac else links.to_vm,
        ),
    ), slacks


def _units(auction: Auction, dispatch: dict[str, Floats], is_ac: bool) -> Units:
    """Their limits are what ramps, offers and reserve left them, or where they ended if one gave way."""
    units, online, mw = auction.network.units, auction.availability[0].online, dispatch["mw"]
    limits = UnitLimits(auction)
    low = np.minimum(np.maximum(limits.reachable[0], limits.stable[0] + dispatch.get("reserve_down", 0)), mw)
    high = np.maximum(np.minimum(limits.reachable[1], limits.stable[1] - dispatch.get("reserve_up", 0)), mw)
    # MATPOWER takes a unit with no room above 0 for a load of fixed power factor.
    high = np.where((low < 0) & (high == 0) & ~units.is_load, 1e-9, high)
    return replace(
        units,
        mw=mw,
        mvar=dispatch["mvar"] if is_ac else mw * units.mvar_per_mw,
        min_mw=np.where(online, low, units.min_mw),
        max_mw=np.where(online, high, np.where(np.isinf(units.max_mw), units.min_mw.clip(0), units.max_mw)),
        in_service=online,
    )


def _angles_deg(network: Network, slacks: Ints, flow_mw: Floats) -> Floats:
    branches, va_deg = network.branches, network.buses.va_deg[slacks][network.island]
    closed, others = np.flatnonzero(branches.in_service), np.setdiff1d(np.arange(len(va_deg)), slacks)
    across = np.degrees(flow_mw * branches.reactance * branches.tap / network.base_mva) + branches.shift_deg
    each = sparse.eye_array(len(va_deg), format="csr")
    incidence = (each[branches.from_bus[closed]] - each[branches.to_bus[closed]])[:, others]
    if len(others):
        va_deg[others] += splu(sparse.csc_array(incidence.T @ incidence)).solve(
            np.asarray(incidence.T @ across[closed], float)
        )
    return va_deg
