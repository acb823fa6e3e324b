"""A setting for the processes that are ours alone: the command line and the Ray actors."""

import ctypes
import sys

_TRIM_THRESHOLD, _MMAP_MAX = -1, -4  # glibc's names for mallopt


def keep_freed_memory() -> None:
    """Have glibc reuse large arrays' memory, in place of returning it after every batch.

    Faulting those pages in again took up to a third of an audit's time.
    """
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt is not None:
        mallopt(_TRIM_THRESHOLD, 2**30)
        mallopt(_MMAP_MAX, 0)
