"""Results of a study of one instant, in the folder layout of a run."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import pyarrow as pa

from gridclear.network.tables import Network
from gridclear.results.checksums import OF_PARTS
from gridclear.results.folder import FORMAT, write_manifest
from gridclear.results.parts import PartWriter
from gridclear.results.store import library_versions

INSTANT = datetime(2026, 1, 1, tzinfo=UTC)


def write_snapshot(
    folder: Path, network: Network, tables: dict[str, dict[str, Any]], manifest: dict[str, Any]
) -> None:
    """`tables` hold values by element; their labels are added here. `manifest` needs `study` and `lines`."""
    number, branches, units, links = network.buses.number, network.branches, network.units, network.links
    labels: dict[str, dict[str, Any]] = {
        "periods": {},
        "prices": {"bus": number},
        "voltages": {"bus": number},
        "dispatch": {"unit": pa.array(units.name, pa.string()), "bus": number[units.bus]},
        "flows": {
            "branch": np.arange(len(branches)) + 1,
            "from_bus": number[branches.from_bus],
            "to_bus": number[branches.to_bus],
        },
        "links": {
            "link": pa.array(links.name, pa.string()),
            "from_bus": number[links.from_bus],
            "to_bus": number[links.to_bus],
        },
    }
    writer = PartWriter(folder)
    for name, columns in tables.items():
        if name != "links" or len(links):
            table = pa.table(labels[name] | columns)
            writer.write(name, table.add_column(0, "time", pa.repeat(INSTANT, len(table))))
    usual = {
        "format": FORMAT,
        "id": uuid4().hex,
        "versions": library_versions(),
        "schedules": [],
        "copies": {},
        "progress": {"status": "finished"},
        OF_PARTS: writer.checksums(),
    }
    write_manifest(folder, usual | manifest)
