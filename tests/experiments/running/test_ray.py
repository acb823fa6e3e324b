import ipaddress
import json
import os
import re
import shutil
import signal
import socket
import sys
from pathlib import Path

import pytest

from isolation import RLAMECH, Watched, quiet_ray, run_to_end
from rlamech.experiments import audit
from support import run_cli

DRILLS = [sys.executable, Path(__file__).with_name("drills.py")]
LONG = [
    *RLAMECH,
    "audit",
    "all_pay",
    "--budget",
    30_000_000,
    "--workers",
    1,
    "--out",
    "run",
    "--json",
]


def finished_tasks(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("run/work/*/*.npz")}


@pytest.mark.slow
@pytest.mark.parametrize(
    "drill",
    [
        "workers_and_lost_actors",
        "bad_mechanisms",
        "other_games",
        "other_guarantees",
        "questions_in_rounds",
        "games_over_time",
        "bidders_who_learn",
    ],
)
def test_on_an_embedded_cluster(tmp_path, drill):
    assert "drill passed" in run_to_end([*DRILLS, drill], tmp_path)


@pytest.mark.slow
def test_on_two_nodes_and_after_losing_one(tmp_path):
    assert "drill passed" in run_to_end([*DRILLS, "two_nodes"], tmp_path, **quiet_ray(tmp_path))


@pytest.mark.slow
def test_a_cluster_can_be_joined_after_a_private_one(tmp_path):
    drill = [*DRILLS, "joining_after_a_private_cluster"]
    assert "drill passed" in run_to_end(drill, tmp_path, **quiet_ray(tmp_path))


@pytest.mark.slow
def test_on_three_hosts_through_each_fault(tmp_path):
    assert "drill passed" in run_to_end([*DRILLS, "three_hosts"], tmp_path, **quiet_ray(tmp_path))


@pytest.mark.skipif(not shutil.which("strace"), reason="this needs strace")
def test_the_embedded_cluster_keeps_to_loopback_and_leaves_nothing(tmp_path):
    (tmp_path / "home").mkdir()
    calls = "trace=connect,bind,sendto,sendmsg,sendmmsg"
    strace = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", calls, "-o", "trace"]
    command = [
        *strace,
        *RLAMECH,
        "audit",
        "first_price",
        "--budget",
        200_000,
        "--workers",
        2,
        "--json",
    ]
    with Watched(command, tmp_path, HOME=str(tmp_path / "home")) as run:
        assert run.wait() == 0, run.errors
        assert len(run.seen) > 8
        assert not run.left()
    assert json.loads(run.output) == audit("first_price", budget=200_000).to_dict()
    found = re.findall(
        r'(\w+)\(.*?(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"',
        (tmp_path / "trace").read_text(),
    )
    assert {"bind", "connect"} <= {call for call, _ in found}
    for address in {address.removeprefix("::ffff:") for _, address in found}:
        assert ipaddress.ip_address(address).is_loopback
    assert not (tmp_path / "home" / ".ray").exists()


def test_no_process_is_left_after_an_error(tmp_path):
    (tmp_path / "m.py").write_text("def auction(bids, rng):\n    return bids + 1, bids[..., 0]")
    (tmp_path / "s.toml").write_text(
        'bidders = 2\nprior.kind = "uniform"\nmechanism.python = "m.py:auction"'
    )
    with Watched([*RLAMECH, "audit", "s.toml", "--workers", 1], tmp_path) as run:
        assert run.wait() == 2
        assert run.seen
        assert not run.left()
    assert "over-allocated an item in auction 0" in run.errors
    assert "Traceback" not in run.errors


@pytest.mark.slow
def test_ctrl_c_and_sigkill_lose_nothing_and_leave_nothing(tmp_path):
    with Watched(LONG, tmp_path) as run:
        assert run.wait(lambda: finished_tasks(tmp_path)) is None
        os.killpg(run.process.pid, signal.SIGINT)
        assert run.wait() == 130
        assert not run.left()
    assert "Traceback" not in run.errors

    interrupted = finished_tasks(tmp_path)
    with Watched(LONG, tmp_path) as run:
        assert run.wait(lambda: len(finished_tasks(tmp_path)) > len(interrupted) + 3) is None
        run.process.kill()
        assert run.wait() == -signal.SIGKILL
        assert not run.left(grace=20)
    assert not (tmp_path / "run" / "result.json").exists()

    kept = finished_tasks(tmp_path)
    resumed = json.loads(run_to_end(LONG, tmp_path))
    assert interrupted.items() <= kept.items() < finished_tasks(tmp_path).items()
    assert resumed == audit("all_pay", budget=30_000_000).to_dict()


def test_an_address_where_nothing_listens_fails_at_once(capsys):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # reserved, and not listening
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        status, _, errors = run_cli(capsys, "audit", "first_price", "--ray-address", address)
    assert status == 3
    assert "no Ray cluster answers" in errors
    assert run_cli(capsys, "audit", "first_price", "--ray-address", "nonsense")[0] == 2
