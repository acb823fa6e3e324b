"""Tuning, where questions may come in rounds."""

import pytest

from bundle_games import bundle_scenario
from rlamech import InputError
from rlamech.experiments import tune
from rlamech.experiments.tuning.space import Space
from rlamech.experiments.tuning.tasks import limited_regret


def samplings(result):
    return {row["sampling"] for row in result.to_dict()["trials"]}


def test_they_are_offered_only_where_they_apply(scenario):
    assert [rules.sampling for rules in Space(scenario, [], 6).starts()] == ["design"]
    assert [rules.sampling for rules in Space(scenario, [], 6, True).starts()][1] == "adaptive"
    lot = Space(scenario.updated({"mechanism.kind": "grand_bundle"}), [], 6, True)
    assert len(lot.starts()) == 1
    assert "Adaptive questions were not tried" in lot.notes[0]


def test_questions_hide_rivals_whom_she_may_recognise(scenario):
    def protocols(rivals, base=scenario):
        space = Space(base, [], 6, True, rivals)
        start = space.starts()[1]
        tried = [start, *(rules for axis in space.alternatives(start) for rules in axis)]
        return [space.scenario(rules, None).to_dict()["protocol"] for rules in tried]

    hiding = protocols("recognised")
    assert hiding[0] == {"sampling": "adaptive", "queries": 6, "sorted": True, "choice_noise": 0.3}
    assert {each.get("choice_noise") for each in hiding} == {None, 0, 0.1, 0.3, 1}
    assert {each.get("closing_rounds") for each in hiding} == {None, 1, 2}
    assert not any("choice_noise" in each for each in protocols("strangers"))
    own = {"sampling": "adaptive", "queries": 6, "choice_noise": 2.0}
    assert protocols("recognised", scenario.updated({"protocol": own}))[0] == own
    with pytest.raises(InputError, match="rivals must be 'recognised' or 'strangers'"):
        tune(scenario, max_queries=6, max_ir_violation=0.1, max_regret=1, rivals="known")


def test_the_limit_is_on_the_figure_for_the_rivals_that_were_chosen():
    audited = {
        "regret": {"mean": {"estimate": 1.2, "lower": 0.4, "upper": None}},
        "new_users": {"mean_regret": {"estimate": 0.4, "lower": 0.2, "upper": None}},
    }
    assert limited_regret(audited, may_recognise=True)["estimate"] == 1.2
    assert limited_regret(audited, may_recognise=False)["estimate"] == 0.4


@pytest.mark.slow
def test_a_floor_that_fixed_questions_cannot_reach_is_met_in_rounds(scenario):
    limits = {"max_queries": 6, "max_ir_violation": 0.1, "max_regret": 1, "min_welfare": 0.965}
    fixed = tune(scenario, **limits, adaptive=False, budget=100_000)
    assert fixed.scenario is None
    assert "adaptive" not in samplings(fixed)
    tuned = tune(scenario, **limits, budget=100_000).to_dict()
    assert tuned["scenario"]["protocol"]["sampling"] == "adaptive"
    assert tuned["rivals"] == "recognised"
    assert tuned["audit"]["efficiency"]["estimate"] > 0.965
    found = tuned["audit"]["regret"]["mean"]["estimate"]
    assert tuned["choice"]["regret"] == pytest.approx(found, rel=0.5)


@pytest.mark.slow
def test_bundles_are_tuned_among_both_kinds_of_question():
    """Only stated values can keep every bidder from a loss, at no cost in revenue."""
    scenario = bundle_scenario({"model.clusters": 5})
    result = tune(
        scenario, max_queries=12, max_ir_violation=0, max_regret=1, min_welfare=0.999, budget=1_000
    )
    assert {"adaptive", "design"} <= samplings(result)
    assert result.to_dict()["choice"]["sampling"] == "adaptive"
    assert result.to_dict()["audit"]["ir"]["violation_rate"] == 0
