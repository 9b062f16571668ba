"""Whether a stored run may go on, and from where."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from gridclear.engine.scenario import Scenario
from gridclear.errors import InputError, Problem, Problems
from gridclear.formats.temporary_files import shown
from gridclear.results.checkpoint import Checkpoint, read_checkpoint
from gridclear.results.damaged_files import require_sound
from gridclear.results.folder import START_AGAIN, part_name, read_manifest
from gridclear.results.store import LIBRARIES, versions

ABSENT = "absent"


class Change(NamedTuple):
    name: str
    cause: str
    is_plugin: bool = False
    is_library: bool = False


def resumption(
    folder: Path, scenario: Scenario, plugins: dict[str, str]
) -> tuple[bool, Checkpoint | None, dict[str, Any]]:
    """Whether the stored run is finished, where it goes on if not, and its manifest from then on."""
    manifest = read_manifest(folder)
    if manifest["study"] != "run":
        cause = f"these are results of {manifest['study']}, which cannot be resumed."
        raise InputError(Problem(folder, cause, f"Choose another folder. {START_AGAIN}"))
    changed, is_finished = _changes(manifest, scenario, plugins), manifest["progress"]["status"] == "finished"
    if is_finished:
        _require_parts(folder, manifest.get("parts", {}))
    if checkpoint := None if is_finished else read_checkpoint(folder, scenario):
        _require_parts(folder, checkpoint.parts)
        notes = dict.fromkeys([*manifest["notes"], *_notes(checkpoint, changed)])
        manifest |= {"notes": list(notes), "inputs": scenario.inputs, "versions": versions(plugins)}
    return is_finished, checkpoint, manifest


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


def _require_parts(folder: Path, counts: Mapping[str, int]) -> None:
    for table, count in counts.items():
        for number in range(count):
            require_sound(folder / table / part_name(number), START_AGAIN)


def _notes(checkpoint: Checkpoint, changed: list[Change]) -> list[str]:
    """Whatever may set a resumed run apart from an unbroken one."""
    resumed = f"The run resumed at period {checkpoint.snapshot.state.period + 1:,}"
    return [
        *(f"{resumed}, with a change to {change.name}: {change.cause}" for change in changed),
        *(f"{resumed}, without {what}, which is not plain data." for what in checkpoint.snapshot.unsaved),
    ]


def _differences(then: Any, now: Any, key: str = "") -> Iterator[tuple[str, str, str]]:
    """Dotted keys, each with its two values as text."""
    if isinstance(then, list) and isinstance(now, list):
        then, now = dict(enumerate(then, 1)), dict(enumerate(now, 1))
    if isinstance(then, Mapping) and isinstance(now, Mapping):
        for name in {**then, **now}:
            yield from _differences(then.get(name, ...), now.get(name, ...), f"{key}.{name}" if key else name)
    elif then != now:
        yield key, ABSENT if then is ... else repr(then), ABSENT if now is ... else repr(now)
