"""Average incremental cost (AIC) prices, after O'Neill and others (2020).

With the commitment fixed, the pricing run may hand back any multiple of what a unit sold in one run from
start to stop, and so save that multiple of the run's whole cost. At its optimum that does not pay:

    the run's revenue from energy and reserve >= its start, no-load, energy, reserve and stop costs

Of all prices that meet this, they leave units the least reason to change their output.
"""

import numpy as np
from scipy import sparse

from gridclear.model import Kind, PricingProblem, Solved
from gridclear.toolkit import AT_BOUND, Floats, Program, Simplex, SolverError, solve_thin

MOST_ROUNDS = 2000


def average_incremental_prices(solved: Solved) -> Solved:
    if not solved.model.status.has_terms.any():
        return solved
    problem, simplex = PricingProblem(solved), Simplex()
    for _ in range(MOST_ROUNDS):
        runs, cost, most = _runs(solved, problem)
        own, sold = problem.program, problem.sold() @ runs
        if _recovers(solved, sold, cost):
            return solved
        columns = len(own.cost)
        program = Program(
            sparse.hstack([own.matrix, -sold], format="csr"),
            np.append(own.cost, -cost),
            np.insert(own.lower, columns, np.zeros(len(cost))),
            np.insert(own.upper, columns, most),
            None if own.curvature is None else np.pad(own.curvature, (0, len(cost))),
        )
        program, solution = solve_thin(program, simplex)
        x, handed_back = np.split(solution.x, [columns])
        if not problem.add_lazy_rows(x - runs @ handed_back):
            return problem.priced(program, solution)
    raise SolverError("rows were still being added")


def _runs(solved: Solved, problem: PricingProblem) -> tuple[sparse.csr_array, Floats, Floats]:
    """The dispatch by column and run; and by run its cost, and the largest multiple to hand back.

    Only the intervals that are settled count. A unit's whole window is one more run, which takes in the
    costs of any that sells nothing.
    """
    model, x, owner = solved.model, problem.dispatch, problem.column_owner
    (intervals, units), interval = model.shape("unit"), model.columns.interval
    settled = model.binding - model.auction.lookahead_intervals
    is_switched = np.isin(owner, np.flatnonzero(model.status.has_terms.any(axis=0)))
    counted = np.flatnonzero(is_switched & (interval < settled) & (model.columns.kind < Kind.SHORTAGE))
    # Runs are numbered by the starts so far, so a stop falls to the run that it ends.
    number = solved.value(model.start).round().cumsum(axis=0).astype(np.int64)
    run = np.stack([number, np.full(number.shape, intervals + 1)]) * units + np.arange(units)
    shape = len(x), (intervals + 2) * units
    places = np.tile(counted, 2), run[:, interval[counted], owner[counted]].ravel()
    runs = sparse.csr_array((x[places[0]], places), shape)

    mw = abs(solved.value(model.output)) + solved.value(model.reserve_up + model.reserve_down)
    mw[settled:] = 0
    sold_mw = np.bincount(run.ravel(), np.tile(mw.ravel(), 2), shape[1])
    whole_cost = np.bincount(places[1], (problem.program.gradient(x / 2) * x)[places[0]], shape[1])
    # Nothing is bought above the cap, and no more is handed back than all else could replace.
    cost = np.minimum(whole_cost, model.auction.price_cap * sold_mw)
    system_mw = np.nan_to_num(abs(model.range_mw), posinf=0).sum() + abs(model.auction.demand_mw).sum()
    sells = np.flatnonzero(sold_mw > AT_BOUND)
    return runs[:, sells], cost[sells], system_mw / sold_mw[sells]


def _recovers(solved: Solved, sold: sparse.csr_array, cost: Floats) -> bool:
    """Whether marginal prices already pay for every run."""
    dual = solved.multipliers.dual
    return bool((np.pad(dual, (0, sold.shape[0] - len(dual))) @ sold >= cost - AT_BOUND).all())
