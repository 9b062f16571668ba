"""Day-ahead lost opportunity: what each unit would earn by scheduling itself, beyond what the plan pays it.

The rule's own parts state what a unit can do. Here they are solved without the rows that join units.
"""

from dataclasses import replace

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.engine.commitment_parts import energy_parts
from gridclear.market.auction import Auction
from gridclear.market.clearing import Outcome
from gridclear.market.intervals import committed, stored_mwh, switching_costs
from gridclear.market.reserve import POOLED
from gridclear.market.rule import Rule
from gridclear.model import (
    EnergyOffers,
    Expression,
    Kind,
    MinUpDown,
    Model,
    ModelRule,
    Part,
    ReserveProducts,
    Reserves,
    StartCosts,
    Status,
    Storage,
)
from gridclear.model.driver import Driver
from gridclear.model.own_sets import OwnSets
from gridclear.model.parts.reserve_products import columns_of
from gridclear.model.parts.reserves import COLUMNS as POOLED_COLUMNS
from gridclear.settlement.lost_opportunity import infeed_charge_apart
from gridclear.solvers.effort import Effort
from gridclear.solvers.milp import solve_milp
from gridclear.solvers.program import AT_BOUND


def lost_in_commitment(rule: Rule, auction: Auction, outcome: Outcome, prices: Floats) -> Floats:
    """$ by unit. `prices` is by binding interval and unit; in any later ones, each unit keeps to the plan."""
    if storage := auction.storage:
        final_mwh = np.minimum(storage.final_mwh, stored_mwh(auction, outcome)[-1])
        auction = replace(auction, storage=replace(storage, final_mwh=final_mwh, final_price=None))
    charged, services = infeed_charge_apart(outcome)
    auction, prices = replace(auction, frequency=None), prices + charged[: len(prices)]
    at_prices = _AtPrices(outcome, committed(auction, outcome), prices)
    solved = Driver([*_own_parts(rule), at_prices], gap=0.0).dispatch(auction)
    model, binding = solved.model, len(prices)
    chosen = replace(outcome, mw=solved.value(model.output), online=solved.value(model.status) > 0.5)
    best = _margin(auction, chosen, prices)
    for columns in at_prices.reserve:
        best -= np.append(model.columns.cost * solved.x, 0)[columns].sum(axis=0)

    earned = _margin(auction, outcome, prices) + sum(each.margin for each in outcome.reserve[:binding])
    # As in real time, a unit that moves is taken to give up its services.
    earned += sum(service.margin[:binding].sum(axis=0) for service in services)
    lost: Floats = auction.hours * (best - earned).clip(0)
    return lost


def _margin(auction: Auction, outcome: Outcome, prices: Floats) -> Floats:
    """$/h by unit from energy, summed over intervals. A start in the look-ahead depends on earlier stops."""
    online = committed(auction, outcome)
    cost = [auction.offers[at].cost(outcome.mw[at], online[at]) for at in range(len(prices))]
    margin: Floats = (prices * outcome.mw[: len(prices)] - cost).sum(axis=0)
    margin -= switching_costs(auction, outcome).sum(axis=0) / auction.hours
    return margin


def _own_parts(rule: Rule) -> list[Part]:
    if isinstance(rule, ModelRule):
        parts = [part for part in rule.parts() if part.shapes_commitment]
    else:
        parts = [Reserves(), ReserveProducts(), *energy_parts(rule)]
    if not any(isinstance(part, Status) for part in parts):
        parts = [Status(), *parts, MinUpDown(), StartCosts()]
    return [part if isinstance(part, EnergyOffers | Storage) else _WithoutLazyRows(part) for part in parts]


class _WithoutLazyRows(Part):
    """They would limit flows, which mean nothing where supply need not meet demand."""

    def __init__(self, part: Part) -> None:
        self._part = part

    def variables(self, model: Model) -> None:
        self._part.variables(model)

    def constraints(self, model: Model) -> None:
        self._part.constraints(model)


class _AtPrices(Part):
    """minimise  units' own costs - price * output - reserve prices * reserve. It comes last."""

    def __init__(self, plan: Outcome, online: Flags, prices: Floats) -> None:
        self._plan, self._online, self._prices = plan, online, prices
        self.reserve: list[Ints] = []  # blocks of columns, by binding interval and unit

    def constraints(self, model: Model) -> None:
        binding, held = len(self._prices), self._plan.reserve
        for name, decided, planned in (
            ("planned_status", model.status, self._online),
            ("planned_output", model.output, self._plan.mw),
        ):
            later = decided[binding:]
            model.add_rows(name, later.equals(planned[binding:]), where=later.has_terms)
        sets = OwnSets(model)
        model.rows.bounds[:, sets.row_owner < 0] = [[-np.inf], [np.inf]]
        model.columns.cost = model.columns.cost * (sets.column_owner < len(model.auction.network.units))
        model.add_cost(model.output[:binding] * -self._prices)
        for name in held[0].by_product if held else ():
            price = np.array([each.by_product[name].price for each in held[:binding]])
            blocks = [POOLED_COLUMNS[POOLED.index(name)]] if name in POOLED else columns_of(name)
            for block in (each for each in blocks if each in model.columns.index):
                self.reserve.append(model.columns.index[block][:binding])
                model.add_cost(Expression.of_columns(self.reserve[-1]) * -price)
        _commit_one_by_one(model, sets)


def _commit_one_by_one(model: Model, sets: OwnSets) -> None:
    """Fix each unit's integers at its best, since one search over all would branch on their combinations.

    A unit with a quadratic cost, or with a limit that must give way, is left to that search.
    """
    program, columns, owner = model.program(), model.columns, sets.column_owner
    is_whole = columns.kind == Kind.INTEGER
    for each in np.setdiff1d(owner[is_whole], owner[columns.curvature > 0]):
        own = np.flatnonzero(owner == each)
        alone, integer = (
            program.block(own, np.flatnonzero(sets.row_owner == each)),
            np.flatnonzero(is_whole[own]),
        )
        if found := solve_milp(alone, integer, AT_BOUND, effort=Effort()):
            columns.bounds[:, own[integer]] = found.x[integer].round()
