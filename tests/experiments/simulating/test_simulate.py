"""`simulate`, against closed forms and a plain program that shares no code with it."""

import csv
import json
import re
from functools import partial

import numpy as np
import pytest

from rlamech import InputError, RunError
from rlamech.agents import load_policy
from rlamech.experiments import audit, load_result, simulate, sweep
from rlamech.experiments.benchmarks.together import PATIENT_Q, equal_values
from support import all_asked_in_rounds, run_cli, run_json, said, uniform_scenario


class Fixed:
    """She learns nothing, and keeps what she is told."""

    told = []  # noqa: RUF012

    def __init__(self, runs, share=0.5):
        self.share = share

    def answers(self, situation):
        return self.share * situation.answers

    def learn(self, feedback):
        self.told.append(feedback)

    def strategy(self, run):
        return lambda values: self.share * values


def assert_near(figure, truth, slack=0.0):
    """Within twice the reach of its 95% interval, which is over four standard errors."""
    assert abs(figure["estimate"] - truth) <= 2 * (figure["upper"] - figure["estimate"]) + slack


def learned(*arguments, **options):
    return simulate(*arguments, **{"audits": 0} | options).to_dict()["learned"]


def test_the_figures_of_fixed_play():
    """Bidder 0 bids v/2 and bidder 1 the truth, so 0 wins when w < v/2."""
    data = simulate("first_price", {0: Fixed}, 1_000, 200, audits=0).to_dict()
    truths = {"revenue": 13 / 24, "welfare": 5 / 8, "efficiency": 15 / 16, "utility_0": 1 / 12}
    for name, truth in (truths | {"bid_0": 1 / 4, "bid_1": 1 / 2, "utility_1": 0}).items():
        assert_near(data["learned"][name], truth, 1e-12)
    assert_near(data["truthful"]["revenue"], 2 / 3)
    assert_near(data["kept"]["revenue"], 13 / 16)
    assert [row["round"] for row in data["curves"]] == list(range(10, 1_001, 10))
    # 100 windows, each with an interval that should miss 5 times in 100, give or take 2.2.
    misses = [not r["revenue_lower"] < 13 / 24 < r["revenue_upper"] for r in data["curves"]]
    assert 0 < sum(misses) < 14
    assert len(set(data["revenue_by_run"])) == 200


@pytest.mark.parametrize("shows", ["outcome", "price", "bids"])
def test_a_learner_is_told_what_the_rules_show_and_no_more(shows):
    Fixed.told.clear()
    simulate("second_price", {0: Fixed}, 5, 30, shows=shows, audits=0)
    assert len(Fixed.told) == 5
    for told in Fixed.told:
        value, has_won = told.situation.types.dense[:, 0], told.allocation[:, 0] == 1
        assert told.utility == pytest.approx(has_won * value - told.payment)
        assert (told.price is None, told.bids is None) == (shows == "outcome", shows != "bids")
        if shows == "bids":
            assert told.bids[:, 0, 0] == pytest.approx(value / 2)
            assert told.price == pytest.approx(told.bids.min(axis=(1, 2)))


def test_a_learner_may_change_what_she_is_told():
    class Scribbler(Fixed):
        def learn(self, feedback):
            assert feedback.bids.any()
            for array in (feedback.utility, feedback.payment, feedback.bids):
                array[...] = 0

    assert learned("first_price", Scribbler, 3, 4, shows="bids") == learned(
        "first_price", Fixed, 3, 4
    )


def test_a_tie_is_drawn_and_not_shared():
    Fixed.told.clear()
    simulate(equal_values("first_price"), Fixed, 1, 50, audits=0)
    first, second = (told.allocation[:, 0] for told in Fixed.told)
    assert set(first) == {0, 1}
    assert (first + second == 1).all()


def test_runs_do_not_share_a_draw_that_a_mechanism_makes_for_a_whole_call():
    def one_coin(bids, rng):
        return bids * 0, np.full(bids.shape[:2], rng.random())

    data = simulate(uniform_scenario(one_coin), "q", 1, 40, audits=0).to_dict()
    assert len(set(data["revenue_by_run"])) == 40


