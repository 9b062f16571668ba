"""What a rule answers."""

import math
from collections.abc import Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridclear.arrays import Flags, Floats, FrozenArrays, Ints, frozen
from gridclear.market.auction import Auction
from gridclear.market.budgets import Spent
from gridclear.market.constraints import Constrained, ConstraintOutcome, constraint_outcomes
from gridclear.market.reserve import Reserve
from gridclear.market.rule_results import (
    Service,
    ServiceOutcome,
    Table,
    TableOutcome,
    checked_services,
    checked_tables,
)
from gridclear.network.tables import Network

PARTS = ("energy", "loss", "congestion", "voltage", "frequency")
NOT_ARRAYS = frozenset(
    (
        "prices",
        "violations",
        "solver",
        "ac",
        "reserve",
        "online",
        "gap",
        "stopped_by",
        "constraints",
        "tables",
        "services",
    )
) | {"outage_limits", "budgets"}
OPTIONAL = "flow_mw", "line_loss_mw"
TOLERANCE_MW = 1e-6
IMBALANCE_MW = 1e-3


class Violation(NamedTuple):
    """A limit that gave way, by `amount` in the limit's own unit."""

    kind: str
    element: str
    amount: float
    interval: int = 0


class OutageLimit(NamedTuple):
    """An emergency rating that would be reached or passed if another branch were lost."""

    branch: int  # a position, as is `outage`
    outage: int
    direction: int  # of the flow that is limited: 1 from the from end, and -1 toward it
    mw: float  # at the from end, after the outage
    limit: float
    shadow_price: float  # $/MWh of rating


def after_losing(branch: str, outage: str) -> str:
    """The name of such a limit."""
    return f"{branch} after losing {outage}"


def violations_of(
    kind: str, names: Sequence[str] | Ints, amount: Floats, interval: int = 0
) -> list[Violation]:
    """One for each element whose amount is more than rounding."""
    broken = (amount > TOLERANCE_MW).nonzero()[0].tolist()
    return [Violation(kind, str(names[index]), float(amount[index]), interval) for index in broken]


@dataclass(frozen=True, eq=False, kw_only=True)
class Prices:
    """$/MWh by interval and bus. They sum to the price; `energy` is that of the island's reference bus."""

    energy: ArrayLike
    loss: ArrayLike = 0.0
    congestion: ArrayLike = 0.0
    voltage: ArrayLike = 0.0
    frequency: ArrayLike = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class AcClearing:
    """What a rule with voltages adds to its `Clearing`. Mvar are injected, except for those of a branch."""

    vm: ArrayLike  # by bus, per unit; 0 where it is dark
    va_deg: ArrayLike
    mvar: ArrayLike  # by unit
    prices: Prices  # $/Mvarh
    flow_mvar: ArrayLike = 0.0  # by branch, into it at the from end
    link_from_mvar: ArrayLike = 0.0  # by DC line
    link_to_mvar: ArrayLike = 0.0
    frequency_pu: ArrayLike = 1.0  # by bus
    load_response_mw: ArrayLike = 0.0  # by bus: what these voltages and frequencies add to demand


@dataclass(frozen=True, eq=False, kw_only=True)
class Clearing:
    """Arrays are by interval, then by element. One number, or one interval's row, stands for all."""

    mw: ArrayLike  # by unit
    prices: Prices
    unserved_mw: ArrayLike = 0.0  # by bus: fixed demand that is shed
    spilled_mw: ArrayLike = 0.0  # by bus: fixed injection that nothing can take
    loss_mw: ArrayLike = 0.0  # by interval only: in branches and DC lines
    flow_mw: ArrayLike | None = None  # by branch, at the from end; None if the rule has no network
    shadow_price: ArrayLike = 0.0  # by branch: $/MWh of rating
    angle_price: ArrayLike = 0.0  # by branch: $/h for each degree of angle limit
    link_mw: ArrayLike = 0.0  # by DC line, at the from end
    reserve: Sequence[Reserve] = ()  # one for each interval, if the rule clears any
    constraints: Sequence[Constrained] = ()  # one for each of the auction's; breaches are reported anyway
    violations: Sequence[Violation] = ()  # besides unserved and spilled MW, which are reported anyway
    solver: str | Sequence[str] = ""  # by interval only: which one answered, if the rule has several
    ac: AcClearing | None = None
    online: ArrayLike | None = None  # by unit, if the auction has a `commitment` to decide
    gap: float = 0.0  # the share of cost by which a better commitment has not been ruled out
    stopped_by: str = ""  # the limit, such as "time limit", that left a wider gap than was asked for
    tables: Mapping[str, Table] = field(default_factory=dict)  # stored in the results under these names
    services: Mapping[str, Service] = field(default_factory=dict)  # paid for, as reserve is
    outage_limits: Sequence[Sequence[OutageLimit]] = ()  # by interval, if the rule keeps any: those that bind
    budgets: Sequence[Spent] = ()  # by interval, if the auction has any
    line_loss_mw: ArrayLike | None = None  # by branch and then DC line: its share of `loss_mw`, if known


