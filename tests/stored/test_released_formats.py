"""Files of every released format still open, and still mean the same. Never regenerate them."""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from rlamech import InputError, load_model, load_scenario
from rlamech.agents import load_policy
from rlamech.deviations.side import Side
from rlamech.deviations.view import GameView
from rlamech.experiments import load_result, replay
from rlamech.scenario.description import assemble
from support import all_asked_in_rounds, assert_mean, view_of

STORED = Path(__file__).parent
FORMATS = [STORED / "1"]
UNEVEN = STORED / "1" / "uneven"
POLICIES = [path for folder in FORMATS for path in sorted(folder.glob("policy-*.npz"))]


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_a_model_and_a_result_open_whole(folder, tmp_path):
    model, stored = load_model(folder / "model.npz"), np.load(folder / "model.npz")
    for name in set(stored) - {"format"}:
        assert (np.asarray(getattr(model, name)) == stored[name]).all()

    result, figures = load_result(folder), json.loads((folder / "result.json").read_text())
    assert result.to_dict().items() >= (figures | {"format": result.to_dict()["format"]}).items()
    result.save(tmp_path)
    assert "Lying pays" in (tmp_path / "report.html").read_text()
    gain = replay(result, budget=200_000, scenario=folder / "scenario.toml")["gain"]
    assert gain["estimate"] == pytest.approx(figures["witnesses"][0]["gain"], rel=0.1)


@pytest.mark.parametrize("path", POLICIES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_policy_gives_the_answers_that_it_gave(path):
    seat = assemble(load_scenario(path.with_name("scenario.toml"))).market.seats[0]
    situation = seat.situation(np.arange(4.0)[:, None], np.tile(np.arange(5), (4, 1)))
    expected = json.loads(path.with_name("answers.json").read_text())[path.stem]
    assert load_policy(path).answers(situation) == pytest.approx(np.array(expected), abs=1e-5)
    assert situation.answers != pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.parametrize("bids", [None, {"high": 20.0}])
@pytest.mark.parametrize(
    ("folder", "learner"), [(UNEVEN, "bandit"), (UNEVEN, "gradient"), (STORED / "2", "bandit")]
)
def test_a_policy_bids_what_it_bid_whatever_the_range(folder, learner, bids):
    """Those of format 1 were clipped to their own prior, and still are."""
    seat = assemble(load_scenario(UNEVEN / "scenario.toml").updated({"bids": bids})).market.seats[0]
    situation = seat.situation(np.linspace(0.05, 0.95, 7)[:, None], np.empty((7, 0), int))
    made = situation.after(load_policy(folder / f"policy-{learner}.npz")).report[:, 0]
    expected = json.loads((folder / "expected.json").read_text())[learner]
    assert np.minimum(made, 10) == pytest.approx(expected, abs=1e-5)
    assert (made.max() > 1) == (folder != UNEVEN)


def test_an_environment_keeps_its_scaling_and_takes_stated_bids():
    def played(scenario, **options):
        name = "rlamech.envs:rlamech/Misreport-v0"
        env = gymnasium.make_vec(name, 4_096, scenario=scenario, reward="utility", **options)
        observations, _ = env.reset(seed=0)
        return observations[:8, 0], env.step(np.linspace(-1, 1, 4_096)[:, None])[1].sum()

    scenario = load_scenario(UNEVEN / "scenario.toml")
    expected, wide = json.loads((UNEVEN / "expected.json").read_text()), {"bids.high": 10}
    (seen, utility), (seen_wide, utility_wide) = played(scenario), played(scenario.updated(wide))
    assert seen == pytest.approx(expected["observations"])
    assert utility == pytest.approx(expected["utility"])
    assert (seen_wide == seen).all()
    assert len({utility, utility_wide, played(scenario.updated(wide), reach=10)[1]}) == 3
    with pytest.raises(InputError, match="reach must be above 0 and at most 1, not 10"):
        played(scenario, reach=10)


def test_a_policy_for_rounds_gives_the_answers_that_it_gave():
    market = assemble(all_asked_in_rounds("first_price")).market
    view = GameView.draw(Side.of(market, 0, {}), 4, np.random.default_rng(0))
    answers = view.play(load_policy(STORED / "3" / "policy-rounds.npz"))[0].transcript(0)[1]
    expected = json.loads((STORED / "3" / "expected.json").read_text())
    assert answers == pytest.approx(np.array(expected), abs=1e-5)
    assert answers.sum() < 0.7 * view.types.dense.sum()


@pytest.mark.parametrize("learner", ["gradient", "induction"])
def test_a_plan_over_time_gains_what_it_gained(learner):
    view = view_of("learned_reserve", count=8)
    utilities = view.utility_of(load_policy(STORED / "3" / f"plan-{learner}.npz"))
    expected = json.loads((STORED / "3" / "plans.json").read_text())[learner]
    assert utilities == pytest.approx(expected, abs=1e-5)
    assert utilities.sum() > view.utility_of(None).sum()


def test_a_learned_table_mixes_as_it_mixed():
    """It has two cells, and five bids from 0 to 1."""
    policy, rng = load_policy(STORED / "3" / "policy-table.npz"), np.random.default_rng(0)
    seat = assemble("first_price").market.seats[0]
    for value, mean_bid in ((0.4, 0.07194), (0.6, 0.38783)):
        situation = seat.situation(np.full((20_000, 1), value), seat.ask(rng, 20_000), rng)
        assert_mean(policy.answers(situation), mean_bid)
