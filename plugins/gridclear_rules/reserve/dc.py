"""The `reserve` rule in DC. The joint method solves the linear program of Arroyo and Galiana (2005)."""

from dataclasses import replace

import numpy as np

from gridclear.toolkit import Floats, Ints
from gridclear_rules.headroom import Headroom
from gridclear_rules.lp.dispatch import Dispatch
from gridclear_rules.lp.joint import Joint, Plain
from gridclear_rules.lp.priced import Priced
from gridclear_rules.reserve.correction import TOLERANCE_MW, Correction
from gridclear_rules.reserve.dc_cuts import Cuts
from gridclear_rules.reserve.dc_master import DcMaster
from gridclear_rules.reserve.dc_outages import DcOutages
from gridclear_rules.reserve.options import SecurityOptions
from gridclear_rules.reserve.scope import Plan, Point, Scope

MOST_NEW_CUTS = 40
MOST_ROUNDS = 1000
"""Only rounding could need more. What is then left unsecured is reported like any other breach."""


class DcReserve:
    """A `Reserver`: it takes over from the `lp` rule's plain dispatch."""

    def __init__(self, options: SecurityOptions) -> None:
        self._options, self._master = options, DcMaster()
        self._outages: DcOutages | None = None

    def clear(self, plain: Plain) -> Priced | None:
        joint = Joint(plain, self._options.delivery_minutes)
        outages, room = self._outages, joint.room
        current = outages and outages.scope.fits(plain.auction, plain.interval)
        if not (outages and current and (outages.movable >= room.offered).all()):
            scope = Scope(plain.auction, plain.interval, self._options)
            outages = self._outages = DcOutages(scope, plain.auction.references, room.offered)
            self._cuts, self._last_move_mw = Cuts(scope), np.zeros(scope.survives.shape)
        if self._options.method == "joint":
            return self._jointly(joint, outages)
        return _one_by_one(plain, room, outages)

    def _jointly(self, joint: Joint, outages: DcOutages) -> Priced | None:
        plain, cuts, rounds = joint.plain, self._cuts, 0
        shed_mw = plain.found.shed_mw + np.zeros(len(plain.withdrawal.mw))
        share_ties = True  # not while cuts are still being found, where it would only cost time
        while True:
            needs = cuts.needs(_load_mw(plain), plain.found.columns.buses, shed_mw)
            program, vertex = self._master.solve(joint, needs, cuts.slots)
            solution = joint.shared(program, vertex) if share_ties else vertex
            found, reserve_mw = joint.dispatch(program, solution), joint.reserve_mw(solution)
            if plain.rows.watch_more(found.values):
                return None
            allowed_mw = np.full(len(outages.scope), np.inf if (rounds := rounds + 1) > MOST_ROUNDS else 0.0)
            allowed_mw[list(cuts.slot)] += joint.slack(solution.x)[: len(cuts.slot)]
            point = _point(plain, found)
            plan, failed = self._plan(outages, point, reserve_mw, allowed_mw)
            if failed:
                cuts.add(failed, point, reserve_mw)
            elif share_ties or joint.shared(program, vertex) is vertex:
                break
            share_ties = not failed

        breached = joint.slack(solution.x)[needs.slack] > TOLERANCE_MW
        priced, worth = joint.priced(found, needs, breached)
        plan.repriced = priced.remarks is not plain.priced.remarks
        for cut in np.flatnonzero(np.abs(worth) > 1e-9).tolist():
            outage = int(cuts.outage[cut])
            plan.price[outage] = plan.price.get(outage, 0) + worth[cut] * needs.per_demand[cut]
        at_unit = priced.lmp[plain.auction.network.units.bus]
        reserve_price = np.tensordot(worth * ~breached, needs.reserve, 1)
        reserve, violations = plan.paid_at_margin(point, joint.room, at_unit, reserve_price)
        cuts.age(solution.values[len(solution.values) - len(worth) :] - needs.least_mw)
        return replace(priced, reserve=[reserve], reserve_violations=violations)

    def _plan(
        self, outages: DcOutages, point: Point, reserve_mw: Floats, allowed_mw: Floats
    ) -> tuple[Plan, dict[int, Correction]]:
        """A move for each outage, and the outages whose breach is more than is allowed."""
        scope, last_mw = outages.scope, self._last_move_mw
        injection_mw = scope.injections_mw(point)
        doubtful: Ints = np.arange(len(scope))
        move_mw, miss_mw = outages.screen(doubtful, injection_mw, reserve_mw, np.zeros(last_mw.shape))
        doubtful = doubtful[miss_mw > 0]
        move_mw[doubtful], miss_mw = outages.screen(
            doubtful, injection_mw[doubtful], reserve_mw, last_mw[doubtful]
        )
        plan, failed = Plan(scope, move_mw), {}
        for outage in doubtful[np.argsort(-miss_mw)[: np.count_nonzero(miss_mw > 0)]].tolist():
            correction = outages.corrector(outage).correct(injection_mw[outage], point.load_mw, reserve_mw)
            last_mw[outage] = correction.move_mw
            correction.enter(plan, outage)
            if correction.breach_mw > allowed_mw[outage] * (1 + 1e-8) + TOLERANCE_MW:
                failed[outage] = correction
                if len(failed) == MOST_NEW_CUTS:
                    break
        return plan, failed


def _one_by_one(plain: Plain, room: Headroom, outages: DcOutages) -> Priced:
    """The dispatch stays as it is, and each outage takes its cheapest moves. Reserve is paid as offered."""
    scope, point = outages.scope, _point(plain, plain.found)
    injection_mw, most_mw = scope.injections_mw(point), room.around(point.unit_mw)
    plan = Plan(scope, np.zeros(scope.survives.shape))
    miss_mw = outages.screen(np.arange(len(scope)), injection_mw, 0 * most_mw, plan.move_mw)[1]
    for outage in np.flatnonzero(miss_mw > 0).tolist():
        outages.corrector(outage).correct(injection_mw[outage], point.load_mw, most_mw, room.price).enter(
            plan, outage
        )
    reserve, violations = plan.paid_as_offered(point, room)
    return replace(plain.priced, reserve=[reserve], reserve_violations=violations)


def _load_mw(plain: Plain) -> Floats:
    """By bus. The fixed loss of a DC line is left out, since it goes with the line."""
    links = plain.auction.network.links
    fixed_loss_mw = np.bincount(
        links.to_bus, links.fixed_loss_mw * links.in_service, len(plain.withdrawal.mw)
    )
    load_mw: Floats = plain.withdrawal.mw - fixed_loss_mw
    return load_mw


def _point(plain: Plain, found: Dispatch) -> Point:
    load_mw = _load_mw(plain)
    np.subtract.at(load_mw, found.columns.buses, found.resource_mw[found.columns.market :])
    return Point(found.unit_mw, found.link_mw, load_mw)
