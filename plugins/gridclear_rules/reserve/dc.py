"""outage_cut:  after each outage, moves within the reserve keep the emergency ratings and shed the least

This is the linear program of Arroyo and Galiana (2005), where an outage gets rows only once it fails. Their
multipliers are its share of bus prices and of reserve prices.
"""

from dataclasses import replace

import numpy as np

from gridclear.model import Expression, Kind, Model, Part, Rank, Report, Solved
from gridclear.plugin import Share, UnitLimits
from gridclear.toolkit import Flags, Floats, Ints, Places, Program, Simplex
from gridclear_rules.headroom import Headroom
from gridclear_rules.reserve.correction import TOLERANCE_MW, Correction
from gridclear_rules.reserve.dc_breach import least_insecure
from gridclear_rules.reserve.dc_cuts import Cuts, fixed_load_mw
from gridclear_rules.reserve.dc_outages import DcOutages
from gridclear_rules.reserve.options import SecurityOptions
from gridclear_rules.reserve.scope import Plan, Point, Scope

CUTS, BREACH = "outage_cut", "outage_breach"
MOST_NEW_CUTS = 40
MOST_ROUNDS = 200
"""Of one period. What then still fails is reported, and the next period goes on from the cuts so far."""


class _Interval:
    """The outages of one interval, with what earlier periods have taught of them."""

    def __init__(self, model: Model, at: int, options: SecurityOptions, movable: Flags) -> None:
        self.scope = Scope(model.auction, at, options)
        self.outages = DcOutages(self.scope, model.auction.references, movable)
        self.cuts, self.last_move_mw = Cuts(self.scope, at), np.zeros(self.scope.survives.shape)


