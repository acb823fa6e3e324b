import copy
import csv
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from rlamech import Scenario, load_scenario
from rlamech.core.errors import InputError
from rlamech.experiments import audit
from rlamech.experiments.data import fit
from rlamech.experiments.running.resuming import LocalRunner
from rlamech.experiments.tuning.driver import tune
from rlamech.experiments.tuning.models import require_one_split
from rlamech.experiments.tuning.pricing import Play
from rlamech.experiments.tuning.result import verdicts
from rlamech.experiments.tuning.space import Space
from rlamech.experiments.tuning.tasks import RehearsalTask
from rlamech.experiments.tuning.trials import Limits, Pricing
from rlamech.scenario.description import assemble
from support import run_cli

LIMITS = {"max_queries": 6, "max_ir_violation": 0.03, "max_regret": 0.2, "budget": 60_000}
FLAGS = ["--max-queries", 6, "--max-ir-violation", 0.03, "--budget", 60_000, "--local"]
UNIFORM = {"bidders": 2, "prior": {"kind": "uniform"}}


@pytest.fixture(scope="module")
def tuned(scenario):
    return tune(scenario, **LIMITS).to_dict()


@pytest.fixture
def folder(tmp_path, monkeypatch, ratings):
    monkeypatch.chdir(tmp_path)
    for rank in (1, 2):
        fit(ratings, rank).model.save(f"rank{rank}.npz")
    keys = {"bidders": 3, "model": {"file": "rank2.npz"}, "mechanism": {"kind": "second_price"}}
    Scenario(**keys).save("auction.toml")
    return tmp_path


def test_the_winner_keeps_the_limits_with_a_margin(tuned):
    choice = tuned["choice"]
    assert choice["ir_violation"] < choice["ir_violation_bound"] <= 0.03
    assert choice["regret"] < choice["regret_bound"] <= 0.2
    assert tuned["audit"]["queries"] == choice["queries"] <= 6
    rivals = [row["revenue"] for row in tuned["trials"] if row["within_limits"]]
    assert len(rivals) > 5
    assert choice["revenue"] > 0.99 * max(rivals)


def test_a_floor_under_welfare_gives_up_the_reserve():
    """With a reserve r, two uniform bidders keep 1 - r³ of the welfare. The best one is 1/2."""
    auction = Scenario(**UNIFORM, mechanism={"kind": "second_price"})
    limits = {"max_queries": 1, "max_ir_violation": 0, "max_regret": 0, "budget": 100_000}
    for floor, reserve in ((0.0, 0.5), (0.95, 0.3), (1.0, 0.0)):
        result = tune(auction, **limits, min_welfare=floor)
        figures = result.to_dict()
        choice, chosen = figures["choice"], figures["scenario"]["mechanism"].get("reserve", 0)
        assert chosen == pytest.approx(reserve, abs=0.01)
        error = (choice["efficiency"] - choice["efficiency_bound"]) / 1.645
        assert abs(choice["efficiency"] - (1 - chosen**3)) <= 4 * error
        assert choice["efficiency_bound"] >= floor
        assert figures["verdicts"].get("welfare") == {0.95: "met", 1.0: "below"}.get(floor)
        assert f"efficiency {choice['efficiency']:.1%}" in result.summary()


def test_where_bidders_may_decline_a_discount_buys_welfare(scenario):
    space = Space(scenario.updated({"decline": True}), [], 3)
    play = Play.simulate(space.markets(space.starts()[0]), 6_000, 0)
    richest, floored = (play.best_pricing(0.0, 0.03, floor) for floor in (0.0, 0.93))
    assert floored.lost_welfare.bound <= 0.07 < richest.lost_welfare.value
    assert floored.discount > richest.discount


def test_few_users_prove_little_about_efficiency(ratings):
    model = fit(ratings[:60], 1).model
    same = replace(model, holdout_types=model.prior_types[:19] @ model.archetypes.T)
    auction = Scenario(bidders=3, model=same, mechanism={"kind": "second_price"})
    efficiency = audit(auction, budget=3_000).to_dict()["new_users"]["efficiency"]
    assert efficiency == pytest.approx({"estimate": 1, "lower": 1 - 3 / 19, "upper": 1})


@pytest.mark.slow
def test_a_floor_that_cannot_be_met_or_measured_is_said(folder, capsys):
    flags = [*FLAGS, "--max-regret", 0.2, "--out", "tuned.toml"]
    status, output, _ = run_cli(capsys, "tune", "auction.toml", *flags, "--min-welfare", 1)
    assert status == 1
    assert "efficiency 100.0%" in output
    with pytest.raises(InputError, match="min_welfare is a share"):
        tune("second_price", **LIMITS, min_welfare=91)
    with pytest.raises(InputError, match="most possible welfare cannot be computed"):
        tune("bundles", **LIMITS | {"max_queries": 24}, min_welfare=0.5)


