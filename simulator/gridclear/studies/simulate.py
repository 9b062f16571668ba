"""Running and checking a scenario."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from gridclear.engine.commissioning import ready_to_run
from gridclear.engine.plugins import Plugins
from gridclear.engine.scenario import Scenario
from gridclear.engine.simulation import Simulation
from gridclear.errors import InputError, Problem
from gridclear.formats.scenario import read_scenario
from gridclear.results.reader import Results
from gridclear.results.store import Store
from gridclear.studies.output import into_folder


def run(
    scenario: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    plugins: Iterable[object] = (),
    report: bool | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """Simulate a scenario: a .toml file, its folder, a bundled name or a bare network file.

    Args:
        out: A new or empty folder. Without one, results last only as long as the returned object.
        overrides: Scenario keys, such as `{"market.rule": "lp"}`.
        plugins: Paths of .py files, modules or objects with hooks, besides the installed plug-ins.
        report: Whether to write report.html; by default, only if `out` is given.
        overwrite: Replace earlier results in `out`. Other files there are kept.
        progress: Called after each period with the number done and the number in all.

    Raises:
        InputError: The inputs are wrong. Nothing was written.
        RunError: The run stopped part-way. The finished periods are in `out`.
    """
    loaded = Plugins(plugins)
    inputs = ready_to_run(read_scenario(scenario, overrides, loaded), loaded)
    report = out is not None if report is None else report
    simulate = partial(_simulate, inputs, loaded, report, progress)
    return into_folder(out, overwrite, inputs.files.values(), simulate)


def _simulate(
    scenario: Scenario,
    plugins: Plugins,
    report: bool,
    progress: Callable[[int, int], None] | None,
    folder: Path,
) -> None:
    store = Store(folder, scenario, plugins.versions, progress)
    try:
        simulation = Simulation(scenario, plugins, store)
        simulation.run()
    except BaseException as error:
        with suppress(OSError):
            store.flush("interrupted" if isinstance(error, KeyboardInterrupt) else "failed")
        raise
    store.flush("finished")
    if report:
        from gridclear.results.report import write_report

        write_report(Results(folder))
    simulation.notify("gridclear_run_finished", folder=folder.absolute())


def check(
    scenario: str | PathLike[str],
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
