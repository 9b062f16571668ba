"""What the loss of the largest infeed would do to frequency, and who held it within its limits."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridclear.arrays import Floats
from gridclear.market.frequency import INERTIA, INFEED, RESPONSE
from gridclear.market.table_names import FREQUENCY, SERVICES
from gridclear.reports import plots
from gridclear.reports.content import Chart, Panel, Table, figures, number
from gridclear.reports.run_data import CENT, Run
from gridclear.reports.timeline import MOST_MEANS
from gridclear.results import series
from gridclear.results.frequency_table import has_frequency
from gridclear.settlement.accounts import SERVICE_PREFIX

CHARTS = (
    ("nadir_hz", "Nadir", "Hz", "min_nadir_hz", "lowest"),
    ("rocof_hz_per_s", "RoCoF", "Hz/s", "max_rocof_hz_per_s", "highest"),
    ("inertia_mws", "Inertia left", "MW·s", "", "lowest"),
)
"""Each one's column, title, unit, key of its limit, and worse side."""
PRICES = {
    "inertia_price": ("Price of inertia", "$/h for each MW·s"),
    "response_price": ("Price of response", "Price, $/MWh"),
    "infeed_charge": ("Charge on the largest infeed", "Charge, $/MWh"),
}
CAPTION = "By the uniform-frequency model. Typical values stand in where the machines table gives none."


def panels(run: Run) -> Iterator[Panel]:
    if not has_frequency(run.results):
        return
    names = ["unit", "loss_mw", *(each[0] for each in CHARTS)]
    stored = pa.concat_tables(series.parts(run.results, FREQUENCY, names))
    worst = int(np.argmin(stored["nadir_hz"].to_numpy()))
    unit, *found = stored.slice(worst, 1).to_pylist()[0].values()
    yield Table(
        "The deepest nadir after the loss of the largest infeed",
        ("Period", "Unit", "Loss, MW", *(f"{title}, {of}" for _, title, of, *_ in CHARTS)),
        [(run.timeline.label(worst), unit, *map(number, found, (1, 2, 2, 0)))],
        CAPTION,
        text_columns=(0, 1),
    )
    limits = run.results.manifest.get("settings", {}).get("frequency", {})
    for column, title, of, key, side in CHARTS if run.timeline.periods > 1 else ():
        yield _over_time(run, stored[column].to_numpy(), column, f"{title}, {of}", limits.get(key), side)
    if run.has(FREQUENCY, "infeed_charge"):
        yield from _prices(run)
        yield _holders(run)


def _prices(run: Run) -> Iterator[Chart]:
    stored = pa.concat_tables(series.parts(run.results, FREQUENCY, list(PRICES)))
    timeline, bins = run.timeline, run.timeline.bins(MOST_MEANS)
    caption = f"The highest among units. {timeline.thinned(bins, 'the highest')}"
    for column, (name, of) in PRICES.items():
        if timeline.periods > 1 and (price := stored[column].to_numpy()).any():
            traces = [plots.steps(name, timeline.edges(bins.starts), bins.highest(price), plots.BLUE)]
            layout = timeline.layout(plots.relabel(of, run.currency), height=290)
            yield Chart(column.replace("_", "-"), run.titled(name), traces, layout, caption, is_narrow=True)


def _holders(run: Run) -> Table:
    held = _by_unit(run, SERVICES, ["service", "unit", "mw"], [INERTIA, RESPONSE])
    inertia_mws, response_mw = held / run.timeline.periods
    items = [SERVICE_PREFIX + each for each in (INERTIA, RESPONSE, INFEED)]
    paid = _by_unit(run, "settlement", ["item", "participant", "amount"], items)
    for_inertia, for_response, for_infeed = paid
    units = np.lexsort((-inertia_mws, -(for_inertia + for_response - for_infeed).round(2)))
    units = units[(inertia_mws + response_mw + np.abs(for_infeed))[units] >= CENT]
    money = run.currency.label
    numbers = {
        "Inertia, MW·s": figures(inertia_mws[units]),
        "Response, MW": figures(response_mw[units]),
        f"Paid for inertia, {money}": figures(for_inertia[units]),
        f"Paid for response, {money}": figures(for_response[units]),
        f"Charged as infeed, {money}": figures(0 - for_infeed[units]),
    }
    caption = "Inertia and response are real time's means. Money is from every market."
    return Table.of("Who held frequency", {"Unit": [run.unit_names[at] for at in units]}, numbers, caption)


def _by_unit(run: Run, table: str, columns: list[str], endings: list[str]) -> Floats:
    """By ending and unit: the sum over the rows whose kind ends so. A stage's items start with its name.

    `columns` are those of the kind, the unit and the value.
    """
    (kind, unit, value), names = columns, pa.array(run.unit_names)
    totals = np.zeros((len(endings), len(names)))
    for part in series.parts(run.results, table, columns):
        of_units = part.filter(pc.is_in(part[unit], names))
        for total, ending in zip(totals, endings, strict=True):
            rows = of_units.filter(pc.ends_with(of_units[kind].cast(pa.string()), ending))
            at = pc.index_in(rows[unit], names).to_numpy()
            total += np.bincount(at, rows[value].to_numpy(), len(names))
    return totals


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
