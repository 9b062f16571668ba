"""Newton's method on the bus balances, per unit."""

from dataclasses import dataclass

import numpy as np

from gridclear.arrays import Floats
from gridclear.errors import RunError
from gridclear.network.branch_power import AcEquations, AcPower
from gridclear.network.jacobian import Factorised, Jacobian, SingularJacobian
from gridclear.network.set_points import BusRoles
from gridclear.network.tables import Network

MOST_FACTORISATIONS = 25
REUSE_RATIO = 0.1  # a factorisation serves for as long as each step leaves at most this of the mismatch
SHORTEST_STEP = 1e-3
LARGEST_DAMPED_VM_STEP = 0.2
BUSES_NAMED = 5


class PowerFlowError(RunError):
    """No solution was found. `worst` holds (bus number, MW, Mvar) that the grid could not take there."""

    def __init__(self, worst: list[tuple[int, float, float]]) -> None:
        super().__init__(worst)
        self.worst = worst

    def __str__(self) -> str:
        places = "".join(f"\n  bus {bus}: {mw:+.4g} MW, {mvar:+.4g} Mvar" for bus, mw, mvar in self.worst)
        return (
            "The power flow did not converge. At its closest, the largest mismatches were "
            f"(+ is a surplus, - a shortage):{places}\n"
            "  Fix: check the load, set points and impedances near these buses; "
            "the grid may be unable to carry that much."
        )


@dataclass(frozen=True)
class Balance:
    """The equations to solve: each bus injects `scheduled` [P, Q], plus its share of its island's slack."""

    roles: BusRoles
    scheduled: Floats
    slack_share: Floats

    def slack(self, power: AcPower) -> Floats:
        """For each bus, the P that its whole island needs beyond the schedule."""
        return self.roles.island_sum(power.bus_p - self.scheduled[: len(power.vm)])


@dataclass(frozen=True)
class Iterate:
    power: AcPower
    mismatch: Floats  # 0 where the slack bus or a held voltage takes it up
    size: float


class Newton:
    def __init__(self, network: Network, tolerance_pu: float) -> None:
        self._network = network
        self.equations = equations = AcEquations(network)
        self.jacobian = Jacobian(equations)
        # Beside a very small impedance, rounding alone exceeds the tolerance.
        admittance = np.hypot(equations.mutual_g, equations.mutual_b)
        rounding = 4 * np.finfo(float).eps * np.bincount(equations.near, admittance, equations.bus_count)
        self._tolerance = np.tile(rounding.clip(tolerance_pu), 2)
        self._total_tolerance = max(tolerance_pu, float(np.linalg.norm(rounding)))

    def solve(self, balance: Balance, va_rad: Floats, vm: Floats, *, damped: bool) -> tuple[Iterate, int]:
        """The solution, or else the iterate nearest to one, and the number of steps taken."""
        distributed = bool((balance.slack_share[balance.roles.slack] != 1).any())

        def evaluate(power: AcPower) -> Iterate:
            mismatch = balance.scheduled - np.concatenate([power.bus_p, power.bus_q])
            if distributed:
                mismatch[: len(vm)] += balance.slack_share * balance.slack(power)
            mismatch *= balance.roles.free
            size = float(np.sqrt(mismatch @ mismatch))
            collapsed = np.isnan(size) or power.vm.min() < 0
            return Iterate(power, mismatch, np.inf if collapsed else size)

        def direction(origin: Iterate, factorised: Factorised) -> Floats:
            if not distributed:
                return factorised.state_change(origin.mismatch)
            mismatch, slack = origin.mismatch.copy(), balance.roles.slack
            mismatch[slack] = -balance.roles.island_sum(mismatch[: len(vm)])[slack]
            return factorised.state_change(factorised.balanced(mismatch, balance.slack_share))

        def moved(origin: Iterate, step: Floats) -> Iterate:
            power = origin.power
            return evaluate(self.equations.at(power.va_rad + step[: len(vm)], power.vm + step[len(vm) :]))

        def shortened(origin: Iterate, step: Floats) -> Iterate | None:
            length = LARGEST_DAMPED_VM_STEP / max(np.abs(step[len(vm) :]).max(), LARGEST_DAMPED_VM_STEP)
            while length >= SHORTEST_STEP:
                if (trial := moved(origin, length * step)).size < origin.size:
                    return trial
                length /= 2
            return None

        best = now = evaluate(self.equations.at(va_rad, vm))
        steps = 0
        for _ in range(MOST_FACTORISATIONS):
            if self.converged(now):
                return now, steps
            try:
                factorised = self.jacobian.factorise(now.power, balance.roles)
            except SingularJacobian:
                break
            with np.errstate(all="ignore"):
                after = (shortened if damped else moved)(now, direction(now, factorised))
            if after is None or after.size > 1e4 * best.size or after.size == np.inf:
                break
            gaining, now, steps = after.size <= REUSE_RATIO * now.size, after, steps + 1
            while gaining and not self.converged(now):
                after = moved(now, direction(now, factorised))
                if gaining := after.size < REUSE_RATIO * now.size:
                    now, steps = after, steps + 1
            best = min(best, now, key=lambda iterate: iterate.size)
        return (now if self.converged(now) else best), steps

    def converged(self, iterate: Iterate) -> bool:
        # Many small mismatches of one sign would add up at the slack bus, so their sum counts too.
        mismatch = iterate.mismatch
        return bool(
            (np.abs(mismatch) <= self._tolerance).all()
            and abs(mismatch[: self.equations.bus_count].sum()) <= self._total_tolerance
        )

    def failure(self, nearest: Iterate) -> PowerFlowError:
        mw, mvar = np.split(nearest.mismatch * self._network.base_mva, 2)
        size, number = np.hypot(mw, mvar), self._network.buses.number
        worst = [bus for bus in np.argsort(-size, kind="stable")[:BUSES_NAMED] if size[bus] != 0]
        return PowerFlowError([(int(number[bus]), float(mw[bus]), float(mvar[bus])) for bus in worst])
