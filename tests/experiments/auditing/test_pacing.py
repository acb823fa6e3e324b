"""Slow mechanisms and limits on time. The clock is simulated, so nothing here is timed."""

import json
import logging
from types import SimpleNamespace

import numpy as np
import pytest

from rlamech import InputError, RunError
from rlamech.agents import Inflate
from rlamech.core.type_distribution import TypeDistribution
from rlamech.experiments import audit, load_result, overview, terminal
from rlamech.experiments.auditing import audit as driver
from rlamech.experiments.auditing import pacing, run
from rlamech.experiments.auditing.budget import plan_budget
from rlamech.experiments.overviewing import driver as overview_driver
from support import first_price, market_of, run_cli, uniform_scenario


def reserve(bids, rng):
    """The mistake of docs/tutorials/audit.md, with or without a batch axis."""
    second = np.sort(bids, axis=-2)[..., -2:-1, :]
    won = (bids > second) & (bids >= 0.5)
    return won, (won * second).sum(axis=-1)


class Clock:
    def __init__(self):
        self.now, self.largest_call, self.stop_at = 0.0, 0, np.inf

    def slow(self, each, for_a_call=0.0, **keys):
        def auction(bids, rng):
            count = len(bids) if bids.ndim == 3 else 1
            self.now += for_a_call + each * count
            self.largest_call = max(self.largest_call, count)
            if self.now > self.stop_at:
                raise KeyboardInterrupt
            return reserve(bids, rng)

        return uniform_scenario({"python": auction, **keys})


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    time = SimpleNamespace(monotonic=lambda: clock.now, perf_counter=lambda: clock.now)
    for module in (pacing, run, terminal):
        monkeypatch.setattr(module, "time", time)
    for module in (driver, overview_driver):
        monkeypatch.setattr(module, "monotonic", time.monotonic)
    return clock


def test_one_auction_at_a_time_gives_the_numbers_of_a_batch():
    shapes = set()

    def single(bids, rng):
        shapes.add(bids.shape)
        return reserve(bids, rng)

    alone = audit(uniform_scenario({"python": single, "batched": False}), budget=20_000).to_dict()
    together = audit(uniform_scenario(reserve), budget=20_000).to_dict()
    assert shapes == {(2, 1)}
    for key in ("regret", "revenue", "witnesses"):
        assert alone[key] == together[key]


def test_draws_of_single_auctions_count_as_independent():
    def coin(bids, rng):
        won = np.arange(2) == rng.integers(2)
        return won[:, None], np.zeros(2)

    result = audit(uniform_scenario({"python": coin, "batched": False}), budget=10_000).to_dict()
    assert result["scope"]["independent_unit"] == "auction"
    assert not result["regret"]["found"]


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda bids, rng: (bids[None], bids[:, 0]), InputError, r"\(bidders, items\) = \(2, 1\)"),
        (lambda bids, rng: (bids * 0 + 1, bids[:, 0]), InputError, "over-allocated an item: bids"),
        (lambda bids, rng: bids[0, 0, 0], RunError, "raised IndexError"),
    ],
)
def test_errors_of_single_auctions_name_no_batch(function, error, message):
    with pytest.raises(error, match=message):
        audit(uniform_scenario({"python": function, "batched": False}), budget=5_000)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("batched", [True, False])
def test_two_minutes_prove_the_reserve_mistake_at_10_ms(clock, seed, batched):
    scenario = clock.slow(0.01, batched=batched)
    result = audit(scenario, seed, time=120).to_dict()
    assert 60 < clock.now <= 120
    assert 0 < result["regret"]["max"]["lower"] < 1 / 8
    assert audit(scenario, seed, result["budget"]).to_dict() == result


def test_time_is_spent_unless_the_budget_ends_first(clock):
    assert audit(clock.slow(1e-4), time=40).to_dict()["budget"] > 200_000
    assert 25 < clock.now <= 40
    assert audit(clock.slow(1e-4), budget=50_000, time=1_000).to_dict()["budget"] == 50_000


def test_an_audit_that_falls_behind_yields_to_the_one_before_it(clock):
    def slowing(bids, rng):
        clock.now += len(bids) * (1e-4 if clock.now < 10 else 1e-3)
        return reserve(bids, rng)

    result = audit(uniform_scenario(slowing), time=60).to_dict()
    assert 60 < clock.now < 120
    assert result["budget"] < 100_000
    assert (
        result["regret"]
        == audit(uniform_scenario(reserve), 0, result["budget"]).to_dict()["regret"]
    )


def test_slightly_too_little_time_gives_the_smallest_audit_and_says_so(clock, caplog):
    with caplog.at_level(logging.INFO, "rlamech"):
        assert audit(clock.slow(0.005), time=0.5).to_dict()["budget"] == 2_000
    assert "passed its limit" in caplog.text


def test_far_too_little_time_is_refused_at_once(clock):
    with pytest.raises(InputError, match="has 2,000 auctions, and would take about 20 s"):
        audit(clock.slow(0.01), time=1)
    assert clock.now < 1
    priors = [{"kind": "uniform", "high": 1 + seat / 1_000} for seat in range(1_000)]
    with pytest.raises(InputError, match="smallest audit of this scenario has 1,000,000 auctions"):
        audit(uniform_scenario("first_price", 1_000, prior=priors), time=10)


