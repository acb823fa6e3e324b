"""The learners of a simulation, against plain versions of their rules and against bounds."""

from dataclasses import replace

import numpy as np
import pytest

from rlamech.agents.online.feedback import revealed_by_price
from rlamech.agents.online.kinds import learner_kind
from rlamech.agents.online.tabular import Table, TablePlay
from rlamech.deviations.side import Side
from rlamech.experiments import audit, evaluate
from support import assert_mean, market_of, uniform_scenario

LEVELS = np.linspace(0.1, 0.9, 9)
HIGHER = np.triu(np.ones((9, 9), bool))


def started(name, shows, runs=1, **keys):
    side = Side.of(market_of("first_price"), 0, {})
    return learner_kind(name, {"grid": LEVELS, "cells": 1} | keys).start(side, runs, shows)


@pytest.mark.parametrize("bidders", [2, 4])
def test_what_a_price_reveals(bidders):
    def revealed(kind):
        market = market_of(kind, bidders=bidders)
        drawn = replace(market, mechanism=market.mechanism.with_ties_drawn())
        return revealed_by_price(drawn, 0, LEVELS)

    assert (revealed("first_price") == HIGHER).all()
    assert (revealed("second_price") == HIGHER.T).all()


def test_a_price_that_is_noise_reveals_nothing():
    def lottery(bids, rng):
        return (rng.random(bids.shape) < bids) / 2, rng.random(bids.shape[:2])

    assert (revealed_by_price(market_of(lottery), 0, LEVELS) == np.eye(9)).all()


@pytest.mark.parametrize("shows", ["outcome", "price", "bids"])
def test_q_follows_its_rule_and_reads_only_what_was_revealed(shows):
    learner = started("q", shows, rate=0.3, discount=0.9, initial=2, explore=0)
    rng, table, cell = np.random.default_rng(0), [2.0] * 9, np.zeros(1, int)
    for _ in range(200):
        (action,), utilities = learner.choose(cell, rng), rng.random(9)
        assert table[action] == pytest.approx(max(table))
        seen = {"outcome": [action], "price": range(action, 9), "bids": range(9)}[shows]
        best = max(table)
        for each in seen:
            table[each] = 0.7 * table[each] + 0.3 * (utilities[each] + 0.9 * best)
        learner.update(cell, np.array([action]), utilities[:, None])
    assert learner.scores[0, 0] == pytest.approx(table)


def test_q_explores_as_often_as_it_says():
    learner = started("q", "outcome", 40_000, explore=0.5, decay=0.01)
    learner.scores[..., 0] += 1
    learner.rounds = 100
    actions = learner.choose(np.zeros(40_000, int), np.random.default_rng(0))
    assert_mean(actions != 0, 0.5 / np.e * 8 / 9)


@pytest.mark.parametrize("shows", ["outcome", "price", "bids"])
@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_exponential_weights_have_little_regret_where_following_the_leader_has_much(shows, unit):
    """Two bids take turns to pay, so that the leader always loses, and the rest never pay. The
    bounds are 2 sqrt(T ln K) with all in view, and sqrt(K) times that without."""
    learner, rounds, rng = started("exp3", shows, 8), 4_000, np.random.default_rng(0)
    cells, earned = np.zeros(8, int), np.zeros(8)
    for number in range(rounds):
        utilities = np.zeros((9, 8))
        utilities[3 + number % 2] = unit * (1 if number else 0.5)
        actions = learner.choose(cells, rng)
        earned += utilities[actions, 0] / unit
        learner.update(cells, actions, utilities)
    bound = 2 * (rounds * np.log(9) * (9 if shows == "outcome" else 1)) ** 0.5
    assert rounds / 2 - earned.mean() < bound < rounds / 2 * (7 / 9)


@pytest.mark.parametrize("shows", ["outcome", "price"])
def test_their_estimates_are_unbiased(shows):
    learner, cells = started("exp3", shows, 100_000), np.zeros(100_000, int)
    learner.scores[:] = before = -np.linspace(10, 14, 9)
    learner.highest[:], learner.gaps[:], learner.visits[:] = 1.0, 5.0, 20
    actions = learner.choose(cells, np.random.default_rng(0))
    learner.update(cells, actions, np.repeat(LEVELS[:, None], len(cells), axis=1))
    assert_mean(learner.scores[:, 0] - before, LEVELS - 1)


def test_cells_are_equally_likely_or_hold_one_type_each():
    def edges(prior):
        return Table.of(Side.of(market_of("first_price", prior=prior), 0, {}), 4, 5).edges

    assert edges({"kind": "uniform"}) == pytest.approx([0.25, 0.5, 0.75], abs=1e-3)
    rare = {"kind": "discrete", "types": [[1], [2], [4]], "probabilities": [0.9, 0.05, 0.05]}
    assert edges(rare).tolist() == [1.5, 3]


def test_a_mixed_table_gets_no_bound_that_takes_it_for_pure():
    """Both have value 1, and bid 0 or 0.5 by a coin, which earns 1/4 or 3/8. A hair more than
    either earns 1/2."""
    table = Table(np.empty(0), np.array([0.0, 0.5]), False)
    play = TablePlay(table, np.array([[0.5, 0.5]]))
    keys = {"prior": {"kind": "discrete", "types": [[1]]}, "bids": {"low": 0, "high": 1}}
    regret = audit(uniform_scenario("first_price", **keys), budget=200_000, strategies=play)
    assert regret.mean_regret.lower <= 1 / 2 - 5 / 16 <= regret.mean_regret.upper
    assert not regret.figures.warnings


def test_a_mixed_table_draws_once_for_an_episode():
    """She bids nothing or twice her value, in all rounds alike."""
    play = TablePlay(Table(np.empty(0), np.array([0.0, 2.0]), True), np.array([[0.5, 0.5]]))
    bids = []

    class Watcher:
        def answers(self, situation):
            bids.append(play.answers(situation))
            return bids[-1]

    evaluate(uniform_scenario("first_price", repeat={"rounds": 2}), Watcher(), budget=1_000)
    assert ((bids[-1] > 0) == (bids[-2] > 0)).all()
    assert_mean(bids[-1] > 0, 0.5)
