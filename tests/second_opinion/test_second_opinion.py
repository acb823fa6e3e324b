from collections import Counter
from fractions import Fraction

import pytest
from scipy.stats import binomtest

from second_opinion.compare import FAMILIES, MISSES, compare
from second_opinion.general_games import independent_profiles
from second_opinion.general_solver import GeneralGame, solve_general
from second_opinion.solver import Game, Rule, Threat, solve
from second_opinion.threat_games import NOTIONS, notion_of
from second_opinion.threat_solver import solve_threat


def test_the_solver_gives_figures_worked_by_hand():
    """Values 0, 1 or 2. A value of 2 gains 1/2 by bidding 1, and a value of 1 gains 1/6 by 0."""
    prior = tuple(((value,), Fraction(1, 3)) for value in range(3))
    bids = [values for values, _ in prior]

    def solved(price):
        rule = Rule(price, 0, "shared", (0, 0), 0, 0)
        return solve(Game((prior, prior), ((rule, 1),), (bids, bids)))

    first, second = solved("first"), solved("second")
    assert first.max_regret == [Fraction(1, 2)] * 2
    assert first.mean_regret == [Fraction(2, 9)] * 2
    assert first.revenue == first.welfare == second.welfare == Fraction(13, 9)
    assert (second.max_regret, second.revenue) == ([0, 0], Fraction(5, 9))


def test_the_general_solver_gives_figures_worked_by_hand():
    """Wallets of 0 or 1, at second price, for bidders whose utility is a square root.

    She wins for her own wallet's worth of surplus. So only a signal of 1 can gain, by outbidding a
    rival's 1 in place of tying with it: half of the time, half of the item.
    """
    wallets = [((a,), (b,)) for a in (0, 1) for b in (0, 1)]
    profiles = [(pair, [(pair[0][0] + pair[1][0],)] * 2, Fraction(1, 4)) for pair in wallets]
    rules, bids = [(Rule("second", 0, "drawn", (0, 0), 0, 0), 1)], [[(0,), (1,), (2,)]] * 2
    exact = solve_general(GeneralGame(profiles, rules, bids, [("crra", 0.5)] * 2, tick=4.0))
    assert (exact.max_regret, exact.mean_regret) == ([2 / 4] * 2, [2 / 8] * 2)
    assert (exact.revenue, exact.welfare) == (1, 4)


def test_the_solver_of_threats_gives_figures_worked_by_hand():
    """Two bidders with values of 0 or 2, who may also bid 1."""
    profiles = independent_profiles([[((0,), Fraction(1, 2)), ((2,), Fraction(1, 2))]] * 2)

    def solved(price, threat, stipend=0):
        rules = [(Rule(price, 0, "shared", (0, 0, 0), 0, 0, stipend), 1)]
        bids, utilities = [[(0,), (1,), (2,)]] * 2, [("quasilinear", None)] * 2
        exact = solve_threat(GeneralGame(profiles, rules, bids, utilities, 1.0), threat)
        return exact.mean_regret[0], exact.max_regret[0]

    assert solved("second", Threat("ex-post")) == solved("second", Threat(identities=2)) == (0, 0)
    assert solved("first", Threat("ex-post")) == (1 / 4, 1)  # she bids 1 against a 0
    assert solved("second", Threat(coalition=2)) == (2 / 4, 2)  # two values of 2 pay nothing
    assert solved("second", Threat(identities=2), Fraction(1, 4)) == (1 / 4, 1 / 4)


def checked_totals(family, seeds):
    totals = sum((compare(seed, FAMILIES[family]) for seed in seeds), Counter())
    assert totals["exact bounds missed"] == totals["withheld"] == 0
    for name in MISSES:
        trials = max(totals[name], 1)
        test = binomtest(totals[f"{name} missed"], trials, 0.05, alternative="greater")
        assert test.pvalue > 0.01, name
    return totals


@pytest.mark.parametrize(
    ("family", "games"),
    [
        pytest.param("plain", 12, marks=pytest.mark.slow),
        pytest.param("general", 6, marks=pytest.mark.slow),
        ("threats", 6),
    ],
)
def test_bounds_hold_in_a_few_random_games(family, games):
    assert checked_totals(family, range(games))["manipulable and proved so"] > 0


@pytest.mark.slow
@pytest.mark.parametrize(("family", "games", "exact"), [("plain", 60, 2), ("general", 30, 1)])
def test_bounds_hold_the_exact_answers_of_random_games(family, games, exact):
    totals = checked_totals(family, range(games))
    assert totals["exact bounds"] >= exact
    assert totals["proved to within a half"] > totals["manipulable"] / 3


@pytest.mark.slow
@pytest.mark.parametrize("notion", NOTIONS)
def test_bounds_hold_for_every_other_kind_of_lie(notion):
    seeds = [seed for seed in range(8 * len(NOTIONS)) if notion_of(seed) == notion]
    assert checked_totals("threats", seeds)["proved to within a half"] > 0
