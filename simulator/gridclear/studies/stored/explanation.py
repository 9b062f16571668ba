"""Why a price was what it was."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from os import PathLike

import numpy as np

from gridclear.engine.plugins import PLUGIN_FAULTS, describe
from gridclear.engine.scenario import DAY_AHEAD, Schedule
from gridclear.errors import InputError, Problem, RunError, some, suggest
from gridclear.formats.names import name_key
from gridclear.market.auction import Auction
from gridclear.market.clearing import PARTS, checked
from gridclear.market.rule import Rule, Share
from gridclear.results.currency import Currency
from gridclear.results.series import has_column
from gridclear.results.summary import bus_in_words
from gridclear.studies.results import Results
from gridclear.studies.stored.binding_constraints import (
    BindingConstraint,
    binding_constraints,
    unit_charge,
    without_constraint,
)
from gridclear.studies.stored.day_ahead_price import interval_auction, pricing_note
from gridclear.studies.stored.frequency_prices import FrequencyPrices
from gridclear.studies.stored.marginal_units import NEGLIGIBLE_PRICE, Marginal, RampLimit, price_setters
from gridclear.studies.stored.price_notes import (
    MOST_NAMED,
    link_notes,
    risk_prices,
    sized_reserves,
    violation_notes,
)
from gridclear.studies.stored.run import Moment, StoredRun
from gridclear.studies.stored.stored_shares import UNNAMED, stored_shares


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
    reserve_costs: dict[str, float] = field(default_factory=dict)  # by marginal unit, on top of its offer
    day_ahead: "Explanation | None" = None  # of the interval that holds this period
    currency: str = "$"
    _nodes: Mapping[int, str] = field(default_factory=dict, repr=False)  # pricing nodes' names, by bus number

    def __str__(self) -> str:
        price = f"{self.lmp:,.2f} {Currency(self.currency).per_mwh}"
        lines = [f"The price at {self._place(self.bus)}, {self.time:%Y-%m-%d %H:%M}, was {price}:"]
        for part, amount in self.parts.items():
            shares = [share for share in self.shares if share.part == part]
            if part == "energy" or shares or abs(amount) >= NEGLIGIBLE_PRICE:
                has_reference = part == "energy" and self.reference_bus is not None
                where = f", the price at reference bus {self.reference_bus}" if has_reference else ""
                lines.append(f"  {amount:>+12,.2f}  {part}{where}")
            lines += [f"  {'':12}  {line}" for line in _share_lines(shares)]
        lines += self._causes()
        if ahead := self.day_ahead:
            lines += [f"  {line}" for line in [*_share_lines(ahead.shares), *ahead._causes()]]
        return "\n".join(lines)

    def _place(self, bus: int) -> str:
        return bus_in_words(bus, self._nodes.get(bus))

    def _causes(self) -> list[str]:
        units = [
            f"{unit} ({self._place(bus)}, {mw:,.1f} MW at {offer_price:,.2f})"
            + (f" with {self.reserve_costs[unit]:+,.2f} for reserve" if unit in self.reserve_costs else "")
            for unit, bus, mw, offer_price in self.marginal
        ]
        lines = [f"Marginal units: {some(units, MOST_NAMED, longest=None) or 'none'}"]
        lines += map(str, self.ramps[:MOST_NAMED])
        if len(self.ramps) > MOST_NAMED:
            lines.append(f"{len(self.ramps) - MOST_NAMED} more units are at a ramp limit")
        lines += map(str, self.constraints[:MOST_NAMED])
        if len(self.constraints) > MOST_NAMED:
            lines.append(f"{len(self.constraints) - MOST_NAMED} more constraints bind")
        return lines + self.notes


def _share_lines(shares: list[Share]) -> list[str]:
    lines = [
        f"{round(amount, 2) + 0:+,.2f} from {limit} (shadow price {shadow_price:,.2f})"
        for _, limit, shadow_price, amount in shares[:MOST_NAMED]
    ]
    if rest := shares[MOST_NAMED:]:
        lines.append(f"{sum(share.amount for share in rest):+,.2f} from {len(rest)} more limits")
    return lines


def explain(
    results: Results | str | PathLike[str],
    bus: int | str,
    at: Moment = None,
    *,
    plugins: Iterable[object] = (),
) -> Explanation:
    """Explain the price at a bus, by its number or its name, at a time or in a period counted from 1."""
    run = StoredRun(results, plugins)
    period, position = run.period_at(at), _position(run, bus)
    auction = run.auction(period)
    found = _real_time(run, auction, period, position)
    if run.has_rule:
        found = _cleared_again(found, run.scenario.real_time, _candidates(run, auction, period), position)
    else:
        found.notes.append(
            f"The {run.missing[0]} is not loaded, so no limit's share is known. Give it with --plugin."
        )
    for stage in (each for each in run.scenario.stages if each.settles and each.name != DAY_AHEAD):
        lmp = run.column(f"{stage.name}/prices", "lmp", period - period % stage.periods_per_interval)[
            position
        ]
        found.notes.append(f"In the stage {stage.name}, the price was {lmp:,.2f}.")
    if not run.scenario.day_ahead:
        return found
    ahead = explain_day_ahead(run, period, position)
    named = [
        f"{amount:+,.2f} {part}"
        for part, amount in ahead.parts.items()
        if part == "energy" or abs(amount) >= NEGLIGIBLE_PRICE
    ]
    found.notes.append(f"That is real time. The day-ahead price was {ahead.lmp:,.2f}: {', '.join(named)}.")
    return replace(found, day_ahead=ahead)


def explain_briefly(run: StoredRun, period: int, position: int, may_clear: bool) -> Explanation:
    """Real time's price, without what lifting a ramp or a constraint would do.

    The period is cleared again only if the stored multipliers do not tell all, as in AC or with re-dispatches
    after outages. If it may not be, and they do not add up, the limits are named with an amount of NaN.
    """
    auction = run.auction(period)
    found = _real_time(run, auction, period, position)
    shares = _merged(stored_shares(run, "", auction, period, position, found.constraints))
    named = [share for share in shares if share.limit not in UNNAMED]
    adds_up = named == shares and abs(found.parts["voltage"]) < NEGLIGIBLE_PRICE
    if may_clear and run.has_rule and (not adds_up or "contingencies" in run.results.tables):
        candidates = _candidates(run, auction, period)
        return _cleared_again(found, run.scenario.real_time, candidates, position, most_lifted=0)
    if adds_up:
        return replace(found, shares=shares)
    named.sort(key=lambda share: -share.shadow_price)
    return replace(found, shares=[share._replace(amount=np.nan) for share in named])


def _real_time(run: StoredRun, auction: Auction, period: int, position: int) -> Explanation:
    """Without the shares of limits."""
    found = _as_stored(run, auction, period, position)
    if has_column(run.results, "prices", "settled_price"):
        settlement = run.results.manifest["settings"]["market"]["settlement"]
        paid = run.column("prices", "settled_price", period)[position]
        found.notes.append(
            f"That is the nodal price. Under {settlement} settlement, demand there paid {paid:,.2f}."
        )
    return found


def _position(run: StoredRun, bus: int | str) -> int:
    buses, names = run.scenario.network.buses, run.scenario.places.names
    if not isinstance(bus, str) or bus.strip().isdecimal():
        if (number := int(bus) if isinstance(bus, str) else bus) in buses.position:
            return buses.position[number]
        fix = f"Use a bus number of the case; they run from {buses.number.min()} to {buses.number.max()}."
        raise InputError(Problem("--bus", f"there is no bus {bus}.", fix))
    named = [at for at, name in enumerate(names) if name and name_key(name) == name_key(bus)]
    if len(named) != 1:
        fix = "Give its number." if named or not any(names) else suggest(bus, list(filter(None, names)))
        raise InputError(
            Problem("--bus", f"{'several buses are' if named else 'no bus is'} named {bus!r}.", fix)
        )
    return named[0]


def explain_day_ahead(run: StoredRun, period: int, position: int) -> Explanation:
    """A plan is explained by its stored multipliers, and an interval that stood alone as in real time."""
    assert run.scenario.day_ahead
    schedule = run.scenario.day_ahead.schedule
    period -= period % run.scenario.day_ahead.periods_per_interval
    stands_alone = run.has_day_ahead_rule and not schedule.rule.plans_ahead
    auction = interval_auction(run, period, schedule.lookahead if stands_alone else None)
    found = _as_stored(run, auction, period, position, f"{DAY_AHEAD}/")
    if run.lacks_day_ahead_bids:
        found.notes.append(
            "These results hold no day-ahead bids of strategies, so own offers stand for them."
        )
    if stands_alone:
        return _cleared_again(found, schedule, [auction], position)
    shares = stored_shares(run, f"{DAY_AHEAD}/", auction, period, position, found.constraints)
    return replace(found, shares=_merged(shares))


def _as_stored(run: StoredRun, auction: Auction, period: int, position: int, folder: str = "") -> Explanation:
    """All that the tables of a market tell without its rule."""
    network, prices = auction.network, run.rows(f"{folder}prices", period)
    lmp, constraints = prices["lmp"].to_numpy(), binding_constraints(run, period, f"{folder}constraints")
    dispatch = run.rows(f"{folder}dispatch", period)
    net_price = lmp[network.units.bus] - unit_charge(auction, constraints, dispatch["mw"].to_numpy())
    sized, nodes = sized_reserves(run, period, f"{folder}reserves"), run.scenario.node_names
    frequency = FrequencyPrices(run, period, folder)
    setters = price_setters(
        auction, position, net_price - frequency.charge, dispatch, risk_prices(sized, network.units.name)
    )
    holding = frequency.holding_headroom(setters.held_by_rule)
    notes = _held_by_rule({unit: gap for unit, gap in setters.held_by_rule.items() if unit not in holding})
    if folder and (note := pricing_note(run)):  # then no limit need be behind a gap between price and offer
        setters, notes = setters._replace(ramps=[]), [note]
    parts = {part: float(prices[part].iloc[position]) for part in PARTS}
    reference = auction.references[network.island[position]]
    is_reference_price = abs(lmp[reference] - parts["energy"]) < 1e-6
    return Explanation(
        time=auction.time,
        bus=int(network.buses.number[position]),
        lmp=float(lmp[position]),
        parts=parts,
        reference_bus=int(network.buses.number[reference]) if is_reference_price else None,
        marginal=setters.marginal,
        shares=[],
        ramps=setters.ramps,
        constraints=constraints,
        notes=[
            *notes,
            *frequency.notes(holding),
            *link_notes(run, auction, period, position, folder, lmp),
            *violation_notes(run, auction, period, folder, lmp, nodes),
            *map(str, sized),
        ],
        reserve_costs=setters.reserve_costs,
        currency=Currency.of(run.results.manifest).label,
        _nodes=nodes,
    )


def _held_by_rule(margins: dict[str, float]) -> list[str]:
    if not margins:
        return []
    listed = ", ".join(f"{unit} ({margin:+,.2f})" for unit, margin in list(margins.items())[:MOST_NAMED])
    return [f"Terms of the rule's own hold these units where price differs from offer: {listed}."]


def _candidates(run: StoredRun, auction: Auction, period: int) -> list[Auction]:
    """For what the rule saw. A unit that real time started later may or may not have been ordered by then."""
    if auction.outlook and run.scenario.stages:
        return [auction, run.auction(period, as_units_ran=True)]
    return [auction]


def _cleared_again(
    found: Explanation,
    schedule: Schedule,
    candidates: list[Auction],
    position: int,
    most_lifted: int = MOST_NAMED,
) -> Explanation:
    """With the rule's shares, and with what lifting each ramp or constraint alone would do."""
    ramps, constraints, notes = list(found.ramps), list(found.constraints), list(found.notes)
    try:
        for auction in candidates:
            rule = schedule.rule(schedule.options)
            if is_same := abs((again := _price(rule, auction, position)) - found.lmp) <= 0.01:
                break
        shares = _merged(rule.explain(auction, position))
        for index, ramp in enumerate(ramps[:most_lifted]):
            free = _price_if(rule, auction, position, _without_ramp, ramp.unit)
            ramps[index] = ramp._replace(amount=again - free)
        for index, binding in enumerate(constraints[:most_lifted]):
            free = _price_if(rule, auction, position, without_constraint, binding.name)
            constraints[index] = binding._replace(amount=again - free)
    except PLUGIN_FAULTS as error:
        name, time = schedule.rule.name, candidates[0].time
        raise RunError(f"the rule {name!r} failed to explain {time}: {describe(error)}") from error
    if not is_same:
        notes.append(
            f"Cleared again on its own, the period gives {again:,.2f}; the shares are of that price."
        )
    return replace(found, shares=shares, ramps=ramps, constraints=constraints, notes=notes)


def _merged(shares: list[Share]) -> list[Share]:
    """One for each limit that binds, largest first; a branch can bind at both ends."""
    by_limit: dict[tuple[str, str], Share] = {}
    for part, limit, shadow_price, amount in shares:
        other = by_limit.get((part, limit), Share(part, limit, 0, 0))
        by_limit[part, limit] = Share(part, limit, other.shadow_price + shadow_price, other.amount + amount)
    binding = (share for share in by_limit.values() if abs(share.shadow_price) > 1e-6)
    return sorted(binding, key=lambda share: -abs(share.amount))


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