def test_every_kind_of_rule_is_tried(tuned):
    for key in ("sampling", "recovery", "queries", "mapping", "delta", "radius", "reserve_level"):
        assert len({row[key] for row in tuned["trials"]}) > 1, key


def test_the_frontier_is_what_nothing_beats(tuned):
    def beats(one, other):
        gaps = [other[key] - one[key] for key in ("regret", "ir_violation", "queries")]
        gaps += [one[key] - other[key] for key in ("revenue", "efficiency")]
        is_fair = one["search"] != "quick" or other["search"] == "quick"
        return is_fair and min(gaps) >= 0 and max(gaps) > 0

    rows = tuned["trials"]
    beaten = [any(beats(rival, row) for rival in rows) for row in rows]
    assert [not row["on_frontier"] for row in rows] == beaten
    assert any(beaten)


def test_held_out_users_have_no_influence_on_the_choice(scenario, model, tuned):
    strangers = replace(model, holdout_types=3 * np.random.default_rng(0).random((40, 12)))
    other = tune(scenario.updated({"model.file": strangers}), **LIMITS).to_dict()
    for key in ("choice", "scenario", "trials"):
        assert other[key] == tuned[key]
    assert other["audit"]["revenue"] != tuned["audit"]["revenue"]
    assert other["verdicts"]["regret"] in ("above", "exceeded")


def test_validation_users_are_left_out_of_the_prior_and_the_design(scenario, model):
    changed = replace(
        model, training_types=model.training_types.copy(), prior_types=model.prior_types.copy()
    )
    changed.training_types[::3] **= 3
    changed.prior_types[::3] **= 3
    spaces = [Space(scenario, [each], 6) for each in (model, changed)]
    before, after = ([m.seats[0] for m in each.markets(each.starts()[0])] for each in spaces)
    np.testing.assert_array_equal(before[0].protocol.slopes, after[0].protocol.slopes)
    np.testing.assert_array_equal(before[0].prior.support, after[0].prior.support)
    np.testing.assert_array_equal(after[0].distribution.table, changed.training_types[::3])
    assert not np.allclose(before[1].protocol.slopes, after[1].protocol.slopes)
    rehearsal = spaces[0].rehearsal(spaces[0].starts()[0], Pricing(0.0, 0.0, 0, 0, None, None), 0)
    assert model.holdout_types.tobytes() not in pickle.dumps(rehearsal)


def test_copies_of_tasks_in_any_order_give_the_same_numbers(scenario, tuned, monkeypatch):
    def as_on_a_cluster(self, tasks, on_done, on_lost=None):
        for task in reversed(tasks):
            sent = task if self.simulation else pickle.loads(pickle.dumps(task))
            on_done(task, sent.run(self.simulation))

    monkeypatch.setattr(LocalRunner, "run", as_on_a_cluster)
    assert tune(scenario, **LIMITS).to_dict() == tuned


def test_a_lie_that_only_the_real_audit_finds_disqualifies_the_leader(scenario, tuned, monkeypatch):
    findings = iter([5.0, 0.0, 0.0])
    monkeypatch.setattr(RehearsalTask, "run", lambda self, simulation: next(findings))
    other = tune(scenario, **LIMITS).to_dict()
    (former,) = (row for row in other["trials"] if row["regret"] > 4)
    assert former["revenue"] == tuned["choice"]["revenue"]
    assert not former["within_limits"]
    assert other["choice"]["regret_bound"] <= 0.2


def test_a_richer_choice_outside_the_limits_is_shown(scenario, tuned):
    strict = tune(scenario, **{**LIMITS, "max_regret": 0})
    figures = strict.to_dict()
    assert (figures["choice"]["queries"], tuned["nearest"]) == (0, [])
    assert figures["nearest"][0]["revenue"] > figures["choice"]["revenue"]
    assert "Outside the limits, this earns more" in strict.summary()


def test_it_finds_myersons_reserve():
    scenario = Scenario(**UNIFORM, mechanism={"kind": "second_price"})
    result = tune(scenario, max_queries=1, max_ir_violation=0, max_regret=0, budget=100_000)
    keys, revenue = result.scenario.to_dict(), result.to_dict()["audit"]["revenue"]
    assert keys["mechanism"]["reserve"] == pytest.approx(0.5, abs=0.01)
    assert keys["robustify"] == {"discount": 0.0, "mapping": "none"}
    assert abs(revenue["estimate"] - 5 / 12) < revenue["upper"] - revenue["lower"]


def test_synthetic_bidders_who_may_decline_are_never_overcharged():
    scenario = Scenario(
        **UNIFORM,
        items=8,
        decline=True,
        model={"family": "topics", "rank": 2},
        types={"error": 0.4},
        protocol={"price_rounds": 3},
        mechanism={"kind": "vcg"},
    )
    result = tune(scenario, max_queries=13, max_ir_violation=0, max_regret=0.5, budget=40_000)
    figures = result.to_dict()
    assert figures["verdicts"]["ir_violation"] == "met"
    assert max(row["queries"] for row in figures["trials"]) == 12
    assert figures["scenario"]["protocol"]["price_rounds"] == 3