class CorrectiveSecurity(Part):
    """Enough reserve, in the right places, for a re-dispatch to answer each outage. It follows `Reserves`.

    Unless the method is `joint`, the dispatch stays as it is, and each outage takes its cheapest moves.
    """

    shapes_commitment = False

    def __init__(self, options: SecurityOptions | None = None) -> None:
        self._options, self._simplex = options or SecurityOptions(network="dc"), Simplex()
        self._intervals: dict[int, _Interval] = {}

    def constraints(self, model: Model) -> None:
        if "requirement" not in model.rows.index:
            raise ValueError("CorrectiveSecurity() must come after Reserves() among the parts")
        self._rounds = 0
        for at in range(model.intervals):
            known = self._intervals.get(at)
            movable = np.array([reserve[at].has_terms for reserve in model.pooled])
            if not (
                known and known.scope.fits(model.auction, at) and (known.outages.movable >= movable).all()
            ):
                self._intervals[at] = _Interval(model, at, self._options, movable)
            self._add_rows(model, at, 0)

    def add_lazy_rows(self, solved: Solved) -> bool:
        if self._options.method != "joint":
            return False
        model, added, self._rounds = solved.model, False, self._rounds + 1
        allowed_mw = solved.value(BREACH)
        for at in range(model.intervals):
            solved.derived[self, at], failed = self._plan(solved, at, allowed_mw[at])
            if failed:
                cuts, added = self._intervals[at].cuts, True
                cuts.add(failed, solved)
                self._add_rows(model, at, len(cuts.outage) - len(failed))
        return added

    def least_insecure(self, model: Model, program: Program) -> Program:
        breach, hopeless = model.columns.index[BREACH], np.zeros(model.columns.index[BREACH].shape, bool)
        for at in range(model.intervals):
            cuts = self._intervals[at].cuts
            hopeless[at, cuts.outage[_out_of_reach(model, program, at, cuts)]] = True
        return least_insecure(model, program, breach[breach >= 0], hopeless[breach >= 0], self._simplex)

    def report(self, solved: Solved, report: Report) -> None:
        model = solved.model
        for at in range(model.binding):
            auction, point, products = solved.auction_at(at), _point(solved, at), report.reserve[at]
            room = Headroom(auction, 0, UnitLimits(auction), point.unit_mw, self._options.delivery_minutes)
            if self._options.method == "joint":
                plan, cuts = solved.derived[self, at], self._intervals[at].cuts
                plan.held_mw, plan.price = products.mw, self._prices_by_outage(solved, at)
                plan.repriced = any(
                    each.kind == "repriced" and each.interval == at for each in solved.remarks
                )
                worth = solved.multiplier(CUTS)[at, : len(cuts.outage)]
                report.lmp = report.lmp.copy()
                report.lmp[at] += sum(plan.price.values()) - worth @ cuts.relief
                is_secure = solved.value(BREACH)[at, cuts.outage] <= TOLERANCE_MW
                price = np.tensordot(worth * is_secure, cuts.by_reserve(), 1)
                if products.requirements:
                    price += _of_products(solved, at)
                bus_price = report.lmp[at, auction.network.units.bus]
                reserve, violations = plan.paid_at_margin(point, room, bus_price, price)
                cuts.age(
                    solved.value(cuts.relieved(model, 0))
                    + solved.value(BREACH)[at, cuts.outage]
                    - cuts.constant
                )
            else:
                plan = self._one_by_one(solved, at, room)
                plan.held_mw = products.mw
                reserve, violations = plan.paid_as_offered(point, room)
                reserve = replace(reserve, price=np.maximum(reserve.price, products.price))
            report.reserve[at] = replace(reserve, requirements=products.requirements)
            report.violations += [each._replace(interval=at) for each in violations]

    def shares(self, solved: Solved, bus: int) -> list[Share]:
        """What an outage adds at the reference bus is energy, and the rest congestion."""
        auction, names = solved.model.auction, self._intervals[0].scope.names
        reference = auction.references[auction.network.island[bus]]
        return [
            Share(part, f"the outage of {names[outage]}", float(np.abs(added).max()), float(amount))
            for outage, added in self._prices_by_outage(solved, 0).items()
            for part, amount in (("energy", added[reference]), ("congestion", added[bus] - added[reference]))
            if abs(amount) > 1e-9
        ]

    def _add_rows(self, model: Model, at: int, first: int) -> None:
        """For the cuts from `first` on. An outage's breach is held at 0 until that proves impossible."""
        cuts, count = self._intervals[at].cuts, len(self._intervals[at].scope)
        new = np.setdiff1d(cuts.outage[first:], cuts.outage[:first])
        model.add_variables(BREACH, Places(at, new, count), upper=0, kind=Kind.BREACH)
        breach = Expression.of_columns(model.columns.index[BREACH][at, cuts.outage[first:]])
        relation = cuts.relieved(model, first) + breach >= cuts.constant[first:]
        places = Places(at, np.arange(first, len(cuts.outage)), len(cuts.outage))
        model.add_rows(CUTS, relation, at=places, gives_way=Rank.OUTAGE, reported_by_part=True)

    def _plan(self, solved: Solved, at: int, allowed_mw: Floats) -> tuple[Plan, dict[int, Correction]]:
        """A move for each outage, and the outages whose breach is more than is allowed."""
        model, known, point = solved.model, self._intervals[at], _point(solved, at)
        outages, last_mw, net = known.outages, known.last_move_mw, _net_point(solved, at)
        reserve_mw = np.array([solved.value(reserve[at]) for reserve in model.pooled])
        doubtful: Ints = np.arange(len(known.scope))
        move_mw, miss_mw = outages.screen(doubtful, net, reserve_mw, np.zeros(last_mw.shape))
        doubtful = doubtful[miss_mw > 0]
        move_mw[doubtful], miss_mw = outages.screen(doubtful, net, reserve_mw, last_mw[doubtful])
        plan, failed = Plan(known.scope, move_mw), {}
        for outage in doubtful[np.argsort(-miss_mw)[: np.count_nonzero(miss_mw > 0)]].tolist():
            (injection_mw,) = known.scope.injections_mw(net, [outage])
            correction = outages.corrector(outage).correct(injection_mw, point.load_mw, reserve_mw)
            last_mw[outage] = correction.move_mw
            correction.enter(plan, outage)
            if correction.breach_mw <= allowed_mw[outage] * (1 + 1e-8) + TOLERANCE_MW:
                continue
            if self._rounds > MOST_ROUNDS:
                plan.leave_out(outage, float(correction.shed_mw.sum() + correction.slack_mw.sum()))
                continue
            failed[outage] = correction
            if len(failed) == MOST_NEW_CUTS:
                break
        return plan, failed

    def _one_by_one(self, solved: Solved, at: int, room: Headroom) -> Plan:
        outages, point, net = self._intervals[at].outages, _point(solved, at), _net_point(solved, at)
        plan = Plan(outages.scope, np.zeros(outages.scope.survives.shape))
        most_mw = np.minimum(room.around(point.unit_mw), _left_by_products(solved, at, room))
        miss_mw = outages.screen(np.arange(len(outages.scope)), net, 0 * most_mw, plan.move_mw)[1]
        for outage in np.flatnonzero(miss_mw > 0).tolist():
            corrector, (injection_mw,) = outages.corrector(outage), outages.scope.injections_mw(net, [outage])
            corrector.correct(injection_mw, point.load_mw, most_mw, room.price).enter(plan, outage)
        return plan

    def _prices_by_outage(self, solved: Solved, at: int) -> dict[int, Floats]:
        """By bus. One that the outage leaves dark is priced as the one that it hung from."""
        scope, cuts = self._intervals[at].scope, self._intervals[at].cuts
        worth, prices = solved.multiplier(CUTS)[at, : len(cuts.outage)], {}
        shed_mw = solved.value(solved.model.curtailed[at]).clip(0)
        for outage in np.unique(cuts.outage[np.abs(worth) > 1e-9]).tolist():
            prices[outage] = (worth * (cuts.outage == outage)) @ cuts.relief
            if outage in scope.splits:
                prices[outage] = prices[outage][scope.after[outage].priced_as(shed_mw)]
        return prices