@dataclass(frozen=True, eq=False)
class AcOutcome(FrozenArrays):
    parts: Floats  # of the reactive price
    vm: Floats
    va_deg: Floats
    mvar: Floats
    flow_mvar: Floats
    link_from_mvar: Floats
    link_to_mvar: Floats
    frequency_pu: Floats
    load_response_mw: Floats


@dataclass(frozen=True, eq=False)
class Outcome(FrozenArrays):
    """A `Clearing`, checked against its auction and copied into arrays of full shape."""

    parts: Floats  # by interval, part (as in PARTS) and bus
    mw: Floats
    demand_mw: Floats  # the auction's, with what shunts take at the cleared voltages
    unserved_mw: Floats
    spilled_mw: Floats
    loss_mw: Floats
    flow_mw: Floats | None
    shadow_price: Floats
    angle_price: Floats
    link_mw: Floats
    reserve: tuple[Reserve, ...]  # by interval, or empty
    violations: tuple[Violation, ...]
    solver: tuple[str, ...]  # by interval
    ac: AcOutcome | None
    online: Flags | None
    gap: float
    constraints: tuple[ConstraintOutcome, ...] = ()  # by interval, or empty
    tables: Mapping[str, TableOutcome] = field(default_factory=dict)
    services: Mapping[str, ServiceOutcome] = field(default_factory=dict)
    stopped_by: str = ""
    outage_limits: tuple[tuple[OutageLimit, ...], ...] = ()  # by interval, or empty
    budgets: tuple[Spent, ...] = ()  # likewise
    line_loss_mw: Floats | None = None

    @property
    def curtailed_mw(self) -> Floats:
        """Demand shed, or (negative) fixed injection spilled."""
        return self.unserved_mw - self.spilled_mw

    @property
    def lmp(self) -> Floats:
        total: Floats = self.parts.sum(axis=1)
        return total


def checked(clearing: Clearing, auction: Auction) -> Outcome:
    """Raises ValueError, naming the field, if the clearing makes no sense."""
    if not isinstance(clearing, Clearing) or not isinstance(clearing.prices, Prices):
        raise ValueError("clear() must return a Clearing whose prices are a Prices")
    network = auction.network
    zeros = _zeros(auction.intervals, network)
    full: dict[str, Any] = {**zeros, **dict.fromkeys(OPTIONAL), "parts": np.zeros(zeros["parts"].shape)}
    given = {}
    for name, value in (vars(clearing) | vars(clearing.prices)).items():
        if (type(value) is float and not value) or name in NOT_ARRAYS:
            continue
        if value is None and name in OPTIONAL:
            continue
        if name in PARTS:
            given[name] = full["parts"][:, PARTS.index(name)]
        else:
            given[name] = full[name] = np.empty(zeros[name].shape)
        try:
            given[name][...] = value
        except (TypeError, ValueError):
            raise ValueError(f"{name} does not fit the shape {given[name].shape}") from None
    if given and not math.isfinite(np.add.reduce(np.concatenate(list(given.values()), axis=None))):
        raise ValueError(
            f"{next(name for name in given if not np.isfinite(given[name].sum()))} holds NaN or infinity"
        )
    violations = [
        Violation(str(kind), str(name), float(amount), int(at))
        for kind, name, amount, at in clearing.violations
    ]
    for violation in violations:
        if math.isnan(violation.amount) or not 0 <= violation.interval < auction.intervals:
            raise ValueError(f"violations: {violation} needs an amount, and an interval of the auction")
    solver = (clearing.solver,) * auction.intervals if isinstance(clearing.solver, str) else clearing.solver
    if len(solver) != auction.intervals or not all(isinstance(name, str) for name in solver):
        raise ValueError("solver must be a name, or one for each interval")
    ac, demand_mw = None if clearing.ac is None else _checked_ac(clearing.ac, auction), auction.demand_mw
    if ac:  # a dark bus keeps its demand, as unserved
        demand_mw = demand_mw + network.buses.shunt_mw * (ac.vm**2 - 1) * (ac.vm > 0) + ac.load_response_mw
    short = np.add.reduce(demand_mw, 1) + full["loss_mw"] - np.add.reduce(full["mw"], 1)
    if auction.constraints:
        full["constraints"] = constraint_outcomes(
            auction.constraints, clearing.constraints, full, len(network.buses)
        )
        for interval, (asked, added) in enumerate(zip(auction.constraints, full["constraints"], strict=True)):
            short[interval] -= added.injection_mw.sum()
            violations += violations_of("constraint", asked.names, added.breach, interval)
            violations += violations_of("variable_limit", asked.variables, added.variable_breach, interval)
    for kind, name, sign in (("unserved", "unserved_mw", 1), ("surplus", "spilled_mw", -1)):
        if name in given:
            short -= sign * given[name].sum(axis=1)
            for interval, amount in enumerate(given[name]):
                violations += violations_of(kind, network.buses.number, amount, interval)
    for interval, mw in enumerate(short.tolist()):
        if abs(mw) > IMBALANCE_MW:
            violations.append(Violation("imbalance", "system", abs(mw), interval))
    full["reserve"] = _checked_reserve(clearing.reserve, auction) if clearing.reserve else ()
    full["online"] = (
        None if clearing.online is None else _checked_online(clearing.online, full["mw"], auction)
    )
    full["gap"], full["stopped_by"] = float(clearing.gap), str(clearing.stopped_by)
    if clearing.tables:
        full["tables"] = checked_tables(clearing.tables, auction)
    if clearing.services:
        full["services"] = checked_services(clearing.services, auction)
    if clearing.outage_limits:
        full["outage_limits"] = _checked_outage_limits(clearing.outage_limits, auction)
    if clearing.budgets:
        full["budgets"] = tuple(clearing.budgets)
    outcome = Outcome(**full, demand_mw=demand_mw, violations=tuple(violations), solver=tuple(solver), ac=ac)
    if outcome.flow_mw is None and len(auction.references) > 1:
        return replace(outcome, violations=(*violations, *_short_islands(auction, outcome)))
    return outcome


