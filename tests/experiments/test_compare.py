"""The choice between rules."""

import json

import numpy as np
import pytest

from rlamech import InputError, Scenario
from rlamech.experiments import audit, compare, load_result, sweep
from rlamech.experiments.benchmarks.decisions import VALUES, first_price_log, soft_floor
from support import ranked, run_cli, said, sold_at, uniform_scenario

RESERVE = uniform_scenario({"kind": "second_price", "reserve": 0.5}, name="reserve")


def holds(interval, truth):
    return interval["lower"] <= truth <= interval["upper"]


@pytest.fixture(scope="module")
def floors(tmp_path_factory):
    soft = uniform_scenario({"python": soft_floor, "parameters": {"hard": 0.2}}, name="soft")
    folder = tmp_path_factory.mktemp("floors")
    return compare(soft, RESERVE, budget=2_000_000, out=folder), folder


def test_a_soft_floor_beats_a_reserve_only_if_nobody_adapts(floors):
    result, _ = floors
    (difference,) = result.to_dict()["differences"]
    assert result.winner == "reserve"
    assert holds(difference["equilibrium"]["revenue"], 5 / 12 - 0.3627)
    assert difference["truthful"]["revenue"]["estimate"] == pytest.approx(5 / 12 - 0.495, abs=0.002)
    assert result.summary().startswith("In equilibrium reserve earns 0.05")
    assert len(result.to_frame()) == 12


def test_its_folder_has_a_page_and_each_audit(floors):
    result, folder = floors
    assert json.loads((folder / "comparison.json").read_text()) == result.to_dict()
    assert "reserve earns most" in (folder / "report.html").read_text()
    played = load_result(folder / "rules/0-soft/equilibrium")
    assert played.to_dict() == result.audits["soft"]["equilibrium"].to_dict()
    assert "As play settles" in (folder / "rules/0-soft/equilibrium/report.html").read_text()
    assert len(played.plot("settling").axes) == 3


def test_rules_that_earn_the_same_have_no_winner():
    result = compare("first_price", "second_price", budget=1_000_000)
    first, second = result.to_dict()["rules"]
    assert result.winner is None
    assert "which is within the error" in said(result)
    assert holds(first["equilibrium"]["revenue"], 1 / 3)
    assert holds(first["equilibrium"]["utility"], 1 / 3)
    assert first["truthful"]["revenue"]["estimate"] == pytest.approx(
        2 / 3, abs=4 * 0.24 / 125_000**0.5
    )
    assert second["play"]["method"] == "truth"


def test_common_draws_show_a_difference_that_is_smaller_than_either_error():
    """A reserve r adds r² − 4r³/3."""
    small = uniform_scenario({"kind": "second_price", "reserve": 0.04}, name="small")
    result = compare("second_price", small, budget=200_000)
    rule, gain = result.figures.rules[0].equilibrium["revenue"], result.to_dict()["differences"][0]
    assert rule.upper - rule.estimate > 0.04**2
    assert holds(gain["equilibrium"]["revenue"], 0.04**2 - 4 * 0.04**3 / 3)
    assert result.winner == "small"


def test_a_winner_must_beat_every_other_rule():
    """The reserves 0.49 and 0.51 earn the same, to a hundred-thousandth."""
    rules = [RESERVE.updated({"mechanism.reserve": r, "name": f"at {r}"}) for r in (0, 0.49, 0.51)]
    result = compare(*rules, budget=100_000)
    assert result.winner is None
    assert "there is no single winner" in said(result)


def test_no_winner_is_named_where_play_does_not_settle():
    """With two values, the equilibrium of first price is mixed. Its revenue is far below 5/4."""
    prior = {"kind": "discrete", "types": [[1.0], [2.0]]}
    rules = [uniform_scenario({"kind": "first_price", "reserve": r}, prior=prior) for r in (0, 2)]
    result = compare(*rules, budget=300_000)
    assert result.winner is None
    assert result.summary().startswith("No winner: play was not shown to settle under current")


