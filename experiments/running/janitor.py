"""Clears an embedded cluster away if the process that started it is killed.

Some of Ray's agents outlive a driver that gets SIGKILL. This runs as a script beside the cluster,
notes its processes, and acts when its standard input, a pipe from the driver, closes.
"""

import shutil
import sys
import threading
import time
from collections.abc import Collection
from contextlib import suppress

import psutil


def started_with(home: str, driver: psutil.Process) -> list[psutil.Process]:
    """The driver's children that were given the private `home`, and all that they started."""
    found = []
    with suppress(psutil.Error):
        for child in driver.children():
            with suppress(psutil.Error):
                if child.environ().get("HOME") == home:
                    found += [child, *child.children(recursive=True)]
    return found


def survivors(processes: Collection[psutil.Process], grace: float) -> list[psutil.Process]:
    """Return those that still run after `grace` seconds.

    `psutil.wait_procs` would raise if a thread has taken the id of one that ended.
    """
    deadline = time.monotonic() + grace
    while (alive := list(filter(_is_alive, processes))) and time.monotonic() < deadline:
        time.sleep(0.02)
    return alive


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def clear_away(processes: Collection[psutil.Process], home: str) -> None:
    """psutil remembers when each process began, so a reused process id is left alone."""
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
    survivors(processes, grace=0.2)
    shutil.rmtree(home, ignore_errors=True)


if __name__ == "__main__":
    private_home, parent, seen = sys.argv[1], psutil.Process(int(sys.argv[2])), set()
    pause = 0.5  # it grows, since the processes that outlive a driver all start early
    reader = threading.Thread(target=sys.stdin.read, daemon=True)  # Windows cannot select a pipe
    reader.start()
    while reader.is_alive():
        seen.update(started_with(private_home, parent))
        reader.join(pause)
        pause = min(pause * 1.2, 10.0)
    clear_away(seen, private_home)
