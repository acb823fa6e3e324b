"""What a private cluster changes inside Ray. These are private names of Ray's.

Where a later Ray lacks one of them, that change is skipped.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

# No one reads the autoscaler's status, the dashboard or forwarded logs. Each is a Python process,
# and together they are a third of the time that Ray takes to start.
_UNUSED_SERVICES = ("start_monitor", "start_api_server", "start_log_monitor")


@contextmanager
def trimmed_ray() -> Iterator[None]:
    from ray._private import node, ray_constants, worker

    with ExitStack() as undo:

        def change(owner: Any, name: str, new: Callable[[Any], Any]) -> None:
            if hasattr(owner, name):
                undo.callback(setattr, owner, name, getattr(owner, name))
                setattr(owner, name, new(getattr(owner, name)))

        # If the caller imported Ray before us, it has read RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER.
        change(ray_constants, "ENABLE_RAY_CLUSTER", lambda _: False)
        # We say ourselves, in one line, that a worker was lost.
        change(worker, "_worker_logs_enabled", lambda _: False)
        for service in _UNUSED_SERVICES:
            change(node.Node, service, lambda _: lambda *args, **options: None)
        change(node.Node, "start_ray_processes", _until_registered)
        change(node.Node, "kill_all_processes", _without_grace)
        yield


def _until_registered(start: Callable[[Any], None]) -> Callable[[Any], None]:
    """Ray looks for its new node once a second, so look sooner. Failures are left for it to see."""

    def start_and_wait(node: Any) -> None:
        start(node)
        deadline = time.monotonic() + 5
        with suppress(Exception):
            while time.monotonic() < deadline and not node.get_gcs_client().get_all_node_info():
                time.sleep(0.03)

    return start_and_wait


def _without_grace(kill: Callable[..., None]) -> Callable[..., None]:
    """The cluster has nothing to save, so it need not be given seconds in which to end."""
    return lambda node, **options: kill(node, **{**options, "allow_graceful": False})
