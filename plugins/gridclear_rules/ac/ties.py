"""Equal offers at one bus share by width, whatever the order of their rows."""

import numpy as np

from gridclear.toolkit import Floats
from gridclear_rules.ac.program import Columns

HALVINGS = 60


def shared_pro_rata(bands: Columns, width_mw: Floats, cleared_mw: Floats) -> Floats:
    """Move MW among bands that cost the same and do the same to the network, as far as their bounds allow."""
    level = (bands.slope == 0) & (bands.low < bands.high)
    marginal = level & (bands.low < cleared_mw) & (cleared_mw < bands.high)
    if (
        np.bincount(bands.row[marginal]).max(initial=0) < 2
    ):  # the interior-point method leaves none of a tie out
        return cleared_mw
    tied = np.flatnonzero(marginal)
    group = np.unique(
        np.array([bands.row, bands.other_row, bands.other_weight, bands.price]).T[tied],
        axis=0,
        return_inverse=True,
    )[1]
    low, high, size = bands.low[tied], bands.high[tied], np.abs(width_mw[tied])
    total = np.bincount(group, cleared_mw[tied])
    share = np.zeros(len(total))  # of each band's width: between -1 and 1
    for step in 0.5 ** np.arange(1, HALVINGS):
        share += np.where(np.bincount(group, (share[group] * size).clip(low, high)) < total, step, -step)
    shared = cleared_mw.copy()
    shared[tied] = (share[group] * size).clip(low, high)
    return shared