def test_planning_looks_at_each_seat_a_few_times(monkeypatch):
    looks, is_plain = [], TypeDistribution.is_plain.fget
    counted = property(lambda own: looks.append(own) or is_plain(own))
    priors = [{"kind": "uniform", "high": 1 + seat / 300} for seat in range(300)]
    for kind in ("first_price", "discriminatory", first_price):
        market = market_of(kind, bidders=300, prior=priors)
        monkeypatch.setattr(TypeDistribution, "is_plain", counted)
        plan_budget(market, {}, None)
    assert 300 <= len(looks) <= 3 * 300 * 5


def test_a_long_run_says_how_long_even_without_progress(clock, caplog, capsys):
    quiet, lines = terminal.as_progress(False), terminal.as_progress(True)
    for step in range(200):
        clock.now = float(step)
        quiet("Searching", step / 3_600)
        lines("Searching", step / 3_600)
    assert caplog.text.count("This run has about 60 minutes left") == 1
    assert capsys.readouterr().err.count("minutes left") == 4  # at once, and then each minute


def test_an_overview_shares_its_time(clock):
    assert len(overview(clock.slow(1e-3), time=200).audits) == 4
    assert 100 < clock.now <= 200


def test_batches_are_cut_to_a_slow_mechanism_and_not_to_a_slow_call(clock):
    result = audit(clock.slow(0.1), budget=100_000).to_dict()
    assert clock.largest_call == result["scenario"]["mechanism"]["batch_size"] == 64
    assert result["regret"]["max"]["lower"] > 0.05
    result = audit(clock.slow(1e-6, for_a_call=0.3), budget=1_000_000).to_dict()
    assert "batch_size" not in result["scenario"]["mechanism"]


@pytest.mark.parametrize("threat", [{}, {"notion": "ex-post"}, {"coalition": 2}, {"identities": 2}])
def test_every_kind_of_audit_keeps_to_the_batch_size(clock, threat):
    assert audit(clock.slow(0, batch_size=16), budget=40_000, **threat).max_regret.lower > 0
    assert clock.largest_call == 16


def test_a_long_audit_says_so_and_leaves_a_verdict_when_stopped(clock, caplog, tmp_path):
    clock.stop_at, scenario = 300, clock.slow(0.01, batched=False)
    with pytest.raises(KeyboardInterrupt) as stopped:
        audit(scenario, out=tmp_path)
    assert "10 ms an auction, so this audit would take about 3 days on one core" in caplog.text
    clock.stop_at, result = np.inf, stopped.value.result.to_dict()
    assert result == load_result(tmp_path).to_dict()
    assert result == audit(scenario, budget=result["budget"]).to_dict()

    clock.stop_at = clock.now + 30
    with pytest.raises(KeyboardInterrupt) as stopped:
        audit(scenario, out=tmp_path)
    assert stopped.value.result.to_dict()["budget"] < result["budget"]
    assert load_result(tmp_path).to_dict() == result


def test_the_command_prints_the_verdict_when_stopped(tmp_path, capsys):
    (tmp_path / "m.py").write_text(
        "calls = [0]\n"
        "def auction(bids, rng):\n"
        "    calls[0] += len(bids)\n"
        "    if calls[0] > 6_000_000:\n"
        "        raise KeyboardInterrupt\n"
        "    return (bids > bids[:, ::-1]), bids[..., 0] * (bids > bids[:, ::-1])[..., 0]\n"
    )
    (tmp_path / "s.toml").write_text(
        'bidders = 2\nprior.kind = "uniform"\nmechanism.python = "m.py:auction"'
    )
    command = ["audit", tmp_path / "s.toml", "--local", "--json", "--budget", 16 * 4_000_000]
    status, output, errors = run_cli(capsys, *command)
    assert status == 130
    assert json.loads(output)["regret"]["mean"]["estimate"] == pytest.approx(1 / 12, abs=0.002)
    assert "give --budget 4000000" in errors


@pytest.mark.parametrize("seconds", [0, -1, float("nan"), float("inf"), "60", True])
def test_a_bad_time_is_refused(seconds):
    with pytest.raises(InputError, match="time must be"):
        audit("first_price", time=seconds)


def test_progress_says_how_long_is_left(clock, capsys):
    with terminal.progress_bar() as show:
        show("First", 0.1)
        clock.now = 600
        show("Second", 0.2)
    assert "Second (about 80 minutes left)" in capsys.readouterr().err


def test_compiling_for_each_new_shape_is_not_taken_for_slowness(clock):
    shapes = set()

    def compiling(bids, rng):
        clock.now += 2.0 * (bids.shape not in shapes) + 1e-6 * len(bids)
        shapes.add(bids.shape)
        return reserve(bids, rng)

    result = audit(uniform_scenario(compiling), budget=100_000).to_dict()
    assert "batch_size" not in result["scenario"]["mechanism"]


def test_a_cost_for_each_call_is_learned_before_it_can_pass_the_limit(clock):
    assert audit(clock.slow(1e-6, for_a_call=0.05), time=60).max_regret.lower > 0
    assert clock.now < 1.25 * 60  # a task that has begun is finished


def test_a_users_learner_finds_the_same_however_slow_the_mechanism_is(clock):
    class Wanderer:
        name = "wanderer"

        def __init__(self):
            self.rng = np.random.default_rng(0)

        def learn(self, arena, start):
            return Inflate(self.rng.uniform(0.01, 0.05))

    def regret(scenario, **limit):
        return audit(scenario, learners=[Wanderer()], **limit).to_dict()

    timed = regret(clock.slow(1e-3), time=500)
    for each in (0, 1e-3):
        assert regret(clock.slow(each), budget=timed["budget"])["learners"] == timed["learners"]
    assert timed["learners"][0]["gain"] > 0
