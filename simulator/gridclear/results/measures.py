"""The table of a comparison or a sweep: one row of measures for each run."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from gridclear.results.checksums import OF_PARTS, Verifier, file_checksum
from gridclear.results.csv_files import write_csv
from gridclear.results.currency import DOLLARS, Currency
from gridclear.results.damaged_files import reading
from gridclear.results.folder import MEASURES_CSV, atomically, part_name, stored_manifest, write_manifest
from gridclear.results.interrupts import interrupts_held

TABLE, PART = "measures", part_name(0)
MEASURES = {
    "production_cost": "Production cost, $",
    "bid_value": "Value of served bids, $",
    "consumer_payment": "Consumer payment, $",
    "generator_revenue": "Generator revenue, $",
    "generator_rent": "Generator rent, $",
    "congestion_rent": "Congestion rent, $",
    "operator_surplus": "Operator surplus, $",
    "other_payments": "Paid to others, $",
    "side_payments": "Side payments, $",
    "make_whole": "Make-whole payments, $",
    "lost_opportunity_cost": "Lost-opportunity cost, $",
    "day_ahead_lost_opportunity": "Day-ahead lost opportunity, $",
    "mean_price": "Mean price, $/MWh",
    "day_ahead_price": "Day-ahead price, $/MWh",
    "price_spread": "Price spread, $/MWh",
    "unserved_mwh": "Unserved energy, MWh",
    "reserve_short_mwh": "Reserve short, MWh",
    "co2_t": "CO2, t",
    "loss_mwh": "Losses, MWh",
    "least_inertia_mws": "Least inertia left, MW·s",
    "highest_rocof_hz_per_s": "Highest RoCoF, Hz/s",
    "lowest_nadir_hz": "Lowest nadir, Hz",
    "ac_violations": "AC violations",
    "ac_checked": "  of periods checked",
    "ac_overload": "  worst overload, MVA or MW",
    "n1_violations": "N-1 violations",
    "n1_checked": "  of outages checked",
    "n1_overload": "  worst overload, MVA or MW",
    "seconds": "Run time, s",
}
PAID_PREFIX, MEAN_PREFIX = "paid:", "mean:"  # of the measures of a rule's own services and tables
Row = Mapping[str, Any]


def measures_in(rows: Sequence[Row], currency: Currency = DOLLARS) -> dict[str, str]:
    """Labels by name: of the usual measures, and then of those that some row has from its rules."""
    labels = {name: currency.relabel(label) for name, label in MEASURES.items()}
    keys = dict.fromkeys(key for row in rows for key in row)
    for prefix, words, unit in (
        (PAID_PREFIX, "Paid for", f", {currency.label}"),
        (MEAN_PREFIX, "Mean of", ""),
    ):
        labels |= {key: f"{words} {key.removeprefix(prefix)}{unit}" for key in keys if key.startswith(prefix)}
    return labels


def write_measures(
    folder: Path, manifest: dict[str, Any], rows: Sequence[Row], *, with_csv: bool = False
) -> None:
    """And the manifest, with a checksum. A row's other keys come first. A measure that it lacks is NaN."""
    measures = measures_in(rows)
    labels = dict.fromkeys(key for row in rows for key in row if key not in measures)
    columns = {name: _labels([row.get(name) for row in rows]) for name in labels}
    columns |= {name: pa.array([row.get(name) for row in rows], pa.float64()) for name in measures}
    table = pa.table(columns)
    (folder / TABLE).mkdir(exist_ok=True)
    with interrupts_held(), atomically(folder / TABLE / PART) as draft:
        pq.write_table(table, draft)
        checksums = manifest.get(OF_PARTS, {}) | {TABLE: file_checksum(draft)}
        write_manifest(folder, manifest | {OF_PARTS: checksums})
    if with_csv:
        write_csv(
            folder / MEASURES_CSV, table.column_names, (list(row.values()) for row in table.to_pylist())
        )


def read_measures(folder: Path) -> list[dict[str, Any]]:
    """Raises InputError unless the table is there and whole."""
    path = Verifier().require(folder / TABLE / PART, stored_manifest(folder).get(OF_PARTS, {}).get(TABLE))
    with reading([path]):
        rows: list[dict[str, Any]] = pq.ParquetFile(path).read().to_pylist()
    return rows


def as_text(value: Any) -> str:
    """
    >>> as_text("dc"), as_text(True), as_text(["G1", "1-2"])
    ('dc', 'true', '["G1", "1-2"]')
    """
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def side_by_side(rows: Sequence[Row], currency: Currency) -> list[list[str]]:
    """A line for each measure that any row has: its label, then a cell for each row."""
    return [
        [label, *(_figure(name, row.get(name)) for row in rows)]
        for name, label in measures_in(rows, currency).items()
        if any(row.get(name) is not None for row in rows)
    ]


def _figure(name: str, value: float | None) -> str:
    if value is None:
        return "-"
    decimals = decimals_of(name)
    return f"{round(value, decimals) + 0:,.{decimals}f}"


def decimals_of(measure: str) -> int:
    return 0 if measure in MEASURES and measure.endswith(("_violations", "_checked")) else 2


def _labels(values: list[Any]) -> pa.Array:
    """Numbers stay numbers, unless they are mixed with anything else."""
    flags = {isinstance(value, bool) for value in values}
    if len(flags) == 1 and all(isinstance(value, int | float) and abs(value) < 2**53 for value in values):
        return pa.array(values)
    return pa.array([None if value is None else as_text(value) for value in values], pa.string())
