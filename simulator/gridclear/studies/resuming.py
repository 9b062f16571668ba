"""Whether a stored run may go on, and from where."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from gridclear.engine.scenario import Scenario
from gridclear.errors import InputError, Problem, Problems
from gridclear.formats.temporary_files import shown
from gridclear.results.checkpoint import Checkpoint, read_checkpoint
from gridclear.results.checksums import OF_FILES, OF_PARTS, Verifier
from gridclear.results.damaged_files import require_sound
from gridclear.results.folder import START_AGAIN, head_files, part_name, read_manifest
from gridclear.results.store import LIBRARIES, versions

ABSENT = "absent"


class Change(NamedTuple):
    name: str
    cause: str
    is_plugin: bool = False
    is_library: bool = False


class StoredStart:
    """The run in a folder, if the one that is asked for may go on with it. Raises InputError if not."""

    def __init__(
        self,
        folder: Path,
        scenario: Scenario,
        plugins: dict[str, str],
        split: Mapping[str, Any] | None = None,
    ) -> None:
        manifest = self.manifest = read_manifest(folder)
        if manifest["study"] != "run":
            cause = f"these are results of {manifest['study']}, which cannot be resumed."
            raise InputError(Problem(folder, cause, f"Choose another folder. {START_AGAIN}"))
        self._scenario, self._plugins = scenario, plugins
        self._changed = _changes(manifest, scenario, plugins)
        if (then := _as_typed(manifest.get("split"))) != (now := _as_typed(split)):
            cause = f"the run was started {then}, and is now asked for {now}."
            raise InputError(Problem("--resume", cause, f"To resume, make it as it was. {START_AGAIN}"))
        self.is_finished = manifest["progress"]["status"] == "finished"
        for path in head_files(folder, manifest):
            checksum = manifest.get(OF_FILES, {}).get(path.relative_to(folder).as_posix())
            Verifier(START_AGAIN).require(path, checksum)
        if self.is_finished:
            require_parts(folder, manifest.get("parts", {}), manifest.get(OF_PARTS, {}))

    def checkpoint(self, folder: Path) -> Checkpoint | None:
        """Of the run, or of one of its pieces. The manifest then says what has changed from there on."""
        if checkpoint := read_checkpoint(folder, self._scenario):
            require_parts(folder, checkpoint.parts, checkpoint.checksums)
            self.note_changes(checkpoint.snapshot.state.period, checkpoint.snapshot.unsaved)
        return checkpoint

    def note_changes(self, period: int, unsaved: Iterable[str] = ()) -> None:
        """Whatever may set a resumed run apart from an unbroken one."""
        resumed = f"The run resumed at period {period + 1:,}"
        notes = [
            *self.manifest["notes"],
            *(f"{resumed}, with a change to {change.name}: {change.cause}" for change in self._changed),
            *(f"{resumed}, without {what}, which is not plain data." for what in unsaved),
        ]
        now = {"inputs": self._scenario.inputs, "versions": versions(self._plugins)}
        self.manifest |= {"notes": list(dict.fromkeys(notes)), **now}


def _as_typed(split: Mapping[str, Any] | None) -> str:
    if split is None:
        return "without --split"
    return f"with --split {len(split['pieces'])} --warm-up {split['warm_up_hours']:.10g}"


def _changes(manifest: dict[str, Any], scenario: Scenario, plugins: dict[str, str]) -> list[Change]:
    """How this run differs from the stored one. Refuses if it is another run, rather than a mended one."""
    found = [
        Change(key, f"this setting was {then}, and is now {now}.")
        for key, then, now in _differences(manifest["settings"], scenario.settings)
    ]
    made = {path.name for path in scenario.files.values() if shown(path) != path}
    for name, then, now in _differences(manifest["inputs"], scenario.inputs):
        what = "was not part of the run" if then == ABSENT else "has changed"
        what = "was part of the run, and is not given now" if now == ABSENT else what
        whose = " (made from Python objects, or from the RTS-GMLC data)" if name in made else ""
        found.append(Change(name, f"this file{whose} {what}.", name.endswith(".py")))
    for name, then, now in _differences(manifest["versions"], versions(plugins)):
        is_library = name != "gridclear" and name in (*LIBRARIES, "python")
        cause = f"its version was {then}, and is now {now}."
        found.append(Change(name, cause, name not in (*LIBRARIES, "python"), is_library))
    problems, is_mended = Problems(), manifest["progress"].get("cause") == "plug-in"
    for change in found:
        if not (change.is_library or (change.is_plugin and is_mended)):
            fix = f"To resume, make it as it was. {START_AGAIN}"
            problems.add(Problem("--resume", change.cause, fix, key=change.name))
    problems.raise_any()
    return found


def require_parts(folder: Path, counts: Mapping[str, int], checksums: Mapping[str, str]) -> None:
    for table, count in counts.items():
        for number, checksum in zip_longest(range(count), checksums.get(table, "").split()[:count]):
            if checksum:
                Verifier(START_AGAIN).require(folder / table / part_name(number), checksum)
            else:
                require_sound(folder / table / part_name(number), START_AGAIN)


def _differences(then: Any, now: Any, key: str = "") -> Iterator[tuple[str, str, str]]:
    """Dotted keys, each with its two values as text."""
    if isinstance(then, list) and isinstance(now, list):
        then, now = dict(enumerate(then, 1)), dict(enumerate(now, 1))
    if isinstance(then, Mapping) and isinstance(now, Mapping):
        for name in {**then, **now}:
            yield from _differences(then.get(name, ...), now.get(name, ...), f"{key}.{name}" if key else name)
    elif then != now:
        yield key, ABSENT if then is ... else repr(then), ABSENT if now is ... else repr(now)
