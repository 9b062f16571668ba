"""What the loss of the largest infeed would do to frequency."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from gridclear.arrays import Floats
from gridclear.market.table_names import FREQUENCY
from gridclear.reports import plots
from gridclear.reports.content import Chart, Panel, Table, number
from gridclear.reports.run_data import Run
from gridclear.reports.timeline import MOST_MEANS
from gridclear.results import series
from gridclear.results.frequency_table import has_frequency

CHARTS = (
    ("nadir_hz", "Nadir", "Hz", "min_nadir_hz", "lowest"),
    ("rocof_hz_per_s", "RoCoF", "Hz/s", "max_rocof_hz_per_s", "highest"),
    ("inertia_mws", "Inertia left", "MW·s", "", "lowest"),
)
"""Each one's column, title, unit, key of its limit, and worse side."""
CAPTION = "By the uniform-frequency model. Typical values stand in where the machines table gives none."


def panels(run: Run) -> Iterator[Panel]:
    if not has_frequency(run.results):
        return
    names = ["unit", "loss_mw", *(each[0] for each in CHARTS)]
    stored = pa.concat_tables(series.parts(run.results, FREQUENCY, names))
    worst = int(np.argmin(stored["nadir_hz"].to_numpy()))
    unit, *figures = stored.slice(worst, 1).to_pylist()[0].values()
    yield Table(
        "The deepest nadir after the loss of the largest infeed",
        ("Period", "Unit", "Loss, MW", *(f"{title}, {of}" for _, title, of, *_ in CHARTS)),
        [(run.timeline.label(worst), unit, *map(number, figures, (1, 2, 2, 0)))],
        CAPTION,
        text_columns=(0, 1),
    )
    limits = run.results.manifest.get("settings", {}).get("frequency", {})
    for column, title, of, key, side in CHARTS if run.timeline.periods > 1 else ():
        yield _over_time(run, stored[column].to_numpy(), column, f"{title}, {of}", limits.get(key), side)


def _over_time(run: Run, values: Floats, column: str, title: str, limit: float | None, side: str) -> Chart:
    timeline, bins, sign = run.timeline, run.timeline.bins(MOST_MEANS), 1 if side == "highest" else -1
    edges, worst = timeline.edges(bins.starts), sign * bins.highest(sign * values)
    name = title.split(",")[0]
    traces = [plots.steps(name, edges, np.where(np.isfinite(worst), worst, np.nan), plots.BLUE)]
    if limit is not None:
        traces.append(plots.line("Limit", [edges[0], edges[-1]], [limit, limit], plots.ORANGE, dash="dash"))
    layout, caption = timeline.layout(title, height=290), timeline.thinned(bins, f"the {side}")
    return Chart(
        column.split("_")[0], f"{name} after the largest loss", traces, layout, caption, is_narrow=True
    )
