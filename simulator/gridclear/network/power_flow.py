"""The AC power flow of a network, made to be solved again and again."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.errors import some
from gridclear.network.ac_state import AcState, Voltages
from gridclear.network.branch_power import AcPower
from gridclear.network.cold_start import cold_start
from gridclear.network.newton import Balance, Newton
from gridclear.network.set_points import SetPoints, Sources
from gridclear.network.tables import BusKind, Network

MOST_RELEASES = 2  # from a reactive limit, for each bus; without a bound, buses can switch for ever

LARGE_SHIFT_DEG = 20
SUSPECT_VM = 0.7  # a solution below it may be the low-voltage one, so other starts are tried too


class PowerFlow:
    """Keeps a network's admittances and ordering. A result depends on the arguments of `solve` alone.

    With `reactive_limits`, a bus whose sources reach their limit gives up its voltage set point.
    Slack buses never do, so that each island keeps a voltage to rest on.
    """

    def __init__(
        self, network: Network, *, reactive_limits: bool = False, tolerance_pu: float = 1e-8
    ) -> None:
        self.network, self._reactive_limits, self._tolerance_pu = network, reactive_limits, tolerance_pu
        self.newton = Newton(network, tolerance_pu)
        self._filed = Voltages(network.buses.vm, np.radians(network.buses.va_deg))
        self._switch(network.units.in_service)

    def solve(self, points: SetPoints | None = None, start: Voltages | None = None) -> AcState:
        """Solve at `points` from `start`; both default to the filed values. Raises `PowerFlowError`."""
        points = points or SetPoints.of(self.network)
        if not np.array_equal(points.online, self._sources.online):
            self._switch(points.online)
        sources, roles = self._sources, self._sources.roles
        source_mw, shares = sources.mw(points), sources.slack_shares(points)
        net_mw = (sources.by_bus(source_mw) - points.load_mw) * roles.energised
        net_mvar = (sources.by_bus(sources.mvar(points)) - points.load_mvar) * roles.energised
        base = self.network.base_mva
        balance = Balance(roles, np.concatenate([net_mw, net_mvar]) / base, sources.by_bus(shares))
        held_vm = sources.held_vm(points)
        power, steps = self._converge(balance, held_vm, start)
        if self._reactive_limits:
            balance, power, more_steps = self._limit_mvar(balance, held_vm, points.load_mvar, power)
            steps += more_steps

        slack_mw = balance.slack(power) * base
        source_mw += shares * slack_mw[sources.bus]
        source_mvar = sources.share_mvar(points, power.bus_q * base + points.load_mvar)
        units, links, branches = len(points.unit_mw), len(points.link_mw), len(self.network.branches)
        return AcState(
            vm=power.vm,
            va_rad=power.va_rad,
            unit_mw=source_mw[:units],
            unit_mvar=source_mvar[:units],
            from_mw=power.p[:branches] * base,
            from_mvar=power.q[:branches] * base,
            to_mw=power.p[branches:] * base,
            to_mvar=power.q[branches:] * base,
            link_mw=points.link_mw * sources.link_on,
            link_from_mvar=source_mvar[units : units + links],
            link_to_mvar=source_mvar[units + links :],
            injection_mw=net_mw + balance.slack_share * slack_mw,
            unserved_mw=np.where(self.network.buses.in_service & ~roles.energised, points.load_mw, 0.0),
            at_mvar_limit=roles.holds_vm & ~balance.roles.holds_vm,
            slack_share=balance.slack_share,
            roles=balance.roles,
            iterations=steps,
            notes=self._notes,
        )

    def lossless(self, points: SetPoints) -> tuple[Floats, Floats, Floats]:
        """The balance of a DC power flow: MW by unit, served load by bus, and net injection by bus."""
        sources, buses = Sources(self.network, points.online), self.network.buses
        source_mw, load_mw = sources.mw(points), points.load_mw * sources.roles.energised
        taken_mw = load_mw + buses.shunt_mw * sources.roles.energised
        short_mw = sources.roles.island_sum(taken_mw - sources.by_bus(source_mw))
        source_mw += sources.slack_shares(points) * short_mw[sources.bus]
        return source_mw[: len(points.unit_mw)], load_mw, sources.by_bus(source_mw) - taken_mw

    def _switch(self, online: Flags) -> None:
        self._sources = Sources(self.network, online)
        self._notes = (*self.newton.equations.notes, *_notes(self.network, self._sources))

    def _converge(self, balance: Balance, held_vm: Floats, start: Voltages | None) -> tuple[AcPower, int]:
        roles, failed, all_steps = balance.roles, [], 0
        best, best_vm = None, -np.inf
        for voltages, damped in self._starts(balance, held_vm, start):
            vm = np.where(roles.holds_vm, held_vm, np.where(voltages.vm > 0, voltages.vm, 1.0))
            turn = np.zeros(len(vm))  # by island, to put each slack bus at its filed angle
            turn[roles.island[roles.slack]] = (self._filed.va_rad - voltages.va_rad)[roles.slack]
            va_rad = np.where(roles.energised, voltages.va_rad + turn[roles.island], 0.0)
            iterate, steps = self.newton.solve(balance, va_rad, vm * roles.energised, damped=damped)
            all_steps += steps
            if not self.newton.converged(iterate):
                failed.append(iterate)
            elif (lowest_vm := iterate.power.vm.min(initial=1, where=roles.energised)) > best_vm:
                best, best_vm = iterate.power, lowest_vm
            if best_vm >= SUSPECT_VM:
                break
        if best is None:
            raise self.newton.failure(min(failed, key=lambda iterate: iterate.size))
        return best, all_steps

    def _ignores_a_shift(self) -> bool:
        """Whether the filed angles are far from a transformer's shift, as in a case that was never solved."""
        branches, va_deg = self.network.branches, self.network.buses.va_deg
        shifts = np.flatnonzero(branches.in_service & (np.abs(branches.shift_deg) > LARGE_SHIFT_DEG))
        across = va_deg[branches.from_bus[shifts]] - va_deg[branches.to_bus[shifts]]
        return bool((np.abs(across - branches.shift_deg[shifts]) > LARGE_SHIFT_DEG).any())

    def _starts(
        self, balance: Balance, held_vm: Floats, start: Voltages | None
    ) -> Iterator[tuple[Voltages, bool]]:
        """Starting points, each with whether to damp its steps, in the order to try them."""
        if start is None and self._ignores_a_shift():  # from there, Newton may find a low-voltage solution
            yield cold_start(self.network, balance, held_vm), True
        yield start or self._filed, False
        yield cold_start(self.network, balance, held_vm), True
        yield self._filed, True
        yield Voltages(np.ones(len(held_vm)), np.zeros(len(held_vm))), True

    def _limit_mvar(
        self, unlimited: Balance, held_vm: Floats, load_mvar: Floats, power: AcPower
    ) -> tuple[Balance, AcPower, int]:
        roles, count, margin = unlimited.roles, len(held_vm), self._tolerance_pu
        low, high = ((limit - load_mvar) / self.network.base_mva for limit in self._sources.bus_mvar_limits())
        may_yield = roles.holds_vm.copy()
        may_yield[roles.slack] = False
        side = np.zeros(count, int)  # +1 at the upper limit, -1 at the lower
        releases = np.zeros(count, int)
        balance, all_steps = unlimited, 0
        while True:
            beyond = np.select([power.bus_q > high + margin, power.bus_q < low - margin], [1, -1])
            # At its upper limit yet above its set point, a bus would hold that with less.
            release = (side * (power.vm - held_vm) > margin) & (releases < MOST_RELEASES)
            new_side = np.where(side == 0, beyond * may_yield, side * ~release)
            if np.array_equal(new_side, side):
                return balance, power, all_steps
            side, releases = new_side, releases + release
            scheduled = unlimited.scheduled.copy()
            scheduled[count:] = np.select([side > 0, side < 0], [high, low], scheduled[count:])
            limited = replace(roles, holds_vm=roles.holds_vm & (side == 0))
            balance = Balance(limited, scheduled, unlimited.slack_share)
            power, steps = self._converge(balance, held_vm, Voltages(power.vm, power.va_rad))
            all_steps += steps


def _notes(network: Network, sources: Sources) -> Iterator[str]:
    buses, roles = network.buses, sources.roles
    filed = buses.kind == BusKind.SLACK
    for bus in roles.slack[~filed[roles.slack]]:
        yield f"Bus {buses.number[bus]} is its island's slack bus, as no filed one has a generator online."
    for bus in np.setdiff1d(np.flatnonzero(filed & roles.holds_vm), roles.slack):
        yield f"Bus {buses.number[bus]} holds only its voltage, as its island already has a slack bus."
    if len(dead := buses.number[buses.in_service & ~roles.energised]):
        yield f"These buses reach no generator online and are de-energised: {some(dead, 5)}."
    for link in np.flatnonzero(network.links.in_service & ~sources.link_on):
        yield f"{network.links.name[link]} carries nothing, as one of its ends is de-energised."
