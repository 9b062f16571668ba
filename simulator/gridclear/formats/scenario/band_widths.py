"""The `mw` of offers and heat rates: each band's width, or the output at which it ends."""

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.errors import some
from gridclear.formats.scenario.likely_units import HALF_WAY
from gridclear.formats.tables.table import Table
from gridclear.network.tables import Units


def band_widths(table: Table, order: Ints, mw: Floats, same_stack: Flags, unit: Ints, units: Units) -> Floats:
    """Arrays are by band, stack after stack. `order` gives the table's row of each."""
    widths = mw.copy()
    rise = np.where(same_stack, np.diff(mw, prepend=0), mw)
    for layer, rows in table.layers():
        is_own = np.isin(order, rows)
        if not is_own.any():
            continue
        if layer.is_cumulative:
            for row in order[is_own & (rise < 0)].tolist():
                fix = "List the bands by rising MW, or give their widths."
                table.refuse(row, "mw is cumulative, yet less than that of the band before.", fix)
            layer.note("its mw is read as cumulative: each band ends there.")
            widths[is_own] = rise[is_own].clip(0)
        _doubt(layer, mw[is_own], rise[is_own], same_stack[is_own], unit[is_own], units)
    return widths


def _doubt(table: Table, mw: Floats, rise: Floats, same_stack: Flags, unit: Ints, units: Units) -> None:
    first = np.flatnonzero(np.append(True, ~same_stack[1:]))
    count, of_stack = np.diff(first, append=len(mw)), unit[first]
    capacity_mw = np.maximum(units.max_mw, -units.min_mw)[of_stack]
    total, largest = np.add.reduceat(mw, first), np.maximum.reduceat(mw, first)
    rises = (count > 1) & (np.minimum.reduceat(rise, first) >= 0) & (largest > mw[first])
    # As widths, they would pass the unit's capacity. Without one to tell by, all stacks must rise.
    is_odd = rises & (total > capacity_mw * (1 + 1e-9)) & (largest < HALF_WAY * capacity_mw)
    if not rises[count > 1].all():
        is_odd &= np.isclose(largest, capacity_mw) & (2 * rises.sum() >= (count > 1).sum())
    else:
        is_odd |= rises & (count > 2) & ~np.isclose(total, capacity_mw)
    if table.is_cumulative is None and is_odd.any():
        names = some(units.name[each] for each in np.unique(of_stack[is_odd]))
        fix = f'If they are cumulative, set data.band_mw.{table.name} = "cumulative"; or else "width".'
        table.warn(f"the mw of {names} rise from band to band, and are read as widths. {fix}")
    if (largest > HALF_WAY * capacity_mw).all() and not table.has_stated_unit("mw"):
        fix = f'If they are in kW, set data.values_in.{table.name}.mw = "kW"; or else "MW".'
        table.warn(f"every unit's bands are far above its capacity. {fix}")
