"""A Ray cluster of hosts with addresses of their own, joined by a bridge that leads nowhere else.

It must run in a network namespace that has only loopback, as `isolation.Watched` gives it. Each
worker host has its own network, processes, shared memory and temporary files.
"""

import os
import secrets
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HEAD, PORT = "10.77.0.1", 6379
_RAY = str(Path(sys.executable).with_name("ray"))
_APART = ["unshare", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
_SMALL = ["--object-store-memory=200000000", "--disable-usage-stats", "--block"]


def ip(arguments):
    return subprocess.run(
        ["ip", *arguments.split()], check=True, capture_output=True, text=True
    ).stdout


def wait_until(holds, seconds=120):
    deadline = time.monotonic() + seconds
    while not holds():
        assert time.monotonic() < deadline, "the cluster did not change as expected"
        time.sleep(0.2)


class Hosts:
    """The head is this host, and has no CPU for work. No worker can see the folder `hidden`."""

    address = f"{HEAD}:{PORT}"

    def __init__(self, hidden):
        assert len(ip("-o link show up").splitlines()) == 1, "this needs a network of its own"
        self._hidden, self._processes, self._logs = hidden, {}, Path.cwd()
        self._temporary = tempfile.TemporaryDirectory(prefix="hosts-", dir="/tmp")
        os.environ.pop("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", None)
        os.environ.update(
            RAY_AUTH_MODE="token",
            RAY_AUTH_TOKEN=secrets.token_hex(32),
            # A silent host is given up after about 15 seconds, in place of a minute.
            RAY_health_check_period_ms="1000",
            RAY_health_check_timeout_ms="4000",
            RAY_health_check_failure_threshold="3",
        )

    def __enter__(self):
        for command in (
            "link add lan type bridge",
            f"addr add {HEAD}/24 dev lan",
            "link set lan up",
        ):
            ip(command)
        assert "default" not in ip("route")
        head = [_RAY, "start", "--head", f"--node-ip-address={HEAD}", f"--port={PORT}", *_SMALL]
        options = [
            "--num-cpus=0",
            "--include-dashboard=false",
            f"--temp-dir={self._temporary.name}",
        ]
        self._start(1, [*_APART, *head, *options])
        wait_until(lambda: "Ray runtime started" in (self._logs / "host-1.log").read_text())
        return self

    def __exit__(self, *_):
        for number in list(self._processes):
            self.kill(number)
        self._temporary.cleanup()

    def add(self, number):
        """A worker host with one CPU, at 10.77.0.NUMBER."""
        address = f"10.77.0.{number}"
        private = [self._hidden, self._temporary.name, "/dev/shm"]
        start = [_RAY, "start", f"--address={self.address}", f"--node-ip-address={address}"]
        start += ["--num-cpus=1", *_SMALL]
        script = [
            *(f"mount -t tmpfs none {shlex.quote(str(folder))}" for folder in private),
            "until ip link show eth0; do sleep 0.1; done",
            f"ip addr add {address}/24 dev eth0 && ip link set eth0 up && ip link set lo up",
            f"exec {shlex.join(start)}",
        ]
        host = self._start(number, [*_APART, "--net", "bash", "-ec", "\n".join(script)])
        ours = os.readlink("/proc/self/ns/net")
        wait_until(lambda: os.readlink(f"/proc/{host.pid}/ns/net") != ours)
        ip(f"link add host{number} type veth peer name eth0 netns {host.pid}")
        ip(f"link set host{number} master lan up")

    def kill(self, number):
        host = self._processes.pop(number)
        host.kill()
        host.wait()

    def restart(self, number):
        """Ray does not take back a host that it has given up, until Ray is started there again."""
        ip(f"link delete host{number}")
        self.kill(number)
        self.add(number)

    def cut_off(self, number):
        ip(f"link set host{number} nomaster")

    def reconnect(self, number):
        ip(f"link set host{number} master lan")

    def _start(self, number, command):
        with (self._logs / f"host-{number}.log").open("a") as log:
            environment = os.environ | {"PYTHONUNBUFFERED": "1"}
            self._processes[number] = subprocess.Popen(
                command, stdout=log, stderr=log, cwd="/", env=environment
            )
        return self._processes[number]
