"""Runs on Ray, with faults. test_ray.py starts each in a process and a network of its own."""

import os
import secrets
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import gymnasium
import psutil
import pytest
from hosts import Hosts, wait_until

from bundle_games import bundle_scenario, erratic, steering_game
from rlamech import RunError, Scenario, load_scenario
from rlamech.agents import Shade
from rlamech.experiments import audit, evaluate, overview, simulate, sweep, train, tune
from rlamech.experiments.benchmarks.over_time import ROWS
from rlamech.experiments.running.connection import embedded_ray, ray_connection
from rlamech.experiments.running.work import Placement
from rlamech.scenario.description import assemble
from support import half_bid, uniform_scenario

BUDGET = 300_000
SCENARIO = """
items = 12
model = {family = "topics", rank = 2}
prior.kind = "uniform"
types = {error = 0.1, outliers = 0.01}
protocol.queries = 6
mechanism = {python = "mine.py:auction", symmetric = true}
robustify = {constants = "calibrated", delta = 0.02}
"""
MECHANISM = """
import functools
import os
import threading
import numpy as np

LOCK, SCRATCH = threading.Lock(), np.zeros(2**17)

@functools.lru_cache
def home():
    return os.path.expanduser("~")

def auction(bids, rng):
    from neighbour import price

    with LOCK:
        SCRATCH[0] += 1
    assert home() == HOME
    totals = bids.sum(axis=2) + 1e-9 * rng.random(bids.shape[:2])
    won = totals == totals.max(axis=1, keepdims=True)
    return np.repeat(won[..., None], 12, axis=2), won * price(totals)
"""


def own_scenario(bidders):
    """Its files are gone by the time that it runs, as they would be on another machine."""
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "mine.py").write_text(f"HOME = {str(Path.home())!r}{MECHANISM}")
        (Path(name) / "neighbour.py").write_text("def price(totals):\n    return 2 * totals")
        (Path(name) / "s.toml").write_text(f"bidders = {bidders}{SCENARIO}")
        scenario = load_scenario(Path(name) / "s.toml")
        assemble(scenario)
    return scenario


def run(scenario, **options):
    return audit(scenario, 1, BUDGET, **options).to_dict()


def once_at(shares, faults):
    """A progress callback that causes each fault when its share of the work is done."""
    waiting = list(zip(shares, faults, strict=True))

    def progress(stage, done):
        if waiting and done >= waiting[0][0]:
            waiting.pop(0)[1]()

    return progress, waiting


def kill_own(title):
    def fault():
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                if "".join(process.cmdline()).startswith(title):
                    return process.kill()
        raise AssertionError(f"no process is called {title}")

    return fault


def workers_and_lost_actors():
    crowded, plays = own_scenario(5), Shade(0.9)  # one actor hosts two seats
    assert run(crowded, strategies=plays, workers=1) == run(crowded, strategies=plays)
    assert not psutil.Process().children()
    scenario = own_scenario(2)
    expected = run(scenario)
    assert expected["regret"]["found"]
    with embedded_ray(2):  # and a Ray that is running is used as it is
        progress, waiting = once_at(
            [0.05, 0.5], [kill_own("ray::BidderActor"), kill_own("ray::WorkerActor")]
        )
        assert run(scenario, workers=2, progress=progress) == expected
        assert not waiting
        assert_markets_are_built_in_a_worker()
        trained = [train(scenario, budget=60_000, workers=count) for count in (None, 2)]
        assert trained[0].gain == trained[1].gain
        assert trained[0].policy.curve == trained[1].policy.curve
        limits = {"max_queries": 1, "max_ir_violation": 0, "max_regret": 0, "budget": 20_000}
        tuned = [tune("second_price", workers=count, **limits).to_dict() for count in (None, 2)]
        assert tuned[0] == tuned[1]
        assert sys.modules["ray"].is_initialized()


def assert_markets_are_built_in_a_worker():
    def scenario(forbidden_process):
        def auction(bids, rng):
            assert os.getpid() != forbidden_process
            return half_bid(bids, rng)

        prior = {"kind": "discrete", "types": [[0.2], [0.6], [1.0]]}
        robustify = {"constants": "calibrated", "mapping": "best_report"}
        return Scenario(bidders=2, prior=prior, mechanism=auction, robustify=robustify)

    expected = audit(scenario(None), budget=5_000).to_dict()
    assert audit(scenario(os.getpid()), budget=5_000, workers=1).to_dict() == expected
    (cell,) = sweep(scenario(os.getpid()), {}, budget=5_000, workers=2)["cells"]
    assert cell["revenue"] == expected["revenue"]["estimate"]


