"""Writing results as the run goes."""

import platform
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from copy import deepcopy
from functools import cache
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from typing import Any
from uuid import uuid4

import pyarrow as pa

from gridclear.engine.records import PeriodRecord
from gridclear.engine.scenario import REAL_TIME, Scenario
from gridclear.engine.state import Snapshot
from gridclear.market.auction import Auction
from gridclear.market.clearing import Outcome
from gridclear.results.ac_check import AcCheck
from gridclear.results.checkpoint import Checkpoint, write_checkpoint
from gridclear.results.checksums import OF_FILES, OF_PARTS
from gridclear.results.constraint_tables import constraint_tables
from gridclear.results.folder import (
    CHECKPOINT,
    FORMAT,
    MANIFEST,
    copy_inputs,
    dump_manifest,
    force_to_disk,
    head_checksums,
    head_files,
    remove_parts,
    write_manifest,
)
from gridclear.results.frequency_table import frequency_tables
from gridclear.results.interrupts import interrupts_held
from gridclear.results.node_prices import node_tables
from gridclear.results.operation_tables import operation_tables
from gridclear.results.outage_limits import outage_limit_tables
from gridclear.results.parts import PartWriter
from gridclear.results.reserve_tables import reserve_tables
from gridclear.results.rule_tables import rule_tables
from gridclear.results.static_tables import write_static_tables
from gridclear.results.study_tables import rights_tables, study_tables
from gridclear.results.tables import Chunk, Cleared, account_tables
from gridclear.results.totals import Totals
from gridclear.settlement.accounts import Statement
from gridclear.settlement.rule import Tariff

CHUNK_ROWS = 150_000
CHUNK_PERIODS = 2000
CHUNK_PLAN_VALUES = 2_000_000
CHUNK_SECONDS = 30.0
"""A chunk is written when it reaches any of these, so a run's memory is bounded and little can be lost."""
DURABLE_SECONDS = 30.0

LIBRARIES = ("gridclear", "highspy", "piqp", "qdldl", "numpy", "scipy", "pyarrow", "simpy")


