"""One consistent set of multipliers, also where the optimum has many. Of those, these are preferred in turn:

1. no more shadow price on a limit that gave way than offers account for;
2. the floor where there is surplus;
3. the prices of a hair less demand, first where demand is and then at every bus;
4. the last accepted offer's price, where less demand could not be met;
5. the least price of reserve and security;
6. even prices, and even shadow prices on limits that do the same work.
"""

from copy import copy
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.model.blocks import Kind, Rank
from gridclear.model.curtailment import cut_demand_mw
from gridclear.model.giving_way import LIMITS, breach, pays_for_breach
from gridclear.model.model import Model
from gridclear.model.solved import Multipliers, Solved
from gridclear.solvers.degeneracy import ALONE, UNWANTED, Face, chosen_multipliers, is_degenerate
from gridclear.solvers.matrices import dense, has_entries, is_dense
from gridclear.solvers.program import AT_BOUND, Program, Solution

SURPLUS = Rank.RAMP, Rank.MINIMUM_OUTPUT, Rank.FIXED_INJECTION


def marginal_prices(solved: Solved, of_all_rows: bool = False) -> Multipliers:
    """The optimum's program may have further columns and rows, after those of the model."""
    model, program, solution = solved.model, solved.optimum.program, solved.optimum.solution
    if model.has_breach_prices and pays_for_breach(model, solved.x):
        program = _without_breach_prices(model, program, solved.x)
        solution = program.solution(solution.x, solution.dual)
    dual, reduced_cost = solution.dual, solution.reduced_cost[: solution.columns]
    # A look-ahead has many more multipliers to choose, such as those of idle stores, that are seldom read.
    of_all_rows |= model.binding == model.intervals
    if not solution.unique and is_degenerate(program, solution):
        dual = _Preferences(solved).multipliers(program, solution, of_all_rows)
        reduced_cost = program.gradient(solution.x) - dual @ program.matrix
    if len(solution.values) > len(solved.solution.values):
        dual, reduced_cost = dual[: len(model.rows)], reduced_cost[: len(solved.x)]
    lmp = (dual @ model.assembly.factors).reshape(model.intervals, -1)
    multipliers = Multipliers(dual, reduced_cost, lmp, solved.is_relaxed)
    if not of_all_rows:
        multipliers.put_off = partial(marginal_prices, copy(solved), of_all_rows=True)
    return multipliers


def optima_for_less_demand(model: Model, program: Program, solution: Solution) -> Program:
    """With bounds that leave only the optima, and that would still do so for a hair less demand."""
    per_demand = model.assembly.factors @ model.auction.demand_mw.clip(0).ravel()

    def choose(rows: Ints, face: Face, dual: Floats) -> None:
        face.minimise(per_demand[rows])

    group = np.where(has_entries(model.assembly.factors), model.rows.interval, UNWANTED)
    return program.optimal_face(
        program.solution(solution.x, chosen_multipliers(program, solution, group, choose))
    )


def broken_limits(solved: Solved) -> Floats:
    """By column and row: 1 where it is below a limit that gave way, and -1 where above."""
    if "broken" not in solved.derived:
        model, values = solved.model, solved.solution.values
        beyond = np.zeros(len(values))
        if solved.optimum.gave_way:
            beyond = breach(model, model.program(), values, (Rank.RESERVE, *LIMITS[1:]))
        solved.derived["broken"] = -np.sign(beyond) * (np.abs(beyond) > AT_BOUND)
    broken: Floats = solved.derived["broken"]
    return broken


def surplus_buses(solved: Solved) -> Flags:
    """By interval and bus: where output was forced below a limit, or a fixed injection spilled."""
    if "surplus" not in solved.derived:
        solved.derived["surplus"] = _surplus_buses(solved)
    surplus: Flags = solved.derived["surplus"]
    return surplus


def _surplus_buses(solved: Solved) -> Flags:
    model = solved.model
    columns, rows = np.split(broken_limits(solved) > 0, [len(solved.x)])
    forced = model.columns.of(*(name for rank, name in model.wider_bounds if rank in SURPLUS))
    is_forced = np.bincount(forced, columns[forced], len(columns)).astype(float)
    surplus: Flags = model.assembly.injected_mw(is_forced).reshape(model.intervals, -1) > 0
    at_bus = np.flatnonzero(rows & (model.rows.surplus_bus >= 0))
    surplus[model.rows.interval[at_bus], model.rows.surplus_bus[at_bus]] = True
    return surplus


def shed_mw(solved: Solved) -> Floats:
    """By interval and bus."""
    return cut_demand_mw(solved).clip(0) if solved.model.may_shed else np.zeros(solved.injection_mw.shape)


def _without_breach_prices(model: Model, program: Program, x: Floats) -> Program:
    """Each limit that gave way at its price is moved to where it ended."""
    paid = np.flatnonzero((model.columns.kind == Kind.BREACH) & (x > AT_BOUND))
    cost, upper = program.cost.copy(), program.upper.copy()
    cost[paid], upper[paid] = 0, x[paid]
    return replace(program, cost=cost, upper=upper)


