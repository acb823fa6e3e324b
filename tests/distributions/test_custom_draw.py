import time

import numpy as np
import pytest

from rlamech import InputError, RunError, load_scenario
from rlamech.experiments import audit
from support import market_of, run_cli, uniform_scenario

UNSEEDED = np.random.default_rng(0)


def late_nan(rng, count):
    return np.where(rng.random((count, 2, 1)) < 1e-4, np.nan, 0.5)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda rng: 0, r"must take two arguments, \(rng, count\)"),
        (
            lambda rng, count: None,
            "must return types as an array of numbers, but returned NoneType",
        ),
        (lambda rng, count: rng.random((count, 2)), r"shape \(3, 2\); it must be .* = \(3, 2, k\)"),
        (lambda rng, count: rng.random((2, count, 1)), r"types of shape \(2, 3, 1\)"),
        (lambda rng, count: rng.random((3, 2, 1)), r"types of shape \(3, 2, 1\)"),
        (lambda rng, count: (rng.random((count, 2, 1)), rng.random(count)), "values of shape"),
        (lambda rng, count: rng.random((count, 2, 3)), "have 3 coordinates, but .* call for 1"),
        (late_nan, r"types that are not finite in auction \d+ of its batch"),
        (lambda rng, count: UNSEEDED.random((count, 2, 1)), "Take every random number from rng"),
        (lambda rng, count: rng.random() + rng.random((count, 2, 1)), "serve a whole call"),
        (lambda rng, count: np.sort(rng.random((count, 2, 1)), axis=0), "in order"),
    ],
)
def test_a_bad_draw_is_refused(draw, message):
    with pytest.raises(InputError, match=f"the draw .*{message}|prior: .*{message}"):
        market_of("first_price", prior=draw)


def test_a_draw_that_hangs_is_stopped():
    prior = {"python": lambda rng, count: time.sleep(60), "timeout": 0.05}
    with pytest.raises(RunError, match=r"the draw .* hung.*prior\.timeout"):
        market_of("first_price", prior=prior)


def test_a_draw_that_raises_is_named_with_its_line(tmp_path, capsys):
    (tmp_path / "f.py").write_text("def draw(rng, count):\n    return 1 / 0")
    (tmp_path / "s.toml").write_text(
        'bidders = 2\nprior.python = "f.py:draw"\nmechanism.kind = "vcg"'
    )
    status, _, errors = run_cli(capsys, "audit", tmp_path / "s.toml", "--local")
    assert status == 3
    assert "the draw f.py:draw raised ZeroDivisionError" in errors
    assert "f.py, line 2" in errors


@pytest.mark.parametrize(
    ("draw", "high"),
    [
        (lambda rng, count: rng.uniform(5, 15, (count, 2, 1)), 15),
        (lambda rng, count: rng.choice([0.1, 1 / 3], (count, 2, 1)), 1 / 3),
        (lambda rng, count: (rng.random((count, 2, 1)), 0.3 + rng.random((count, 2, 1))), 1.3),
    ],
)
def test_bids_reach_the_highest_value_by_default(draw, high):
    assert market_of("first_price", prior=draw).seats[0].accepted_reports.high == [high]


def test_one_draw_serves_all_bidders():
    with pytest.raises(InputError, match=r"write one \[prior\]"):
        market_of("first_price", prior=[{"kind": "wallet"}, {"kind": "uniform"}])


def test_joint_latent_types_go_through_the_queries():
    """Equal values, so that second price earns all of them: three items, worth 1/2 on average."""
    scenario = uniform_scenario(
        "second_price",
        items=3,
        model={"archetypes": [[1, 0], [0, 1], [0.5, 0.5]]},
        protocol={"norm": "inf"},
        prior=lambda rng, count: np.repeat(rng.random((count, 1, 2)), 2, axis=1),
    )
    result = audit(scenario, budget=200_000).to_dict()
    assert not result["regret"]["found"]
    assert result["revenue"]["lower"] < 3 / 2 < result["revenue"]["upper"]


def test_a_saved_scenario_finds_all_its_functions(tmp_path):
    (tmp_path / "f.py").write_text(
        "def draw(rng, count):\n    return rng.random((count, 2, 1))\n"
        "def utility(values, allocation, payments):\n    return -payments"
    )
    (tmp_path / "s.toml").write_text(
        'bidders = 2\nprior.python = "f.py:draw"\nmechanism.kind = "vcg"\n'
        'utility = [{kind = "cost"}, {python = "f.py:utility"}]'
    )
    load_scenario(tmp_path / "s.toml").save(tmp_path / "other" / "s.toml")
    result = audit(tmp_path / "other" / "s.toml", budget=5_000).to_dict()
    assert result["scenario"]["utility"] == [{"kind": "cost"}, {"python": "../f.py:utility"}]
    assert list(result["files"]) == ["../f.py"]
