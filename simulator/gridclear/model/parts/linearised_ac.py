"""minimise        the sum of loss_step**2 / 2
loss_curvature: loss_step = the root of the priced Hessian of loss @ (net injection - that of the AC state)

The AC network, linearised, replaces the DC one in the balance and in every flow. With loss factors alone,
a unit that loses less is raised until it loses more, and dispatch swings for ever. Paying for the curvature
of loss makes each pass a Newton step, which stops where marginal costs, delivered, are equal.
"""

from collections.abc import Callable

import numpy as np

from gridclear.market.auction import Auction
from gridclear.model.ac_passes import Linearisation, Passes, Result, unlinearised
from gridclear.model.blocks import Places, Rank
from gridclear.model.grids import DcModel, fixed_point_model
from gridclear.model.model import Model
from gridclear.model.part import Part
from gridclear.model.report import Report
from gridclear.model.solved import Solved
from gridclear.network.newton import PowerFlowError
from gridclear.solvers.program import SolverError


class LinearisedAc(Part):
    """Linearised anew for each binding interval, until a power flow bears the dispatch out."""

    shapes_commitment = False

    def __init__(self) -> None:
        self._passes: Passes | None = None
        self._chosen: dict[int, Linearisation | None] = {}  # by interval; None for DC

    def variables(self, model: Model) -> None:
        for at, chosen in self._chosen.items():
            if chosen:
                model.grids[at] = chosen.grid

    def constraints(self, model: Model) -> None:
        model.loss_blocks.append("loss_curvature")
        for at, chosen in self._chosen.items():
            if chosen and (count := len(chosen.curvature)):
                places = Places(at, np.arange(count), count)
                step = model.add_variables("loss_step", places, lower=-np.inf, curvature=1.0)
                moved = (
                    model.injection(chosen.curvature, at) - chosen.curvature @ chosen.grid.linear.injection_mw
                )
                model.add_rows("loss_curvature", moved.equals(step), at=places, gives_way=Rank.NEVER)

    def iterate(self, auction: Auction, binding: int, solve: Callable[[], Solved]) -> Solved:
        """The intervals take their passes side by side, since one solve serves them all."""
        if self._passes is None or not self._passes.fits(auction):
            self._passes = Passes(auction)
        running = {at: self._passes.of(auction, at) for at in range(binding)}
        self._chosen = {at: next(passes) for at, passes in running.items()}
        results: dict[int, Result] = {}
        while running:
            try:
                solved = solve()
            except SolverError:  # an island cannot even supply its loss at these voltages
                if not any(self._chosen.values()):
                    raise
                solved = None
            solved_with = dict(self._chosen)
            for at in list(running):
                try:
                    self._chosen[at] = running[at].send(solved)
                except StopIteration as end:
                    results[at], self._chosen[at] = end.value, end.value.linearisation
                    del running[at]
        if solved is None or any(self._chosen[at] is not solved_with[at] for at in solved_with):
            solved = solve()
        solved.remarks += tuple(remark for at in sorted(results) for remark in results[at].remarks)
        return solved


class LinearisedOnce(Part):
    """Kim, Lee and Jung's (2004) form: the AC flows of the case as filed, moved by PTDFs of 1/x alone."""

    def __init__(self) -> None:
        self._grids: dict[object, DcModel | None] = {}  # by the DC grid that each replaces

    def variables(self, model: Model) -> None:
        known, self._grids = self._grids, {}
        for at, plain in enumerate(model.grids):
            if plain not in self._grids:
                self._grids[plain] = known[plain] if plain in known else _fixed_point(model.auction, at)
            model.grids[at] = self._grids[plain] or plain

    def update(self, model: Model) -> bool:
        return True

    def report(self, solved: Solved, report: Report) -> None:
        binding = enumerate(solved.model.grids[: solved.model.binding])
        report.violations += [
            unlinearised(solved.model.auction, at) for at, grid in binding if grid in self._grids
        ]


def _fixed_point(auction: Auction, interval: int) -> DcModel | None:
    try:
        return fixed_point_model(*auction.topology(interval))
    except PowerFlowError:
        return None
