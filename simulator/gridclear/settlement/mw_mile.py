"""MW-mile charges: each branch's cost is shared by the flow that each participant causes on it."""

from typing import Literal

import numpy as np

from gridclear.arrays import Flags, Floats

Use = Literal["absolute", "net", "positive"]
NO_FLOW_MW = 1e-6


def usage_charges(
    factors: Floats, mw: Floats, flow_mw: Floats, rating: Floats, cost: Floats, side: Flags, use: Use
) -> Floats:
    """By participant, for those of one `side`: cost * use / rating, summed over some branches.

    `factors` are by branch and participant. Uses that add up to more than the rating are scaled down to
    it, and a branch without a rating counts as just large enough for its flow.
    """
    caused = factors[:, side] * mw[side]
    along = caused * (np.sign(flow_mw) * (np.abs(flow_mw) > NO_FLOW_MW))[:, None]
    used = np.abs(caused) if use == "absolute" else along if use == "net" else along.clip(0)
    capacity = np.maximum(np.where(np.isfinite(rating), rating, np.abs(flow_mw)), np.abs(used.sum(axis=1)))
    charges = np.zeros(len(mw))
    charges[side] = (cost / capacity.clip(NO_FLOW_MW)) @ used
    return charges


def stamp_charges(remainder: float, energy: Floats) -> Floats:
    """What use leaves unpaid, shared by energy."""
    shared: Floats = remainder * energy / (energy.sum() or 1)
    return shared
