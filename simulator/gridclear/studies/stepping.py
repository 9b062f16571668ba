"""A run that its caller advances, one dispatch period at a time."""

import tempfile
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from shutil import rmtree
from typing import Any, Self

import numpy as np

from gridclear.agents.bidders import checked_bid
from gridclear.engine.physics.initialisation import ready_to_run
from gridclear.engine.plugins import Plugins
from gridclear.engine.records import PeriodRecord
from gridclear.engine.scenario import Scenario
from gridclear.engine.simulation import Simulation
from gridclear.errors import InputError, Problem, RunError, suggest
from gridclear.formats.networks.objects import Source
from gridclear.formats.scenario.reader import read_scenario
from gridclear.market.offers import Offers
from gridclear.results.folder_lock import claimed
from gridclear.results.store import Store, manifest_head
from gridclear.settlement.accounts import Statement
from gridclear.studies.results import Results
from gridclear.studies.simulate import finish, stopping_on_failure

Bands = Sequence[tuple[float, float]]


def start(
    scenario: Source,
    out: str | PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    plugins: Iterable[object] = (),
    overwrite: bool = False,
) -> "Run":
    """Open a run before its first period. The arguments are those of `run`."""
    loaded = Plugins(plugins)
    return Run(ready_to_run(read_scenario(scenario, overrides, loaded), loaded), loaded, out, overwrite)


class Run:
    """Use it in a `with` block, or call `close`, if it may be left before its last period."""

    def __init__(
        self, scenario: Scenario, plugins: Plugins, out: str | PathLike[str] | None, overwrite: bool
    ) -> None:
        self._scenario, self._plugins, self._has_report = scenario, plugins, out is not None
        self._folder = _Folder(out)
        with ExitStack() as held:
            held.enter_context(claimed(self._folder.path, overwrite, scenario.files.values()))
            manifest = manifest_head("run", self._folder.path, scenario, plugins.versions)
            self._store = Store(self._folder.path, scenario, manifest, None)
            with stopping_on_failure(self._store):
                self._simulation = Simulation(scenario, plugins, self._store)
            self._held: ExitStack | None = held.pop_all()
        self.statement: Statement | None = None
        """Of the trading period that the last step has ended, if it has ended one."""

    @property
    def done(self) -> bool:
        return self._held is None

    def step(self) -> PeriodRecord | None:
        """Clear, meter and settle the next dispatch period. None once there is no other."""
        if self._held is None:
            return None
        try:
            with stopping_on_failure(self._store):
                period, self.statement = self._simulation.step()
                if period.index + 1 < self._scenario.clock.periods:
                    return period
                self._store.flush("finished")
            finish(self._scenario, self._plugins, self._has_report, self._folder.path)
        except BaseException:
            self._release()
            raise
        self._release()
        return period

    def offer(self, owner: str, bands: Mapping[str, Bands] | None) -> None:
        """From the next period on, these of the owner's units offer these (MW, $/MWh), in every market.

        Its other units, and all of them after `None`, offer as the scenario has it.
        MW that consume are negative.
        """
        fleet = self._scenario.units
        owned = np.array([each.casefold() == owner.casefold() for each in fleet.owner])
        if not owned.any():
            raise InputError(
                Problem("offer", f"no unit has the owner {owner!r}.", suggest(owner, fleet.owner))
            )
        bands, own = bands or {}, [name for name, is_own in zip(fleet.name, owned, strict=True) if is_own]
        for name in bands.keys() - set(own):
            raise InputError(Problem("offer", f"{owner} has no unit {name!r}.", suggest(name, own)))
        try:
            rows = [(fleet.position[name], *band) for name in own for band in bands.get(name, ())]
            unit, mw, price = np.array(rows, float).reshape(len(rows), 3).T
            no_load_cost = self._simulation.state.own_offers.fixed_cost
            offers = checked_bid(Offers(unit.astype(np.int64), mw, price, 0 * mw, no_load_cost), owned)
        except (TypeError, ValueError) as error:
            fix = "Give pairs of MW and $/MWh, with prices that rise with output."
            raise InputError(Problem("offer", f"these bands cannot be cleared: {error}.", fix)) from None
        self._simulation.steer(owned, np.isin(fleet.name, list(bands)), offers)

    def close(self) -> None:
        """Stop here. The finished periods are kept."""
        if self._held is not None:
            self._store.stop("interrupted", "caller")
            self._release()

    @property
    def results(self) -> Results:
        if not self.done:
            raise RunError("the run is still open; step it to its end, or close it")
        results = Results(self._folder.path)
        weakref.finalize(results, id, self._folder)  # a temporary folder lasts as long as either does
        return results

    def _release(self) -> None:
        if self._held is not None:
            self._held.close()
        self._held = None

    def __iter__(self) -> Iterator[PeriodRecord]:
        return iter(self.step, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Folder:
    def __init__(self, out: str | PathLike[str] | None) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="gridclear-") if out is None else out)
        if out is None:
            weakref.finalize(self, rmtree, self.path, ignore_errors=True)
