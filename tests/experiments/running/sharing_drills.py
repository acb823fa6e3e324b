"""Runs on a cluster that others use. test_sharing.py starts each in a network of its own."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
import ray
from hosts import wait_until
from ray.cluster_utils import Cluster

from rlamech import RunError
from rlamech.experiments import audit, embedded_ray, sweep
from rlamech.experiments.running.pool import RayRunner
from rlamech.experiments.running.work import Placement
from support import first_price, uniform_scenario

RAY = [sys.executable, "-c", "from ray.scripts.scripts import main; main()"]
EXPECTED = audit("first_price", budget=100_000).to_dict()


@contextmanager
def cluster_of(**head):
    cluster = Cluster()
    try:
        cluster.add_node(include_dashboard=False, **head)
        ray.init(address=cluster.address, log_to_driver=False)
        yield cluster
    finally:
        ray.shutdown()
        cluster.shutdown()


class Errand:
    """A task that runs any function."""

    cost = 1

    def __init__(self, name, work):
        self.name, self.work = name, work

    def run(self, simulation):
        return self.work()


@ray.remote(num_cpus=1)
class Neighbour:
    def is_there(self):
        return True


def a_busy_cluster():
    """It starts with what is free, shows its demand for more, and takes room as it comes."""
    with cluster_of(num_cpus=2) as cluster:
        first, second = Neighbour.remote(), Neighbour.remote()
        ray.get([first.is_there.remote(), second.is_there.remote()])
        with pytest.raises(RunError, match=r"room for one worker, with 1 CPU.*No node has"):
            audit("first_price", budget=100_000, ray_address="auto", patience=0)
        ray.kill(first)
        assert audit("first_price", budget=100_000, ray_address="auto").to_dict() == EXPECTED

        def status():
            command = [*RAY, "status", "--address", cluster.address]
            return subprocess.run(command, capture_output=True, text=True).stdout

        def on_done(task, process):
            if not processes:
                wait_until(lambda: "pending tasks/actors" in status())
                ray.kill(second)
                cluster.add_node(num_cpus=1)
            processes.add(process)
            if len(processes) == 3:
                raise StopIteration

        processes, runner = set(), RayRunner(None, Placement(address="auto"))
        tasks = [Errand(str(i), lambda: time.sleep(0.5) or os.getpid()) for i in range(300)]
        with pytest.raises(StopIteration):
            runner.run(tasks, on_done)
        runner.close()


def resources():
    """A logical GPU and a licence, of which the cluster has one each."""

    def scenario(shown, needs, **keys):
        driver = os.getpid()

        def auction(bids, rng):
            assert os.getpid() != driver
            assert os.environ.get("CUDA_VISIBLE_DEVICES") == shown
            if shown == "7":
                assert ray.get_runtime_context().get_assigned_resources()["licence"] == 1
            return first_price(bids, rng)

        return uniform_scenario({"python": auction, "resources": needs}, **keys)

    def regret(scenario, **where):
        return audit(scenario, budget=20_000, **where).mean_regret

    os.environ["CUDA_VISIBLE_DEVICES"] = "7,8"
    both, expected = {"GPU": 1, "licence": 1}, regret(uniform_scenario(first_price))
    with cluster_of(num_cpus=2, num_gpus=1, resources={"licence": 1}):
        assert regret(scenario("7", both), ray_address="auto") == expected
        assert regret(scenario("", {}), workers=1) == expected
        calibrated = scenario("7", both, robustify={"constants": "calibrated"})
        assert regret(calibrated, workers=2).lower > 0  # its market is built in a worker too
        assert not sweep(scenario("7", both), {}, budget=5_000, workers=1)["failed"]
        with pytest.raises(RunError, match=r"with 1 CPU, 1 TPU.*too little TPU"):
            regret(scenario("", {"TPU": 1}), ray_address="auto", patience=0)
    with embedded_ray(1):  # this machine is the caller's own
        assert regret(scenario("7,8", both), workers=1) == expected


def lost_nodes():
    """One task is on three nodes as each is lost, and is then finished."""
    with cluster_of(num_cpus=0) as cluster:

        def work():
            deaths = (folder / "deaths").read_text()
            if len(deaths) < 3:
                (folder / "deaths").write_text(deaths + "x")
                parents = psutil.Process().parents()
                next(each for each in parents if each.name() == "raylet").kill()
                os._exit(1)
            return deaths

        folder, results = Path.cwd(), []
        (folder / "deaths").write_text("")
        for _ in range(4):
            cluster.add_node(num_cpus=1)
        runner = RayRunner(None, Placement(workers=1, address="auto"))
        runner.run([Errand("unlucky", work)], lambda task, result: results.append(result))
        assert results == ["xxx"]
        runner.close()


@contextmanager
def head(*options, port):
    command = [*RAY, "start", "--head", "--block", "--node-ip-address=127.0.0.1", "--num-cpus=1"]
    with subprocess.Popen([*command, *options], stdout=subprocess.DEVNULL) as process:

        def listens():
            with socket.socket() as probe:
                return not probe.connect_ex(("127.0.0.1", port))

        try:
            wait_until(listens)
            yield
        finally:
            process.terminate()


def client():
    with head("--include-dashboard=false", "--ray-client-server-port=9411", port=9411):
        result = audit("first_price", budget=100_000, ray_address="ray://127.0.0.1:9411")
        assert result.to_dict() == EXPECTED


def job():
    from ray.job_submission import JobSubmissionClient

    with head("--dashboard-host=127.0.0.1", "--dashboard-port=8275", port=8275):
        jobs, out = JobSubmissionClient("http://127.0.0.1:8275"), Path("run").resolve()
        command = f"{sys.executable} -m rlamech.experiments.cli audit first_price --budget 100000"
        name = jobs.submit_job(entrypoint=f"{command} --out {out}")
        wait_until(lambda: jobs.get_job_status(name).is_terminal())
        assert jobs.get_job_status(name) == "SUCCEEDED", jobs.get_job_logs(name)
        assert jobs.get_job_info(name).driver_info is not None  # so it used the job's cluster
        assert json.loads((out / "result.json").read_text()) == EXPECTED


if __name__ == "__main__":
    globals()[sys.argv[1]]()
    print("drill passed")