def test_your_own_mechanism_is_tuned_in_every_seat():
    def second_seat_pays_her_bid(bids, rng):
        wins = bids == bids.max(axis=1, keepdims=True)
        allocation = wins / wins.sum(axis=1, keepdims=True)
        return allocation, allocation[:, :, 0] * bids[:, 1]

    scenario = Scenario(**UNIFORM, mechanism=second_seat_pays_her_bid)
    figures = tune(scenario, max_queries=1, max_ir_violation=0, max_regret=0.04, budget=300_000)
    leader = figures.to_dict()["trials"][0]
    assert figures.scenario is None
    assert leader["regret"] == pytest.approx(1 / 12, abs=0.03)


def test_the_command_writes_a_scenario_that_repeats_its_audit(folder, capsys):
    models = ["--model", "rank1.npz", "--model", "rank2.npz"]
    arguments = ["auction.toml", *FLAGS, *models, "--max-regret", 0.2, "--out", "a/t.toml"]
    status, output, _ = run_cli(capsys, "tune", *arguments, "--json")
    figures = json.loads(output)
    assert (status, figures["format"]) == (0, 1)
    assert {row["rank"] for row in figures["trials"]} == {1, 2}
    again = audit(load_scenario("a/t.toml"), budget=60_000).to_dict()
    assert all(again[key] == figures["audit"][key] for key in ("regret", "revenue", "ir"))
    with open("a/t.frontier.csv") as table:
        revenues = [float(row["revenue"]) for row in csv.DictReader(table)]
    assert revenues == [row["revenue"] for row in figures["trials"]]
    assert (folder / "a/t.frontier.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_shows_the_nearest_choices_if_nothing_meets_the_limits(folder, capsys):
    limits = ["--max-ir-violation", 0, "--max-regret", 0.2, "--out", "t.toml"]
    status, output, _ = run_cli(capsys, "tune", "auction.toml", *FLAGS, *limits)
    assert status == 1
    assert "The nearest" in output
    assert output.count("revenue") == 3
    assert not (folder / "t.toml").exists()
    assert (folder / "t.frontier.csv").exists()


def test_the_command_fails_if_held_out_users_prove_a_limit_exceeded(folder, capsys, model):
    is_worthless = np.random.default_rng(0).random((2_000, 12)) < 0.5
    replace(model, holdout_types=1.0 - is_worthless).save("rank2.npz")
    arguments = ["auction.toml", *FLAGS, "--max-regret", 0.2, "--out", "t.toml"]
    status, output, _ = run_cli(capsys, "tune", *arguments)
    assert (status, "EXCEEDED" in output) == (1, True)


@pytest.mark.parametrize(
    ("lower", "estimate", "upper", "verdict"),
    [(0, 1, 2, "met"), (0, 1, None, "below"), (1, 3, None, "above"), (2.1, 3, 4, "exceeded")],
)
def test_a_verdict_claims_only_what_is_proved(scenario, tuned, lower, estimate, upper, verdict):
    figures = copy.deepcopy(tuned["audit"])
    figures["new_users"]["mean_regret"] = {"lower": lower, "estimate": estimate, "upper": upper}
    assert verdicts(Limits(6, 0.03, 2), figures, assemble(scenario).market)["regret"] == verdict


@pytest.mark.parametrize("missing", [0.0, 0.4])
def test_models_must_share_one_split(ratings, missing):
    ratings = np.where(np.random.default_rng(1).random(ratings.shape) < missing, np.nan, ratings)
    one, two, other = (
        fit(ratings, k, seed=s, min_user_ratings=1).model for k, s in ((1, 0), (2, 0), (2, 1))
    )
    assert require_one_split([one, two], "ab") == bool(missing)
    with pytest.raises(InputError, match="a and b do not share one split"):
        require_one_split([one, other], "ab")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"max_queries": 2.5}, "max_queries must be a whole number"),
        ({"max_regret": float("nan")}, "max_regret must be a finite"),
        ({"max_ir_violation": 2}, "from 0 to 1"),
        ({"budget": 10}, "too small"),
        ({"models": "one.npz"}, "must be a list"),
        ({"models": ["absent.npz"]}, "cannot read"),
        ({"out": "tuned.toml"}, "only if its model and its functions are in files"),
    ],
)
def test_bad_arguments_are_refused(scenario, arguments, cause):
    with pytest.raises(InputError, match=cause):
        tune(scenario, **{**LIMITS, **arguments})


def test_it_refuses_to_tune_on_the_users_of_the_audit(scenario, model):
    bare = replace(model, training_types=None)
    with pytest.raises(InputError, match="training users"):
        tune(scenario, models=[bare], **LIMITS)
    with pytest.raises(InputError, match=r"types\.table"):
        tune(scenario.updated({"types.table": model.holdout_types}), **LIMITS)
