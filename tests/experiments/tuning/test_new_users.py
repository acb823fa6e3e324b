"""The audit's intervals for new users cover the truth, over many samples of held-out users."""

import numpy as np
import pytest

from rlamech import Scenario
from rlamech.agents.bidder import Deviation
from rlamech.deviations.fixed import Shade
from rlamech.deviations.party import Party
from rlamech.experiments.auditing.judging.judge import Findings
from rlamech.experiments.auditing.judging.play import PlayTask
from rlamech.experiments.auditing.judging.splitting import Batches
from rlamech.experiments.auditing.verdict.outcomes import new_user_figures
from rlamech.experiments.auditing.watched import SingleJudge
from rlamech.experiments.results.figures import Interval, as_data
from rlamech.experiments.running.work import Simulation
from rlamech.io.model import Model
from rlamech.scenario.description import as_market

SAMPLES, USERS = 200, 80
FEWEST_HITS = 0.95 * SAMPLES - 3 * (0.95 * 0.05 * SAMPLES) ** 0.5


def market_of(users, mechanism):
    """Bidders are asked the first of their values, and taken to have it for all items."""
    model = Model(np.ones((users.shape[1], 1)), np.array([[0.0], [1.0]]), users)
    protocol = {"sampling": "design", "recovery": "least_squares", "queries": 1}
    return as_market(Scenario(bidders=2, model=model, protocol=protocol, mechanism=mechanism))


def figures(market, sample, lie=None):
    play = PlayTask(Batches((sample, "play"), 8_000, market.batch_size), {}, True, 1.0).run(
        Simulation.in_process(market)
    )
    if lie is None:
        return as_data(new_user_figures(market, play, Findings.none(), Interval(0.0, 0.0, None)))
    judge = SingleJudge(market, (sample, "lie"), 200_000, {})
    gains, inference = judge.judge(Deviation(Party.of(0), lie), judge.budget)
    regret = inference.regret(gains, 0.05)
    return {"held_out": regret, **as_data(new_user_figures(market, play, gains, regret))}


@pytest.fixture(scope="module")
def intervals():
    rng, mechanism = np.random.default_rng(0), {"kind": "second_price"}
    return [figures(market_of(rng.random((USERS, 2)), mechanism), i) for i in range(SAMPLES)]


# Both revenues are twice the mean of the lower of two uniform values. A winner who answered a and
# whose other value is b loses if the rival's answer lies between (a + b)/2 and a.
@pytest.mark.parametrize(
    ("key", "truth"), [("revenue", 2 / 3), ("revenue_share", 1), ("ir_violation_rate", 1 / 12)]
)
def test_intervals_cover_the_population_and_are_not_much_too_wide(intervals, key, truth):
    estimate, lower, upper = np.array([list(each[key].values()) for each in intervals]).T
    assert ((lower <= truth) & (truth <= upper)).sum() >= FEWEST_HITS
    assert (upper - lower).mean() < 1.5 * 2 * 1.96 * estimate.std()


def test_a_sample_without_violations_does_not_prove_that_there_are_none():
    market = market_of(np.random.default_rng(0).random((USERS, 1)), {"kind": "second_price"})
    rate = figures(market, 0)["ir_violation_rate"]
    assert rate == {"estimate": 0, "lower": 0, "upper": pytest.approx(3 / USERS)}


def test_real_regret_is_proved_for_new_users():
    market = market_of(np.random.default_rng(0).random((500, 1)), {"kind": "first_price"})
    assert 0.5 / 12 < figures(market, 0, Shade(0.5))["mean_regret"]["lower"] < 1 / 12


def test_lies_fitted_to_the_sample_of_opponents_are_not_claimed_for_new_users():
    def half_bid(bids, rng):  # BIC for uniform values, but for no finite sample of them
        wins = bids == bids.max(axis=1, keepdims=True)
        allocation = wins / wins.sum(axis=1, keepdims=True)
        return allocation, (allocation * bids).sum(axis=2) / 2

    class BestResponse:
        def __init__(self, values):
            self.values = np.sort(values)
            chances = np.arange(1, len(values) + 1) / len(values)
            self.bids = self.values[(chances * (self.values[:, None] - self.values / 2)).argmax(1)]

        def answers(self, situation):
            return self.bids[np.searchsorted(self.values, situation.answers)] + 1e-9

    rng, found = np.random.default_rng(0), []
    for sample in range(20):
        users = rng.random((USERS, 1))
        found.append(figures(market_of(users, half_bid), sample, BestResponse(users[:, 0])))
    assert all(each["held_out"].lower > 0 for each in found)
    assert sum(each["mean_regret"]["lower"] > 0 for each in found) <= 2
