"""Why a price was what it was."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from os import PathLike
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.engine.plugins import PLUGIN_FAULTS, describe
from gridclear.engine.scenario import DAY_AHEAD
from gridclear.errors import InputError, Problem, RunError
from gridclear.market.auction import Auction
from gridclear.market.clearing import PARTS, checked
from gridclear.market.limits import UnitLimits
from gridclear.market.rule import Rule, Share
from gridclear.results.series import has_column
from gridclear.studies.results import Results
from gridclear.studies.stored.binding_constraints import (
    BindingConstraint,
    binding_constraints,
    unit_charge,
    without_constraint,
)
from gridclear.studies.stored.run import Moment, StoredRun

NEAR_MW, NEGLIGIBLE_PRICE = 1e-4, 0.005
MOST_NAMED = 6


class Marginal(NamedTuple):
    unit: str
    bus: int
    mw: float
    offer_price: float


class RampLimit(NamedTuple):
    unit: str
    direction: str
    shadow_price: float  # the gap between the unit's price and its offer
    amount: float | None  # the price less what it would be without this limit; None if not worked out
    is_later: bool = False  # it binds on the way to a later period


@dataclass(frozen=True)
class Explanation:
    """Amounts are $/MWh of the price at the bus. Print it for a few lines of text."""

    time: datetime
    bus: int
    lmp: float
    parts: dict[str, float]
    reference_bus: int | None  # None if the energy part is no bus's price
    marginal: list[Marginal]
    shares: list[Share]  # of limits and outages; they sum to the congestion and voltage parts
    ramps: list[RampLimit]
    constraints: list[BindingConstraint]
    notes: list[str]

    def __str__(self) -> str:
        lines = [f"The price at bus {self.bus}, {self.time:%Y-%m-%d %H:%M}, was {self.lmp:,.2f} $/MWh:"]
        for part, amount in self.parts.items():
            shares = [share for share in self.shares if share.part == part]
            if part == "energy" or shares or abs(amount) >= NEGLIGIBLE_PRICE:
                where = (
                    f", the price at reference bus {self.reference_bus}"
                    if part == "energy" and self.reference_bus is not None
                    else ""
                )
                lines.append(f"  {amount:>+12,.2f}  {part}{where}")
            for _, limit, shadow_price, share in shares[:MOST_NAMED]:
                lines.append(f"  {'':12}  {share:+,.2f} from {limit} (shadow price {shadow_price:,.2f})")
            if rest := shares[MOST_NAMED:]:
                lines.append(
                    f"  {'':12}  {sum(share.amount for share in rest):+,.2f} from {len(rest)} more limits"
                )
        units = [f"{m.unit} (bus {m.bus}, {m.mw:,.1f} MW at {m.offer_price:,.2f})" for m in self.marginal]
        more = f" and {len(units) - MOST_NAMED} more" if len(units) > MOST_NAMED else ""
        lines.append(f"Marginal units: {', '.join(units[:MOST_NAMED]) or 'none'}{more}")
        for unit, way, gap, added, is_later in self.ramps[:MOST_NAMED]:
            effect = "" if added is None else f"; it adds {round(added, 2) + 0:+,.2f} to this price"
            held = "is placed for a later period by" if is_later else "is at"
            lines.append(f"{unit} {held} its ramp-{way} limit (shadow price {gap:,.2f}){effect}")
        if len(self.ramps) > MOST_NAMED:
            lines.append(f"{len(self.ramps) - MOST_NAMED} more units are at a ramp limit")
        lines += map(str, self.constraints[:MOST_NAMED])
        if len(self.constraints) > MOST_NAMED:
            lines.append(f"{len(self.constraints) - MOST_NAMED} more constraints bind")
        return "\n".join(lines + self.notes)


def explain(
    results: Results | str | PathLike[str], bus: int, at: Moment = None, *, plugins: Iterable[object] = ()
) -> Explanation:
    """Explain the price at a bus, at a time or in a period counted from 1."""
    run = StoredRun(results, plugins)
    period, buses = run.period_at(at), run.scenario.network.buses
    if bus not in buses.position:
        fix = f"Use a bus number of the case; they run from {buses.number.min()} to {buses.number.max()}."
        raise InputError(Problem("--bus", f"there is no bus {bus}.", fix))
    auction, position = run.auction(period), buses.position[bus]
    lmp, mw = run.column("prices", "lmp", period), run.column("dispatch", "mw", period)
    charge = run.column("dispatch", "outage_charge", period) if run.has_reserve else 0.0
    constraints = binding_constraints(run, period)
    net_price = lmp[auction.network.units.bus] - charge - unit_charge(auction, constraints)
    held = (run.column("dispatch", f"reserve_{way}", period) for way in ("up", "down") if run.has_reserve)
    marginal, ramps = _units(auction, position, net_price, mw, sum(held, np.zeros(len(mw))) > NEAR_MW)
    shares, notes = [], _violations(run, period)
    schedule, name = run.scenario.real_time, run.results.manifest["settings"]["market"]["rule"]
    if has_column(run.results, "prices", "settled_price"):
        settlement = run.results.manifest["settings"]["market"]["settlement"]
        paid = run.column("prices", "settled_price", period)[position]
        notes.append(
            f"That is the nodal price. Under {settlement} settlement, demand there paid {paid:,.2f}."
        )
    if run.scenario.day_ahead:
        notes.append(_day_ahead_note(run, period, position))
    if run.has_rule:
        try:
            rule = schedule.rule(schedule.options)
            again = _price(rule, auction, position)
            shares = _merged(rule.explain(auction, position))
            for index, ramp in enumerate(ramps[:MOST_NAMED]):
                ramps[index] = ramp._replace(
                    amount=again - _price_if(rule, auction, position, _without_ramp, ramp.unit)
                )
            for index, binding in enumerate(constraints[:MOST_NAMED]):
                free = _price_if(rule, auction, position, without_constraint, binding.name)
                constraints[index] = binding._replace(amount=again - free)
        except PLUGIN_FAULTS as error:
            raise RunError(
                f"the rule {name!r} failed to explain {auction.time}: {describe(error)}"
            ) from error
        if abs(again - lmp[position]) > 0.01:
            notes.append(
                f"Cleared again on its own, the period gives {again:,.2f}; the shares are of that price."
            )
    else:
        notes.append(
            f"The {run.missing[0]} is not loaded, so no limit's share is known. Give it with --plugin."
        )
    parts = {part: float(run.column("prices", part, period)[position]) for part in PARTS}
    reference = auction.references[auction.network.island[position]]
    return Explanation(
        time=auction.time,
        bus=bus,
        lmp=float(lmp[position]),
        parts=parts,
        reference_bus=int(buses.number[reference]) if abs(lmp[reference] - parts["energy"]) < 1e-6 else None,
        marginal=marginal,
        shares=sorted(shares, key=lambda share: -abs(share.amount)),
        ramps=ramps,
        constraints=constraints,
        notes=notes,
    )


def _units(
    auction: Auction, position: int, price: Floats, mw: Floats, holds_reserve: Flags
) -> tuple[list[Marginal], list[RampLimit]]:
    """Of the bus's system. A marginal unit can move in a band whose price is the one that it is paid."""
    network, offers, limits = auction.network, auction.offers[0], UnitLimits(auction)
    units = network.units
    in_system = network.system[units.bus] == network.system[position]
    below, above = offers.marginal(mw, NEAR_MW)
    can_fall, can_rise = mw > limits.reachable[0] + NEAR_MW, mw < limits.reachable[1] - NEAR_MW
    tolerance = NEGLIGIBLE_PRICE + 1e-5 * np.abs(price)
    sets_below = (can_fall | can_rise) & (np.abs(below - price) < tolerance)
    sets_price = in_system & (sets_below | (can_rise & (np.abs(above - price) < tolerance)))
    is_planned = np.zeros(len(mw), bool)  # its energy is worth what later periods pay for it
    if auction.outlook and auction.storage:
        is_planned[auction.storage.unit] = True
        sets_price |= in_system & is_planned & can_fall & can_rise & (np.abs(mw) > NEAR_MW)
    marginal = [
        Marginal(
            units.name[u],
            int(network.buses.number[units.bus[u]]),
            float(mw[u]),
            float((price if is_planned[u] else below if sets_below[u] else above)[u]),
        )
        for u in np.flatnonzero(sets_price)
    ]
    looks_ahead = (auction.outlook is not None) & ~is_planned & ~holds_reserve
    held = {
        ("up", False): (~can_rise & (mw < limits.stable[1] - NEAR_MW), price - above),
        ("down", False): (~can_fall & (mw > limits.stable[0] + NEAR_MW), below - price),
        ("up", True): (looks_ahead & can_fall & np.isfinite(auction.ramp_up_mw), below - price),
        ("down", True): (looks_ahead & can_rise & np.isfinite(auction.ramp_down_mw), price - above),
    }
    ramps = [
        RampLimit(units.name[unit], direction, float(gap[unit]), None, is_later)
        for (direction, is_later), (at_limit, gap) in held.items()
        for unit in np.flatnonzero(in_system & at_limit & (gap > tolerance))
    ]
    return marginal, sorted(ramps, key=lambda ramp: -ramp.shadow_price)


