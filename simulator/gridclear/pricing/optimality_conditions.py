"""The optimality conditions of an AC optimal power flow, at the state that a case file holds."""

from typing import Literal

import numpy as np
from scipy import sparse

from gridclear.arrays import Flags, Floats, Ints
from gridclear.market.offers import Offers
from gridclear.network.branch_power import AcEquations
from gridclear.network.set_points import mvar_sources
from gridclear.network.tables import Network
from gridclear.pricing.price_recovery import Conditions
from gridclear.solvers.assembly import summed

CLEAR_PU, CLEAR_VM = 0.1, 0.002  # this far from its limits, a power or a voltage is surely free


class SolvedCase:
    """Multipliers are [P balances, Q balances, binding branch ends, binding angle limits].

    `tolerance` is per unit: a value that near a limit counts as on it.
    """

    def __init__(self, network: Network, flow_limit: Literal["mva", "mw", "auto"], tolerance: float) -> None:
        buses, branches, units, links = network.buses, network.branches, network.units, network.links
        self.network, self._tolerance, base, count = network, tolerance, network.base_mva, len(buses)
        self.references, self.equations = network.references(), AcEquations(network)
        self.source_bus, least_mvar, most_mvar = mvar_sources(network)
        self._mvar_range = least_mvar, most_mvar
        self._source_on = np.concatenate([units.in_service, links.in_service, links.in_service])
        self.live = np.isin(network.island, network.island[self.source_bus[self._source_on]])
        power = self.power = self.equations.at(np.radians(buses.va_deg), buses.vm * self.live)

        rating = np.tile(np.where(branches.in_service, branches.rating, np.inf), 2) / base
        mw, mva = np.abs(power.p), np.hypot(power.p, power.q)
        if flow_limit == "auto":
            flow_limit = (
                "mw" if (mva > rating + tolerance).any() and (mw <= rating + tolerance).all() else "mva"
            )
        self.flow_limit = flow_limit
        loading = mva if flow_limit == "mva" else mw
        self.ends: Ints = np.flatnonzero((loading > rating - tolerance) & (loading > 0))
        slopes = (power.p * power.dp + (flow_limit == "mva") * power.q * power.dq)[:, self.ends] / loading[
            self.ends
        ]
        angle = power.va_rad[branches.from_bus] - power.va_rad[branches.to_bus]
        beyond = np.array(
            [np.radians(branches.min_angle_deg) - angle, angle - np.radians(branches.max_angle_deg)]
        )
        side, self.angled = np.nonzero((beyond > -tolerance) & branches.in_service)

        near, variables, each = self.equations.near, self.equations.variables, np.arange(count)
        self._count = 2 * count + len(self.ends) + len(self.angled)
        self.gradients = summed(
            (self._count, 2 * count),
            (power.dp, near, variables),
            (power.dq, count + near, variables),
            (power.shunt_dp, each, count + each),
            (power.shunt_dq, count + each, count + each),
            (slopes, 2 * count + np.arange(len(self.ends)), variables[:, self.ends]),
            (
                np.outer([1.0, -1.0], 2.0 * side - 1),
                self._count - len(side) + np.arange(len(side)),
                variables[:2, self.angled],
            ),
        )
        self.source_mvar = np.concatenate([units.mvar, links.from_mvar, links.to_mvar])
        self._free_mvar = self._source_on & ~np.append(
            units.fixed_power_factor, np.zeros(2 * len(links), bool)
        )
        self.has_mvar = np.bincount(self.source_bus, self._free_mvar & np.less(*self._mvar_range), count) > 0

        source_mw = np.concatenate([units.mw, -links.mw, links.mw - links.loss_mw(links.mw)])
        given = [
            np.bincount(self.source_bus, each * self._source_on, count)
            for each in (source_mw, self.source_mvar)
        ]
        needed = [power.bus_p * base + buses.load_mw, power.bus_q * base + buses.load_mvar]
        self.mismatch_mva: Floats = np.hypot(*np.subtract(given, needed)) * self.live
        self.excess = {
            "a branch's rating": (loading - rating).max(initial=0),
            "an angle limit": beyond[:, branches.in_service].max(initial=0),
            "a voltage limit": _excess(buses.vm, buses.min_vm, buses.max_vm, self.live),
            "a unit's MW limit": _excess(units.mw, units.min_mw, units.max_mw, units.in_service) / base,
            "an Mvar limit": _excess(self.source_mvar, *self._mvar_range, self._source_on) / base,
        }
        """Per unit: the most by which each kind of limit is broken."""

    def conditions(
        self, offers: Offers, reactive: Offers | None, link_offers: Offers
    ) -> tuple[Conditions, list[str]]:
        """With a name for each condition on the worth of a variable."""
        network, count, near_mw = self.network, len(self.live), self._tolerance * self.network.base_mva
        buses, units, links = network.buses, network.units, network.links
        unit, link, source = map(np.flatnonzero, (units.in_service, links.in_service, self._free_mvar))
        mvar_cost = np.zeros((2, len(self.source_bus)))
        if reactive is not None:
            mvar_cost[:, : len(units)] = np.nan_to_num(reactive.marginal(units.mvar, near_mw))
        mvar_range = _allowed(mvar_cost, self.source_mvar, *self._mvar_range, near_mw)[:, source]
        vm_range = _allowed(np.zeros((2, count)), buses.vm, buses.min_vm, buses.max_vm, self._tolerance)

        clear_mw = CLEAR_PU * network.base_mva
        mvar_trust = _trust(self.source_mvar, *self._mvar_range, clear_mw)[source]
        vm_trust = _trust(buses.vm, buses.min_vm, buses.max_vm, CLEAR_VM)

        held = self.has_mvar | (vm_range[0] != vm_range[1]) | (vm_trust < 1)
        held[self.references] = True
        free = np.concatenate([self.live, self.live & ~held])
        free[self.references] = False
        known = np.concatenate(
            [np.tile(np.where(self.live, np.nan, 0), 2), np.full(self._count - 2 * count, np.nan)]
        )
        pinned = (mvar_range[0] == mvar_range[1]) & (mvar_trust == 1)
        known[count + self.source_bus[source[pinned]]] = mvar_range[0, pinned]

        voltage, limits = np.flatnonzero(held & self.live), np.arange(2 * count, self._count)
        by_vm = -self.gradients[:, count + voltage].T.tocsr()
        scale = abs(by_vm).max(axis=1).toarray().ravel().clip(1)  # so that its misfit is about one of price
        worth = [
            self._rows(len(unit), (1, units.bus[unit]), (units.mvar_per_mw[unit], count + units.bus[unit])),
            self._rows(
                len(link), (-1, links.from_bus[link]), (links.delivery(links.mw)[link], links.to_bus[link])
            ),
            self._rows(len(source), (1, count + self.source_bus[source])),
            sparse.diags_array(1 / scale) @ by_vm,
            self._rows(len(limits), (1, limits)),
        ]
        low, high = np.hstack(
            [
                _allowed(offers.marginal(units.mw, near_mw), units.mw, units.min_mw, units.max_mw, near_mw)[
                    :, unit
                ],
                _allowed(
                    link_offers.marginal(links.mw, near_mw), links.mw, links.min_mw, links.max_mw, near_mw
                )[:, link],
                mvar_range,
                vm_range[:, voltage],
                np.tile([[0], [np.inf]], len(limits)),
            ]
        )
        trust = [
            _trust(units.mw, units.min_mw, units.max_mw, clear_mw)[unit],
            _trust(links.mw, links.min_mw, links.max_mw, clear_mw)[link],
            mvar_trust,
            vm_trust[voltage],
            np.ones(len(limits)),
        ]
        source_names = (*units.name, *links.name, *links.name)
        limited = np.concatenate([self.ends % max(len(network.branches), 1), self.angled])
        names = [
            *(
                f"the output of {name}"
                for name in (*(units.name[u] for u in unit), *(links.name[k] for k in link))
            ),
            *(f"the Mvar of {source_names[each]}" for each in source),
            *(f"the voltage of bus {number}" for number in buses.number[voltage]),
            *(f"the limit of branch {network.branches.name[branch]}" for branch in limited),
        ]
        less_demand = np.append(buses.load_mw.clip(0), np.zeros(self._count - count))
        return Conditions(
            self.gradients,
            free,
            known,
            sparse.csr_array(sparse.vstack(worth)),
            low,
            high,
            np.concatenate(trust),
            less_demand,
        ), names

    def _rows(self, count: int, *terms: tuple[Floats | int, Ints]) -> sparse.csr_array:
        return summed((count, self._count), *((value, np.arange(count), column) for value, column in terms))


def _trust(value: Floats, least: Floats, most: Floats, clear: float) -> Floats:
    """An interior-point solver leaves a multiplier on a limit that it only nears: the nearer, the larger."""
    return (np.minimum(value - least, most - value) / clear).clip(0, 1)


def _excess(value: Floats, least: Floats, most: Floats, applies: Flags) -> float:
    return float(np.maximum(least - value, value - most)[applies].max(initial=0))


def _allowed(marginal: Floats, value: Floats, least: Floats, most: Floats, near: float) -> Floats:
    """The range of what one more unit may be worth: its marginal cost, and anything beyond it at a limit."""
    below, above = np.where(np.isnan(marginal), marginal[::-1], marginal)
    return np.array(
        [np.where(value < least + near, -np.inf, below), np.where(value > most - near, np.inf, above)]
    )
