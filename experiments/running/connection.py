"""Starting Ray so that it stays on this machine, or joining a cluster. Nothing else starts Ray.

By default Ray learns its own address by way of a public DNS server's, and asks cloud metadata
services where it runs, even with usage statistics and the dashboard off. Two variables, a loopback
node address and a private home with an empty `ray_bootstrap_config.yaml` stop both.
"""

import logging
import os
import secrets
import shutil
import signal
import site
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil

from rlamech.core.errors import InputError, RunError
from rlamech.experiments.running import janitor
from rlamech.experiments.running.work import Placement

REAL_HOME = "RLAMECH_REAL_HOME"  # workers put this back before they run any user's code
_TOKEN = secrets.token_hex(32)  # Ray keeps the first token that a process uses
_QUIET: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}


@contextmanager
def ray_connection(placement: Placement) -> Iterator[None]:
    """A Ray that is running is used as it is."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield
        return
    address = placement.address
    with embedded_ray(placement.workers or 1) if address is None else _joined(address):
        yield


@contextmanager
def embedded_ray(cpus: int) -> Iterator[None]:
    """A private cluster on loopback, which leaves no process and no file behind."""
    settings = {
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN", _TOKEN),
    }
    for_ray_alone = {
        REAL_HOME: str(Path.home()),
        "PYTHONUSERBASE": site.getuserbase(),
        **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    }
    with _environment(settings), _private_home() as home, _one_machine():
        import ray

        try:
            with _environment({**for_ray_alone, "HOME": str(home)}):
                ray.init(
                    address="local",
                    num_cpus=cpus,
                    num_gpus=0,
                    include_dashboard=False,
                    _node_ip_address="127.0.0.1",
                    _temp_dir=str(home),
                    **_QUIET,
                )
            yield
        finally:
            with _uninterrupted():
                started = janitor.started_with(str(home), psutil.Process())
                ray.shutdown()
                janitor.clear_away(started, str(home))


@contextmanager
def _one_machine() -> Iterator[None]:
    """Ray reads RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER once, as it is imported, and has no public way
    to change it later. So if the caller has imported Ray already, its private copy is set."""
    is_imported = "ray" in sys.modules
    constants: Any = sys.modules.get("ray._private.ray_constants")
    if is_imported and not hasattr(constants, "ENABLE_RAY_CLUSTER"):
        raise RunError(
            "this version of Ray cannot be kept to this machine once it is imported. Import it "
            "later, or start it yourself before the run."
        )
    if not is_imported:
        yield
        return
    before, constants.ENABLE_RAY_CLUSTER = constants.ENABLE_RAY_CLUSTER, False
    try:
        yield
    finally:
        constants.ENABLE_RAY_CLUSTER = before


@contextmanager
def _joined(address: str) -> Iterator[None]:
    if address == "local":
        raise InputError("for a private cluster on this machine, give workers and no Ray address")
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if address != "auto":
        if not (host and port.isdigit() and int(port) < 2**16):
            raise InputError(f"the Ray address {address!r} must be 'auto' or HOST:PORT")
        try:  # Ray itself would go on trying for many minutes
            socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
        except OSError as error:
            raise RunError(f"no Ray cluster answers at {address}: {error}") from None
    is_loopback = host in ("localhost", "[::1]") or host.startswith("127.")
    with _environment({"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"} if is_loopback else {}):
        import ray

        try:
            try:
                ray.init(address=address, **_QUIET)
            except Exception as error:
                raise RunError(f"cannot join the Ray cluster at {address}: {error}") from None
            yield
        finally:
            ray.shutdown()


@contextmanager
def _environment(settings: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """A second Ctrl-C must not cut the clean-up short."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


@contextmanager
def _private_home() -> Iterator[Path]:
    # Socket paths are limited to about 100 bytes, which a long TMPDIR would break.
    home = tempfile.mkdtemp(prefix="rlamech-", dir="/tmp" if os.name == "posix" else None)
    (Path(home) / "ray_bootstrap_config.yaml").write_text("{}\n")
    command = [sys.executable, "-P", janitor.__file__, home, str(os.getpid())]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as standby:
        try:
            yield Path(home)
        finally:
            standby.kill()
            shutil.rmtree(home, ignore_errors=True)
