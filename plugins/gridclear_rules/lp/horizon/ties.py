"""One answer, and one set of prices, where a plan has many."""

import numpy as np
import piqp
from scipy import sparse

from gridclear.toolkit import Floats, SolverError
from gridclear_rules.lp.horizon import Horizon
from gridclear_rules.lp.horizon.model import Point

HAIR_MW, ZERO_PRICE, ROUNDING_MW = 1e-4, 1e-7, 1e-6


def priced(horizon: Horizon) -> Point:
    """The optimum for a hair less demand. Where that cannot be met, the last accepted offer is the price."""
    model, less, units = horizon.model, horizon.balance.less, horizon.units
    # Surplus that cannot be avoided takes the hair, and so sets the price.
    sums = np.append(horizon.surplus.total, horizon.surplus.spilled)
    dump, cut = sums[model.upper[sums] > 0], horizon.surplus.cut
    model.upper[dump] += 2 * HAIR_MW
    saved, model.cost[cut] = model.cost[cut], 0
    model.lower[less], model.upper[less] = -HAIR_MW, HAIR_MW
    model.cost[less] = -100 * max(horizon.auction.price_cap, -horizon.auction.price_floor)
    point = horizon.linear()
    if point and (stuck := point.x[less] < HAIR_MW / 2).any():
        network, last = horizon.auction.network, np.full(less.shape, -np.inf)
        accepted = (point.x[units.bands] + units.filled > ROUNDING_MW) & (units.width > 0)
        where = units.interval, network.island[network.units.bus[units.unit]]
        np.maximum.at(last, where, np.where(accepted, model.cost[units.bands], -np.inf))
        first = np.full(less.shape, np.inf)  # for an island that takes nothing
        offered = model.upper[units.bands] > 0
        np.minimum.at(first, where, np.where(offered, model.cost[units.bands], np.inf))
        model.cost[less[stuck]] = np.where(np.isfinite(last), last, np.nan_to_num(first, posinf=0))[stuck]
        point = horizon.linear()
    model.upper[dump] -= 2 * HAIR_MW
    model.cost[cut] = saved
    model.lower[less] = model.upper[less] = 0
    if point is None:
        raise SolverError("the plan was lost while it was being priced")
    return point


def shared(horizon: Horizon, point: Point) -> Floats:
    """Of the points that cost the same, the one at which equal offers are used pro rata."""
    model, units, balance = horizon.model, horizon.units, horizon.balance
    size, centre = np.full(len(point.x), np.inf), np.zeros(len(point.x))
    size[units.bands], centre[units.bands] = np.abs(units.width), -units.filled
    size[balance.shed] = model.upper[balance.shed]
    if (surplus := horizon.surplus).total.size:
        size[surplus.cut] = point.x[units.mw]
        size[surplus.spill] = -balance.withdrawal_mw[:, balance.dump_buses]
    if horizon.reserves:
        size[horizon.reserves.columns] = model.upper[horizon.reserves.columns]
    held = (np.abs(point.reduced_cost) > ZERO_PRICE) | (model.lower == model.upper)[: len(point.x)]
    held[units.bands[units.curved]] = True
    if horizon.stores:
        held[[horizon.stores.charge, horizon.stores.discharge]] = True
    weight = 1 / size.clip(ROUNDING_MW)
    while (x := _nearest(horizon, point, np.flatnonzero(~held), weight, centre)) is not None:
        if weight @ (x[: len(weight)] - centre) ** 2 > weight @ (point.x - centre) ** 2 - 1e-5:
            break  # no tie, and a vertex is more exact
        if not balance.watch_more(x):
            return x
        model.solve()  # takes in the new rows
    return point.x


def _nearest(
    horizon: Horizon, point: Point, free: np.ndarray, weight: Floats, centre: Floats
) -> Floats | None:
    """None if the solver is not sure. Rows that have a price stay where they are."""
    model = horizon.model
    height, width = model.matrix.shape
    x = np.pad(point.x, (0, width - len(point.x)))
    level, matrix = model.matrix @ x, model.matrix[:, free]
    lower, upper = model.row_lower[:height] - level, model.row_upper[:height] - level
    used = np.diff(matrix.indptr) > 0
    equal = (lower == upper) | (np.abs(np.pad(point.dual, (0, height - len(point.dual)))) > ZERO_PRICE)
    ranged, equal = np.flatnonzero(used & ~equal), np.flatnonzero(used & equal)
    if not weight[free].any():
        return None
    solver = piqp.SparseSolver()
    solver.settings.eps_abs, solver.settings.eps_rel = 1e-9, 1e-12
    solver.settings.eps_duality_gap_abs, solver.settings.eps_duality_gap_rel = 1e-9, 1e-12
    solver.setup(
        sparse.csc_matrix(sparse.diags(weight[free])), weight[free] * (x[free] - centre[free]),
        sparse.csc_matrix(matrix[equal]), np.zeros(len(equal)),
        sparse.csc_matrix(matrix[ranged]), lower[ranged].clip(max=0), upper[ranged].clip(0),
        model.lower[free] - x[free], model.upper[free] - x[free],
    )  # fmt: skip
    if solver.solve() != piqp.PIQP_SOLVED:
        return None
    x[free] = np.clip(x[free] + solver.result.x, model.lower[free], model.upper[free])
    return x
