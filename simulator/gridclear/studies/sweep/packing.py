"""A scenario with its files and plug-ins, packed so that it can run anywhere."""

import hashlib
import tempfile
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import dataclass, replace
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from gridclear.engine.physics.initialisation import ready_to_run
from gridclear.engine.plugins import PLUGIN_FAULTS, Plugins, describe
from gridclear.engine.scenario import Scenario
from gridclear.errors import InputError, Problem, RunError
from gridclear.formats.scenario.document import Document
from gridclear.formats.scenario.reader import read_document
from gridclear.results.folder import INPUTS, MANIFEST, copy_inputs, with_copies
from gridclear.results.store import library_versions


class File(NamedTuple):
    name: str
    content: bytes
    digest: str


@dataclass(frozen=True)
class Packed:
    told: dict[str, Any]  # the scenario's name, settings, input hashes and notes, for the manifest
    settings: dict[str, Any]  # as run, naming the copies of the inputs
    files: tuple[File, ...]
    plugin_files: tuple[File, ...]  # named by their paths
    plugin_objects: tuple[object, ...]
    versions: dict[str, str]  # of gridclear and the installed plug-ins

    def attempt(self, work: Callable[[Scenario, Plugins], None], *observers: object) -> str:
        """Unpack it for some work. Returns why that failed, if it did."""
        try:
            with tempfile.TemporaryDirectory(prefix="gridclear-member-") as scratch:
                plugins = Plugins([*self._plugin_paths(Path(scratch)), *self.plugin_objects, *observers])
                work(self._unpacked(Path(scratch), plugins), plugins)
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


class Packer:
    """Packs scenarios that were read with its `plugins`. Files with the same bytes are held once."""

    def __init__(self, plugins: Iterable[object]) -> None:
        given = [plugins] if isinstance(plugins, str | PathLike) else list(plugins)
        self.plugins, self._contents = Plugins(given), dict[str, bytes]()
        paths = dict.fromkeys(Path(each).resolve() for each in given if isinstance(each, str | PathLike))
        self._plugin_files = tuple(self._file(str(path), path) for path in paths)
        self.objects = tuple(each for each in given if not isinstance(each, str | PathLike))

    def pack(self, scenario: Scenario) -> Packed:
        with tempfile.TemporaryDirectory(prefix="gridclear-member-") as scratch:
            copies = copy_inputs(Path(scratch), scenario.files)
            files = tuple(self._file(name, Path(scratch, INPUTS, name)) for name in sorted(copies.values()))
        return Packed(
            told={name: getattr(scenario, name) for name in ("name", "settings", "inputs", "notes")},
            settings=with_copies(scenario.settings, copies),
            files=files,
            plugin_files=self._plugin_files,
            plugin_objects=self.objects,
            versions=_versions(self.plugins),
        )

    def _file(self, name: str, path: Path) -> File:
        digest = hashlib.sha256(content := path.read_bytes()).hexdigest()
        return File(name, self._contents.setdefault(digest, content), digest)


def require_dask(asker: str, otherwise: str) -> None:
    try:
        import_module("distributed")
    except ImportError as missing:
        fix = f'Run pip install "dask[distributed]", which is the extra gridclear[dask]; or {otherwise}.'
        raise InputError(Problem(asker, f"this needs Dask, which does not load ({missing}).", fix)) from None


def _versions(plugins: Plugins) -> dict[str, str]:
    return {"gridclear": library_versions()["gridclear"], **plugins.versions}
