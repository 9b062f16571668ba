"""The caller's side of a split run: sending out the pieces that are not finished, and joining all."""

import math
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridclear.engine.physics.initialisation import ready_to_run
from gridclear.engine.scenario import Scenario
from gridclear.errors import Problem, Problems, RunError
from gridclear.formats.networks.objects import Source
from gridclear.formats.scenario.reader import read_scenario
from gridclear.results.folder import (
    PIECES,
    REPORT,
    force_to_disk,
    head_files,
    stored_manifest,
    write_manifest,
)
from gridclear.results.folder_lock import holds_results
from gridclear.results.store import manifest_head
from gridclear.studies.resuming import StoredStart, require_parts
from gridclear.studies.simulate import finish, why_stopped
from gridclear.studies.split.cutting import Cut, cut
from gridclear.studies.split.joining import join
from gridclear.studies.split.piece import CLOSING, PieceJob, read
from gridclear.studies.sweep.batch import LOG, Progress
from gridclear.studies.sweep.packing import Packer, require_dask

if TYPE_CHECKING:
    from gridclear.studies.sweep.cluster import Cluster

OBSERVING = {"gridclear_run_started", "gridclear_period_ended", "gridclear_trading_settled"}
OBSERVERS = "Split: each piece had its own copy of the observers, which saw only that piece's periods."


@contextmanager
def split_run(
    source: Source,
    overrides: Mapping[str, Any] | None,
    plugins: Iterable[object],
    count: int | None,
    scheduler: str | None,
    warm_up: float | None,
) -> Iterator["SplitRun"]:
    """Raises InputError for whatever can be known before a folder is touched."""
    count = _checked(count, scheduler, warm_up)
    require_dask("--split", "leave it out")
    from gridclear.studies.sweep.cluster import Cluster

    packer = Packer(plugins)
    scenario = ready_to_run(read_scenario(source, overrides, packer.plugins), packer.plugins)
    pieces = cut(scenario, count, warm_up)
    with Cluster(scheduler, None, packer.objects) as cluster:
        yield SplitRun(scenario, packer, pieces, cluster)


def _checked(count: Any, scheduler: str | None, warm_up: Any) -> int:
    problems = Problems()
    if count is None:
        option = "--warm-up" if scheduler is None else "--scheduler"
        problems.add(Problem(option, "it is for a run in pieces.", "Add --split N, or leave it out."))
    elif isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 1:
        problems.add(Problem("--split", f"{count!r} is no number of pieces.", "Give a whole number from 1."))
    if warm_up is not None and not (isinstance(warm_up, Real) and 0 < float(warm_up) < math.inf):
        fix = "Give hours above 0, as the seams are measured in the warm-up."
        problems.add(Problem("--warm-up", f"{warm_up!r} is no length of a warm-up.", fix))
    problems.raise_any()
    return int(count)


