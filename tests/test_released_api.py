"""What release 0.1.0 exported keeps its name, its import path, its members and its arguments."""

import inspect
import json
import pkgutil
import subprocess
import sys
from importlib import import_module

import pytest

import gridclear
from support.paths import DATA

RELEASED = json.loads((DATA / "released_api.json").read_text())
"""By module and name: the arguments of the object itself under "", and of each public member."""


def members(kind):
    """With the fields that are only annotated, and the attributes that `__init__` sets."""
    declared = {name for base in kind.__mro__ for name in inspect.get_annotations(base)}
    code = getattr(kind.__init__, "__code__", None)
    return {*dir(kind), *declared, *(code.co_names if code else ())}


@pytest.mark.parametrize("module_name", RELEASED)
def test_released_names_are_kept(module_name):
    module = import_module(module_name)
    for name, released in RELEASED[module_name].items():
        exported = getattr(module, name)
        assert name in getattr(module, "__all__", [name])
        for member, arguments in released.items():
            assert not member or member in members(exported), f"{name}.{member}"
            if arguments:
                now = inspect.signature(getattr(exported, member) if member else exported).parameters
                assert [each for each in now if each in arguments] == arguments, f"{name}.{member}"


def test_no_module_hides_an_exported_function():
    """Importing `gridclear.x` binds `x` in `gridclear`, over whatever was exported by that name."""
    assert not {module.name for module in pkgutil.iter_modules(gridclear.__path__)} & set(gridclear.__all__)


@pytest.mark.parametrize(
    "first", ["pass", "import gridclear.reports.notebook", "from gridclear import report"]
)
def test_report_is_the_function_in_any_order_of_imports(first):
    script = (
        f"{first}\n"
        "import gridclear, inspect\n"
        "before = gridclear.report\n"
        "import gridclear.reports.notebook\n"
        "from gridclear import report\n"
        "assert inspect.isfunction(report) and report is before is gridclear.report\n"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
