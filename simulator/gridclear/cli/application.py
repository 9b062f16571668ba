"""All commands, and the exit status for each kind of error."""

import sys

from gridclear.cli import contingency as contingency  # each adds its commands
from gridclear.cli import exporting as exporting
from gridclear.cli import network as network
from gridclear.cli import security as security
from gridclear.cli import stats as stats
from gridclear.cli import studies as studies
from gridclear.cli.commands import app as app
from gridclear.cli.terminal import say
from gridclear.errors import InputError, RunError


def execute() -> None:
    try:
        app(prog_name="gridclear")
    except InputError as error:
        count = len(error.problems)
        say(f"{error}\n{count} problem{'s' if count != 1 else ''} found. Nothing was written.", error=True)
        sys.exit(2)
    except RunError as error:
        say(f"Stopped: {error}", error=True)
        sys.exit(1)
