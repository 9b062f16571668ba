"""Named blocks of variables and rows, by interval, and the expressions in which parts meet."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gridclear.arrays import Flags, Floats, Ints
from gridclear.market.auction import Auction
from gridclear.market.limits import UnitLimits
from gridclear.model.assembly import Assembly
from gridclear.model.blocks import Columns, Kind, Places, Rank, Rows
from gridclear.model.expression import Expression, Relation
from gridclear.model.grids import DcModel, LinearGrid
from gridclear.network.tables import Network
from gridclear.solvers.matrices import has_entries
from gridclear.solvers.program import Bounds, Program

if TYPE_CHECKING:
    from gridclear.model.bands import Bands
    from gridclear.model.switching import Switching

By = Literal["system", "unit", "bus", "branch", "link"]


class Model:
    """An auction as a program. Costs are in $/h, summed over intervals, so multipliers are in $/MWh.

    These expressions are by interval and unit. A part adds to them in `variables`, and uses them in
    `constraints`:

    output                      MW
    status, start, stop         0 or 1; constant where the model does not decide them
    reserve_up, reserve_down    MW of reserve
    held_up, held_down          MW of headroom that is kept free, for reserve and for anything else

    `transfer` is by interval and DC line, and `curtailed` by interval and bus: MW shed, less MW spilled.
    """

    bands: "Bands"
    switching: "Switching | None" = None
    budget_use: Sequence[Expression] = ()  # for each budget, by interval
    incumbent: Flags | None = None  # statuses, by interval and unit, that a search need only improve on
    needs_proof = True  # or else the search ends with its first guess
    decisive: "Callable[[Model, Floats], Ints] | None" = None
    """Where a relaxation is loose: the statuses to branch on first, at a relaxed point."""
    is_large = False  # even for one interval. It is then sparse, and starts from the last model's basis.
    sheds_last = False  # its costs alone see to it that no load is shed for reserve, or for a later breach

    def __init__(self, auction: Auction, grids: Sequence[DcModel], binding: int) -> None:
        self.auction, self.intervals, network = auction, auction.intervals, auction.network
        self.binding = binding  # the intervals that are reported; later ones are only looked ahead to
        self.limits = UnitLimits(auction)  # of the first interval
        self.grids: list[LinearGrid] = list(grids)
        self.columns, self.rows = Columns(), Rows()
        is_small = self.intervals == 1 and not (auction.commitment and auction.commitment.switchable.any())
        self.assembly = Assembly(self.intervals * len(network.buses), is_dense=is_small)

        none = Expression.of(np.zeros(self.shape("unit")))
        self.output = self.start = self.stop = none
        self.reserve_up = self.reserve_down = self.held_up = self.held_down = none
        self.sustained_up = self.sustained_down = none  # MW times the further intervals that they must last
        self.pooled, self.pooled_minutes = (none, none), 0.0  # up and down: the reserve of `Reserves` alone
        self.status = Expression.of([units.online for units in auction.availability])
        self.transfer = Expression.of(np.zeros(self.shape("link")))
        self.arriving = self.transfer  # at the to end, but for the fixed loss
        self.curtailed = Expression.of(np.zeros(self.shape("bus")))

        self.fixed_cost = 0.0
        self.has_integers = self.has_breach_prices = self.has_requirements = self.is_curved = False
        self.may_shed = self.is_built = False
        self.wider_bounds: dict[tuple[Rank, str], Floats] = {}
        """The bounds of a block of variables once that rank has given way."""
        self.bound_multipliers: dict[str, Callable[[Model, Floats], Floats]] = {}
        """Where some rows of a block are folded into bounds: their multipliers, from the reduced costs."""
        self.cuts: list[tuple[str, Callable[[Model, Floats], Iterator[Expression]]]] = []
        """A block of `cuts`, and what gives expressions that no plan has above 0, but this point may."""
        self.loss_blocks: list[str] = []  # rows whose multipliers are energy and loss, and no congestion
        self.paid_blocks: list[str] = []  # rows that never give way, but whose multipliers are paid
        self.choices: dict[str, Floats] = {}  # blocks of which one variable is 1, with the places of those
        self.unreported: dict[str, None] = {}  # rows whose breaches and shares no part reports

    def shape(self, by: By | int) -> tuple[int, ...]:
        if by == "system" or isinstance(by, int):
            return (self.intervals,) if by == "system" else (self.intervals, by)
        network = self.auction.network
        tables = {
            "unit": network.units,
            "bus": network.buses,
            "branch": network.branches,
            "link": network.links,
        }
        if by not in tables:
            raise ValueError(f"`by` cannot be {by!r}; give system, {', '.join(tables)} or a number")
        return self.intervals, len(tables[by])  # type: ignore[arg-type]

    @cached_property
    def range_mw(self) -> Floats:
        """By end (minimum, maximum), interval and unit: the output that a unit may have while it is on."""
        later = (UnitLimits(self.auction, at).stable for at in range(1, self.intervals))
        return np.array([self.limits.stable, *later]).swapaxes(0, 1)

    @cached_property
    def possible_mw(self) -> Floats:
        """The same, if minimum outputs give way."""
        later = (UnitLimits(self.auction, at).possible for at in range(1, self.intervals))
        return np.array([self.limits.possible, *later]).swapaxes(0, 1)

    @cached_property
    def room_mw(self) -> Floats:
        """The same, for output together with reserve: wider for a store that is held to a schedule,
        and for interruptible load."""
        room_mw = self.range_mw.copy()
        for at, units in enumerate(self.auction.availability):
            if units.room_mw is not None:
                room_mw[:, at] = np.where(np.isnan(units.room_mw), room_mw[:, at], units.room_mw)
            if self.auction.interruptible_mw is not None:
                room_mw[1, at] += self.auction.interruptible_mw * units.online
        return room_mw

    @property
    def can_move(self) -> Flags:
        """By interval and unit."""
        can: Flags = (self.possible_mw[0] < self.possible_mw[1]) | (self.room_mw[0] < self.room_mw[1])
        return can

    @property
    def sets_prices(self) -> Flags:
        """By row: it counts injections, or is a requirement."""
        sets: Flags = has_entries(self.assembly.factors) | (self.rows.rank <= Rank.RESERVE)
        if self.paid_blocks:
            sets[self.rows.of(*self.paid_blocks)] = True
        return sets

    @cached_property
    def withdrawal_mw(self) -> Floats:
        """By interval and bus: fixed demand, any loss that the grid does not model, and that of DC lines."""
        auction = self.auction
        if not len(auction.network.links) and not np.count_nonzero(auction.loss_mw):
            return auction.demand_mw
        mw = auction.demand_mw.copy()
        for at, grid in enumerate(self.grids):
            network, references = auction.topology(at)
            links = network.links
            mw[at] += np.bincount(links.to_bus, links.fixed_loss_mw * links.in_service, len(network.buses))
            if not grid.models_loss:  # islands share the forecast by demand
                demand = np.bincount(network.island, auction.demand_mw[at].clip(0)) + 1e-300
                mw[at, references] += auction.loss_mw[at] * (demand / demand.sum())
        return mw

    @property
    def networks(self) -> list[Network]:
        """By interval."""
        return [self.auction.topology(at).network for at in range(self.intervals)]

    def add_variables(
        self,
        name: str,
        by: By | int | Places = "system",
        *,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        where: ArrayLike = True,
        kind: Kind = Kind.CONTINUOUS,
        curvature: ArrayLike = 0.0,
        size: ArrayLike | None = None,
        origin: ArrayLike = 0.0,
        status: ArrayLike = -1,
    ) -> Expression:
        """By interval and element, and 0 outside `where`. Each costs `cost * x + curvature * x**2 / 2`.

        Equally cheap ones are used in proportion to `size`, by default their range.
        """
        at = by if isinstance(by, Places) else None
        shape = by.position.shape if isinstance(by, Places) else self.shape(by)
        interval = at.interval if at else np.arange(self.intervals).reshape(-1, *[1] * (len(shape) - 1))
        if size is None:
            width = np.subtract(upper, lower, dtype=float)
            size = np.where(np.isfinite(width) & (width > 0), width, 1.0)
        kept, first = np.broadcast_to(np.asarray(where, bool), shape), len(self.columns)
        index = self.columns.add(
            name, kept, at, self.intervals, (lower, upper), interval=interval, cost=cost, curvature=curvature,
            kind=int(kind), size=size, origin=origin, status=status,
        )  # fmt: skip
        if not np.isfinite(self.columns.cost[first:]).all():
            raise ValueError(f"a cost of {name!r} is not finite")
        self.has_integers |= kind == Kind.INTEGER and len(self.columns) > first
        self.is_curved |= bool(self.columns.curvature[first:].any())
        return Expression.of_columns(index)

    def choose_one(self, name: str, places: ArrayLike) -> Expression:
        """By interval and option: 1 for one of them, and 0 for the rest.

        `places` are the rising values of what the options stand for, such as ranges of a flow. A search
        that knows them splits the options around that value, which beats trying them one by one.
        """
        self.choices[name] = np.asarray(places, float)
        chosen = self.add_variables(name, len(self.choices[name]), upper=1, kind=Kind.INTEGER)
        self.add_rows(name, chosen.sum(axis=1).equals(1), gives_way=Rank.NEVER, auxiliary=True)
        self.expect_many_rows()
        return chosen

    def expect_many_rows(self) -> None:
        self.is_large = True
        self.assembly.make_sparse()

    def add_rows(
        self,
        name: str,
        relation: Relation,
        *,
        where: ArrayLike = True,
        gives_way: Rank = Rank.CONSTRAINT,
        breach_price: ArrayLike = np.inf,
        at: Places | None = None,
        surplus_bus: ArrayLike = -1,
        auxiliary: bool = False,
        reported_by_part: bool = False,
    ) -> Ints:
        """One for each element of a relation, such as `model.output <= 50`. Gives their numbers.

        A row gives way if it must, by its rank, or where keeping it would cost more than `breach_price`.
        """
        if not isinstance(relation, Relation):
            raise TypeError(f"{name!r} needs a comparison of expressions with <=, >=, equals() or between()")
        terms, lower, upper = relation
        kept = np.asarray(where, bool) & (np.not_equal(lower, -np.inf) | np.not_equal(upper, np.inf))
        shape = np.broadcast_shapes(terms.shape, kept.shape)
        terms, kept = terms.broadcast(shape), np.broadcast_to(kept, shape)
        if self.is_built and at is None and name in self.rows.index and self.rows.index[name].shape == shape:
            kept = kept & (self.rows.index[name] < 0)  # a lazy row is added once
        element, column, coefficient = terms[kept].entries()
        if not np.isfinite(coefficient).all():
            raise ValueError(f"a coefficient of {name!r} is not finite")
        first = len(self.rows)
        index = self.rows.add(
            name, kept, at, self.intervals, (lower, upper), interval=0, rank=int(gives_way),
            surplus_bus=surplus_bus, is_auxiliary=auxiliary,
        )  # fmt: skip
        if self.intervals > 1:  # a row belongs to the last interval that it reaches
            by_node = np.repeat(np.arange(self.intervals)[::-1], len(self.auction.network.buses))
            np.maximum.at(
                self.rows.interval, first + element, np.append(self.columns.interval, by_node)[column]
            )
            if shape[:1] == (self.intervals,) and at is None:
                constant = np.flatnonzero(np.bincount(element, minlength=len(self.rows) - first) == 0)
                self.rows.interval[first + constant] = np.nonzero(kept)[0][constant]
        self.assembly.add_terms((first + element, column, coefficient))
        if np.isfinite(breach_price).any():
            self._add_breaches(name, np.broadcast_to(breach_price, shape)[kept], first)
        self.has_requirements |= gives_way <= Rank.RESERVE and len(self.rows) > first
        if not reported_by_part and gives_way != Rank.NEVER:
            self.unreported[name] = None
        return index

    def add_cost(self, cost: Expression) -> None:
        """$/h, summed over all its elements."""
        _, column, coefficient = cost.entries()
        if (column < 0).any():
            raise ValueError("a cost cannot be on a flow; add a variable that equals the flow")
        self.columns.cost = self.columns.cost + np.bincount(column, coefficient, len(self.columns))
        self.fixed_cost += float(cost.constant.sum())

    def inject(self, bus: ArrayLike, mw: Expression) -> None:
        """Put `mw`, by interval and element, into the bus at each element's position."""
        if mw.constant.any():
            raise ValueError("an injection cannot have a constant; use a variable with equal bounds")
        interval = np.arange(self.intervals).reshape(-1, *[1] * (len(mw.shape) - 1))
        node = np.broadcast_to(interval * len(self.auction.network.buses) + np.asarray(bus), mw.shape)
        element, column, coefficient = mw.entries()
        self.assembly.add_injections((node.take(element), column, coefficient))

    def injection(self, factors: Floats, interval: int) -> Expression:
        """`factors @ net injection by bus`. The multiplier of a row with this in it is part of prices."""
        nodes = interval * factors.shape[-1] + np.arange(factors.shape[-1])
        return Expression(factors, np.broadcast_to(-1 - nodes, factors.shape), np.zeros(factors.shape[:-1]))

    @property
    def net_injection(self) -> Expression:
        """By interval and bus, for rows that count only a few buses."""
        shape = self.shape("bus")
        nodes = np.arange(shape[0] * shape[1]).reshape(*shape, 1)
        return Expression(np.ones(nodes.shape), -1 - nodes, np.zeros(shape))

    def flow(self, branches: Sequence[int] | Ints) -> Expression:
        """MW at the from end, by interval and the branches at these positions."""
        if np.asarray(branches).dtype.kind not in "iu" and len(branches):
            raise TypeError(
                "flow() takes positions, such as [model.auction.network.branches.name.index('1-3')]"
            )
        rows = (grid.flow_rows(np.asarray(branches, np.int64)) for grid in self.grids)
        return Expression.stack([self.injection(ptdf, at) + idle for at, (ptdf, idle) in enumerate(rows)])

    def advance(self, auction: Auction) -> bool:
        """Take the next auction of as many intervals on the same network. False if the model does not fit."""
        last = self.auction
        if auction.network is not last.network or self.intervals != auction.intervals or self.may_shed:
            return False
        if auction.topologies or last.topologies:
            return False
        if auction.references is not last.references and not np.array_equal(
            auction.references, last.references
        ):
            return False
        self.auction, self.limits = auction, UnitLimits(auction)
        known: dict[str, Any] = self.__dict__
        for name in ("withdrawal_mw", "range_mw", "possible_mw", "room_mw"):
            known.pop(name, None)
        return not (auction.commitment or last.commitment)

    def program(self) -> Program:
        columns, assembly = self.columns, self.assembly
        assembly.extend_to(len(self.rows), len(columns))
        withdrawn = assembly.factors @ self.withdrawal_mw.ravel()
        lower, upper = np.concatenate([columns.bounds, self.rows.bounds + withdrawn], axis=1)
        return Program(
            assembly.matrix, columns.cost, lower, upper, columns.curvature if self.is_curved else None
        )

    def given_way(self, bounds: Bounds, ranks: Sequence[Rank]) -> Bounds:
        """These bounds of a program, once the limits of some ranks have given way in full."""
        wide = np.array(bounds)
        for (rank, name), (lower, upper) in self.wider_bounds.items():
            if rank in ranks:
                block = self.columns.of(name)
                wide[:, block] = np.minimum(wide[0, block], lower), np.maximum(wide[1, block], upper)
        wide[:, len(self.columns) + np.flatnonzero(np.isin(self.rows.rank, ranks))] = [[-np.inf], [np.inf]]
        return wide[0], wide[1]

    def _add_breaches(self, name: str, price: Floats, first: int) -> None:
        """A column for each way past a limit of the rows from `first` on."""
        side, row = np.nonzero(np.isfinite(self.rows.bounds[:, first:]) & np.isfinite(price))
        name, row = f"{name}_breach", first + row
        places = Places(self.rows.interval[row], 2 * row + side, 2 * len(self.rows))
        breach = self.add_variables(name, places, cost=price[row - first], kind=Kind.BREACH)
        self.assembly.add_terms((row, breach.column[:, 0], np.where(side, -1.0, 1.0)))
        self.has_breach_prices = True
