"""Invariants that set one answer beside another."""

from dataclasses import replace

import numpy as np

from gridclear.market.clearing import Outcome
from gridclear.testing.cases import MERIT, Case
from gridclear.testing.feasibility import Findings
from gridclear.testing.prices import NEAR_PRICE, NEAR_SHARE
from gridclear.testing.trial import Trial

SAME_MW = 0.05


def period_length(trial: Trial, case: Case) -> Findings:
    return _same(trial.outcome(case), trial.outcome(replace(case, minutes=60)), "in a period of an hour")


def row_order(trial: Trial, case: Case) -> Findings:
    return _same(trial.outcome(case), trial.outcome(case.reversed()), "with the rows reversed", order=-1)


def reference_bus(trial: Trial, case: Case) -> Findings:
    moved = trial.outcome(replace(case, reference_bus=3))
    return _same(trial.outcome(case), moved, "with bus 3 as the reference")


def warm_start(trial: Trial, case: Case) -> Findings:
    """The instance first sees another network, and then this one with other offers and other demand."""
    auction = trial.auction(case)
    dearer = tuple(replace(offers, price=100 - offers.price) for offers in auction.offers)
    busier = replace(auction, demand_mw=1.2 * auction.demand_mw)
    warm = trial.last_of(
        case, trial.auction(MERIT.reversed()), replace(auction, offers=dearer), busier, auction
    )
    return _same(trial.outcome(case), warm, "from an instance that has cleared other auctions")


def _same(first: Outcome, second: Outcome, when: str, order: int = 1) -> Findings:
    for what, wanted, found, near, share in (
        ("dispatch", first.mw, second.mw[:, ::order], SAME_MW, 0),
        ("prices", first.lmp, second.lmp[:, ::order], NEAR_PRICE, NEAR_SHARE),
    ):
        if not np.allclose(found, wanted, share, near):
            yield f"the same {what} {when}, {_shown(wanted)}", _shown(found)


def _shown(values: np.ndarray) -> str:
    return str((values.round(3) + 0).squeeze().tolist())
