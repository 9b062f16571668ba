"""PTDFs and other flow sensitivities, by the methods that Park, Lee, Shin and Kim (c. 2001) compare."""

from typing import Literal, Protocol, get_args

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.network.ac_state import AcState
from gridclear.network.branch_power import AcPower
from gridclear.network.dc_power_flow import DcGrid
from gridclear.network.newton import Balance
from gridclear.network.power_flow import PowerFlow
from gridclear.network.sensitivities import Injection, Quantity, Sensitivities, Slack, ends_of, slack_shares
from gridclear.network.tables import Network

Method = Literal["full", "constant-voltage", "current", "perturbation", "dc"]
PERTURBATION_MW = 1.0


class FactorRows(Protocol):
    def __call__(self, branches: Ints, /) -> Floats:
        """Branch by bus. Ask for a block of branches at a time to keep a large matrix out of memory."""


def flow_factors(
    flow: PowerFlow,
    state: AcState,
    method: Method = "full",
    *,
    slack: Slack = None,
    quantity: Quantity = "mw",
    injection: Injection = "mw",
) -> FactorRows:
    """The change of `quantity` per unit more `injection`.

    - full: the exact derivative (the paper's equation 4).
    - constant-voltage: all magnitudes held (Table 5).
    - current: the same for the current, whatever `quantity` says (Table 4).
    - perturbation: a power flow for each bus with 1 MW or Mvar more load (Table 6). It alone holds
      the whole dense matrix.
    - dc: the DC model's shift factors.
    """
    if method not in get_args(Method):
        raise ValueError(f"{method!r} is not one of the methods: {', '.join(get_args(Method))}")
    if injection == "mvar" and method not in ("full", "perturbation"):
        raise ValueError(f"the {method} method holds all voltages, so injected Mvar moves nothing")
    if method == "perturbation":
        return _perturbed(flow, state, slack_shares(state, slack), quantity, injection).__getitem__
    if method == "dc":
        if quantity != "mw":
            raise ValueError("the dc method knows only MW flows")
        rows = dc_ptdf(flow.network, slack_shares(state, slack))
        return lambda branches: rows(branches) * state.roles.energised
    linear = Sensitivities(flow, state, slack, constant_voltage=method != "full")
    return lambda branches: linear.rows(branches, "current" if method == "current" else quantity, injection)


def dc_ptdf(network: Network, slack_weight: Floats | None = None, grid: DcGrid | None = None) -> FactorRows:
    """They need no power flow. An island without weight keeps its reference bus."""
    shift_factors, island = (grid or DcGrid(network, network.references())).shift_factors, network.island
    weight = np.zeros(len(island)) if slack_weight is None else slack_weight
    share = weight / np.bincount(island, weight)[island].clip(1e-300)

    def rows(branches: Ints) -> Floats:
        factors, same_island = (
            shift_factors(branches),
            island[network.branches.from_bus[branches], None] == island,
        )
        shifted: Floats = (factors - (factors @ share)[:, None]) * same_island
        return shifted

    return rows


def _perturbed(
    flow: PowerFlow, state: AcState, share: Floats, quantity: Quantity, injection: Injection
) -> Floats:
    newton, count = flow.newton, len(state.vm)
    step_pu, ends = PERTURBATION_MW / flow.network.base_mva, ends_of(quantity, len(state.from_mw))

    def measured(power: AcPower) -> Floats:
        if quantity == "current":
            vm = power.vm[newton.equations.near]
            return (np.hypot(power.p, power.q) / np.where(vm > 0, vm, 1))[ends]
        return (power.q if quantity == "mvar" else power.p)[ends]

    solved = newton.equations.at(state.va_rad, state.vm)
    before, factors = measured(solved), np.zeros((len(state.from_mw), count))
    for bus in np.flatnonzero(state.roles.energised):
        scheduled = np.concatenate([solved.bus_p, solved.bus_q])
        scheduled[bus + count * (injection == "mvar")] -= step_pu
        after, _ = newton.solve(Balance(state.roles, scheduled, share), state.va_rad, state.vm, damped=False)
        if not newton.converged(after):
            raise newton.failure(after)
        factors[:, bus] = (before - measured(after.power)) / step_pu
    return factors