GAME = """
import numpy as np

def draw(rng, count):
    signals = rng.random((count, 3, 1))
    return signals, np.repeat(signals.mean(axis=1, keepdims=True), 3, axis=1)

def utility(values, allocation, payments):
    return np.log(3 + (values * allocation).sum(axis=1) - payments)

def bid(signals):
    return signals**2
"""


def other_games():
    """Each bidder's actor runs the user's draw, utility and strategy."""
    Path("game.py").write_text(GAME)
    scenario = Scenario(
        bidders=3,
        prior={"python": "game.py:draw"},
        utility=[{"python": "game.py:utility"}, {"kind": "cara", "aversion": 1}, {}],
        mechanism={"kind": "first_price"},
    )
    lognormal = {"kind": "product", "marginals": [{"distribution": "lognorm", "s": 1}]}
    with embedded_ray(1):
        for game, plays in (
            (scenario, "game.py:bid"),
            (load_scenario("double_auction").updated({"prior": lognormal}), lambda x: 0.9 * x),
        ):
            expected = run(game, strategies=plays)
            assert expected["witnesses"]
            assert run(game, strategies=plays, workers=1) == expected

        def late(values, allocation, payments):
            assert psutil.Process().cmdline()[0][:11] != "ray::Bidder"
            return -payments

        with pytest.raises(RunError, match=r"the utility .* raised AssertionError"):
            run(uniform_scenario("first_price", utility=late), workers=1)


def questions_in_rounds():
    """Every round goes to the actors, and a sampler of one's own runs in them."""

    def in_actors(rng):
        if psutil.Process().cmdline()[0].startswith("ray::Bidder"):
            Path(f"actor-{os.getpid()}").touch()
        return erratic(rng)

    with embedded_ray(2):
        wrong_prior = bundle_scenario({"types.python": in_actors, "protocol.closing_rounds": 2})
        items = load_scenario("demo").updated(
            {"items": 20, "protocol": {"sampling": "adaptive", "queries": 6}, "robustify": None}
        )
        for scenario, budget in ((items, 4_000), (wrong_prior, 1_000), (steering_game(), 6_000)):
            expected = audit(scenario, budget=budget).to_dict()
            assert audit(scenario, budget=budget, workers=2).to_dict() == expected
        assert expected["witnesses"]
        assert len(list(Path().glob("actor-*"))) >= 3
        for options in ({"coalition": 2}, {"identities": 2}, {"notion": "ex-post"}):
            expected = audit(items, budget=4_000, strategies={1: Shade(0.9)}, **options).to_dict()
            remote = audit(items, budget=4_000, strategies={1: Shade(0.9)}, workers=2, **options)
            assert remote.to_dict() == expected


def games_over_time():
    """An actor keeps what she was shown, and draws her own later values."""

    def recalling(values, shown, context):
        if psutil.Process().cmdline()[0].startswith("ray::Bidder"):
            Path(f"recalled-{len(shown)}").touch()
        return values * (0.8 + sum(row[:, 2:3] for row in shown) / 4) * context

    keys = {"repeat": {"rounds": 3, "shows": "price"}, "context": {"table": [[1.0], [0.8]]}}
    repeated = load_scenario("first_price").updated(keys | {"prior.attendance": 0.9})
    with embedded_ray(2):
        for scenario, options in (
            (repeated, {"strategies": recalling}),
            (ROWS["marked down"].scenario, {}),
            ("english", {"coalition": 2}),
        ):
            expected = audit(scenario, budget=30_000, **options).to_dict()
            assert audit(scenario, budget=30_000, workers=2, **options).to_dict() == expected
            assert expected["regret"]["mean"]["estimate"] > 0
    assert Path("recalled-2").exists()


LEARNER = """
import numpy as np
import psutil

class Nudger:
    def __init__(self, runs):
        self.share = np.ones((runs, 1))

    def answers(self, situation):
        return self.share * situation.answers

    def learn(self, feedback):
        open(f"learned in {psutil.Process().cmdline()[0][:11].replace('/', '')}", "w").close()
        self.share += 0.01 * (feedback.situation.rng.random(self.share.shape) - feedback.allocation)

    def strategy(self, run):
        return lambda values: self.share[run] * values
"""


