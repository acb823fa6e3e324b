"""What differs between machines, and settings for the processes that are ours alone."""

import ctypes
import os
import sys
from importlib import metadata

# Apple's Accelerate obeys only its variable, and not threadpoolctl.
ACCELERATE_THREADS = "VECLIB_MAXIMUM_THREADS"
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", ACCELERATE_THREADS)
_TRIM_THRESHOLD, _MMAP_MAX = -1, -4  # glibc's names for mallopt


def keep_freed_memory() -> None:
    """Have glibc reuse large arrays' memory, in place of returning it after every batch.

    Faulting those pages in again took up to a third of an audit's time.
    """
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt is not None:
        mallopt(_TRIM_THRESHOLD, 2**30)
        mallopt(_MMAP_MAX, 0)


def is_ray_job() -> bool:
    """Whether `ray job submit` started this process, which should then use the job's cluster."""
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def ray_keeps_to_loopback() -> bool:
    """Before 2.54, some of its servers listen on every address. Intel Macs have no later one."""
    return tuple(map(int, metadata.version("ray").split(".")[:2])) >= (2, 54)
