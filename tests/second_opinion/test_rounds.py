from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from second_opinion.compare import SHARES, compare
from second_opinion.round_games import KINDS, TRUTHFUL_KINDS, kind_of, random_round_case
from second_opinion.round_solver import Reaction, RoundGame, Tables, solve_rounds


def one_buyer(values, floors, starts, draws, rule, **fields):
    """A game of two rounds. `rule(round, state, bid, draw)` gives a cell of each table."""
    shape = (2, len(starts), len(floors), draws)
    cells = [rule(turn, state, floors[k], draw) for turn, state, k, draw in np.ndindex(shape)]
    shares, payments, signals, states = (np.reshape(c, shape) for c in zip(*cells, strict=True))
    tables = Tables(1.0 * shares[..., None], 1.0 * payments[..., None], signals[..., None], states)
    prior = tuple((value, 1 / len(values)) for value in values)
    return RoundGame((prior,), floors, tables, (1, 1), "signal", (None,), starts, **fields)


def regret(game, tick=1.0):
    exact = solve_rounds(game, tick)
    return exact.mean_regret[0], exact.max_regret[0]


def test_the_solver_finds_the_gain_from_waiting_for_a_lower_price():
    """The price is 1/2, and then 1/4 if she did not buy. A value above 1/2 gains 3/4 - v."""

    def rule(turn, has_waited, bid, draw):
        price = 4 if has_waited else 8
        return bid >= price, price * (bid >= price), 0, int(bid < price)

    game = one_buyer(range(1, 16, 2), (0, 4, 8), (1.0, 0.0), 1, rule)
    assert regret(game, 1 / 16) == pytest.approx((1 / 32, 3 / 4 - 9 / 16))
    assert solve_rounds(game, 1 / 16).revenue == pytest.approx(9 / 16)
    # If her next value is fresh, to wait is worth 5/32 to her, and costs v - 1/2.
    assert regret(replace(game, is_fresh=True), 1 / 16) == pytest.approx((3 / 256, 3 / 32))


def test_the_solver_finds_the_gain_from_lowering_her_next_reserve():
    """Against a uniform price, her first bid is her second reserve. To bid v/2 gains v²/4."""

    def rule(turn, reserve, bid, draw):
        price = max(2 * draw + 1, 2 * reserve)
        return bid >= price, price * (bid >= price), 0, bid // 2

    values = np.array([4, 8, 12, 16])
    game = one_buyer(values.tolist(), tuple(range(0, 17, 2)), (1.0, *[0.0] * 8), 8, rule)
    assert regret(game, 1 / 16) == pytest.approx((np.mean((values / 16) ** 2 / 4), 1 / 4))


@pytest.mark.parametrize(("wrong", "gain"), [(0, 1 / 2), (1, 1 / 4), (2, 0)])
def test_the_solver_lets_her_use_what_she_is_shown_and_no_more(wrong, gain):
    """She is paid 1 if her second bid names a coin. Her signal is wrong in some draws of four."""

    def rule(turn, coin, bid, draw):
        return 0, -turn * (bid == coin), coin ^ (draw < wrong), coin

    game = one_buyer([0], (0, 1), (0.5, 0.5), 4, rule)
    assert regret(game) == pytest.approx((gain, gain))
    assert regret(replace(game, is_start_public=True)) == pytest.approx((1 / 2, 1))
    assert regret(replace(game, reactions=(Reaction(((0, 0), (1, 1))),))) == (0, 0)


@pytest.mark.parametrize(
    ("kind", "fault"),
    [
        ("fair bets", {"is_start_public": True}),
        ("rebates", {"is_fresh": False}),
        ("keys", {"shows": "outcome"}),
    ],
)
def test_games_without_regret_would_have_some_if_the_wrong_thing_were_known(kind, fault):
    games = [random_round_case(seed).solve.args[0] for seed in range(72) if kind_of(seed) == kind]
    assert all(max(solve_rounds(game).max_regret) == 0 for game in games)
    spoiled = [max(solve_rounds(replace(game, **fault)).max_regret) > 0 for game in games]
    assert sum(spoiled) >= len(games) / 2


def checked_games(seeds):
    """Bounds in rounds are wide enough that none of so few should miss."""
    games = [compare(seed, random_round_case) for seed in seeds]
    totals = sum(games, Counter())
    assert totals["lower bounds missed"] == totals["truthful but accused"] == 0
    assert totals["withheld"] == 0
    assert totals["truthful"] >= sum(kind_of(seed) in TRUTHFUL_KINDS for seed in seeds)
    assert totals["manipulable and proved so"] > totals["manipulable"] / 2
    return [game for game in games if game["manipulable"]]


def test_bounds_hold_in_a_few_games_in_rounds():
    assert len(checked_games([0, 1, 2, 5, 7])) == 2


@pytest.mark.slow
def test_most_of_the_regret_is_found_in_random_games_in_rounds():
    games = checked_games(range(3 * len(KINDS)))
    for name in SHARES:
        assert np.median([game[name] for game in games]) >= 75
