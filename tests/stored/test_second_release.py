"""What the second release stored still opens, and means the same. Never regenerate these files."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from rlamech import Scenario, load_scenario
from rlamech.agents import load_policy
from rlamech.core.auction_batch import AuctionBatch
from rlamech.deviations.side import Side
from rlamech.deviations.view import GameView
from rlamech.experiments import load_result, overview, replay
from rlamech.io.records import to_plain
from rlamech.scenario.description import assemble

STORED = Path(__file__).parent / "2"
POLICIES = json.loads((STORED / "policies" / "expected.json").read_text())
RESULTS = [*sorted(STORED.glob("results/*.json")), *sorted(STORED.glob("overview/*/result.json"))]
CLASSES = """Aim AffineLie AnchoredMenu BidTable CellLies CombinedMenus Controls CountTarget Detour
    Detours Edit EditSequence Imitate Inflate InfluentialLie NetworkPolicy OwnFit Policy PricedMenu
    Rescale Shade SumTarget Tilt Truthful Whitening"""


def policy_named(name):
    return load_policy(STORED / "policies" / f"{name}.npz")


def test_every_class_that_a_policy_could_hold_is_in_one():
    outlines = json.dumps([to_plain(policy_named(name), {}) for name in POLICIES])
    assert set(re.findall(r'"class": "(\w+)"', outlines)) == set(CLASSES.split())


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "tilt")) for name in POLICIES]
)
def test_a_policy_gives_the_answers_that_it_gave(name):
    pinned, policy = POLICIES[name], policy_named(name)
    keys, questions = pinned["scenario"], np.array(pinned["questions"], dtype=np.int64)
    scenario = load_scenario(keys) if isinstance(keys, str) else Scenario(**keys)
    if keys == "gsvm":  # the seller of that release never doubted her prior
        scenario = scenario.updated({"protocol.widen": False})
    market = assemble(scenario).market
    drawn = zip(market.seats, pinned["types"], strict=True)
    types = [seat.distribution.types(np.array(own)) for seat, own in drawn]
    if not market.game.has_reports:
        batch = AuctionBatch(market, len(questions), np.random.default_rng(0))
        batch.mechanism_seed = 0
        view = GameView.of(Side.of(market, 0, {}), list(map(np.array, pinned["types"])), batch)
        asked, answers = view.play(policy)[0].transcript(0)
        assert asked.tolist() == pinned["questions"]
    else:
        answers = policy.answers(market.seats[0].situation_of(types[0], questions))
    assert answers == pytest.approx(np.array(pinned["answers"]), abs=1e-5)


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_result_opens_whole_and_its_lie_still_gains_as_much(path, tmp_path):
    result, figures = load_result(path), json.loads(path.read_text())
    assert result.to_dict() == figures
    result.save(tmp_path)
    assert load_result(tmp_path).to_dict() == figures
    assert ("none found." in result.summary()) != figures["regret"]["found"]
    for witness in figures["witnesses"][:1]:
        gain = replay(result, budget=20_000)["gain"]
        assert witness["gain_lower"] < gain["upper"]
        assert gain["lower"] < 2 * witness["gain"] - witness["gain_lower"]


def test_an_overview_keeps_its_lines_and_their_keys():
    pinned = json.loads((STORED / "overview" / "overview.json").read_text())
    now = overview("vcg_pair", budget=60_000).to_dict()
    assert pinned["audits"].keys() == now["audits"].keys()
    for before, line in zip(pinned["guarantees"], now["guarantees"], strict=True):
        assert before.keys() <= line.keys()
        assert (before["name"], before["status"]) == (line["name"], line["status"])
