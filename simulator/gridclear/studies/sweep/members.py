"""One run of a comparison or a sweep, packed so that it can run anywhere."""

import hashlib
import json
import tempfile
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

from gridclear.engine.physics.initialisation import ready_to_run
from gridclear.engine.plugins import PLUGIN_FAULTS, Plugins, describe
from gridclear.engine.scenario import Scenario
from gridclear.errors import InputError, RunError
from gridclear.formats.networks.objects import Source
from gridclear.formats.scenario.document import Document
from gridclear.formats.scenario.reader import read_document, read_scenario
from gridclear.formats.scenario.rule_options import lineage
from gridclear.results.folder import INPUTS, MANIFEST, copy_inputs, with_copies
from gridclear.results.measures import measures_in, write_measures
from gridclear.results.store import library_versions
from gridclear.studies.output import into_folder
from gridclear.studies.simulate import simulate_into
from gridclear.studies.sweep.measuring import Measuring, Sampling


class File(NamedTuple):
    name: str
    content: bytes
    digest: str


@dataclass(frozen=True)
class Member:
    told: dict[str, Any]  # the scenario's name, settings, input hashes and notes, for the manifest
    settings: dict[str, Any]  # as run, naming the copies of the inputs
    files: tuple[File, ...]
    plugin_files: tuple[File, ...]  # named by their paths
    plugin_objects: tuple[object, ...]
    versions: dict[str, str]  # of gridclear and the installed plug-ins
    sampling: Sampling
    salt: str  # what else tells it from a member of another call

    @cached_property
    def fingerprint(self) -> str:
        """Of all that decides its results, and not of where its files lie."""
        digests = [file.digest for file in (*self.files, *self.plugin_files)]
        decisive = [self.settings, digests, self.versions, self.sampling, self.salt]
        return hashlib.sha256(json.dumps(decisive, sort_keys=True).encode()).hexdigest()[:16]

    def seeded(self, seed: int) -> "Member":
        told = self.told | {"settings": self.told["settings"] | {"seed": seed}}
        return replace(self, told=told, settings=self.settings | {"seed": seed})

    def run(self, folder: Path) -> str:
        """Write its results, and last its measures, in place of any in `folder`. Returns why it failed."""
        try:
            with tempfile.TemporaryDirectory(prefix="gridclear-member-") as scratch:
                measuring = Measuring()
                plugins = Plugins([*self._plugin_paths(Path(scratch)), *self.plugin_objects, measuring])
                scenario = self._unpacked(Path(scratch), plugins)
                measuring.begin(scenario, self.sampling)
                simulate = partial(simulate_into, scenario, plugins, False, None)
                measures = measuring.measures(into_folder(folder, True, (), simulate))
            write_measures(folder, [{name: measures.get(name) for name in measures_in([measures])}])
        except (InputError, RunError) as error:
            return str(error)
        except PLUGIN_FAULTS as error:
            return describe(error)
        return ""

    def _plugin_paths(self, scratch: Path) -> Iterable[Path]:
        """The original, if it is here unchanged, so that it finds the files beside it."""
        for index, file in enumerate(self.plugin_files):
            path = Path(file.name)
            try:
                is_here = path.read_bytes() == file.content
            except OSError:
                is_here = False
            if not is_here:
                path = scratch / f"plugin-{index}" / path.name
                path.parent.mkdir()
                path.write_bytes(file.content)
            yield path

    def _unpacked(self, scratch: Path, plugins: Plugins) -> Scenario:
        found = _versions(plugins)
        for name, version in self.versions.items():
            # An installed plug-in that is missing matters only if the scenario names it, which reading finds.
            if found.get(name, version) != version:
                raise RunError(f"the worker has {name} {found[name]}, and the caller {version}.")
        for file in self.files:
            path = scratch / INPUTS / file.name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(file.content)
        (scratch / MANIFEST).touch()  # it stands for the scenario file, which reading hashes
        document = Document(scratch / MANIFEST, data=deepcopy(self.settings))
        return replace(ready_to_run(read_document(document, plugins), plugins), **self.told)


class MemberBuilder:
    """Checks and packs variations of one scenario. Files with the same bytes are held once."""

    def __init__(
        self,
        scenario: Source,
        overrides: Mapping[str, Any] | None,
        plugins: Iterable[object],
        sampling: Sampling,
    ) -> None:
        given = [plugins] if isinstance(plugins, str | PathLike) else list(plugins)
        self._scenario, self._overrides, self._sampling = scenario, overrides or {}, sampling
        self._plugins, self._contents = Plugins(given), dict[str, bytes]()
        paths = dict.fromkeys(Path(each).resolve() for each in given if isinstance(each, str | PathLike))
        self._plugin_files = tuple(self._file(str(path), path) for path in paths)
        self.objects = tuple(each for each in given if not isinstance(each, str | PathLike))
        self.reading: set[Path] = set()
        self._rules_run: set[str] = set()
        # Nothing tells whether an object's code has changed since another call.
        self._salt = uuid4().hex if self.objects else ""

    def pack(self, overrides: Mapping[str, Any]) -> Member:
        """Raises InputError."""
        plugins = self._plugins
        scenario = ready_to_run(
            read_scenario(self._scenario, merged(self._overrides, overrides), plugins), plugins
        )
        self.reading |= set(scenario.files.values())
        self._rules_run |= {
            name for schedule in scenario.schedules for name in lineage(schedule.rule, plugins)
        }
        with tempfile.TemporaryDirectory(prefix="gridclear-member-") as scratch:
            copies = copy_inputs(Path(scratch), scenario.files)
            files = tuple(self._file(name, Path(scratch, INPUTS, name)) for name in sorted(copies.values()))
        return Member(
            told={name: getattr(scenario, name) for name in ("name", "settings", "inputs", "notes")},
            settings=with_copies(scenario.settings, copies),
            files=files,
            plugin_files=self._plugin_files,
            plugin_objects=self.objects,
            versions=_versions(plugins),
            sampling=self._sampling,
            salt=self._salt,
        )

    def without_effect(self, varied: Iterable[str]) -> Iterable[str]:
        """A note for each key that is an option of a rule which nothing packed so far runs."""
        for key in varied:
            section, rule, *_ = *key.split("."), ""
            if section == "rules" and rule and rule not in self._rules_run:
                yield f"Varying {key} changes nothing: the rule {rule} is not run."

    def _file(self, name: str, path: Path) -> File:
        digest = hashlib.sha256(content := path.read_bytes()).hexdigest()
        return File(name, self._contents.setdefault(digest, content), digest)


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


def _versions(plugins: Plugins) -> dict[str, str]:
    return {"gridclear": library_versions()["gridclear"], **plugins.versions}