class SplitRun:
    def __init__(self, scenario: Scenario, packer: Packer, cut: Cut, cluster: "Cluster") -> None:
        self._scenario, self._packer, self._cut, self._cluster = scenario, packer, cut, cluster
        self.reading = scenario.files.values()

    def simulate_into(self, report: bool, progress: Progress, folder: Path) -> None:
        scenario, plugins = self._scenario, self._packer.plugins
        self._pieces = {folder / PIECES / str(n): piece for n, piece in enumerate(self._cut.pieces, 1)}
        split = {
            "warm_up_hours": self._cut.warm_up_hours,
            "pieces": [
                {"first_period": first + 1, "periods": end - first, "warm_up_periods": first - warm_up}
                for warm_up, first, end in self._cut.pieces
            ],
        }
        stored = StoredStart(folder, scenario, plugins.versions, split) if holds_results(folder) else None
        if not stored:
            self._carry_out(folder, self._begun(folder, split), progress)
        elif not stored.is_finished:
            self._carry_out(folder, self._resumed(stored), progress)
        elif (folder / REPORT).exists():
            report = False
        shutil.rmtree(folder / PIECES, ignore_errors=True)
        finish(scenario, plugins, report, folder)

    def _begun(self, folder: Path, split: dict[str, Any]) -> dict[str, Any]:
        plugins = self._packer.plugins
        manifest = manifest_head("run", folder, self._scenario, plugins.versions)
        for path in head_files(folder, manifest):
            force_to_disk(path)
        manifest["notes"] += self._cut.notes + ([OBSERVERS] if plugins.implemented & OBSERVING else [])
        return manifest | {"split": split, "parts": {}, "progress": {"seconds": 0.0}}

    def _resumed(self, stored: StoredStart) -> dict[str, Any]:
        """Damage is found now, and not once the other pieces have run."""
        if not stored.manifest["parts"]:  # or else the joining has begun
            for place, piece in self._pieces.items():
                if (place / CLOSING).exists():
                    closing = read(place / CLOSING)
                    require_parts(place, closing["parts"], closing["checksums"])
                elif not stored.checkpoint(place):
                    stored.note_changes(piece.first)
        return stored.manifest

    def _carry_out(self, folder: Path, manifest: dict[str, Any], progress: Progress) -> None:
        started = time.perf_counter() - manifest["progress"]["seconds"]

        def record(status: str, **more: str) -> None:
            periods = self._scenario.clock.periods
            so_far = {"periods": periods, "periods_done": periods * (status == "finished")}
            seconds = time.perf_counter() - started
            manifest["progress"] = {"status": status, **so_far, "seconds": seconds, **more}
            for place, listed in zip(self._pieces, manifest["split"]["pieces"], strict=True):
                own = _progress(place)
                listed |= {key: own.get(key, 0) for key in ("periods_done", "seconds")}
            write_manifest(folder, manifest)

        try:
            record("running")
            self._run_pieces(folder, manifest, progress, partial(record, "running"))
            manifest |= join(folder, self._scenario, self._pieces, manifest)
        except BaseException as error:
            status, cause = why_stopped(error)
            # Only a plug-in that has failed may be changed before resuming.
            if cause == "plug-in" and all(_progress(place).get("cause") != cause for place in self._pieces):
                cause = "other"
            with suppress(OSError):
                record(status, cause=cause)
            raise
        record("finished")

    def _run_pieces(
        self, folder: Path, manifest: dict[str, Any], progress: Progress, one_ended: Callable[[], None]
    ) -> None:
        """One that fails does not stop the others, whose work is kept."""
        pieces = {place.name: piece for place, piece in self._pieces.items()}
        done = {place.name: _progress(place).get("periods_done", 0) for place in self._pieces}
        waiting = [place for place in self._pieces if not (place / CLOSING).exists()]
        if not waiting:
            return

        def cleared(name: str, periods: int) -> None:
            done[name] = max(done[name], periods)
            if progress:
                progress(sum(done.values()), self._scenario.clock.periods)

        packed, jobs, errors = self._packer.pack(self._scenario), {}, {}
        for place in waiting:
            head = {key: manifest[key] for key in ("format", "id", "name", "versions", "schedules")} | {
                "study": "piece",
                "copies": {},
                "lines": [f"{manifest['name']}: {self._named(place.name)}"],
                "progress": {"seconds": _progress(place).get("seconds", 0.0)},
            }
            jobs[place.name] = PieceJob(packed, pieces[place.name], head, partial(cleared, place.name))
        (folder / PIECES).mkdir(exist_ok=True)
        for ended, (name, error) in enumerate(self._cluster.run(jobs, folder / PIECES, follow=True), 1):
            one_ended()
            if not error:
                cleared(name, pieces[name].end - pieces[name].first)
                continue
            errors[int(name)] = f"{self._named(name)} failed: {error}"
            if ended < len(jobs):
                LOG.warning("The other pieces go on, but %s", errors[int(name)])
        if errors:
            raise RunError("\n".join(errors[number] for number in sorted(errors)))

    def _named(self, name: str) -> str:
        piece = self._cut.pieces[int(name) - 1]
        return f"piece {name} of {len(self._cut.pieces)} (periods {piece.first + 1:,} to {piece.end:,})"


def _progress(place: Path) -> dict[str, Any]:
    return dict(stored_manifest(place).get("progress", {}))
