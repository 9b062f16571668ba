"""The command line: parse, call, print."""

import signal
import sys

from gridclear.cli import contingency as contingency  # each adds its commands
from gridclear.cli import exporting as exporting
from gridclear.cli import network as network
from gridclear.cli import security as security
from gridclear.cli import stats as stats
from gridclear.cli import studies as studies
from gridclear.cli.commands import app
from gridclear.cli.terminal import say
from gridclear.errors import InputError, RunError


def main() -> None:
    """Exit 0 for a finished run, 2 for bad input, and 1 otherwise."""
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)  # a scheduler's Ctrl-C
    try:
        app(prog_name="gridclear")
    except InputError as error:
        count = len(error.problems)
        say(f"{error}\n{count} problem{'s' * (count != 1)} found. Nothing was written.", error=True)
        sys.exit(2)
    except RunError as error:
        say(f"Stopped: {error}", error=True)
        sys.exit(1)
    finally:
        signal.signal(signal.SIGTERM, usual)