class Store:
    """A `Recorder` that buffers periods and writes them as one Parquet file for each table."""

    def __init__(
        self,
        folder: Path,
        scenario: Scenario,
        manifest: dict[str, Any],
        progress: Callable[[int, int], None] | None,
        checkpoint: Checkpoint | None = None,
        span: range | None = None,
    ) -> None:
        """`span` has the periods to be stored, if not all of the run's."""
        self._span = span or range(scenario.clock.periods)
        self._folder, self._scenario, self._progress = folder, scenario, progress
        network = scenario.network
        rows = len(network.buses) + len(network.branches) + len(network.units)
        self._chunk_periods = min(CHUNK_PERIODS, CHUNK_ROWS // rows)
        self._periods: list[PeriodRecord] = []
        self._settled: list[tuple[int, Statement]] = []
        self._advisory: defaultdict[str, list[Cleared]] = defaultdict(list)
        self._tariffs: defaultdict[str, list[Tariff]] = defaultdict(list)
        self._writer = (
            PartWriter(folder, checkpoint.parts, checkpoint.checksums) if checkpoint else PartWriter(folder)
        )
        self._totals, self._ac_check = Totals(scenario), AcCheck() if scenario.ac_check else None
        self._checkpoint_period = checkpoint.snapshot.state.period if checkpoint else self._span.start
        self._done = max(self._checkpoint_period - self._span.start, 0)
        self._is_sound = True  # False from the start of a flush to its end
        self._is_durable = False
        if checkpoint:
            self._totals.restore(checkpoint.totals)
        seconds = manifest.get("progress", {}).get("seconds", 0.0)
        self._manifest = manifest
        self._manifest = self._described("running", seconds)
        write_manifest(folder, self._manifest)
        if checkpoint:  # what came after it is done again
            remove_parts(folder, manifest, checkpoint.parts)
        self._written = self._checkpoint_time = time.perf_counter()
        self._started = self._written - seconds

    def period_ended(self, period: PeriodRecord) -> None:
        self._periods.append(period)
        if period.outcome.reserve and (plan := period.outcome.reserve[0].redispatch):
            self._chunk_periods = min(self._chunk_periods, CHUNK_PLAN_VALUES // max(plan.mw.size, 1))
        if self._progress:
            self._progress(period.index + 1, self._scenario.clock.periods)

    def schedule_cleared(
        self, name: str, first_period: int, auction: Auction, outcome: Outcome, tariffs: Sequence[Tariff] = ()
    ) -> None:
        self._advisory[name].append((first_period, auction, outcome))
        self._tariffs[name] += tariffs

    def trading_settled(self, first_period: int, statement: Statement) -> None:
        self._settled.append((first_period, statement))
        if len(self._periods) >= self._chunk_periods or time.perf_counter() - self._written > CHUNK_SECONDS:
            self.flush("running")

    def restarted(self, period: int, snapshot: Callable[[], Snapshot]) -> None:
        waited = time.perf_counter() - self._checkpoint_time > CHUNK_SECONDS
        if waited or 2 * (period - self._checkpoint_period) >= self._chunk_periods:
            self.flush("running", snapshot())
            self._checkpoint_period, self._checkpoint_time = period, self._written
        if self._ac_check:
            self._ac_check.restart_at(period)

    def flush(self, status: str, snapshot: Snapshot | None = None) -> None:
        """Tables take their names first, so a checkpoint or manifest counts only what is there."""
        with interrupts_held():
            self._is_sound = False
            with self._writer.together(self._durable()):
                self._write_chunk()
                parts = dict(self._writer.counts)
                if snapshot:
                    checkpoint = Checkpoint(snapshot, self._totals.saved(), parts, self._writer.checksums())
                    write_checkpoint(self._writer.draft(CHECKPOINT), self._scenario, checkpoint)
                self._written = time.perf_counter()
                manifest = self._described(status, self._written - self._started)
                dump_manifest(self._writer.draft(MANIFEST), manifest)
            self._manifest, self._is_sound = manifest, True

    def _durable(self) -> bool:
        """Whether the run is old enough to be worth waiting for the disk. Earlier files then go there too."""
        if not self._is_durable and time.perf_counter() - self._started >= DURABLE_SECONDS:
            for path in (*head_files(self._folder, self._manifest), *self._writer.files()):
                force_to_disk(path)
            self._is_durable = True
        return self._is_durable

    def stop(self, status: str, cause: str) -> None:
        """Keep the finished periods, unless it is their writing that fails. Raises no OSError."""
        if self._is_sound:
            with suppress(OSError):
                self.flush(status)
        self._manifest["progress"] |= {"status": status, "cause": cause}
        with suppress(OSError):
            write_manifest(self._folder, self._manifest)

    def _described(self, status: str, seconds: float) -> dict[str, Any]:
        periods = {"periods": len(self._span), "periods_done": self._done}
        return self._manifest | {
            "progress": {"status": status, **periods, "seconds": seconds},
            "parts": dict(self._writer.counts),
            OF_PARTS: self._writer.checksums(),
            "summary": deepcopy(self._totals.as_json()),
        }

    def _write_chunk(self) -> None:
        periods, settled, advisory = self._periods, self._settled, self._advisory
        self._periods, self._settled, self._advisory = [], [], defaultdict(list)
        if periods:
            cleared = [(each.index, each.auction, each.outcome) for each in periods]
            checks = self._ac_check.columns(cleared) if self._ac_check else {}
            chunk = Chunk(self._scenario, cleared, periods, checks)
            self._write(
                "",
                chain(
                    chunk.tables(),
                    reserve_tables(chunk),
                    constraint_tables(chunk),
                    outage_limit_tables(chunk),
                    study_tables(chunk),
                ),
            )
            self._write_own("", chunk, REAL_TIME)
            self._totals.add_periods(chunk)
            self._done += len(periods)
        if settled:
            self._write(
                "", chain(account_tables(self._scenario, settled), rights_tables(self._scenario, settled))
            )
            for _, statement in settled:
                self._totals.add_statement(statement)
        for name, cleared in advisory.items():
            chunk = Chunk(self._scenario, cleared, tariffs=self._tariffs.pop(name))
            self._write(
                f"{name}/",
                chain(
                    chunk.tables(),
                    reserve_tables(chunk),
                    constraint_tables(chunk),
                    outage_limit_tables(chunk),
                ),
            )
            self._write_own(f"{name}/", chunk, name)
            if any(stage.name == name for stage in self._scenario.stages):
                self._totals.add_stage(name, chunk)

    def _write_own(self, prefix: str, chunk: Chunk, schedule: str) -> None:
        for name, table in chain(
            rule_tables(chunk, schedule), node_tables(chunk), operation_tables(chunk), frequency_tables(chunk)
        ):
            if prefix + name not in self._manifest["parts"]:
                # Named before it exists, so that whatever a kill leaves of it is known to be ours to remove.
                self._manifest["parts"][prefix + name] = 0
                write_manifest(self._folder, self._manifest)
            self._writer.write(prefix + name, table)
        self._totals.add_own_tables(prefix, chunk)

    def _write(self, prefix: str, tables: Iterable[tuple[str, pa.Table]]) -> None:
        for name, table in tables:
            self._writer.write(prefix + name, table)


def manifest_head(study: str, folder: Path, scenario: Scenario, plugins: dict[str, str]) -> dict[str, Any]:
    """What is known before the start. Puts the inputs and a run's static tables into the folder."""
    network = scenario.network
    head = {
        "format": FORMAT,
        "id": uuid4().hex,
        "study": study,
        "name": scenario.name,
        "versions": versions(plugins),
        "settings": scenario.settings,
        "inputs": scenario.inputs,
        "copies": copy_inputs(folder, scenario.files),
        "static": write_static_tables(folder, scenario) if study == "run" else [],
        "size": {
            "buses": len(network.buses),
            "branches": len(network.branches),
            "units": len(network.units),
        },
        "isolated_buses": network.buses.number[~network.buses.in_service].tolist(),
        "schedules": [schedule.name for schedule in scenario.schedules[1:]],
        "notes": list(scenario.notes),
    }
    return head | {OF_FILES: head_checksums(folder, head)}


def versions(plugins: dict[str, str]) -> dict[str, str]:
    return {"python": platform.python_version(), **library_versions(), **plugins}


@cache
def library_versions() -> dict[str, str]:
    return {name: version(name) for name in LIBRARIES}
