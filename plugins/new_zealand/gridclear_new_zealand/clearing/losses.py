"""SPD's loss curves: tranches in proportion to each direction's capacity, borne by the receiving bus."""

import numpy as np

from gridclear.model import BranchLosses, LossCurves, Model, Report, Solved
from gridclear.plugin import Violation
from gridclear_new_zealand.clearing.interval import interval_of
from gridclear_new_zealand.terms import BASE_MVA, LOSS_TRANCHES, Floats, Ints

MOST_TRANCHES = max(LOSS_TRANCHES)
RE_SOLVE = "SPD's integer re-solve against false losses and circulating flows"


def tranches(count: Ints, capacity_mw: Floats, resistance: Floats) -> tuple[Floats, Floats]:
    """Where each starts, and its marginal loss. Both have one more axis than the capacities."""
    shape = np.zeros((MOST_TRANCHES + 1, 2, MOST_TRANCHES))
    for known, values in LOSS_TRANCHES.items():
        shape[known] = np.pad(values, ((0, 0), (0, MOST_TRANCHES - len(values[0]))), mode="edge")
    start, slope = np.moveaxis(shape[count], -2, 0)
    return start * capacity_mw[..., None], slope * (resistance.clip(0) * capacity_mw / BASE_MVA)[..., None]


class Losses(BranchLosses):
    """A line that a study adds has six tranches."""

    tie_break = 0.0  # SPD has none

    def curves(self, model: Model, interval: int) -> LossCurves:
        now, branches, links = (
            interval_of(model.auction),
            model.auction.network.branches,
            model.auction.network.links,
        )
        rating = np.where(np.isfinite(branches.rating), branches.rating, 0)
        capacity_mw = np.hstack([[rating, rating * branches.reverse_ratio], [links.max_mw, -links.min_mw]]).T
        resistance = np.append(branches.resistance, now.by_line("pole_resistance")[len(branches) :])
        is_live = now.is_live[np.append(branches.from_bus, links.from_bus)]
        count = now.by_line("tranches", MOST_TRANCHES).astype(np.int64) * is_live
        start_mw, rate = tranches(count[:, None], capacity_mw, resistance[:, None])
        return LossCurves(start_mw, rate, now.by_line("fixed_loss_mw") * is_live, at_receiving_end=1.0)

    def report(self, solved: Solved, report: Report) -> None:
        super().report(solved, report)
        if self.would_burn.any():  # our own search has found true losses, but perhaps not the same ones
            report.violations.append(Violation("not_modelled", RE_SOLVE, 1.0))
