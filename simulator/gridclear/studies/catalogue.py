"""What comes with gridclear and its plug-ins."""

import inspect
import tomllib
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from gridclear.engine.plugins import Plugins
from gridclear.errors import InputError, Problem, suggest
from gridclear.formats.scenario.document import SCENARIO_FILE, bundled_scenarios


def available(*, plugins: Iterable[object] = ()) -> dict[str, dict[str, str]]:
    """A line about each bundled scenario, and about all that plug-ins supply, by kind."""
    loaded = Plugins(plugins)
    scenarios = {
        name: tomllib.loads((folder / SCENARIO_FILE).read_text("utf-8"))["description"]
        for name, folder in bundled_scenarios().items()
    }
    return {"scenarios": scenarios, **described(loaded)}


def described(loaded: Plugins) -> dict[str, dict[str, str]]:
    return {
        "rules": {name: _first_line(rule) for name, rule in loaded.rules.items()},
        "settlements": {name: _first_line(rule) for name, rule in loaded.settlements.items()},
        "controls": {name: _first_line(control) for name, control in loaded.controls.items()},
        "extensions": {name: _first_line(extension) for name, extension in loaded.extensions.items()},
        "formats": {name: _first_line(each) for name, each in loaded.formats.items()},
        "strategies": {name: _first_line(strategy) for name, strategy in loaded.strategies.items()},
    }


def new(name: str, folder: str | PathLike[str]) -> Path:
    """Copy a bundled scenario into a new or empty folder, and return its scenario file."""
    bundled, target = bundled_scenarios(), Path(folder)
    if name not in bundled:
        raise InputError(Problem(name, "there is no such bundled scenario.", suggest(name, bundled)))
    try:
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise InputError(
                Problem(target, "other files are already there.", "Choose a new or an empty folder.")
            )
        target.mkdir(parents=True, exist_ok=True)
        for file in filter(Path.is_file, bundled[name].iterdir()):
            with (target / file.name).open("xb") as copy:  # fails if another command got here first
                copy.write(file.read_bytes())
    except OSError as error:
        raise InputError(
            Problem(target, f"it cannot be written ({error.strerror}).", "Choose another folder.")
        ) from None
    return target / SCENARIO_FILE


def _first_line(kind: type) -> str:
    return inspect.cleandoc(kind.__doc__ or "").split("\n")[0]
