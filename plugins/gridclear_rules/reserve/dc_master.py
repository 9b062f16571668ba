"""The cheapest dispatch and reserve that meet the cuts, with the least breach that cannot be avoided."""

from dataclasses import replace

import numpy as np

from gridclear.toolkit import Flags, Program, Simplex, Solution, solve_convex
from gridclear_rules.lp.joint import Joint, Needs, solve_thin
from gridclear_rules.reserve.correction import TOLERANCE_MW


class DcMaster:
    """Keeps one warm model for the breaches and one for the cost."""

    def __init__(self) -> None:
        self._for_breach, self._for_cost = Simplex(), Simplex()
        self._breached = False

    def solve(self, joint: Joint, needs: Needs, slots: int) -> tuple[Program, Solution]:
        """The program's bounds leave only the points of least breach, and the breach itself costs nothing.

        So its multipliers hold no penalty: more load where it must be shed anyway just adds to the shedding.
        """
        firm = joint.program(needs, np.zeros(slots), np.zeros(slots))
        if not self._breached and (solution := solve_convex(firm, self._for_cost)):
            return firm, solution
        least = replace(self._least_breach(joint, needs, firm), cost=firm.cost, curvature=firm.curvature)
        # Load shed before any outage lessens their breaches too, but it is the cap that prices it.
        least.lower[joint.curtailment], least.upper[joint.curtailment] = (
            firm.lower[joint.curtailment],
            firm.upper[joint.curtailment],
        )
        solution = solve_thin(least, self._for_cost)
        self._breached = bool((joint.slack(solution.x) > TOLERANCE_MW).any())
        if not self._breached and (secure := solve_convex(firm, self._for_cost)):
            return firm, secure
        return least, solution

    def _least_breach(self, joint: Joint, needs: Needs, firm: Program) -> Program:
        """Outages that could be secured on their own come first."""
        elastic = replace(firm, upper=firm.upper.copy(), curvature=None)
        joint.slack(elastic.upper[: len(firm.cost)])[:] = np.inf
        every = np.ones(len(joint.slack(firm.cost)), bool)
        program, solution = self._least(elastic, every)
        breached = joint.slack(solution.x) > TOLERANCE_MW
        hopeless = breached & _out_of_reach(joint, needs, len(every))
        for slot in np.flatnonzero(breached & ~hopeless):
            alone = self._least(elastic, np.arange(len(every)) == slot)[1]
            hopeless[slot] = joint.slack(alone.x)[slot] > TOLERANCE_MW
        if (hopeless == breached).all():
            face = joint.optima(program, solution, needs)
            joint.slack(face.upper[: len(face.cost)])[~breached] = joint.slack(solution.x)[~breached]
            return face
        for rank in (~hopeless, hopeless):
            elastic = joint.optima(*self._least(elastic, rank), needs)
        return elastic

    def _least(self, program: Program, counted: Flags) -> tuple[Program, Solution]:
        program = replace(program, cost=np.pad(counted * 1.0, (len(program.cost) - len(counted), 0)))
        return program, solve_thin(program, self._for_breach)


def _out_of_reach(joint: Joint, needs: Needs, slots: int) -> Flags:
    """By slack column: whether one of its cuts fails even with every resource at its most helpful."""
    found, links = joint.plain.found, joint.plain.auction.network.links
    curtailed_mw, (low, high) = found.resource_mw[found.columns.market :], joint.room.widest_mw()
    low = np.concatenate([low, links.min_mw.clip(-1e9, 0), curtailed_mw.clip(max=0)])
    high = np.concatenate([high, links.max_mw.clip(0, 1e9), curtailed_mw.clip(0)])
    best = np.maximum(needs.energy * low, needs.energy * high).sum(axis=1)
    return np.bincount(needs.slack, best < needs.least_mw - TOLERANCE_MW, slots) > 0