class _Preferences:
    def __init__(self, solved: Solved) -> None:
        self._solved, model = solved, solved.model
        self._model, self._factors = model, model.assembly.factors
        self._broken, self._surplus = broken_limits(solved)[len(solved.x) :], surplus_buses(solved)
        used = (model.columns.kind == Kind.BREACH) & (solved.x > AT_BOUND)
        eased = np.sign(model.assembly.matrix @ used)
        self._is_insecure, self._is_requirement = (
            model.rows.rank == Rank.OUTAGE,
            model.rows.rank <= Rank.RESERVE,
        )
        self._paid, self._is_insecure = eased * ~self._is_insecure, (eased != 0) & self._is_insecure
        self._served_mw = (model.auction.demand_mw - shed_mw(solved)).clip(0).ravel()

    def multipliers(self, program: Program, solution: Solution, of_all_rows: bool) -> Floats:
        rows = self._model.rows
        is_read = rows.interval < self._model.binding
        group = np.where(rows.is_auxiliary | ~is_read, UNWANTED, ALONE)
        is_priced = self._model.sets_prices | (self._broken != 0) | (self._paid != 0)
        is_read &= is_priced | of_all_rows
        group[is_priced] = rows.interval[is_priced]
        further = 0, len(solution.dual) - len(rows)
        group = np.pad(group, further, constant_values=UNWANTED) if further[1] else group
        is_read = np.pad(is_read, further) if further[1] else is_read
        dual = chosen_multipliers(program, solution, group, partial(self._choose, True, of_all_rows), is_read)
        has_surplus = self._surplus.any(axis=1)
        if has_surplus.any() and not has_surplus.all():
            # Ramps would carry the floor into the other intervals, as a penalty on their demand.
            apart = chosen_multipliers(
                program, solution, group, partial(self._choose, False, of_all_rows), is_read
            )
            dual = np.where(np.pad(np.take(has_surplus, rows.interval), further), dual, apart)
        return dual

    def _choose(self, at_floor: bool, of_all_rows: bool, rows: Ints, face: Face, dual: Floats) -> None:
        model, floor = self._model, self._model.auction.price_floor
        local = self._factors[rows]
        touched = local.any(axis=0) if is_dense(local) else local.indices[local.data != 0]
        places = [self._place == place for place in np.unique(self._place[touched])]
        nodes = np.flatnonzero(np.any(places, axis=0)) if places else np.zeros(0, np.int64)
        factors, places = dense(local[:, nodes]), [inside[nodes] for inside in places]
        from_others = (dual[: len(model.rows)] @ self._factors)[nodes] - dual[rows] @ factors

        face.approach(np.eye(len(rows))[self._is_insecure[rows]], 0.0)
        face.minimise(self._paid[rows])
        is_forced_down = (model.rows.surplus_bus[rows] >= 0) & at_floor
        face.minimise(self._broken[rows] * ~is_forced_down)
        for inside in places if at_floor else ():
            if (surplus := self._surplus.ravel()[nodes] & inside).any():
                prices, least = factors[:, surplus].T, floor - from_others[surplus]
                if not face.minimise(prices.sum(axis=0), prices, least):
                    face.approach(prices, least)

        served_mw = self._served_mw[nodes]
        hairs = [served_mw * inside / (served_mw @ inside or 1) for inside in places]
        if len(places) > 1:
            face.minimise(factors @ sum(hairs))
        is_read = nodes < model.binding * len(model.auction.network.buses)
        for inside, hair in zip(places, hairs, strict=True):
            if not is_read[inside.argmax()]:
                break
            if self._is_void[nodes[inside]].all():
                continue
            if not all(face.settled or face.minimise(factors @ less) for less in (hair, inside * 1.0)):
                face.approach(factors[:, inside].T, self._last_accepted(nodes[inside]) - from_others[inside])

        if self._is_requirement[rows].any():  # for each MW, however a row is scaled
            per_mw = np.abs(dense(model.assembly.matrix[rows])).max(axis=1, initial=0)
            sign = np.where(np.isfinite(model.rows.bounds[0, rows]), 1.0, -1.0)
            face.minimise(self._is_requirement[rows] * sign * per_mw)
        if not face.settled:
            face.approach(factors.T[is_read], -from_others[is_read])
            is_shown = ~model.rows.is_auxiliary[rows] & (model.rows.interval[rows] < model.binding)
            if model.binding < model.intervals:
                face.approach(np.eye(len(rows))[is_shown & model.sets_prices[rows]], 0.0)
            if of_all_rows:
                face.approach(np.eye(len(rows))[is_shown], 0.0)

    @cached_property
    def _is_void(self) -> Flags:
        """By node: nothing can be injected there. A system of only such nodes gets even prices, of 0."""
        return ~np.isin(np.arange(self._factors.shape[1]), self._model.assembly.injections[0])

    @cached_property
    def _place(self) -> Ints:
        """By node: a number for its interval and system."""
        system = np.array([network.system for network in self._model.networks])
        by_interval: Ints = np.arange(self._model.intervals)[:, None] * (system.max() + 1) + system
        return by_interval.ravel()

    def _last_accepted(self, nodes: Ints) -> float:
        """Or the price of the first offer in line if none is accepted, or 0 where nothing is offered."""
        model, network = self._model, self._model.auction.network
        at, buses = nodes[0] // len(network.buses), nodes % len(network.buses)
        offers = model.auction.offers[at]
        mw, status = (self._solved.value(each[at]) for each in (model.output, model.status))
        cleared, most = offers.fill(mw), offers.fill(model.range_mw[1, at] * status)
        here = np.isin(network.units.bus[offers.unit], buses) & (offers.mw > 0)
        price = offers.price + offers.slope * cleared
        if (accepted := here & (cleared > AT_BOUND)).any():
            return float(price[accepted].max())
        available = here & (most > AT_BOUND)
        return float(price[available].min()) if available.any() else 0.0