def test_those_who_stay_away_and_the_context_are_those_of_the_truthful_play():
    def at_the_context(bids, rng, context):
        won = (bids[..., 0] > context) / 2
        return won[..., None], won * context

    keys = {"context": {"table": [[0.2], [0.6]]}, "prior": {"kind": "uniform", "attendance": 0.5}}
    scenario = uniform_scenario(at_the_context, **keys)
    data = simulate(scenario, Fixed, 300, 50, parameters={"share": 1}, audits=0).to_dict()
    assert data["learned"]["revenue"] == pytest.approx(data["truthful"]["revenue"])
    assert_near(data["learned"]["revenue"], (0.2 * 0.8 + 0.6 * 0.4) / 4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["first_price", "second_price"])
def test_hedge_comes_within_three_percent_of_the_equilibrium_revenue(kind):
    revenue = learned(kind, "hedge", 20_000, 40)["revenue"]
    assert 0.97 / 3 < revenue["lower"] < revenue["upper"] < 1.03 / 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("learner", "shows"),
    [
        ("q", "bids"),
        ("exp3", "outcome"),
        ("exp3", "price"),
        *(("gradient", s) for s in ("outcome", "bids")),
    ],
)
def test_each_learner_finds_her_best_reply(learner, shows):
    """Against a truthful rival the most is 1/12, and bids that are uniformly random earn -1/12."""
    table = {"grid": 11, "cells": 5}
    keys = {"q": table | {"rate": 0.01, "explore": 0}, "exp3": table, "gradient": {}}[learner]
    figures = learned("first_price", {0: learner}, 15_000, 16, shows=shows, parameters=keys)
    assert figures["utility_0"]["upper"] > 0.8 / 12
    assert figures["utility_0"]["lower"] < 1 / 12


