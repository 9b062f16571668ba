"""What the loss of the largest infeed would do to frequency, in each dispatch period."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from gridclear.market.frequency import INERTIA, INFEED, RESPONSE
from gridclear.market.frequency_check import dispatches_of
from gridclear.market.table_names import FREQUENCY
from gridclear.results import series
from gridclear.results.reader import ResultsReader
from gridclear.results.tables import Chunk, long_table

PRICES = {"inertia_price": INERTIA, "response_price": RESPONSE, "infeed_charge": INFEED}
EXTREMES = {
    "least_inertia_mws": ("inertia_mws", np.min),
    "highest_rocof_hz_per_s": ("rocof_hz_per_s", np.max),
    "lowest_nadir_hz": ("nadir_hz", np.min),
}


def frequency_tables(chunk: Chunk) -> Iterator[tuple[str, pa.Table]]:
    """A rule's table or a schedule of the same name takes its place."""
    scenario, frequency = chunk.scenario, chunk.scenario.frequency
    is_taken = FREQUENCY in (*chunk.own_tables, *(each.name for each in scenario.schedules))
    if is_taken or not chunk.metered or not frequency.is_physical.any():
        return
    dispatches = dispatches_of(frequency, [each[1:] for each in chunk.cleared])
    loss_mw = dispatches.mw.max(axis=1).clip(0)
    is_largest = dispatches.mw.round(6) == loss_mw.round(6)[:, None]
    unit = np.where(is_largest, frequency.inertia_mws, -1).argmax(axis=1)  # of equals, the one missed most
    names = pa.array([*scenario.network.units.name, ""]).take(
        np.where(loss_mw > 0, unit, len(dispatches.mw.T))
    )
    columns = {"unit": names, "loss_mw": loss_mw, **frequency.after_losing(unit, dispatches)._asdict()}
    if frequency.has_limits and INERTIA in chunk.services:
        columns |= {name: np.abs(chunk.services[each].price).max(axis=1) for name, each in PRICES.items()}
    yield FREQUENCY, long_table(scenario, chunk.period, {}, columns)


def has_frequency(results: ResultsReader) -> bool:
    """Earlier releases wrote no such table, and a rule may have one of its own."""
    return FREQUENCY in results.tables and all(
        series.has_column(results, FREQUENCY, column) for column in ("unit", "loss_mw", "nadir_hz")
    )


def frequency_extremes(results: ResultsReader) -> dict[str, float]:
    if not has_frequency(results):
        return {}
    stored = pa.concat_tables(series.parts(results, FREQUENCY, [column for column, _ in EXTREMES.values()]))
    return {name: float(pick(stored[column].to_numpy())) for name, (column, pick) in EXTREMES.items()}
