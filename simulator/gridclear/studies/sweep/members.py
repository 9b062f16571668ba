"""One run of a comparison or a sweep."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from uuid import uuid4

from gridclear.engine.physics.initialisation import ready_to_run
from gridclear.engine.plugins import Plugins
from gridclear.engine.scenario import Scenario
from gridclear.formats.networks.objects import Source
from gridclear.formats.scenario.reader import read_scenario
from gridclear.formats.scenario.rule_options import lineage
from gridclear.results.folder import MANIFEST
from gridclear.results.folder_lock import start_afresh
from gridclear.results.measures import TABLE, measures_in, write_measures
from gridclear.studies.output import into_folder
from gridclear.studies.simulate import simulate_into
from gridclear.studies.sweep.measuring import Measuring, Sampling
from gridclear.studies.sweep.packing import Packed, Packer


@dataclass(frozen=True)
class Member:
    packed: Packed
    sampling: Sampling
    salt: str  # what else tells it from a member of another call

    @property
    def told(self) -> dict[str, Any]:
        return self.packed.told

    @property
    def settings(self) -> dict[str, Any]:
        return self.packed.settings

    @cached_property
    def fingerprint(self) -> str:
        """Of all that decides its results, and not of where its files lie."""
        packed = self.packed
        digests = [file.digest for file in (*packed.files, *packed.plugin_files)]
        decisive = [packed.settings, digests, packed.versions, self.sampling, self.salt]
        return hashlib.sha256(json.dumps(decisive, sort_keys=True).encode()).hexdigest()[:16]

    def seeded(self, seed: int) -> "Member":
        told = self.told | {"settings": self.told["settings"] | {"seed": seed}}
        settings = self.packed.settings | {"seed": seed}
        return replace(self, packed=replace(self.packed, told=told, settings=settings))

    def run(self, folder: Path) -> str:
        """Write its results, and last its measures, in place of any in `folder`. Returns why it failed."""
        measuring = Measuring()

        def work(scenario: Scenario, plugins: Plugins) -> None:
            measuring.begin(scenario, self.sampling)
            simulate = partial(simulate_into, scenario, plugins, False, None)
            results = into_folder(folder, True, (), simulate)
            measures = measuring.measures(results)
            row = {name: measures.get(name) for name in measures_in([measures])}
            write_measures(folder, results.manifest, [row])

        return self.packed.attempt(work, measuring)

    def resumed(self, folder: Path) -> "Member":
        return self

    def receive(self, files: list[str], draft: Path, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        start_afresh(folder)
        # The measures come last, as they mark a member as finished.
        for path in sorted(files, key=lambda path: (path.startswith(f"{TABLE}/"), path == MANIFEST)):
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (draft / path).replace(folder / path)


class MemberBuilder:
    """Checks and packs variations of one scenario."""

    def __init__(
        self,
        scenario: Source,
        overrides: Mapping[str, Any] | None,
        plugins: Iterable[object],
        sampling: Sampling,
    ) -> None:
        self._scenario, self._overrides, self._sampling = scenario, overrides or {}, sampling
        self._packer = Packer(plugins)
        self.objects, self.plugins = self._packer.objects, self._packer.plugins
        self.reading: set[Path] = set()
        self._rules_run: set[str] = set()
        # Nothing tells whether an object's code has changed since another call.
        self._salt = uuid4().hex if self.objects else ""

    def pack(self, overrides: Mapping[str, Any]) -> Member:
        """Raises InputError."""
        plugins = self.plugins
        scenario = ready_to_run(
            read_scenario(self._scenario, merged(self._overrides, overrides), plugins), plugins
        )
        self.reading |= set(scenario.files.values())
        self._rules_run |= {
            name for schedule in scenario.schedules for name in lineage(schedule.rule, plugins)
        }
        return Member(self._packer.pack(scenario), self._sampling, self._salt)

    def without_effect(self, varied: Iterable[str]) -> Iterable[str]:
        """A note for each key that is an option of a rule which nothing packed so far runs."""
        for key in varied:
            section, rule, *_ = *key.split("."), ""
            if section == "rules" and rule and rule not in self._rules_run:
                yield f"Varying {key} changes nothing: the rule {rule} is not run."


def merged(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """Overrides, of which the second apply last.

    >>> merged({"market": {"rule": "ac", "price_cap": 9}, "seed": 1}, {"market": {"rule": "lp"}})
    {'seed': 1, 'market': {'price_cap': 9, 'rule': 'lp'}}
    """
    both = dict(first)
    for key, value in second.items():
        before = both.pop(key, None)
        nested = isinstance(before, Mapping) and isinstance(value, Mapping) and value
        both[key] = merged(before, value) if nested else value
    return both
