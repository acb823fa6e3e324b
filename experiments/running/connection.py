"""Starting Ray so that it stays on this machine, or joining a cluster. Nothing else starts Ray.

By default Ray learns its own address by way of a public DNS server's, and asks cloud metadata
services where it runs, even with usage statistics and the dashboard off. Two variables, a loopback
node address and a private home with an empty `ray_bootstrap_config.yaml` stop both.
"""

import importlib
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
from rlamech.experiments.running.machine import THREAD_LIMITS, ray_keeps_to_loopback
from rlamech.experiments.running.work import Placement

REAL_HOME = "RLAMECH_REAL_HOME"  # workers put this back before they run any user's code
HOME_VARIABLES = ("HOME", "USERPROFILE") if os.name == "nt" else ("HOME",)
_TOKEN = secrets.token_hex(32)  # one for the process, in case Ray cannot be made to forget it
# Ray reads these variables once, as it is imported: each has its constant, and its default there.
_ONE_MACHINE = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": ("ENABLE_RAY_CLUSTER", sys.platform == "linux")
}
# Under `uv run`, Ray would ship the project to each worker, and install it there again.
_NO_UV = {"RAY_ENABLE_UV_RUN_RUNTIME_ENV": ("RAY_ENABLE_UV_RUN_RUNTIME_ENV", True)}
_QUIET: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
_private_homes: set[Path] = set()


def is_private() -> bool:
    """Whether the Ray that is running is one of our own."""
    return bool(_private_homes)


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
    """A private Ray cluster on loopback, which leaves no process and no file behind.

    Audits within the block share it, and so may your own Ray code.

    Args:
        cpus: how many it offers.

    Examples:
        >>> from rlamech.experiments import audit
        >>> with embedded_ray(cpus=1):
        ...     result = audit("first_price", budget=100_000, workers=1)
        >>> round(result.mean_regret.estimate, 2)
        0.08
    """
    settings = {
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN", _TOKEN),
    }
    for_ray_alone = {
        REAL_HOME: os.path.expanduser("~"),
        "RAY_EXPERIMENTAL_NOSET_CUDA_VISIBLE_DEVICES": "1",  # workers see the GPUs that we do
        "PYTHONUSERBASE": site.getuserbase(),
        **dict.fromkeys(THREAD_LIMITS, "1"),
    }
    if not ray_keeps_to_loopback():
        raise RunError(
            "a private cluster needs Ray 2.54 or later, since an older one would be open to the "
            "network. Upgrade Ray, or run without workers."
        )
    with _fresh_token(settings), _private_home() as home, _imported_with(_ONE_MACHINE | _NO_UV):
        import ray

        try:
            with _environment(for_ray_alone | dict.fromkeys(HOME_VARIABLES, str(home))):
                ray.init(
                    address="local",
                    num_cpus=cpus,
                    num_gpus=0,
                    include_dashboard=False,
                    _node_ip_address="127.0.0.1",
                    _temp_dir=str(home),
                    **_QUIET,
                )
            _private_homes.add(home)
            yield
        finally:
            _private_homes.discard(home)
            with _uninterrupted():
                started = janitor.started_with(str(home), psutil.Process())
                ray.shutdown()
                janitor.clear_away(started, str(home))


@contextmanager
def _imported_with(switches: Mapping[str, tuple[str, bool]]) -> Iterator[None]:
    """Ray, as if it had been imported with these switches off; and afterwards, as if it had not.

    It has no public way to change them once it is imported, so its private copies are set.
    """
    was_imported = "ray" in sys.modules
    stated = {
        name: os.environ[name].lower() in ("1", "true") for name in switches & os.environ.keys()
    }
    with _environment(dict.fromkeys(switches, "0")):
        importlib.import_module("ray")
        constants, before = sys.modules.get("ray._private.ray_constants"), {}
        for variable, (name, default) in switches.items():
            if hasattr(constants, name):
                now = getattr(constants, name)
                before[name] = now if was_imported else stated.get(variable, default)
            elif was_imported and variable in _ONE_MACHINE:
                raise RunError(
                    "this version of Ray cannot be kept to this machine once it is imported. "
                    "Import it later, or start it yourself before the run."
                )
        for name in before:
            setattr(constants, name, False)
        try:
            yield
        finally:
            for name, value in before.items():
                setattr(constants, name, value)


@contextmanager
def _fresh_token(settings: Mapping[str, str]) -> Iterator[None]:
    """Ray keeps the first token that a process uses. Ours must not meet another cluster's."""

    def forget() -> None:
        if "ray" in sys.modules:
            helpers = importlib.import_module("ray.cluster_utils")
            getattr(helpers, "reset_auth_token_state", lambda: None)()

    try:
        with _environment(settings):
            forget()
            yield
    finally:
        forget()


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
    switches = {name: each for name, each in _NO_UV.items() if name not in os.environ}
    with _fresh_token({}), _imported_with(switches | (_ONE_MACHINE if is_loopback else {})):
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
