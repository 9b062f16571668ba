"""pandapower's JSON files, which pandapower itself reads."""

from importlib import import_module
from pathlib import Path
from typing import Any

from gridclear.errors import InputError, Problem
from gridclear.formats.networks.reader import check_size
from gridclear.formats.text import read_network_text

SUFFIX = ".json"


def read_pandapower(path: Path) -> Any:
    check_size(path)
    text, fix = read_network_text(path)[0], "Write it with pandapower.to_json."
    if "ext_grid" not in text:
        raise InputError(Problem(path, "this JSON holds no pandapower network.", fix))
    try:
        pandapower = import_module("pandapower")
    except ImportError as missing:
        cause = f"reading this needs pandapower, which does not load ({missing})."
        raise InputError(Problem(path, cause, "Run pip install pandapower.")) from None
    try:
        # A controller of the user's own class is left out in any case.
        return pandapower.from_json_string(text, convert=True, ignore_unknown_objects=True)
    except Exception as error:  # pandapower's own code runs here
        cause = f"pandapower cannot read it ({type(error).__name__}: {' '.join(str(error).split())[:200]})."
        raise InputError(Problem(path, cause, fix)) from error
