import numpy as np
import pytest

from rlamech import InputError, Scenario
from rlamech.agents import Inflate, load_policy
from rlamech.agents.strategies.network import NetworkPolicy
from rlamech.agents.strategies.tables import BidTable
from rlamech.core.true_types import ExactTypes
from rlamech.experiments import audit, self_play
from rlamech.experiments.auditing.equilibrium import Candidate
from rlamech.experiments.benchmarks.decisions import EQUILIBRIUM_REVENUES, VALUES, first_price_log
from rlamech.experiments.benchmarks.games import UNEVEN_FIRST_PRICE
from rlamech.scenario.description import as_market
from support import run_cli, run_json, said, uniform_scenario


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
    assert "Play is not shown to have settled" in run_cli(capsys, *command, 10_000)[1]


def test_a_weak_bidder_is_held_to_her_own_range_of_values():
    """What she loses by overbidding is nothing on the scale of the strong bidder."""
    priors = [{"kind": "uniform"}, {"kind": "uniform", "high": 100}]
    scenario = uniform_scenario("second_price", prior=priors)
    figures = audit(scenario, budget=400_000, strategies={0: Inflate(2.0)}).figures
    check = Candidate(as_market(scenario), "given", {}, figures).judged()
    assert (check.seat, check.status) == (0, "unsettled")
    assert check.regret.estimate == pytest.approx(2**2 / 2 / 100, rel=0.2)


def played(scenario, budget=None):
    figures = audit(scenario, budget=budget, strategies="equilibrium").figures
    return figures.strategic_play.revenue.estimate, figures.equilibrium


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["5 lognormal bidders", "soft floor", "LLG, VCG", "LLG, nearest-bid", "discriminatory"]
)
def test_known_revenues_are_met_within_a_hundredth(name):
    scenario, known = EQUILIBRIUM_REVENUES[name]
    revenue, play = played(scenario)
    assert play.status != "unsettled"
    assert np.isnan(known) or revenue == pytest.approx(known, rel=0.01)


@pytest.mark.parametrize(
    ("scenario", "known"),
    [
        (uniform_scenario({"kind": "first_price", "reserve": 0.5}), 5 / 12),
        (
            uniform_scenario("first_price", prior={"kind": "uniform", "low": 1000, "high": 1001}),
            1000 + 1 / 3,
        ),
        ("procurement", -2 / 3),
    ],
)
def test_revenue_equivalence_holds(scenario, known):
    """Revenue has a standard deviation under 0.25, and is measured on 50,000 draws or more."""
    revenue, play = played(scenario, 1_500_000)
    assert (play.status, len(play.starts)) == ("settled", 3)
    assert abs(revenue - known) < play.error + 4 * 0.25 / 50_000**0.5 < 0.012


@pytest.mark.slow
def test_bidders_adapt_to_how_many_came_and_to_the_scale():
    """With n uniform bidders, each bids (n − 1)/n of her value."""
    rng, counts = np.random.default_rng(0), [2] * 3_000 + [3] * 2_000
    bids = np.hstack(
        [first_price_log(VALUES["uniform"], n, counts.count(n), rng)["bids"] for n in (2, 3)]
    )
    scales = rng.uniform(10, 30, len(counts))
    log = {
        "bids": (bids * scales.repeat(counts)).tolist(),
        "counts": counts,
        "scales": scales.tolist(),
    }
    prior = {"kind": "empirical", "types": log, "logged_under": "first_price"}
    revenue, play = played(
        Scenario(bidders=3, prior=prior, mechanism={"kind": "first_price"}), 6_000_000
    )
    assert (play.status, play.method) == ("settled", "dual averaging")
    assert revenue == pytest.approx(20 * (0.6 / 3 + 0.4 / 2), rel=0.02)


def test_the_truth_is_not_kept_for_want_of_a_budget():
    assert played(uniform_scenario("first_price", 40), 50_000)[1].method != "truth"


def test_the_tolerance_is_in_the_units_of_utility():
    """Utility is the root of money, and the equilibrium is mixed."""
    for unit in (1.0, 1e6):
        prior = {"kind": "discrete", "types": [[unit], [2 * unit]]}
        scenario = uniform_scenario(
            "first_price", prior=prior, utility={"kind": "crra", "aversion": 0.5}
        )
        _, play = played(scenario, 200_000)
        assert play.status == "unsettled"
        assert play.tolerance == pytest.approx(0.005 * (2 * unit) ** 0.5)


def test_settled_play_is_proved_only_by_a_bound_within_the_tolerance():
    small = audit("first_price", budget=400_000, strategies="equilibrium")
    assert small.figures.equilibrium.mean_upper > small.figures.equilibrium.tolerance
    assert small.figures.equilibrium.status == "settled"
    assert "so that is no proof of an equilibrium" in said(small)
    listed = uniform_scenario("second_price", prior={"kind": "discrete", "types": [[1.0], [2.0]]})
    _, play = played(listed.updated({"robustify": {"discount": 0.0}}), 100_000)
    assert (play.method, play.status) == ("truth", "proved")


@pytest.mark.parametrize(
    "options",
    [{"strategies": ["equilibrium", "1=truthful"]}, {"strategies": "equilibrium", "time": 5}],
)
def test_an_equilibrium_is_for_all_seats_and_takes_no_time_limit(options):
    with pytest.raises(InputError, match="equilibrium"):
        audit("first_price", **options)
