"""The rolling day by other means. Each function returns the cost of every period, in $/h."""

import logging
import warnings

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridclear_harness.rolling_day import RAMP_SHARE


class BareLoop:
    """The floor: one warm HiGHS model with lazy branch rows, and no agents, checks, settlement or files."""

    def __init__(self, workload):
        buses, units, branches = workload.case.bus, workload.units, workload.branches
        position = {number: index for index, number in enumerate(buses.BUS_I)}
        self.at, start, end = (
            np.array([position[n] for n in c]) for c in (units.GEN_BUS, branches.F_BUS, branches.T_BUS)
        )
        identity = sparse.eye_array(len(buses), format="csr")
        self.incidence = identity[start] - identity[end]
        self.others = np.flatnonzero(buses.BUS_TYPE != 3)
        self.x, self.shift_mw = branches.x.to_numpy(), (-np.radians(branches.SHIFT) / branches.x).to_numpy()
        self.rating = branches.RATE_A.replace(0, np.inf).to_numpy()
        self.low, self.high, self.price = (units[name].to_numpy(float) for name in ("PMIN", "PMAX", "price"))

    def __call__(self, demand_mw):
        to_flow = (sparse.diags_array(1 / self.x) @ self.incidence[:, self.others]).tocsr()
        lu = splu((self.incidence[:, self.others].T @ to_flow).tocsc())
        shifted, buses, count = self.incidence.T @ self.shift_mw, demand_mw.shape[1], len(self.price)
        highs, columns = highspy.Highs(), np.arange(count, dtype=np.int32)
        highs.silent()
        highs.setOptionValue("presolve", "off")
        highs.addVars(count, self.low, self.high)
        highs.changeColsCost(count, columns, self.price)
        highs.addRow(0, 0, count, columns, np.ones(count))
        factors, limit, idle, unwatched = np.ones((1, buses)), np.zeros(1), np.zeros(1), self.rating + 1e-6
        ramp, costs = RAMP_SHARE * np.abs(self.high), []
        for demand in demand_mw:
            taken = demand + shifted
            while True:
                centre = factors @ taken - idle
                highs.changeRowsBounds(
                    len(limit), np.arange(len(limit), dtype=np.int32), centre - limit, centre + limit
                )
                highs.run()
                if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                    raise RuntimeError("the bare loop cannot shed load")
                solution = highs.getSolution()
                mw = np.array(solution.col_value)
                flow = (
                    to_flow @ lu.solve((np.bincount(self.at, mw, buses) - taken)[self.others]) + self.shift_mw
                )
                excess = np.abs(flow) - unwatched
                if excess.max() <= 0:
                    break
                new = np.argsort(-excess)[: min(40, np.count_nonzero(excess > 0))]
                rows = np.zeros((len(new), buses))
                rows[:, self.others] = lu.solve(to_flow[new].toarray().T).T
                for row in rows:
                    highs.addRow(0, 0, count, columns, row[self.at])
                factors, unwatched[new] = np.vstack([factors, rows]), np.inf
                limit, idle = np.append(limit, self.rating[new]), np.append(idle, self.shift_mw[new])
            self.prices = np.array(solution.row_dual) @ factors
            costs.append(self.price @ mw)
            highs.changeColsBounds(
                count, columns, np.maximum(self.low, mw - ramp), np.minimum(self.high, mw + ramp)
            )
        return np.array(costs)


class Pypsa:
    """PyPSA's own rolling horizon with HiGHS's direct interface. Its lines have no phase shift."""

    def __init__(self, workload, periods):
        import pypsa

        logging.disable(logging.WARNING)
        warnings.simplefilter("ignore")
        units, branches = workload.units, workload.branches

        def names(numbers):
            return [str(int(number)) for number in numbers]

        buses, size = names(workload.case.bus.BUS_I), units.PMAX.abs().clip(lower=1e-6).to_numpy()
        self.price, self.network = units.price.to_numpy(), pypsa.Network(snapshots=range(periods))
        self.network.add("Bus", buses)
        self.network.add("Load", buses, bus=buses, p_set=workload.demand_mw(periods))
        self.network.add(
            "Line",
            names(range(len(branches))),
            bus0=names(branches.F_BUS),
            bus1=names(branches.T_BUS),
            x=branches.x.to_numpy(),
            s_nom=branches.RATE_A.replace(0, 1e6).to_numpy(),
        )
        self.network.add(
            "Generator",
            names(range(len(units))),
            bus=names(units.GEN_BUS),
            p_nom=size,
            p_min_pu=units.PMIN.to_numpy() / size,
            p_max_pu=units.PMAX.to_numpy() / size,
            marginal_cost=self.price,
            ramp_limit_up=RAMP_SHARE,
            ramp_limit_down=RAMP_SHARE,
        )

    def __call__(self):
        options = {"solver_name": "highs", "io_api": "direct", "log_to_console": False}
        self.network.optimize.optimize_with_rolling_horizon(horizon=1, **options)
        return self.network.generators_t.p.to_numpy() @ self.price