def plain_q_learning(rounds, runs, rng, rate, discount, initial, explore, decay):
    bids, rows = np.arange(1, 20) / 20, np.arange(runs)
    q, revenue = np.full((2, runs, 19), float(initial)), []
    for number in range(rounds):
        greedy = (q + 1e-13 * rng.random(q.shape)).argmax(axis=2)
        explores = rng.random((2, runs)) < explore * np.exp(-decay * number)
        chosen = np.where(explores, rng.integers(19, size=(2, runs)), greedy)
        winner = np.where(chosen[0] == chosen[1], rng.integers(2, size=runs), chosen.argmax(axis=0))
        for seat in (0, 1):
            target = (winner == seat) * (1 - bids[chosen[seat]]) + discount * q[seat].max(axis=1)
            q[seat, rows, chosen[seat]] += rate * (target - q[seat, rows, chosen[seat]])
        revenue.append(bids[chosen.max(axis=0)])
    return np.mean(revenue[-rounds // 10 :], axis=0)


@pytest.mark.slow
def test_q_learners_end_where_those_of_a_plain_program_do():
    """These settings are less patient than the known ones, and so hold back sooner."""
    keys = {"rate": 0.15, "discount": 0.9, "initial": 10, "explore": 0.025, "decay": 0.002}
    result = simulate(
        equal_values("first_price"), "q", 20_000, 128, parameters=PATIENT_Q | keys, budget=200_000
    )
    ours = np.array(result.to_dict()["revenue_by_run"])
    plain = plain_q_learning(20_000, 128, np.random.default_rng(0), **keys)
    assert abs(ours.mean() - plain.mean()) < 4 * np.hypot(ours.std(), plain.std()) / 128**0.5
    lowest = result.to_dict()["audits"][0]
    assert lowest["status"] == "holding back"
    assert lowest["grid_gain"] == pytest.approx((1 - ours.min()) / 2 - 0.05, rel=0.03)
    assert re.search(r"answer (just above )?(\S+) in place of (?(1)\2|(?!\2 ))", lowest["example"])
    # Both bid b, and she gains (1 - b) / 2 by bidding a hair more.
    assert lowest["mean_regret"]["estimate"] == pytest.approx((1 - ours.min()) / 2, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "share", "status"),
    [
        ("first_price", 0.5, "none found"),
        ("first_price", 0.58, "near"),
        ("first_price", 0.9, "no equilibrium"),
        ("first_price", 0.1, "holding back"),
        ("procurement", 0.5, "no equilibrium"),
    ],
)
def test_the_verdict_on_final_play(kind, share, status):
    options = {"parameters": {"share": share}, "audits": 1, "budget": 1_000_000}
    (row,) = simulate(kind, Fixed, 1, 2, **options).to_dict()["audits"]
    assert row["status"] == status
    if kind == "first_price":  # one auction has a deviation of under 0.35
        assert row["utility"] == pytest.approx((1 - share) / 3, abs=4 * 0.35 / 200_000**0.5)


@pytest.mark.slow
def test_who_is_judged_and_what_is_not_taken_for_collusion():
    def status(*arguments, **options):
        result = simulate(*arguments, audits=1, budget=400_000, **options)
        (row,) = result.to_dict()["audits"]
        return row["status"], row["bidder"]

    # The strong bidder has more regret, but the weak one loses all that she could have.
    uneven = uniform_scenario(
        "second_price", prior=[{"kind": "uniform", "high": h} for h in (100, 1)]
    )
    shares = {0: partial(Fixed, share=0.05), 1: partial(Fixed, share=0)}
    assert status(uneven, shares, 1, 2)[1] == 1
    # A seat that does not learn is not judged, and one learner has no one to collude with.
    assert status("first_price", {0: Fixed}, 1, 2, strategies={1: "truthful"}) == ("none found", 0)
    low = partial(Fixed, share=0.1)
    assert status("first_price", {0: low}, 1, 2, strategies="shade:0.2") == ("no equilibrium", 0)
    # With value 1 and bids 0 and 0.9, both do best to bid 0, though a hair more would pay.
    scenario = equal_values("first_price").updated({"bids.low": 0})
    assert status(scenario, "hedge:grid=[0,0.9]", 300, 2)[0] == "no equilibrium"


@pytest.mark.slow
def test_exp3_does_not_give_up_a_bid_that_seldom_wins_much():
    """A bid of 0.01 earns 0.099, and one of 0.98 earns 0.02 each time."""
    rival = {"kind": "discrete", "types": [[0.0], [0.97]], "probabilities": [0.1, 0.9]}
    scenario = uniform_scenario("first_price", prior=[{"kind": "discrete", "types": [[1]]}, rival])
    assert learned(scenario, {0: "exp3:grid=[0.01,0.98]"}, 15_000, 100)["utility_0"]["lower"] > 0.09


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        *("english", "learned_reserve", "wallet", "double_auction", "llg_nearest_bid", "demo"),
        *("risk_averse", "vcg_pair", all_asked_in_rounds("first_price")),
    ],
)
def test_frozen_play_is_what_was_played_in_every_kind_of_game(scenario):
    """With no exploring and a vanishing rate, nothing changes after the first action."""
    still = ["0=gradient:rate=1e-9,noise=1e-9", "q:grid=[0.5,0.5],explore=0"]
    result = simulate(scenario, still, 400, 16, audits=1, budget=30_000)
    (frozen,) = [each.figures.strategic_play.revenue for each in result.audits.values()]
    revenue = result.to_dict()["learned"]["revenue"]
    assert_near(revenue, frozen.estimate, 2 * (frozen.upper - frozen.estimate) + 1e-6)
    assert "Run " in result.summary()


@pytest.mark.slow
def test_a_folder_resumes_and_holds_what_is_needed_to_go_on(tmp_path):
    arguments = ("first_price", ["hedge", "1=gradient"], 200, 3)
    options, stages = {"audits": 2, "budget": 5_000, "out": tmp_path}, []

    def stopping(stage, done):
        if stage == "Learning" and done > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate(*arguments, progress=stopping, **options)
    kept = {file: file.stat().st_mtime_ns for file in tmp_path.glob("work/*/*.npz")}
    assert 5 < len(kept) < 15
    result = simulate(*arguments, progress=lambda *stage: stages.append(stage), **options)
    assert all(file.stat().st_mtime_ns == time for file, time in kept.items())
    assert result.to_dict() == simulate(*arguments, audits=2, budget=5_000).to_dict()
    assert json.loads((tmp_path / "simulation.json").read_text()) == result.to_dict()

    rows = list(csv.DictReader((tmp_path / "curves.csv").read_text().splitlines()))
    assert [float(row["bid_1"]) for row in rows] == result.to_frame()["bid_1"].tolist()
    folder = tmp_path / "audits" / f"run-{next(iter(result.audits))}"
    plays = {seat: load_policy(folder / f"bidder-{seat}.npz") for seat in (0, 1)}
    again = audit("first_price", budget=5_000, strategies=plays)
    assert again.mean_regret == load_result(folder).mean_regret

    other = simulate("first_price", ["hedge:grid=5", "1=gradient"], 200, 3, audits=0, out=tmp_path)
    assert other.to_dict()["learned"] != result.to_dict()["learned"]
    assert not list(tmp_path.glob("audits/*/*.*"))


