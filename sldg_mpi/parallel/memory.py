"""A rank's own memory."""

import ctypes


def release_freed_memory() -> None:
    """glibc keeps freed memory, in holes that the next large arrays may not fit."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
