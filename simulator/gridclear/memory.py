"""Keeping the peak of a long run's memory down."""

import ctypes
import sys

MANY_ENTRIES = 100_000  # of a program's matrix; a smaller one's solve takes too little memory to matter


def return_free_memory() -> None:
    """Before a step that needs much. glibc keeps what a thread has freed where no other thread can use it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