def _short_islands(auction: Auction, outcome: Outcome) -> Iterator[Violation]:
    """A rule that ignores the network may balance the whole with power that cannot arrive."""
    network, system = auction.network, auction.network.system
    references = auction.references[np.unique(system[auction.references], return_index=True)[1]]
    names = [f"island of bus {number}" for number in network.buses.number[references]]
    for at in range(auction.intervals if len(names) > 1 else 0):
        need = outcome.demand_mw[at] - outcome.curtailed_mw[at]
        need -= np.bincount(network.units.bus, outcome.mw[at], len(need))
        if outcome.constraints:
            need -= outcome.constraints[at].injection_mw
        short = np.bincount(system, need) + min(outcome.loss_mw[at], 0)
        yield from violations_of("imbalance", names, short * (short > IMBALANCE_MW), at)


def _checked_online(given: ArrayLike, mw: Floats, auction: Auction) -> Flags:
    try:
        online = np.broadcast_to(np.asarray(given, float), mw.shape) > 0.5
    except (TypeError, ValueError):
        raise ValueError(f"online does not fit the shape {mw.shape}") from None
    available = np.array([units.online for units in auction.availability])
    online = available & (online | (~auction.commitment.switchable if auction.commitment else True))
    if (np.abs(mw[~online]) > IMBALANCE_MW).any():
        raise ValueError("a unit that is not online has output")
    return online


def _checked_reserve(reserve: Sequence[Reserve], auction: Auction) -> tuple[Reserve, ...]:
    if not isinstance(reserve, Sequence) or [type(each) for each in reserve] != [Reserve] * auction.intervals:
        raise ValueError("reserve must hold one Reserve for each interval")
    for each in reserve:
        each.check(auction.network)
    return tuple(reserve)


def _checked_outage_limits(
    by_interval: Sequence[Sequence[OutageLimit]], auction: Auction
) -> tuple[tuple[OutageLimit, ...], ...]:
    if len(by_interval) != auction.intervals:
        raise ValueError("outage_limits must hold one list for each interval")
    found = tuple(
        tuple(OutageLimit._make([*map(int, each[:3]), *map(float, each[3:])]) for each in limits)
        for limits in by_interval
    )
    positions = range(len(auction.network.branches))
    for each in (each for limits in found for each in limits):
        if each.branch not in positions or each.outage not in positions or not math.isfinite(sum(each)):
            raise ValueError(f"outage_limits: {each} needs two positions of branches, and finite numbers")
    return found


def _checked_ac(ac: AcClearing, auction: Auction) -> AcOutcome:
    if not isinstance(ac, AcClearing) or not isinstance(ac.prices, Prices):
        raise ValueError("ac must be an AcClearing whose prices are a Prices")
    network = auction.network
    tables: dict[str, Sized] = {
        "mvar": network.units,
        "flow_mvar": network.branches,
        "link_from_mvar": network.links,
        "link_to_mvar": network.links,
    }
    full = {}
    for name, value in (vars(ac) | vars(ac.prices)).items():
        if name != "prices":
            full[name] = np.empty((auction.intervals, len(tables.get(name, network.buses))))
            try:
                full[name][...] = value
            except (TypeError, ValueError):
                raise ValueError(f"ac: {name} does not fit the shape {full[name].shape}") from None
            if not math.isfinite(full[name].sum()):
                raise ValueError(f"ac: {name} holds NaN or infinity")
    parts = np.stack([full.pop(part) for part in PARTS], axis=1)
    return AcOutcome(parts, **full)


@lru_cache(maxsize=4)
def _zeros(intervals: int, network: Network) -> dict[str, Floats]:
    """The shape of each field, as an array that can stand for it when a rule leaves it out."""
    buses, units, branches = len(network.buses), len(network.units), len(network.branches)
    shapes = {
        "parts": (len(PARTS), buses),
        "mw": (units,),
        "unserved_mw": (buses,),
        "spilled_mw": (buses,),
        "loss_mw": (),
        "flow_mw": (branches,),
        "shadow_price": (branches,),
        "angle_price": (branches,),
        "link_mw": (len(network.links),),
        "line_loss_mw": (branches + len(network.links),),
    }
    return {name: frozen(np.zeros((intervals, *shape))) for name, shape in shapes.items()}
