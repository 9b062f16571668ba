"""One piece of a split run: its work on a worker, and the folder that this fills."""

import json
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from gridclear.engine.clock import Piece
from gridclear.engine.plugins import Plugins
from gridclear.engine.records import PeriodRecord
from gridclear.engine.scenario import Scenario
from gridclear.engine.simulation import Simulation
from gridclear.market.auction import Auction
from gridclear.market.clearing import Outcome
from gridclear.results.checkpoint import Checkpoint, read_checkpoint
from gridclear.results.checksums import as_json, damaged, json_checksum
from gridclear.results.folder import CHECKPOINT, START_AGAIN, atomically, force_to_disk, put_in_place
from gridclear.results.seams import Edge, edge_of
from gridclear.results.store import Store
from gridclear.settlement.accounts import Statement
from gridclear.settlement.rule import Tariff
from gridclear.studies.simulate import stopping_on_failure
from gridclear.studies.sweep.packing import Packed

OPENING = "warm-up/edge.json"  # in a folder, so that it comes back no later than the next checkpoint
CLOSING = "closing.json"  # marks the piece as finished
CLEARED = "cleared.json"  # how many of its periods are done, whether stored yet or not
TELLING_SECONDS = 0.5


@dataclass(frozen=True)
class PieceJob:
    packed: Packed
    piece: Piece
    manifest: dict[str, Any]
    progress: Callable[[int], None] | None  # stays with the caller
    checkpoint: bytes | None = None

    def resumed(self, folder: Path) -> "PieceJob":
        """The parts before the checkpoint stay here. Any after it are written again."""
        path = folder / CHECKPOINT
        return replace(self, progress=None, checkpoint=path.read_bytes() if path.exists() else None)

    def run(self, folder: Path) -> str:
        return self.packed.attempt(partial(self._simulate, folder))

    def _simulate(self, folder: Path, scenario: Scenario, plugins: Plugins) -> None:
        piece, checkpoint = self.piece, None
        (folder / OPENING).parent.mkdir(parents=True)
        if self.checkpoint:
            checkpoint = _unpacked(self.checkpoint, scenario)
        store = _PieceStore(folder, scenario, self.manifest, piece, checkpoint)
        with stopping_on_failure(store):
            simulation = Simulation(scenario, plugins, store, checkpoint and checkpoint.snapshot, piece)

            def edge_at(period: int) -> Edge:
                simulation.run(until=period)
                return edge_of(simulation.state, simulation.remembered())

            if simulation.state.period < piece.first:
                _write(folder / OPENING, edge_at(piece.first))
            edge = edge_at(piece.end)
            store.flush("finished")
        _write(folder / CLOSING, {"edge": edge, **store.closing()})

    def receive(self, files: list[str], draft: Path, folder: Path) -> None:
        # Those at the top vouch for the others, so they come last.
        for name in sorted(files, key=lambda name: "/" not in name):
            if name != CLEARED:
                force_to_disk(draft / name)
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                put_in_place(draft / name, folder / name)
        if self.progress and CLEARED in files:
            self.progress(read(draft / CLEARED))


class _PieceStore(Store):
    """Drops the warm-up."""

    def __init__(
        self,
        folder: Path,
        scenario: Scenario,
        manifest: dict[str, Any],
        piece: Piece,
        checkpoint: Checkpoint | None,
    ) -> None:
        self._piece, self._told = piece, 0.0
        super().__init__(folder, scenario, manifest, self._tell, checkpoint, range(piece.first, piece.end))

    def period_ended(self, period: PeriodRecord) -> None:
        if period.index >= self._piece.first:
            super().period_ended(period)

    def trading_settled(self, first_period: int, statement: Statement) -> None:
        if first_period >= self._piece.first:
            super().trading_settled(first_period, statement)

    def schedule_cleared(
        self, name: str, first_period: int, auction: Auction, outcome: Outcome, tariffs: Sequence[Tariff] = ()
    ) -> None:
        if first_period >= self._piece.first:
            super().schedule_cleared(name, first_period, auction, outcome, tariffs)

    def closing(self) -> dict[str, Any]:
        return {
            "totals": self._totals.saved(),
            "parts": dict(self._writer.counts),
            "checksums": self._writer.checksums(),
        }

    def _durable(self) -> bool:
        """These files leave the worker's disk as they are written."""
        return False

    def _tell(self, done: int, _: int) -> None:
        if time.perf_counter() - self._told > TELLING_SECONDS:
            _write(self._folder / CLEARED, done - self._piece.first)
            self._told = time.perf_counter()


def read(path: Path) -> Any:
    with suppress(OSError, ValueError, TypeError):
        content, checksum = json.loads(path.read_bytes())
        if json_checksum(content) == checksum:
            return content
    raise damaged(path, START_AGAIN)


def _write(path: Path, content: Any) -> None:
    with atomically(path) as draft:
        draft.write_text(as_json([content, json_checksum(content)]), encoding="utf-8")


def _unpacked(checkpoint: bytes, scenario: Scenario) -> Checkpoint | None:
    with tempfile.TemporaryDirectory(prefix="gridclear-") as scratch:
        Path(scratch, CHECKPOINT).write_bytes(checkpoint)
        return read_checkpoint(Path(scratch), scenario)
