"""Ctrl-C, and a scheduler's SIGTERM, as a KeyboardInterrupt that never falls inside an import.

There, a compiled library would print it or turn it into an ImportError, and Python's own callbacks drop it.
"""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    usual = {signal.SIGTERM: signal.signal(signal.SIGTERM, _interrupt)}
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a background job ignores it
        usual[signal.SIGINT] = signal.signal(signal.SIGINT, _interrupt)
    try:
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)


def _interrupt(number: int, frame: FrameType | None) -> None:
    """Waits for the end of an import, but only at the first signal."""
    importing = _outermost_import(frame)
    if importing is None or sys.getprofile() is not None:
        sys.setprofile(None)
        raise KeyboardInterrupt

    def on_its_return(frame: FrameType, event: str, value: object) -> None:
        if frame is importing and event == "return":
            raise KeyboardInterrupt  # which also ends the watch

    sys.setprofile(on_its_return)


def _outermost_import(frame: FrameType | None) -> FrameType | None:
    found = None
    while frame:
        if frame.f_code.co_filename == "<frozen importlib._bootstrap>":
            found = frame
        frame = frame.f_back
    return found