def bidders_who_learn():
    """Each learner lives in her bidder's actor, and a trained policy can be sent to one."""
    Path("nudger.py").write_text(LEARNER)
    five, lost = uniform_scenario("first_price", 5), []

    def losing_an_actor(stage, done):
        if stage == "Learning" and done > 0.2 and not lost:
            actors = psutil.Process().children(recursive=True)
            lost.append(next(p for p in actors if p.cmdline()[0].startswith("ray::Bidder")))
            lost[0].kill()

    with embedded_ray(2):
        for scenario, learner, runs, progress in (
            (five, ["q", "1=hedge", "2=gradient", "4=nudger.py:Nudger"], 130, False),
            ("sequential_first_price", ["exp3", "1=gradient"], 3, losing_an_actor),
        ):
            options = {"audits": 1, "budget": 5_000}
            result = simulate(scenario, learner, 60, runs, workers=2, progress=progress, **options)
            if scenario is five:
                assert [file.name for file in Path().glob("learned *")] == [
                    "learned in ray::Bidder"
                ]
            assert result.to_dict() == simulate(scenario, learner, 60, runs, **options).to_dict()
        assert lost
        import stable_baselines3

        env = gymnasium.make("rlamech.envs:rlamech/Misreport-v0")
        model = stable_baselines3.PPO("MlpPolicy", env, n_steps=64, seed=0).learn(64)
        lie = env.unwrapped.as_strategy(model)
        here, there = (evaluate("first_price", lie, budget=9_000, workers=n) for n in (None, 1))
        assert there.estimate == pytest.approx(here.estimate)
        here, there = (audit("first_price", budget=9_000, lies=[lie], workers=n) for n in (None, 1))
        assert there.mean_regret.estimate == pytest.approx(here.mean_regret.estimate)


def other_guarantees():
    """Each member of a ring has an actor of her own, and it holds only her types."""
    with embedded_ray(1):
        scenario = own_scenario(3)
        for options in ({"coalition": 2}, {"identities": 2}, {"notion": "ex-post", "coalition": 2}):
            expected = run(scenario, **options)
            assert expected["witnesses"]
            assert run(scenario, workers=1, **options) == expected
        expected = overview("vcg_pair", budget=40_000).to_dict()
        assert overview("vcg_pair", budget=40_000, workers=1).to_dict() == expected

        def where(values, allocation, payments):
            if psutil.Process().cmdline()[0].startswith("ray::Bidder"):
                Path(f"actor-{os.getpid()}-{values.max() >= 2}").touch()
            return (values * allocation).sum(axis=1) - payments

        priors = [{"kind": "uniform"}, {"kind": "uniform", "low": 2.0, "high": 3.0}]
        ring = uniform_scenario("second_price", prior=priors, utility=where)
        assert audit(ring, budget=20_000, coalition=2, workers=1).mean_regret.lower > 0
        actors = [path.name.split("-") for path in Path().glob("actor-*")]
        assert len({process for _, process, _ in actors}) == len(actors) == 2


def two_nodes():
    from ray.cluster_utils import Cluster

    scenario, cluster = own_scenario(2), Cluster()
    expected = run(scenario)
    try:
        cluster.add_node(num_cpus=1, include_dashboard=False)
        second = cluster.add_node(num_cpus=1)
        cluster.wait_for_nodes()
        assert run(scenario, ray_address=cluster.address) == expected
        assert run(scenario, ray_address=cluster.address, workers=3) == expected  # two find room
        progress, waiting = once_at(
            [0.2], [lambda: cluster.remove_node(second, allow_graceful=False)]
        )
        assert run(scenario, ray_address=cluster.address, workers=2, progress=progress) == expected
        assert not waiting
    finally:
        cluster.shutdown()


HOSTED = """
import os
import numpy as np
from neighbour import PRICE

def auction(bids, rng):
    if os.environ.get("MARKS"):  # which host this is, and whether it can see the scenario
        network = os.stat("/proc/self/ns/net").st_ino
        open(f"{os.environ['MARKS']}/{network}-{os.path.exists(FOLDER + '/s.toml')}", "w").close()
    won = bids > bids[:, ::-1]
    return won, (won * bids).sum(axis=2) * (PRICE + 0.1 * rng.random((len(bids), 1)))
"""


