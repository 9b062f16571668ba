"""One period's dispatch in an AC power flow, before or after an outage, whichever rule it came from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.market.auction import Auction
from gridclear.market.clearing import Outcome
from gridclear.market.power_flow_inputs import roles_of, set_points
from gridclear.network.ac_state import Voltages
from gridclear.network.contingencies import Aftermath, Outage, aftermaths
from gridclear.network.contingency_flow import OutageFlow

TOLERANCE_MW, TOLERANCE_VM = 1e-3, 1e-5

Finding = tuple[str, str, float]  # kind, element and amount


class Plan(NamedTuple):
    """The set points of some units after an outage."""

    units: Ints
    mw: Floats
    vm: Floats | None
    mvar: Floats | None


@dataclass(frozen=True, eq=False)
class Dispatch:
    """Without `voltages` and `mvar`, generators hold those of the case. Mappings are by `failing`."""

    auction: Auction
    mw: Floats
    link_mw: Floats
    curtailed_mw: Floats
    voltages: Voltages | None
    mvar: Floats | None
    plans: Mapping[frozenset[str], Plan]
    shed_mw: Mapping[frozenset[str], Floats]  # by bus

    @staticmethod
    def cleared(auction: Auction, outcome: Outcome) -> "Dispatch":
        """The first interval, with the re-dispatch that the rule has planned."""
        plans, shed_mw, ac = {}, {}, outcome.ac
        if outcome.constraints:
            auction = auction.net_of(outcome.constraints[0].injection_mw)
        if outcome.reserve and (planned := outcome.reserve[0].redispatch):
            for index, outage in enumerate(planned.outages):
                units = np.flatnonzero(planned.survives[index])
                vm, mvar = (
                    None if each is None else each[index, units] for each in (planned.vm, planned.mvar)
                )
                plans[failing(outage.name)] = Plan(units, planned.mw[index, units], vm, mvar)
            shed_mw = {failing(planned.outages[index].name): mw for index, mw in planned.unserved_mw.items()}
        voltages, mvar = (Voltages(ac.vm[0], np.radians(ac.va_deg[0])), ac.mvar[0]) if ac else (None, None)
        flows = outcome.mw[0], outcome.link_mw[0], outcome.curtailed_mw[0]
        return Dispatch(auction, *flows, voltages, mvar, plans, shed_mw)

    def aftermaths(self, outages: list[Outage]) -> list[Aftermath]:
        return aftermaths(self.auction.network, outages, roles_of(self.auction, 0))

    def intact(self) -> Aftermath:
        """No outage, so normal ratings hold."""
        network = self.auction.network
        branches = replace(network.branches, emergency_rating=network.branches.rating)
        return Aftermath.of_nothing(replace(network, branches=branches), self.auction.availability[0].online)

    def check(self, after: Aftermath) -> Iterator[Finding]:
        auction, name, network = self.auction, failing(after.outage.name), after.network
        units, buses = network.units, network.buses
        mw, curtailed_mw = self.mw.copy(), self.curtailed_mw + self.shed_mw.get(name, 0) * ~after.dark
        vm = self.voltages.vm[units.bus] if self.voltages else units.vm.copy()
        mvar = (units.mvar if self.mvar is None else self.mvar).copy()
        if plan := self.plans.get(name):
            for levels, planned in ((mw, plan.mw), (vm, plan.vm), (mvar, plan.mvar)):
                if planned is not None:
                    levels[plan.units] = planned
        lost = {
            "islanded": (auction.demand_mw[0] - self.curtailed_mw).clip(0) @ after.dark,
            "shed": (curtailed_mw - self.curtailed_mw).sum(),
        }
        yield from ((kind, "system", float(amount)) for kind, amount in lost.items() if amount > TOLERANCE_MW)

        mw *= after.online
        points = set_points(auction, 0, mw, self.link_mw, curtailed_mw)
        low, high = auction.availability[0].min_mw, auction.availability[0].max_mw
        flow, generates = OutageFlow(after, auction.flow_limit == "mva"), after.online & points.online
        for sign, room_mw in ((1, high - mw), (-1, mw - low)):
            weight = room_mw.clip(0, 1e6) * generates
            changed = replace(points, online=generates, unit_vm=vm, unit_mvar=mvar, slack_weight=weight)
            found = flow.solve(changed, self.voltages or Voltages(buses.vm, np.radians(buses.va_deg)))
            if found is None or sign * (found.state.unit_mw - points.unit_mw).sum() >= 0:
                break
        if found is None:
            yield "not_converged", "system", float(points.load_mw.clip(0) @ ~after.dark)
            return
        output_mw = found.state.unit_mw
        yield from _past("overload", network.branches.name, found.overload, TOLERANCE_MW)
        yield from _past("voltage", buses.number.tolist(), found.past_vm, TOLERANCE_VM)
        yield from _past("reactive", units.name, found.past_mvar, TOLERANCE_MW)
        past_range = np.maximum(output_mw - np.maximum(high, mw), np.minimum(low, mw) - output_mw) * generates
        yield from _past("output", units.name, past_range, TOLERANCE_MW)


def failing(outage: str) -> frozenset[str]:
    """A group is the same in any order."""
    return frozenset(outage.split("+"))


def _past(kind: str, names: Sequence[object], amount: Floats, tolerance: float) -> Iterator[Finding]:
    return (
        (kind, str(name), past) for name, past in zip(names, amount.tolist(), strict=True) if past > tolerance
    )
