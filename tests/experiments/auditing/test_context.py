"""What a result says of the paper's bounds, and of a user's mechanism."""

import numpy as np
import pytest

from rlamech import InputError
from rlamech.experiments import audit
from support import half_bid, uniform_scenario

PAPER = {"constants": "paper"}
QUERIED = {"items": 2, "model": {"archetypes": [[1.0], [0.5]]}, "robustify": PAPER}


def audited(mechanism, **keys):
    return audit(uniform_scenario(mechanism, **keys), budget=40_000).to_dict()


def test_a_prior_with_the_wrong_probabilities_is_a_model_error():
    types = [[1, 1], [1, 2], [2, 1], [2, 2]]
    theory = audited(
        "optimal_bic",
        items=2,
        prior={"kind": "discrete", "types": types},
        types={"table": types, "probabilities": [0.85, 0.05, 0.05, 0.05]},
        robustify=PAPER,
    )["theory"]
    assert theory["error"] == pytest.approx(0.6)
    assert theory["vacuous"]


def test_a_nearly_exact_model_has_bounds_that_say_something():
    result = audited("second_price", protocol={}, types={"error": 1e-8}, **QUERIED)
    assert not result["theory"]["vacuous"]
    assert 0 < result["theory"]["eta"] < 0.05
    assert "recovery succeeds" in result["theory"]["assumptions"][0]
    assert "payments are never negative" in result["theory"]["assumptions"][1]
    assert result["revenue"]["lower"] > 0.4


@pytest.mark.parametrize(
    ("mechanism", "protocol", "reason"),
    [("first_price", {}, "BIC"), ("second_price", {"answer_max": 0.3}, "answer_max")],
)
def test_the_theorem_is_not_cited_where_it_does_not_apply(mechanism, protocol, reason):
    result = audited(mechanism, protocol=protocol, **QUERIED)
    assert result["theory"] is None
    assert reason in result["theory_note"]


def test_mechanisms_that_break_the_rules_are_warned_of():
    own = np.random.default_rng(0)
    for change, warning in (
        (lambda bids, rng: bids + rng.random(bids.shape), None),
        (lambda bids, rng: bids + own.random(bids.shape), "do not come from rng"),
        (lambda bids, rng: bids + bids.mean(), "affect each other"),
    ):
        scenario = uniform_scenario(
            lambda bids, rng, change=change: half_bid(change(bids, rng), rng)
        )
        result = audit(scenario, budget=20_000)
        assert len(result.to_dict()["warnings"]) == bool(warning)
        assert warning is None or warning in " ".join(result.summary().split())


def test_mistaken_calls_get_clear_errors():
    with pytest.raises(InputError, match=r"Write Scenario\("):
        audit(half_bid)
    with pytest.raises(InputError, match=r"two arguments, \(bids, rng\)"):
        audit(uniform_scenario(lambda bids: bids))
    with pytest.raises(InputError, match="not a class"):
        audit("first_price", learners=dict)
