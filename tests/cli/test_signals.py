"""Ctrl-C while the command is still loading its libraries."""

import os
import subprocess
import sys

import pytest

# The signal comes as the module is looked for, which may be from within a compiled library's own import.
INTERRUPTED_IMPORT = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs inherit none

class Finder:
    def find_spec(self, name, path, target=None):
        if name == MODULE:
            sys.meta_path.remove(self)
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError("initialization failed")  # as such a library does

sys.meta_path.insert(0, Finder())
from gridclear.cli import main
main()
"""


@pytest.mark.parametrize("module", ["typer", "gridclear.errors", "numpy", "highspy", "gridclear_rules"])
def test_ctrl_c_during_start_up_gives_no_traceback(module, tmp_path):
    script = INTERRUPTED_IMPORT.replace("MODULE", repr(module))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-c", script, "run", "three-bus"]
    ran = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert ran.returncode == 1 and ran.stderr.startswith("Stopped: it was interrupted.")
    assert "Traceback" not in ran.stderr and not list(tmp_path.iterdir())
