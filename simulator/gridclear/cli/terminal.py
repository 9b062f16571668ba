"""Printing, with users' text kept as text."""

import shlex
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gridclear.errors import printable
from gridclear.solvers.effort import Standing, watcher


def say(text: str, error: bool = False) -> None:
    stream = sys.stderr if error else sys.stdout
    encoding = stream.encoding or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding), file=stream)


def command_line(*words: str) -> str:
    """Quoted for this system's shell."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


@contextmanager
def progress_bar(label: str = "Periods") -> Iterator[Callable[[int, int], None] | None]:
    """On a terminal only, so that logs stay clean."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    console = Console(stderr=True)
    if not console.is_terminal:
        yield None
        return
    columns = label, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), "{task.description}"
    with Progress(
        *columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=None)
        watching = watcher.set(lambda standing: bar.update(task, description=_search(standing)))
        try:
            yield lambda done, total: bar.update(task, completed=done, total=total)
        finally:
            watcher.reset(watching)


def _search(standing: Standing | None) -> str:
    if standing is None:
        return ""
    plan = "no plan yet" if standing.gap is None else f"gap {standing.gap:.2%}"
    return f"Commitment: {plan}, work {standing.work:.0f} of {standing.work_limit:g}"