@pytest.mark.slow
def test_a_sweep_of_simulations(tmp_path, capsys):
    table = sweep(
        "first_price",
        {"learner.rate": [0.1, 2], "bidders": [2, 3]},
        budget=4_000,
        simulate={"rounds": 100, "runs": 3, "audits": 1},
        out=tmp_path,
    )
    alone = simulate(uniform_scenario("first_price", 3), "q:rate=0.1", 100, 3, audits=0).to_dict()
    assert table["cells"][1]["revenue"] == alone["learned"]["revenue"]["estimate"]
    assert "rate: must be less than or equal to 1" in table["cells"][2]["error"]
    assert len(list(tmp_path.glob("cells/*/curves.csv"))) == 2
    assert "learned revenue" in table.summary()
    arguments = ("--set", "learner=exp3,hedge", "--rounds", 20, "--runs", 1, "--audits", 0)
    table = run_json(capsys, "sweep", "first_price", *arguments, "--local", "--out", tmp_path)
    assert [row["status"] for row in table["cells"]] == ["done", "done"]
    assert len(list(tmp_path.glob("cells/*"))) == 2


def test_a_class_in_a_file_on_the_command_line(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(
        "class Flat:\n"
        "    def __init__(self, runs, bid): self.bid = bid\n"
        "    def answers(self, situation): return situation.answers * 0 + self.bid\n"
        "    def learn(self, feedback): pass\n"
    )
    learner = f"{tmp_path}/mine.py:Flat:bid=0.3"
    arguments = ("simulate", "first_price", "--learner", learner, "--play", "1=shade:0.1")
    data = run_json(capsys, *arguments, "--rounds", 3, "--runs", 1)
    assert data["learned"]["revenue"] == {"estimate": 0.3, "lower": None, "upper": None}
    assert "has no method strategy" in data["warnings"][0]
    assert run_cli(capsys, *arguments, "--rounds", 0)[0] == 2


class Broken(Fixed):
    def learn(self, feedback):
        raise ValueError("oops")


class Misshapen(Fixed):
    def answers(self, situation):
        return situation.answers[:, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"learner": "hedg"}, "Did you mean 'hedge'"),
        ({"learner": "q:rat=1"}, "Did you mean 'rate'"),
        ({"learner": "q:discount=1"}, "discount: must be less than 1"),
        ({"learner": "q:grid=1"}, "number of bids from 2"),
        ({"learner": "q:rate=fast"}, "write its keys as in TOML"),
        ({"learner": Fixed(1)}, "a name or a class"),
        ({"learner": Fixed, "parameters": {"rate": 1}}, "rate"),
        ({"learner": Misshapen}, r"must be \(runs, answers\)"),
        ({"learner": Broken}, "raised ValueError: oops"),
        ({"learner": {2: "q"}}, "there is no seat 2"),
        ({"learner": "hedge", "shows": "price"}, "use exp3"),
        ({"learner": "hedge", "scenario": "english"}, "needs a game of one turn"),
        ({"strategies": "truthful"}, "no bidder is left to learn"),
        ({"learner": "0=q", "strategies": "0=truthful"}, "both a learner and a strategy"),
        ({"shows": "prices"}, "Did you mean 'price'"),
        ({"runs": 0}, "runs must be a whole number"),
        ({"audits": -1}, "audits must be a whole number"),
        ({"budget": 10}, "too small"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((InputError, RunError), match=message):
        simulate(**{"scenario": "first_price", "rounds": 2, "runs": 2} | options)


def test_a_result_says_what_it_found():
    result = simulate("first_price", Fixed, 10, 4, audits=0)
    assert "revenue is 50.0% and welfare is 100.0% of what the truth would give" in said(result)
    assert result.plot("bids").axes[0].get_ylabel() == "Mean bid"