def _point(solved: Solved, at: int) -> Point:
    model = solved.model
    served_mw = fixed_load_mw(model, at) - solved.value(model.curtailed[at])
    return Point(solved.value(model.output[at]), solved.value(model.transfer[at]), served_mw)


def _net_point(solved: Solved, at: int) -> Point:
    """With what other variables inject taken off the load, since an outage leaves that as it is."""
    point = _point(solved, at)
    return point._replace(load_mw=point.load_mw - solved.other_injection_mw(at))


def _of_products(solved: Solved, at: int) -> Floats:
    """By direction and unit: what reserve products pay."""
    model, rows = solved.model, solved.model.rows.index["requirement"][at]
    by_column = np.append(solved.multiplier("requirement")[at] @ model.assembly.matrix[rows], 0)
    return np.array([by_column[model.columns.index[name][at]] for name in ("reserve_up", "reserve_down")])


def _left_by_products(solved: Solved, at: int, room: Headroom) -> Floats:
    """By direction and unit: the headroom and ramp that nothing else holds, as no MW is held twice."""
    model, unit_mw = solved.model, solved.value(solved.model.output[at])
    held = zip((model.held_up, model.held_down), model.pooled, strict=True)
    others_mw = np.array([solved.value(whole[at]) - solved.value(pooled[at]) for whole, pooled in held])
    left_mw: Floats = np.array([room.high_mw - unit_mw, unit_mw - room.low_mw]) - others_mw
    products = [each for each in model.auction.products if f"spinning:{each.name}" in model.columns.index]
    for minutes in {max(each.minutes, model.pooled_minutes) for each in products}:
        ramp_mw = room.ramp_mw * (minutes / model.pooled_minutes)
        for each in products:
            if each.minutes <= minutes:
                ramp_mw[each.direction] -= solved.value(f"spinning:{each.name}")[at]
        left_mw = np.minimum(left_mw, ramp_mw)
    return left_mw.clip(0)


def _out_of_reach(model: Model, program: Program, at: int, cuts: Cuts) -> Flags:
    """By cut: whether it fails even with every unit at its most helpful end, and all else at its best."""
    columns, rows = len(program.cost), model.rows.index[CUTS][at, : len(cuts.outage)]
    lower, upper = program.lower[:columns].clip(-1e9), program.upper[:columns].clip(max=1e9)
    upper[model.columns.of("bands", "status", "reserve_up", "reserve_down")] = 0
    lower[model.columns.of("bands", "status")] = 0
    matrix = program.matrix[rows]
    best = matrix @ ((lower + upper) / 2) + abs(matrix) @ ((upper - lower) / 2)
    up, down = cuts.by_reserve().swapaxes(0, 1)
    best += up @ model.possible_mw[1, at] - down @ model.possible_mw[0, at]
    is_out: Flags = best < program.lower[columns + rows] - TOLERANCE_MW
    return is_out
