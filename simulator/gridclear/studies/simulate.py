"""Running and checking a scenario."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from gridclear.engine.physics.initialisation import ready_to_run
from gridclear.engine.plugins import Plugins
from gridclear.engine.scenario import Scenario
from gridclear.engine.simulation import Simulation, notify
from gridclear.errors import InputError, Problem, RunError
from gridclear.formats.networks.objects import Source
from gridclear.formats.scenario.reader import read_scenario
from gridclear.memory import return_free_memory
from gridclear.results.folder import CHECKPOINT, REPORT
from gridclear.results.folder_lock import holds_results, start_afresh
from gridclear.results.store import Store, manifest_head
from gridclear.studies.output import into_folder
from gridclear.studies.results import Results
from gridclear.studies.resuming import StoredStart


def run(
    scenario: Source,
    out: str | PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    plugins: Iterable[object] = (),
    report: bool | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: Callable[[int, int], None] | None = None,
    split: int | None = None,
    scheduler: str | None = None,
    warm_up: float | None = None,
) -> Results:
    """Simulate a scenario: a .toml file, its folder, a bundled name or a bare network file.

    Args:
        out: A new or empty folder. Without one, results last only as long as the returned object.
        overrides: Scenario keys, such as `{"market.rule": "lp"}`.
        plugins: Paths of .py files, modules or objects with hooks, besides the installed plug-ins.
        report: Whether to write report.html; by default, only if `out` is given.
        overwrite: Replace earlier results in `out`. Other files there are kept.
        resume: Go on with the run in `out`, given the same arguments; or start it, if there is none.
        progress: Called after each period with the number done and the number in all.
        split: Run it in so many pieces at once, on Dask, and join them. The results say how the seams differ.
        scheduler: The address of a Dask scheduler for the pieces. Default: a local cluster.
        warm_up: Hours that are cleared before each later piece, and dropped. Default: what the units need.

    Raises:
        InputError: The inputs are wrong. Nothing was written.
        RunError: The run stopped part-way. The finished periods are in `out`.
    """
    if resume and (overwrite or out is None):
        cause = "it cannot go with --overwrite." if overwrite else "it needs the folder of the run."
        raise InputError(Problem("--resume", cause, "Leave one out." if overwrite else "Give it as out."))
    report = out is not None if report is None else report
    if (split, scheduler, warm_up) != (None, None, None):
        from gridclear.studies.split.splitting import split_run

        with split_run(scenario, overrides, plugins, split, scheduler, warm_up) as pieces:
            write = partial(pieces.simulate_into, report, progress)
            return into_folder(out, overwrite, pieces.reading, write, resume)
    loaded = Plugins(plugins)
    inputs = ready_to_run(read_scenario(scenario, overrides, loaded), loaded)
    simulate = partial(simulate_into, inputs, loaded, report, progress)
    return into_folder(out, overwrite, inputs.files.values(), simulate, resume)


def simulate_into(
    scenario: Scenario,
    plugins: Plugins,
    report: bool,
    progress: Callable[[int, int], None] | None,
    folder: Path,
) -> None:
    is_finished, checkpoint = False, None
    if holds_results(folder):
        stored = StoredStart(folder, scenario, plugins.versions)
        is_finished, manifest = stored.is_finished, stored.manifest
        checkpoint = None if is_finished else stored.checkpoint(folder)
    if not is_finished:
        if not checkpoint:
            start_afresh(folder, scenario.files.values())
            manifest = manifest_head("run", folder, scenario, plugins.versions)
        store = Store(folder, scenario, manifest, progress, checkpoint)
        with stopping_on_failure(store):
            Simulation(scenario, plugins, store, checkpoint.snapshot if checkpoint else None).run()
            store.flush("finished")
    finish(scenario, plugins, report and not (is_finished and (folder / REPORT).exists()), folder)


@contextmanager
def stopping_on_failure(store: Store) -> Iterator[None]:
    """Keep the finished periods, and say in the manifest why there are no more."""
    try:
        yield
    except BaseException as error:
        store.stop(*why_stopped(error))
        raise


def why_stopped(error: BaseException) -> tuple[str, str]:
    """The status and its cause, for the manifest."""
    if isinstance(error, KeyboardInterrupt):
        return "interrupted", "signal"
    causes = {RunError: "plug-in", OSError: "disk"}
    return "failed", next((causes[kind] for kind in causes if isinstance(error, kind)), "other")


def finish(scenario: Scenario, plugins: Plugins, report: bool, folder: Path) -> None:
    (folder / CHECKPOINT).unlink(missing_ok=True)
    if report:
        from gridclear.studies.stored.reporting import write_report

        return_free_memory()  # the report reads the inputs again
        write_report(Results(folder))
    notify(
        plugins, scenario.clock, scenario.clock.periods, "gridclear_run_finished", folder=folder.absolute()
    )


def check(
    scenario: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    plugins: Iterable[object] = (),
) -> list[Problem]:
    """Every problem found in the inputs; none if the scenario can run. Solves nothing."""
    try:
        read_scenario(scenario, overrides, Plugins(plugins))
    except InputError as error:
        return list(error.problems)
    return []
