"""A solved period as a `Clearing`."""

import numpy as np

from gridclear.plugin import AcClearing, Clearing, Prices, Violation
from gridclear.toolkit import Flags, Floats, PriceSplitter, violations_of
from gridclear_rules.ac.dispatch import Dispatch
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.solving import Solved
from gridclear_rules.ac.ties import shared_pro_rata

NEGLIGIBLE_PRICE = 1e-7
"""As a share of the usual price: all that the barrier leaves on a limit that does not bind."""


def clearing(
    period: Period, dispatch: Dispatch, parts: tuple[Prices, Prices], share_ties: bool = True
) -> Clearing:
    """`parts` are those of the active and the reactive price."""
    found, priced = dispatch.quantities, dispatch.prices
    network, auction, rows, offers = period.network, period.auction, found.program.rows, period.offers
    buses, branches, units, base = (
        len(network.buses),
        len(network.branches),
        len(network.units),
        network.base_mva,
    )
    power = found.power

    band_mw = found.amount["energy"]
    if share_ties:
        band_mw = shared_pro_rata(found.program.families["energy"], offers.mw, band_mw)
    unit_mw = offers.by_unit(band_mw + found.total("energy ", len(band_mw)))
    link_mw = auction.link_offers.by_unit(found.total("link", len(auction.link_offers.unit)))
    source_mvar = found.amount["free_mvar"] + found.total("mvar ", len(period.source_bus))
    source_mvar[:units] += period.unit_mvar_per_mw * unit_mw
    if auction.reactive_offers is not None:
        source_mvar[:units] += auction.reactive_offers.by_unit(found.amount["offered_mvar"])
    dark_mw = auction.demand_mw[period.interval] * ~period.live

    prices, reactive_prices = parts
    shadow = np.abs(priced.row_prices)
    shadow[shadow < NEGLIGIBLE_PRICE * priced.program.price_unit] = 0
    by_end = shadow[rows.flow] * (
        np.hypot(power.p, power.q)[rows.rated_ends] / rows.rating if rows.in_mva else 1
    )
    filed_deg = network.buses.va_deg[auction.references][network.island]
    violations = period.limits.violations(unit_mw)
    if len(rows.voltage):
        violations += _network_violations(period, found)
    if dispatch.repriced_by is not None:
        violations.append(Violation("repriced", "system", dispatch.repriced_by, period.interval))
    return Clearing(
        mw=unit_mw,
        prices=prices,
        unserved_mw=found.total("shed", buses) + dark_mw.clip(0),
        spilled_mw=found.total("spill", buses) + (-dark_mw).clip(0),
        loss_mw=base * power.p.sum() + network.links.loss_mw(link_mw) @ period.link_on,
        flow_mw=base * power.p[:branches],
        shadow_price=np.bincount(rows.rated_ends % max(branches, 1), by_end, branches),
        angle_price=np.bincount(rows.angled, np.radians(base * shadow[rows.angle]), branches),
        link_mw=link_mw,
        violations=violations,
        solver=found.answer.solver,
        ac=AcClearing(
            vm=power.vm,
            va_deg=(np.degrees(power.va_rad) + filed_deg) * period.live,
            mvar=source_mvar[:units],
            flow_mvar=base * power.q[:branches],
            link_from_mvar=source_mvar[units : units + len(link_mw)],
            link_to_mvar=source_mvar[units + len(link_mw) :],
            prices=reactive_prices,
        ),
    )


def blackout(period: Period) -> Clearing:
    """No state of the grid was found, so none is claimed: nothing runs and all demand goes unserved."""
    network, demand_mw = period.network, period.auction.demand_mw[period.interval]
    none_mw = np.zeros(len(network.units))
    unsolved = Violation("not_converged", "system", float(demand_mw.clip(0).sum()), period.interval)
    return Clearing(
        mw=none_mw,
        prices=Prices(energy=period.auction.price_cap),
        unserved_mw=demand_mw.clip(0),
        spilled_mw=(-demand_mw).clip(0),
        flow_mw=0.0,
        violations=[unsolved, *period.limits.violations(none_mw)],
        solver="none",
        ac=AcClearing(vm=0.0, va_deg=0.0, mvar=0.0, prices=Prices(energy=0.0)),
    )


def dark_prices(period: Period) -> Floats:
    """By bus: the price if its island has no supply."""
    auction, island = period.auction, period.network.island
    dark_mw = np.bincount(island, auction.demand_mw[period.interval])[island]
    return np.select([dark_mw > 0, dark_mw < 0], [auction.price_cap, auction.price_floor])


def split_prices(period: Period, found: Solved, splitter: PriceSplitter, split: str) -> tuple[Prices, Prices]:
    """Active and reactive."""
    rows, power = found.program.rows, found.power
    balances = [
        np.where(period.live, found.row_prices[rows.p], dark_prices(period)),
        found.row_prices[rows.q] * period.live,
    ]
    vm_prices = found.row_prices[rows.voltage] + found.vm_prices if len(rows.voltage) else found.vm_prices

    gradient = rows.limit_gradient(power, found.row_prices)
    parts = splitter.split(
        power, np.concatenate(balances), gradient, vm_prices, *held_voltages(period, splitter, split)
    )
    active, reactive = (
        Prices(**{name: part[kind] for name, part in parts._asdict().items()}) for kind in (0, 1)
    )
    return active, reactive


def held_voltages(period: Period, splitter: PriceSplitter, split: str) -> list[Flags]:
    low, high = period.source_mvar
    return splitter.choices(np.bincount(period.source_bus, low < high, len(period.live)) > 0, split)


def _network_violations(period: Period, found: Solved) -> list[Violation]:
    network, rows, interval = period.network, found.program.rows, period.interval
    branches, links, base = network.branches, network.links, network.base_mva

    def beyond(name: str, count: int) -> Floats:
        return np.abs(found.total(f"{name} ", count))

    by_end = beyond("flow", len(rows.flow)) / base
    if rows.in_mva:
        by_end = np.sqrt(rows.rating**2 + 2 * rows.rating * by_end) - rows.rating
    overload = np.zeros(2 * len(branches))
    overload[rows.rated_ends] = base * by_end
    angle_deg = np.bincount(rows.angled, np.degrees(beyond("angle", len(rows.angle)) / base), len(branches))
    link_offers, sources = period.auction.link_offers, (*network.units.name, *links.name, *links.name)
    return [
        *violations_of("branch_limit", branches.name, overload.reshape(2, -1).max(axis=0), interval),
        *violations_of("angle_limit", branches.name, angle_deg.astype(float), interval),
        *violations_of(
            "link_limit", links.name, link_offers.by_unit(beyond("link", len(link_offers.unit))), interval
        ),
        *violations_of(
            "voltage_limit", network.buses.number, beyond("voltage", len(rows.voltage)) / base, interval
        ),
        *violations_of("reactive_limit", sources, beyond("mvar", len(sources)), interval),
    ]
