"""bus_flows:   the flows that leave a bus = its net injection, which is after losses
loop_flows:  round each loop, reactance * flow adds up to 0
bus_loss:    what a bus bears = its share of rate * segment, summed over its lines

A line's flow is the sum of its forward segments less that of its backward ones.

Losses are withdrawn like demand, so every row that counts flows sees them. The multipliers of `bus_flows`
are the loss part of prices: the marginal loss of each line, at the prices of the buses that bear it.

Segments fill in order only while loss costs something. At a price of 0 or less the program would burn power
in the steepest ones, or send it both ways at once. Each line is then held to the segment that its flow is
in, drawn on as a straight line, and moved to the next until no flow leaves its segment. Every step lowers
the true cost, so this ends at a dispatch with true losses that no small change improves.
"""

from functools import partial

import numpy as np
from scipy import sparse

from gridclear.arrays import Flags, Floats, Ints
from gridclear.market.clearing import violations_of
from gridclear.model.blocks import Places, Rank
from gridclear.model.grids import DcModel
from gridclear.model.loss_curves import LossCurves
from gridclear.model.model import Model
from gridclear.model.part import Part
from gridclear.model.report import Report
from gridclear.model.solved import Solved
from gridclear.network.tables import Network

AT_BUSES, LOOPS, FLOWS, TRANSFERS = "bus_flows", "loop_flows", "lossless_flow", "lossy_transfer"
SEGMENTS, BORNE, FIXED = "loss_segment", "bus_loss", "fixed_loss"
TOLERANCE_MW, LEAST_PRICE = 1e-5, 1e-5
MOST_ROUNDS = 60
MOST_BURNS = 2  # after so many, a line is never let go again