def three_hosts():
    """A head and two workers. One is killed, one is cut off and returns, and one is added."""
    folder, marks = Path("scenario").resolve(), Path("marks").resolve()
    folder.mkdir(), marks.mkdir()
    (folder / "mine.py").write_text(f"FOLDER = {str(folder)!r}{HOSTED}")
    (folder / "neighbour.py").write_text("PRICE = 0.9")
    (folder / "s.toml").write_text(
        'bidders = 2\nprior.kind = "uniform"\nmechanism.python = "mine.py:auction"'
    )
    budget = 52_000_000  # enough for further rounds of search
    expected = audit(folder / "s.toml", 1, budget).to_dict()
    os.environ["MARKS"] = str(marks)

    def alive():
        nodes = sys.modules["ray"].nodes()
        return {int(node["NodeManagerAddress"].split(".")[3]) for node in nodes if node["Alive"]}

    def survives(*faults):
        """Returns the number of hosts that ran the mechanism."""
        progress, waiting = once_at([0.12, 0.3][: len(faults)], faults)
        result = audit(folder / "s.toml", 1, budget, ray_address=hosts.address, progress=progress)
        assert result.to_dict() == expected
        assert not waiting
        seen = [mark.name for mark in marks.iterdir() if not mark.unlink()]
        assert all(name.endswith("-False") for name in seen)
        return len(seen)

    def add(number):
        hosts.add(number)
        wait_until(lambda: number in alive())

    def cut_briefly():
        hosts.cut_off(2)
        threading.Timer(3, hosts.reconnect, [2]).start()

    def return_after_being_given_up():
        wait_until(lambda: 2 not in alive())
        hosts.restart(2)
        wait_until(lambda: 2 in alive())

    with Hosts(hidden=folder) as hosts, ray_connection(Placement(address=hosts.address)):
        add(2), add(3)
        assert survives(cut_briefly, lambda: hosts.kill(3)) == 2
        wait_until(lambda: 3 not in alive())
        assert survives(lambda: add(4)) == 2
        assert survives(lambda: hosts.cut_off(2), return_after_being_given_up) >= 2


def joining_after_a_private_cluster():
    """Each cluster has a token of its own, or none."""

    def regret(**where):
        return audit("first_price", budget=20_000, **where).mean_regret

    expected = regret(workers=1)
    for port, mode in ((6391, "token"), (6392, "disabled")):
        os.environ.update(RAY_AUTH_MODE=mode, RAY_AUTH_TOKEN=secrets.token_hex(16))
        start = [
            Path(sys.executable).with_name("ray"),
            "start",
            "--head",
            "--block",
            f"--port={port}",
        ]
        start += ["--node-ip-address=127.0.0.1", "--include-dashboard=false", "--num-cpus=1"]
        unbuffered = os.environ | {"PYTHONUNBUFFERED": "1"}
        with subprocess.Popen(start, stdout=subprocess.PIPE, text=True, env=unbuffered) as head:
            try:
                next(line for line in head.stdout if "block" in line)
                assert regret(ray_address=f"127.0.0.1:{port}") == expected
            finally:
                head.terminate()
    del os.environ["RAY_AUTH_MODE"], os.environ["RAY_AUTH_TOKEN"]
    with embedded_ray(1):
        ray = sys.modules["ray"]
        limit = ray.remote(lambda: os.environ["VECLIB_MAXIMUM_THREADS"])
        assert ray.get(limit.remote()) == "1"


def bad_mechanisms():
    def die(bids, rng):
        os._exit(1)

    def hang_in_compiled_code(bids, rng):
        sum(range(10**15))

    with embedded_ray(1):
        grid = {"mechanism.python": [die, half_bid]}
        lost, done = sweep(uniform_scenario(half_bid), grid, budget=5_000, workers=1)["cells"]
        assert "died 3 times" in lost["error"]
        assert "Ray says: " in lost["error"]
        assert "SYSTEM_ERROR" in lost["error"]
        assert (
            done["revenue"]
            == audit(uniform_scenario(half_bid), budget=5_000).to_dict()["revenue"]["estimate"]
        )
        calibrated = uniform_scenario(die, robustify={"constants": "calibrated"})
        with pytest.raises(RunError, match="died 3 times while building the market"):
            audit(calibrated, budget=5_000, workers=1)
        for function, message in (
            (lambda bids, rng: 1 / 0, "raised ZeroDivisionError"),
            (lambda bids, rng: __import__("time").sleep(600), "hung"),
            (hang_in_compiled_code, "died 3 times"),
        ):
            with pytest.raises(RunError, match=message):
                audit(
                    uniform_scenario({"python": function, "timeout": 0.2}, bidders=1),
                    budget=5_000,
                    workers=1,
                )


if __name__ == "__main__":
    globals()[sys.argv[1]]()
    print("drill passed")
