"""What comes with gridclear and its plug-ins."""

import inspect
import shutil
import tomllib
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from gridclear.engine.plugins import Plugins
from gridclear.errors import InputError, Problem, suggest
from gridclear.formats.document import SCENARIO_FILE, bundled_scenarios


def available(*, plugins: Iterable[object] = ()) -> dict[str, dict[str, str]]:
    """The bundled `scenarios`, `rules`, `controls` and bidding `strategies`: a line about each."""
    loaded = Plugins(plugins)
    scenarios = {
        name: tomllib.loads((folder / SCENARIO_FILE).read_text("utf-8"))["description"]
        for name, folder in bundled_scenarios().items()
    }
    return {
        "scenarios": scenarios,
        "rules": {name: _first_line(rule) for name, rule in loaded.rules.items()},
        "controls": {name: _first_line(control) for name, control in loaded.controls.items()},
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
            shutil.copyfile(file, target / file.name)  # not its mode: an installed file may be read-only
    except OSError as error:
        raise InputError(
            Problem(target, f"it cannot be written ({error.strerror}).", "Choose another folder.")
        ) from None
    return target / SCENARIO_FILE


def _first_line(kind: type) -> str:
    return inspect.cleandoc(kind.__doc__ or "").split("\n")[0]
