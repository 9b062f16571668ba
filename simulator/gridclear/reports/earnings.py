"""Who ran and who earned: by fuel, by owner, by store and by unit."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridclear.arrays import Ints
from gridclear.reports.analysis import Columns
from gridclear.reports.content import Panel, Table, figures, in_words
from gridclear.reports.run_data import CENT, Run

TOTALS = {
    "capacity_mw": "Capacity, MW",
    "mwh": "Energy, MWh",
    "capacity_factor": "Capacity factor, %",
    "curtailed_mwh": "Curtailed, MWh",
    "co2_t": "CO2, t",
    "starts": "Starts",
    "capture_price": "Capture price, $/MWh",
    "revenue": "Revenue, $",
    "cost": "Cost, $",
    "profit": "Profit, $",
}
ALWAYS_SHOWN = ("mwh", "revenue", "cost", "profit")
MEANINGS = (
    "Energy is metered, and net of what was consumed. Revenue is from every market, with reserve and side"
    " payments. The capture price is the real-time nodal price, weighted by generation."
)


def panels(run: Run) -> Iterator[Panel]:
    if not run.analysis or not run.count("dispatch") or not run.has("profits", "mwh"):
        return
    kind = next(filter(run.analysis.divides, ("fuel", "technology")), None)
    if kind:
        yield _totals(run, kind, "mwh", MEANINGS)
    if run.analysis.divides("owner"):
        yield _totals(run, "owner", "profit")
    yield from _stores(run, run.stats("unit"))
    yield _totals(run, "unit", "profit", "" if kind else MEANINGS)


def _totals(run: Run, by: str, ranked_by: str, caption: str = "") -> Table:
    stats = run.stats(by)
    order = np.argsort(-stats[ranked_by].round(2), kind="stable")
    names = {in_words(by): _taken(stats[by], order)}
    if by == "unit":
        labels = (each for each in ("fuel", "technology") if any(stats[each]))
        names |= {in_words(each): _taken(stats[each], order) for each in (*labels, "bus")}
    numbers = {
        run.currency.relabel(label): figures(
            stats[name][order] * (100 if label.endswith("%") else 1), 2 if "price" in name else None
        )
        for name, label in TOTALS.items()
        if name in ALWAYS_SHOWN or np.nan_to_num(stats[name]).round(2).any()
    }
    if (stats["cost"] <= -CENT).any() and (stats["mwh"] <= -CENT).any():
        caption += " The cost of a bid is negative: the value of what it took."
    # What ranks the rows comes first, so that no screen is too narrow for it.
    header = list(dict.fromkeys([in_words(by), run.currency.relabel(TOTALS[ranked_by]), *names, *numbers]))
    rows = list(zip(*((names | numbers)[label] for label in header), strict=True))
    title = "All units" if by == "unit" else f"By {by}"
    return Table(title, header, rows, caption, tuple(map(header.index, names)))


def _stores(run: Run, units: Columns) -> Iterator[Table]:
    stores = np.flatnonzero(units["storage_mwh"] > 0)
    if len(stores):
        size, given, taken = (
            units[name][stores] for name in ("storage_mwh", "generated_mwh", "consumed_mwh")
        )
        per_mwh = run.currency.per_mwh
        numbers = {
            "Holds, MWh": figures(size),
            "Charged, MWh": figures(taken),
            "Discharged, MWh": figures(given),
            "Full cycles": figures(given / size, 2),
            f"Charged at, {per_mwh}": figures(units["purchase_price"][stores], 2),
            f"Discharged at, {per_mwh}": figures(units["capture_price"][stores], 2),
            f"Profit, {run.currency.label}": figures(units["profit"][stores]),
            "Change in level, MWh": figures(units["stored_change_mwh"][stores]),
            f"Its value, {run.currency.label}": figures(units["stored_change_value"][stores]),
        }
        caption = (
            "Cycles are the energy discharged over what the store holds. Prices are real time's;"
            " profit is from every market. It leaves out the change in level from start to end,"
            " which is valued here as if discharged at the mean price."
        )
        yield Table.of("Storage", {"Store": _taken(units["unit"], stores)}, numbers, caption)


def _taken(labels: Sequence[object], positions: Ints) -> list[str]:
    return [str(labels[at]) for at in positions]