def _merged(shares: list[Share]) -> list[Share]:
    """One for each limit that binds; a branch can do so at both ends."""
    by_limit: dict[tuple[str, str], Share] = {}
    for part, limit, shadow_price, amount in shares:
        other = by_limit.get((part, limit), Share(part, limit, 0, 0))
        by_limit[part, limit] = Share(part, limit, other.shadow_price + shadow_price, other.amount + amount)
    return [share for share in by_limit.values() if abs(share.shadow_price) > 1e-6]


def _violations(run: StoredRun, period: int) -> list[str]:
    rows = run.results.table("violations", filters=[("time", "==", run.scenario.clock.time(period))])
    lines = []
    for kind, same in rows.groupby("kind", sort=False):
        names = ", ".join(same["element"][:MOST_NAMED]) + (", ..." if len(same) > MOST_NAMED else "")
        if kind == "unserved":
            lines.append(f"{same['amount'].sum():,.2f} MW was shed at the price cap: bus {names}")
        else:
            lines.append(f"Violation {kind}, by {same['amount'].sum():,.2f} in all: {names}")
    return lines


def _day_ahead_note(run: StoredRun, period: int, position: int) -> str:
    assert run.scenario.day_ahead
    first = period - period % run.scenario.day_ahead.periods_per_interval
    lmp, *parts = (run.column(f"{DAY_AHEAD}/prices", name, first)[position] for name in ("lmp", *PARTS))
    named = [
        f"{amount:+,.2f} {part}"
        for part, amount in zip(PARTS, parts, strict=True)
        if part == "energy" or abs(amount) >= NEGLIGIBLE_PRICE
    ]
    return f"That is real time. The day-ahead price was {lmp:,.2f}: {', '.join(named)}."


def _price(rule: Rule, auction: Auction, position: int) -> float:
    return float(checked(rule.clear(auction), auction).lmp[0, position])


def _without_ramp(auction: Auction, name: str) -> Auction:
    free = np.array([unit == name for unit in auction.network.units.name])
    up, down = (np.where(free, np.inf, ramp) for ramp in (auction.ramp_up_mw, auction.ramp_down_mw))
    return replace(auction, ramp_up_mw=up, ramp_down_mw=down)


def _price_if(
    rule: Rule, auction: Auction, position: int, change: Callable[[Auction, str], Auction], name: str
) -> float:
    outlook = change(auction.outlook, name) if auction.outlook else None
    return _price(rule, replace(change(auction, name), outlook=outlook), position)