@pytest.mark.parametrize(("auctions", "least", "most"), [(50, 0.012, 0.1), (5_000, 0.002, 0.012)])
def test_a_difference_allows_for_the_size_of_a_log(auctions, least, most):
    """A reserve r adds r² − 4r³/3. The draws alone would give a reach under 0.001."""
    log = first_price_log(VALUES["uniform"], 2, auctions, np.random.default_rng(0))
    prior = {"kind": "empirical", "types": log, "logged_under": "first_price"}
    rules = [{"kind": "second_price", "reserve": r} for r in (0.3, 0.45)]
    result = compare(
        *(Scenario(bidders=2, prior=prior, mechanism=r) for r in rules), budget=800_000
    )
    gain = result.to_dict()["differences"][0]["equilibrium"]["revenue"]
    assert least < gain["upper"] - gain["estimate"] < most
    assert abs(gain["estimate"] - (0.081 - 0.054)) < gain["upper"] - gain["lower"]


def test_a_rule_is_not_better_for_buying_less():
    """With a ceiling of 0.2, two suppliers sell in 36% of tenders."""
    rules = [{"kind": "procurement", "price": "second", "reserve": r} for r in (1.0, 0.2)]
    result = compare(
        *(uniform_scenario(r, utility={"kind": "cost"}) for r in rules), budget=100_000
    )
    assert result.winner is None
    assert holds(result.to_dict()["rules"][1]["equilibrium"]["bought"], 0.36)
    assert "fewer units an auction, which pays only if" in said(result)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_a_gain_too_small_to_see_makes_no_winner(seed):
    """Among ten bidders, truthful bids would earn 0.05/11 more, but equilibrium bids do not."""

    def nearly_second(bids, rng):
        return sold_at(bids, 0.05 * ranked(bids, 1) + 0.95 * ranked(bids, 2))

    rules = (uniform_scenario(rule, 10) for rule in ("second_price", nearly_second))
    assert compare(*rules, seed=seed, budget=1_000_000).winner is None


def test_other_bidders_are_warned_of():
    result = compare("second_price", uniform_scenario("second_price", 3), budget=20_000)
    assert "differ in bidders" in said(result)
    assert said(result).count("but see the warnings") == 1


def test_two_logs_of_one_name_are_warned_of(tmp_path):
    for folder, bids in (("a", "1\n2\n"), ("b", "1\n3\n")):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "log.csv").write_text(f"bid\n{bids}")
    keys = {"prior": {"kind": "empirical", "types": "log.csv"}}
    rules = (uniform_scenario("second_price", folder=tmp_path / each, **keys) for each in "ab")
    assert "differ in log.csv" in said(compare(*rules, budget=20_000))


def test_an_interval_far_from_zero_shows_its_width():
    scenario = uniform_scenario(
        "second_price", prior={"kind": "uniform", "low": 1e4, "high": 10_001}
    )
    assert "truthful 10,000.3" in said(audit(scenario, budget=50_000))


def test_bad_input_is_refused_before_any_work(capsys, tmp_path):
    with pytest.raises(InputError, match="at least one candidate"):
        compare("first_price")
    status, _, errors = run_cli(
        capsys, "compare", "first_price", "secnd_price", "--out", tmp_path / "o"
    )
    assert (status, "second_price" in errors, (tmp_path / "o").exists()) == (2, True, False)


def test_truthful_revenue_is_marked_where_lying_pays():
    assert "assume the truth" in said(audit("first_price", budget=50_000))
    assert "assume the truth" not in said(audit("second_price", budget=50_000))
    assert "assume the truth" in said(sweep("first_price", {"bidders": [2]}, budget=50_000))


def test_a_sweep_can_play_the_equilibrium():
    grid = {"mechanism.kind": ["first_price", "second_price"]}
    table = sweep("first_price", grid, budget=400_000, strategies="equilibrium")
    for cell in table["cells"]:
        assert cell["strategic_revenue_lower"] < 1 / 3 < cell["strategic_revenue_upper"] < 0.35
    assert table.plot("strategic_revenue").axes[0].get_ylabel() == "Revenue, in equilibrium"
