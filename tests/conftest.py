import sys

import pytest

from gridclear.cli import main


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
