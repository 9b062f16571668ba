"""Writing results as the run goes."""

import platform
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import cache
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from typing import Any
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq

from gridclear.engine.records import PeriodRecord
from gridclear.engine.scenario import Scenario
from gridclear.market.auction import Auction
from gridclear.market.clearing import Outcome
from gridclear.market.settlement import Statement
from gridclear.results.ac_check import AcCheck
from gridclear.results.folder import FORMAT, atomically, copy_inputs, write_manifest
from gridclear.results.reserve_tables import reserve_tables
from gridclear.results.tables import Chunk, Cleared, account_tables
from gridclear.results.totals import Totals

CHUNK_ROWS = 150_000
CHUNK_PERIODS = 2000
CHUNK_PLAN_VALUES = 2_000_000
CHUNK_SECONDS = 30.0
"""A chunk is written when it reaches any of these, so a run's memory is bounded and little can be lost."""

LIBRARIES = ("gridclear", "highspy", "piqp", "qdldl", "numpy", "scipy", "pyarrow", "simpy")


class Store:
    """A `Recorder` that buffers whole trading periods and writes them as one Parquet file for each table."""

    def __init__(
        self,
        folder: Path,
        scenario: Scenario,
        plugins: dict[str, str],
        progress: Callable[[int, int], None] | None,
    ) -> None:
        self._folder, self._scenario, self._progress = folder, scenario, progress
        network = scenario.network
        rows = len(network.buses) + len(network.branches) + len(network.units)
        self._chunk_periods = min(CHUNK_PERIODS, CHUNK_ROWS // rows)
        self._periods: list[PeriodRecord] = []
        self._settled: list[tuple[int, Statement]] = []
        self._advisory: defaultdict[str, list[Cleared]] = defaultdict(list)
        self._writer = PartWriter(folder)
        self._totals, self._ac_check = Totals(scenario), AcCheck() if scenario.ac_check else None
        self._manifest = manifest_head("run", folder, scenario, plugins) | {
            "progress": {
                "status": "running",
                "periods": scenario.clock.periods,
                "periods_done": 0,
                "seconds": 0.0,
            },
            "summary": self._totals.as_json(),
        }
        write_manifest(folder, self._manifest)
        self._started = self._written = time.perf_counter()

    def period_ended(self, period: PeriodRecord) -> None:
        self._periods.append(period)
        if period.outcome.reserve and (plan := period.outcome.reserve[0].redispatch):
            self._chunk_periods = min(self._chunk_periods, CHUNK_PLAN_VALUES // max(plan.mw.size, 1))
        if self._progress:
            self._progress(period.index + 1, self._scenario.clock.periods)

    def schedule_cleared(self, name: str, first_period: int, auction: Auction, outcome: Outcome) -> None:
        self._advisory[name].append((first_period, auction, outcome))

    def trading_settled(self, first_period: int, statement: Statement) -> None:
        self._settled.append((first_period, statement))
        if len(self._periods) >= self._chunk_periods or time.perf_counter() - self._written > CHUNK_SECONDS:
            self.flush("running")

    def flush(self, status: str) -> None:
        # Emptied first, so that an interrupted flush cannot write the same rows twice.
        periods, settled, advisory = self._periods, self._settled, self._advisory
        self._periods, self._settled, self._advisory = [], [], defaultdict(list)
        progress = self._manifest["progress"]
        if periods:
            cleared = [(each.index, each.auction, each.outcome) for each in periods]
            checks = self._ac_check.columns(each[1:] for each in cleared) if self._ac_check else {}
            chunk = Chunk(self._scenario, cleared, periods, checks)
            self._write("", chain(chunk.tables(), reserve_tables(chunk)))
            self._totals.add_periods(chunk)
            progress["periods_done"] += len(periods)
        if settled:
            self._write("", account_tables(self._scenario, settled))
            for _, statement in settled:
                self._totals.add_statement(statement)
        for name, cleared in advisory.items():
            chunk = Chunk(self._scenario, cleared)
            self._write(f"{name}/", chain(chunk.tables(), reserve_tables(chunk)))
        self._written = time.perf_counter()
        progress.update(status=status, seconds=self._written - self._started)
        write_manifest(self._folder, self._manifest | {"summary": self._totals.as_json()})

    def _write(self, prefix: str, tables: Iterable[tuple[str, pa.Table]]) -> None:
        for name, table in tables:
            self._writer.write(prefix + name, table)


class PartWriter:
    """Adds one Parquet file at a time to the tables of a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._parts = folder, Counter[str]()

    def write(self, name: str, table: pa.Table) -> None:
        if len(table) or not self._parts[name]:  # an empty table still needs one file, for its columns
            (self._folder / name).mkdir(parents=True, exist_ok=True)
            with atomically(self._folder / name / f"part-{self._parts[name]:07}.parquet") as draft:
                write_parquet(table, draft)
            self._parts[name] += 1


def manifest_head(study: str, folder: Path, scenario: Scenario, plugins: dict[str, str]) -> dict[str, Any]:
    """What is known before the start. Copies the inputs into the folder."""
    network = scenario.network
    return {
        "format": FORMAT,
        "id": uuid4().hex,
        "study": study,
        "name": scenario.name,
        "versions": {
            "python": platform.python_version(),
            **library_versions(),
            **plugins,
        },
        "settings": scenario.settings,
        "inputs": scenario.inputs,
        "copies": copy_inputs(folder, scenario.files),
        "size": {
            "buses": len(network.buses),
            "branches": len(network.branches),
            "units": len(network.units),
        },
        "isolated_buses": network.buses.number[~network.buses.in_service].tolist(),
        "schedules": [schedule.name for schedule in scenario.schedules[1:]],
        "notes": list(scenario.notes),
    }


@cache
def library_versions() -> dict[str, str]:
    return {name: version(name) for name in LIBRARIES}


def write_parquet(table: pa.Table, path: Path) -> None:
    # Dictionaries and statistics of measured values cost more time than they save space.
    text = [field.name for field in table.schema if field.type == pa.string()]
    pq.write_table(
        table,
        path,
        compression="snappy",
        use_dictionary=text,
        write_statistics=["time"],
        write_batch_size=2**16,
    )
