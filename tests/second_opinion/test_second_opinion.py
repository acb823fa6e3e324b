from collections import Counter
from fractions import Fraction

from scipy.stats import binomtest

from second_opinion.compare import MISSES, compare
from second_opinion.solver import Game, Rule, solve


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


def test_bounds_hold_the_exact_answers_of_random_games():
    totals = sum(map(compare, range(30)), Counter())
    assert totals["exact bounds"] >= 2
    assert totals["exact bounds missed"] == totals["withheld"] == 0
    for name in MISSES:
        test = binomtest(totals[f"{name} missed"], totals[name], 0.05, alternative="greater")
        assert test.pvalue > 0.01, name
    assert totals["proved to within a half"] > totals["manipulable"] / 3
