"""minimise    price cap * shed
balance:    in each island, generation - bids served + shed = fixed demand + loss

Its multiplier is the energy price. Where the grid models loss, each MW counts with its bus's loss factor.
"""

import numpy as np

from gridclear.model.blocks import Places, Rank
from gridclear.model.curtailment import LOSS, cut_demand_mw
from gridclear.model.model import Model
from gridclear.model.part import Part
from gridclear.model.report import Report
from gridclear.model.solved import Solved
from gridclear.solvers.program import AT_BOUND


class PowerBalance(Part):
    """Supply meets demand in each island, or load is shed."""

    def constraints(self, model: Model) -> None:
        for at, grid in enumerate(model.grids):
            network, references = model.auction.topology(at)
            islands = np.arange(len(references))
            in_island = network.island == islands[:, None]
            balance = model.injection(in_island * grid.delivery, at).equals(grid.loss_mw())
            model.add_rows("balance", balance, at=Places(at, islands, len(islands)), gives_way=Rank.NEVER)
        model.loss_blocks.append("balance")

    def update(self, model: Model) -> bool:
        return True

    def report(self, solved: Solved, report: Report) -> None:
        model, arrays = solved.model, report.arrays
        links, flow_mw, loss_mw = model.auction.network.links, [], model.auction.loss_mw
        for at, grid in enumerate(model.grids[: model.binding]):
            flow_mw.append(grid.flow_mw(solved.grid_values(at), solved.injection_mw[at]))
            if grid.models_loss:
                loss_mw = np.where(np.arange(model.intervals) == at, solved.injection_mw[at].sum(), loss_mw)
        if len(links):
            loss_mw = loss_mw + model.auction.link_loss_mw(solved.value(model.transfer)).sum(axis=1)
        if model.may_shed:
            cut_mw, avoided_mw = (
                mw * (np.abs(mw) > AT_BOUND / 10) for mw in (cut_demand_mw(solved), solved.value(LOSS))
            )
            arrays["unserved_mw"], arrays["spilled_mw"] = cut_mw.clip(0), (-cut_mw).clip(0)
            loss_mw = loss_mw - avoided_mw.sum(axis=1)  # in islands that cannot even supply that
        arrays["flow_mw"], arrays["loss_mw"] = (
            flow_mw[0][None] if len(flow_mw) == 1 else np.array(flow_mw),
            loss_mw,
        )
