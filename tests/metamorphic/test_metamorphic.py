from collections import Counter

import pytest

from metamorphic.compare import (
    GROUPS,
    allowed,
    complaints,
    game_of,
    has_tempting_tie,
    has_unlike_rings,
    relations_of,
    tally,
)
from metamorphic.relations import RELATIONS, lost_proofs, shortfalls
from rlamech import Scenario
from rlamech.experiments import audit

# For each group of relations, games that are quick, have a gain to prove and differ in their liar.
QUICK_SEEDS = [
    *(0, 40, 88),
    *(1, 25, 49),
    *(2, 18, 50),
    *(43, 51, 83, 115, 275, 539, 611),
    *(28, 52, 76, 84),
    *(5, 13, 53),
    *(14, 22, 30, 78),
    *(7, 55),
]


def quick_games(name):
    return [game_of(seed) for seed in QUICK_SEEDS if name in relations_of(seed)]


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.xdist_group(f"metamorphic-{index}"))
        for index, group in enumerate(GROUPS)  # one worker for a group, to share its audits
        for name in group
    ],
)
def test_a_relation_holds_in_every_game_of_the_quick_sample(name):
    found = {game.seed: RELATIONS[name].compare(game) for game in quick_games(name)}
    assert {seed: each.faults for seed, each in found.items() if each.faults} == {}
    assert sum(each.is_informative for each in found.values()) >= 2


@pytest.mark.slow
def test_relations_fail_no_more_often_than_their_risk_allows():
    assert list(complaints(tally(range(5 * len(GROUPS))))) == []


def test_the_quick_sample_has_the_hard_kinds_of_game():
    """A change to the generator gives each seed another game, and could lose these."""
    assert any(g.liar.coalition > 1 and has_unlike_rings(g) for g in quick_games("symmetric"))
    assert any(
        g.liar.notion == "ex-post" and has_tempting_tie(g) for g in quick_games("drawn ties")
    )
    assert any(RELATIONS["penalty"].change(g).penalty >= 1e6 for g in quick_games("penalty"))


def test_a_run_of_500_games_gives_each_relation_60():
    turns = Counter(name for seed in range(500) for name in relations_of(seed))
    assert min(turns[name] for name in RELATIONS) >= 60


def test_only_a_proved_gain_sets_what_the_other_side_must_find():
    def regret(estimate, lower, upper=None):
        interval = {"estimate": estimate, "lower": lower, "upper": upper}
        return {"mean": {"estimate": 0.0, "lower": 0.0, "upper": None}, "max": interval}

    def faults(one, other):
        return [text.split(":")[0] for text in (*shortfalls(one, other), *lost_proofs(one, other))]

    proved = regret(1.0, 0.9)
    assert faults(proved, regret(0.8, 0.7, 0.85)) == ["contradiction"]
    assert faults(proved, regret(0.5, 0.4)) == ["miss"]
    assert faults(proved, regret(1.0, 0.0)) == ["lost proof"]
    assert faults(proved, regret(0.8, 0.1)) == []
    assert faults(regret(1.0, 0.0), regret(0.0, 0.0)) == []


def test_a_rare_kind_of_game_and_a_vacuous_pass_are_complained_of():
    counts = {
        ("units", "all"): Counter(compared=60, informative=40, failed=4),
        ("units", "ex-post"): Counter(compared=4, informative=4, failed=4),
        ("ring", "all"): Counter(compared=60, informative=2),
    }
    assert (allowed("units", 60), allowed("resumed", 60)) == (7, 0)
    assert list(complaints(counts)) == [
        "units (ex-post) failed in 4 of 4 games",
        "ring was informative in only 2 of 60 games",
    ]


def test_a_ring_may_gain_less_than_a_lone_bidder():
    """The highest bid wins for nothing. What a liar gains, her partner loses."""

    def gift(bids, rng):
        won = bids == bids.max(axis=1, keepdims=True)
        return won / won.sum(axis=1, keepdims=True), 0 * bids[:, :, 0]

    scenario = Scenario(bidders=2, prior={"kind": "uniform"}, mechanism=gift)
    assert audit(scenario, budget=50_000).mean_regret.lower > 0.1  # it is 1/6
    assert audit(scenario, budget=50_000, coalition=2).max_regret.estimate == 0
