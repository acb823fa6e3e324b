import numpy as np
import pytest

from rlamech.agents import Inflate, load_policy
from rlamech.agents.self_play import BidTable
from rlamech.agents.strategies.network import NetworkPolicy
from rlamech.core.true_types import ExactTypes
from rlamech.experiments import audit, self_play
from rlamech.experiments.benchmarks.games import UNEVEN_FIRST_PRICE
from rlamech.experiments.equilibrium import Convergence
from rlamech.scenario.description import as_market
from support import run_cli, run_json, uniform_scenario


def bids_of(scenario, policy, seat, values):
    values = np.reshape(values, (len(values), -1))
    situation = as_market(scenario).seats[seat].situation_of
    types = ExactTypes(None, values)
    return situation(types, np.empty((len(values), 0), dtype=int)).after(policy).report


def test_uneven_first_price_matches_its_closed_form():
    """Above 5, a bid b is made by the value 2b / (1 ± c·b²), with c = 1/10² - 1/20².

    The lowest types seldom win, so that little holds their bids in place. They are left out.
    """
    policies, bids = self_play(UNEVEN_FIRST_PRICE), np.linspace(2, 20 / 3, 50)
    for seat, sign in enumerate((1, -1)):
        values = 2 * bids / (1 + sign * (1 / 100 - 1 / 400) * bids**2)
        found = bids_of(UNEVEN_FIRST_PRICE, policies[seat], seat, 5 + values)[:, 0]
        assert found == pytest.approx(5 + bids, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "limit"),
    [
        (UNEVEN_FIRST_PRICE, 0.05),
        ("uniform_price", 0.01),
        ("llg_nearest_vcg", 0.002),
        ("llg_correlated", 0.002),
    ],
)
def test_self_play_leaves_little_regret(scenario, limit):
    result = audit(scenario, budget=12_000_000, strategies=self_play(scenario))
    assert result.max_regret.estimate <= limit


def test_a_game_that_suits_no_grid_is_learned_by_gradients():
    """With utility √x and two bidders, each bids two thirds of her value."""
    policies, values = self_play("risk_averse", budget=3_000_000), np.linspace(0.1, 0.9, 50)
    assert isinstance(policies[0].strategy, NetworkPolicy)
    assert bids_of("risk_averse", policies[0], 0, values)[:, 0] == pytest.approx(
        2 * values / 3, abs=0.03
    )


def test_the_command_says_whether_self_play_converged(tmp_path, capsys):
    command = ["train", "first_price", "--self-play", "--out", tmp_path / "p.npz", "--budget"]
    record = run_json(capsys, *command, 2_000_000)
    assert record["converged"]
    assert record["regret"]["max"]["estimate"] <= record["tolerance"] == pytest.approx(0.0049, 0.02)
    policy, values = load_policy(tmp_path / "p-1.npz"), np.linspace(0.1, 1, 50)
    assert isinstance(policy.strategy, BidTable)
    assert bids_of("first_price", policy, 1, values)[:, 0] == pytest.approx(values / 2, abs=0.01)
    command[1] = "all_pay"
    assert "Self-play did not converge" in run_cli(capsys, *command, 10_000)[1]


def test_a_weak_bidder_is_held_to_her_own_range_of_values():
    """What she loses by overbidding is nothing on the scale of the strong bidder."""
    priors = [{"kind": "uniform"}, {"kind": "uniform", "high": 100}]
    scenario = uniform_scenario("second_price", prior=priors)
    check = Convergence.of(scenario, {0: Inflate(2.0)}, 0, 400_000)
    assert (check.seat, check.has_converged) == (0, False)
    assert check.regret == pytest.approx(2**2 / 2 / 100, rel=0.2)