class BranchLosses(Part):
    """Piecewise-linear losses on the DC network. It follows `Hvdc` and `PowerBalance`.

    `loss` is by interval and line, without the fixed loss, for other parts to use.
    """

    _rounds: int
    _burns: Ints  # by interval and line: how often it was found to burn power
    _is_held: Flags

    tie_break = 1e-3
    """$/MWh on losses. Where energy is free, this picks the dispatch that loses least."""

    def __init__(self, segments: int = 8) -> None:
        self._segments, self._known = segments, dict[Network, LossCurves]()

    def curves(self, model: Model, interval: int) -> LossCurves:
        """Override this for a market's own curves."""
        network = model.auction.topology(interval).network
        if network not in self._known:
            self._known = {each: self._known[each] for each in model.networks if each in self._known}
            self._known[network] = LossCurves.of_resistance(network, self._segments)
        return self._known[network]

    def variables(self, model: Model) -> None:
        model.expect_many_rows()
        model.grids = [grid.with_losses if isinstance(grid, DcModel) else grid for grid in model.grids]
        self._curves = [self.curves(model, at) for at in range(model.intervals)]
        self._ends = np.array([_ends(network) for network in model.networks])
        in_service = np.array([_in_service(network) for network in model.networks])
        self._is_lossy = in_service & [each.is_lossy for each in self._curves]
        self._fixed_mw = in_service * [
            np.broadcast_to(each.fixed_mw, len(each.rate)) for each in self._curves
        ]

        width_mw, self._rate = np.array([[each.width_mw, each.rate] for each in self._curves]).swapaxes(0, 1)
        exists = (self._is_lossy[:, :, None, None] & (width_mw > 0)).reshape(model.intervals, -1)
        upper = width_mw.reshape(exists.shape)
        segments = model.add_variables(SEGMENTS, exists.shape[1], upper=upper, where=exists, size=np.inf)
        self._segment = segments.reshape(*width_mw.shape)
        self._by_direction = (self._segment * self._rate).sum(axis=3)
        self.loss = self._by_direction.sum(axis=2)
        self._withdraw(model)
        self._begin()

    def constraints(self, model: Model) -> None:
        model.loss_blocks.append(AT_BUSES)
        (buses, branches), lines = (model.shape(by)[1] for by in ("bus", "branch")), self._is_lossy.shape[1]
        in_segments = (self._segment[:, :, 0] - self._segment[:, :, 1]).sum(axis=2)
        is_lossless = ~self._is_lossy[:, :branches] & [each.branches.in_service for each in model.networks]
        lossless = model.add_variables(FLOWS, "branch", lower=-np.inf, where=is_lossless, size=np.inf)
        flow = lossless + in_segments[:, :branches]
        add_rows = partial(model.add_rows, gives_way=Rank.NEVER, auxiliary=True)
        add_rows(
            TRANSFERS, in_segments[:, branches:].equals(model.transfer), where=self._is_lossy[:, branches:]
        )
        injection = model.net_injection
        for at, grid in enumerate(model.grids):
            if not isinstance(grid, DcModel):
                raise ValueError("BranchLosses() needs the DC network, and not a linearised AC one")
            laws = grid.laws
            entering = injection[at] @ grid.network.spread[laws.buses].T
            add_rows(
                AT_BUSES,
                entering.equals(flow[at] @ laws.leaving),
                at=Places(at, laws.buses, buses),
                auxiliary=False,
            )
            add_rows(
                LOOPS, (flow[at] @ laws.loops).equals(laws.around_mw), at=Places(at, laws.closing, branches)
            )

            bearing = np.flatnonzero(self._borne[at].has_terms)
            caused = self._by_direction[at].reshape(2 * lines) @ self._shares[at][:, bearing]
            relation, places = self._borne[at, bearing].equals(caused), Places(at, bearing, buses)
            add_rows(BORNE, relation, at=places)

    def update(self, model: Model) -> bool:
        if any(self.curves(model, at) is not each for at, each in enumerate(self._curves)):
            return False
        if self._rounds:  # the answer must not depend on the period before
            self._hold(model, np.ones(self._is_held.shape, bool), None)
            self._begin()
        return True

    def add_lazy_rows(self, solved: Solved) -> bool:
        flow_mw, false_mw = self._false_loss(solved)
        burns, has_left = false_mw > TOLERANCE_MW, false_mw < -TOLERANCE_MW
        if self._rounds >= MOST_ROUNDS or not (burns | has_left).any():
            return False
        is_costly = (self._price(solved) > max(self.tie_break / 2, LEAST_PRICE)) & (
            not solved.optimum.gave_way
        )
        gains = burns & ~is_costly  # any other false loss is the solver's rounding
        self._rounds, self._burns = self._rounds + 1, self._burns + gains
        # Whatever one line is kept from burning, the next would take on.
        to_hold = has_left | burns | (gains.any(axis=1, keepdims=True) & ~self._is_held)
        # Where loss costs something, the line's own segments find its flow in one step.
        to_let_go = has_left & is_costly & (self._burns < MOST_BURNS) & (not gains.any())
        self._hold(solved.model, to_hold & ~to_let_go, flow_mw)
        self._hold(solved.model, to_let_go, None)
        return True

    def report(self, solved: Solved, report: Report) -> None:
        model, false_mw = solved.model, self._false_loss(solved)[1]
        by_line = report.arrays["line_loss_mw"] = solved.value(self.loss) + self._fixed_mw
        withdrawn_mw = (solved.value(BORNE) + solved.value(FIXED)).sum(axis=1)
        report.arrays["loss_mw"] = report.arrays["loss_mw"] + withdrawn_mw
        network = model.auction.network
        by_line[:, len(network.branches) :] += model.auction.link_loss_mw(solved.value(model.transfer))
        for at in range(model.binding):
            wrong_mw = np.abs(false_mw[at]) * (np.abs(false_mw[at]) > 10 * TOLERANCE_MW)
            report.violations += violations_of(
                "false_loss", network.branches.name + network.links.name, wrong_mw, at
            )

    @property
    def would_burn(self) -> Flags:
        """By interval: whether burning power would have paid."""
        found: Flags = np.any(self._burns, axis=1)
        return found

    def _withdraw(self, model: Model) -> None:
        buses = model.shape("bus")[1]
        self._shares = [self._shares_by_bus(at, buses) for at in range(model.intervals)]
        bears = np.array([each.sum(axis=0) > 0 for each in self._shares])
        self._borne = model.add_variables(
            BORNE, "bus", lower=-np.inf, cost=self.tie_break, where=bears, size=np.inf
        )
        pairs = zip(self._ends, self._fixed_mw, strict=True)
        fixed_mw = np.array([np.bincount(ends.ravel(), np.tile(mw / 2, 2), buses) for ends, mw in pairs])
        has_fixed = fixed_mw != 0
        fixed = model.add_variables(FIXED, "bus", lower=fixed_mw, upper=fixed_mw, where=has_fixed)
        # An island that has nothing to energise it loses nothing.
        model.wider_bounds[Rank.FIXED_INJECTION, FIXED] = np.array([0 * fixed_mw, fixed_mw])[:, has_fixed]
        model.inject(np.arange(buses), -self._borne - fixed)

    def _shares_by_bus(self, at: int, buses: int) -> sparse.csc_array:
        """By line and direction, and then by bus: the share of the loss that the bus bears."""
        line, received = np.flatnonzero(self._is_lossy[at]), self._curves[at].at_receiving_end
        start, end = self._ends[at][:, line]
        rows = np.concatenate([2 * line, 2 * line + 1] * 2)
        bus, share = (
            np.concatenate([end, start, start, end]),
            np.repeat([received, 1 - received], 2 * len(line)),
        )
        shares = sparse.csc_array((share, (rows, bus)), shape=(2 * self._is_lossy.shape[1], buses))
        shares.eliminate_zeros()
        return shares

    def _false_loss(self, solved: Solved) -> tuple[Floats, Floats]:
        """By interval and line: its flow, and how much more it is made to lose than its curve says."""
        mw = solved.value(self._segment)
        flow_mw = (mw[:, :, 0] - mw[:, :, 1]).sum(axis=2)
        true_mw = [curves.loss_mw(each) for curves, each in zip(self._curves, flow_mw, strict=True)]
        return flow_mw, (mw * self._rate).sum(axis=(2, 3)) - true_mw

    def _price(self, solved: Solved) -> Floats:
        """By interval and line: what a MW of loss costs at the cheaper of its ends."""
        model = solved.model
        dual = solved.optimum.solution.dual[: model.assembly.factors.shape[0]]
        lmp = (dual @ model.assembly.factors).reshape(model.intervals, 1, -1)
        price: Floats = np.take_along_axis(lmp, self._ends, axis=2).min(axis=1) + self.tie_break
        return price

    def _begin(self) -> None:
        self._rounds, self._burns = 0, np.zeros(self._is_lossy.shape, np.int64)
        self._is_held = np.zeros(self._is_lossy.shape, bool)

    def _hold(self, model: Model, lines: Flags, flow_mw: Floats | None) -> None:
        """To the segments of these flows, or without flows to none."""
        bounds = model.columns.bounds = model.columns.bounds.copy()
        index = model.columns.index[SEGMENTS].reshape(self._rate.shape)
        for at in np.flatnonzero(lines.any(axis=1)).tolist():
            curves, changed = self._curves[at], (index[at] >= 0) & lines[at, :, None, None]
            free = np.array([np.zeros(changed.shape), curves.width_mw])
            bounds[:, index[at][changed]] = (free if flow_mw is None else curves.along_segment(flow_mw[at]))[
                :, changed
            ]
        self._is_held = np.where(lines, flow_mw is not None, self._is_held)


def _ends(network: Network) -> list[np.ndarray]:
    branches, links = network.branches, network.links
    return [np.append(branches.from_bus, links.from_bus), np.append(branches.to_bus, links.to_bus)]


def _in_service(network: Network) -> Flags:
    return np.append(network.branches.in_service, network.links.in_service)
