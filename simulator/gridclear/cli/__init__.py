"""The command line: parse, call, print.

Nothing slow is imported before `main` has taken charge of Ctrl-C.
"""

import sys
from typing import Any

from gridclear.cli.signals import stopping_on_signals


def main() -> None:
    """Exit 0 for a finished run, 2 for bad input, and 1 otherwise."""
    try:
        with stopping_on_signals():
            from gridclear.cli.application import execute

            execute()
    except KeyboardInterrupt:
        sys.exit("Stopped: it was interrupted.")


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from gridclear.cli import application

    return application.app
