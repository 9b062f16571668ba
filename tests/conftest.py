import sys
from importlib.metadata import entry_points
from types import SimpleNamespace

import pytest

from gridclear.cli import main
from gridclear.engine import plugins


@pytest.fixture(scope="session", autouse=True)
def installed_plugins_are_looked_for_once():
    """Reading every package's metadata is a sixth of a small run."""
    found = [
        SimpleNamespace(
            name=entry.name,
            value=entry.value,
            load=entry.load,
            dist=SimpleNamespace(name=entry.dist.name, version=entry.dist.version),
        )
        for entry in entry_points(group="gridclear")
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plugins, "entry_points", lambda group: found)
        yield


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run the command line in `tmp_path`; gives the exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["gridclear", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run
