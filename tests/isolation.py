"""Processes that start Ray, run where they can reach nothing but loopback."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from functools import cache

import psutil
import pytest

from rlamech.experiments.running.janitor import survivors
from support import ROOT

RLAMECH = [sys.executable, "-m", "rlamech.experiments.cli"]
_PATH = [str(ROOT / "tests"), *filter(None, [os.environ.get("PYTHONPATH")])]
_ALONE = ["unshare", "--net", "bash", "-c", 'ip link set lo up && exec "$@"', "--"]


@cache
def _can_isolate():
    return (
        bool(shutil.which("unshare"))
        and not subprocess.run([*_ALONE, "true"], capture_output=True).returncode
    )


def quiet_ray(home):
    """The settings for a Ray that rlamech does not start itself."""
    if not _can_isolate():
        pytest.skip("this needs a network namespace: Linux, as root, with unshare and ip")
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    return {
        "HOME": str(home),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    }


class Watched:
    """A command, and every process that it was seen to start."""

    def __init__(self, command, folder, **settings):
        self.folder, self.seen = folder, set()
        with (folder / "stdout").open("w") as output, (folder / "stderr").open("w") as errors:
            self.process = subprocess.Popen(
                [*(_ALONE if _can_isolate() else []), *map(str, command)],
                cwd=folder,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(_PATH)} | settings,
                stdout=output,
                stderr=errors,
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        for process in self.left():
            with suppress(psutil.Error):
                process.kill()

    @property
    def output(self):
        return (self.folder / "stdout").read_text()

    @property
    def errors(self):
        return (self.folder / "stderr").read_text()

    def wait(self, until=lambda: False):
        """Until it ends, which gives its status, or `until` holds."""
        deadline = time.monotonic() + 500
        while self.process.poll() is None:
            with suppress(psutil.Error):
                self.seen.update(psutil.Process(self.process.pid).children(recursive=True))
            if until():
                break
            assert time.monotonic() < deadline, self.errors
            time.sleep(0.2)
        return self.process.returncode

    def left(self, grace=0.0):
        return survivors(self.seen, grace)


def run_to_end(command, folder, **settings):
    with Watched(command, folder, **settings) as run:
        assert run.wait() == 0, run.errors[-3000:]
        return run.output
