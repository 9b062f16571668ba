"""Keeping Ctrl-C out of the middle of a write."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def interrupts_held() -> Iterator[None]:
    """A first SIGINT or SIGTERM that Python handles waits for the end of the block. A second does not."""
    is_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM) if is_main}
    usual: dict[int, Any] = {number: handler for number, handler in handlers.items() if callable(handler)}
    held: list[int] = []

    def hold(number: int, frame: Any) -> None:
        if held:
            usual[held.pop()](number, frame)
        else:
            held.append(number)

    try:
        for number in usual:
            signal.signal(number, hold)
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
    if held:
        usual[held[0]](held[0], None)
