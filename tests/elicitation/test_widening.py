"""A seller who notices that her prior is wrong."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from bundle_games import HELD, ITEMS, bundle_scenario, erratic, neighbours
from rlamech import InputError, load_scenario
from rlamech.core.auction_batch import AuctionBatch
from rlamech.distributions.lsvm import LsvmBidders, region
from rlamech.experiments import audit
from rlamech.experiments.benchmarks.spectrum import published_outcomes
from rlamech.experiments.replaying import stored_scenario
from rlamech.games.sale import truthful_sale
from rlamech.mechanisms.assignment import vcg_bundles
from rlamech.scenario.description import assemble
from support import said

ROOMY = {"protocol.queries": 18, "protocol.closing_rounds": 2}


def wants_four(rng):
    wanted = HELD[:, (rng.integers(ITEMS) + np.arange(4)) % ITEMS]
    return wanted @ rng.uniform(0.2, 1, 4) * (1 + 0.3 * (wanted.sum(axis=1) - 1))


def sale_of(changes, count=60):
    market, rng = assemble(bundle_scenario(changes)).market, np.random.default_rng(1)
    return truthful_sale(AuctionBatch(market, count, rng), market.draw_types(rng, count))


def loss_in(sale):
    values = np.stack([types.dense for types in sale.types], axis=1)
    won = np.stack([own @ (1 << np.arange(ITEMS)) for own, _ in sale.offers], axis=1).astype(int)
    welfare, most = (
        np.take_along_axis(values, each[..., None], 2).sum()
        for each in (won, vcg_bundles(values)[0])
    )
    return 1 - welfare / most


def test_an_item_that_the_prior_rules_out_is_noticed_and_sold_rightly():
    wrong = {**ROOMY, "types.python": wants_four}
    widened, narrow = (sale_of({**wrong, "protocol.widen": widen}) for widen in (True, False))
    assert widened.state.misfits().all()
    assert loss_in(widened) < 1e-3 < 0.01 < loss_in(narrow)


@pytest.mark.parametrize("real", [partial(neighbours, synergy=-0.2), erratic])
def test_other_errors_are_noticed_too(real):
    assert sale_of({**ROOMY, "types.python": real}).state.misfits().mean() > 0.9


@pytest.mark.parametrize("prior", [neighbours, erratic])
def test_a_right_prior_is_seldom_doubted_even_if_few_archetypes_fit_it_badly(prior):
    misfits = sale_of({**ROOMY, "prior.python": prior}, 200).state.misfits()
    assert misfits.mean() <= 0.01 + 4 * (0.01 / misfits.size + 0.01 / 200) ** 0.5


@pytest.mark.slow
def test_an_audit_says_how_often_answers_did_not_fit():
    result = audit(bundle_scenario({**ROOMY, "types.python": wants_four}), budget=1_000)
    assert result.to_dict()["misfit"]["estimate"] == 1
    assert "widen" not in stored_scenario(result.figures).to_dict()["protocol"]
    released = replace(result.figures, misfit=None)
    assert stored_scenario(released).to_dict()["protocol"]["widen"] is False
    assert "Answers do not fit the prior for 100.0% of bidders" in said(result)


@pytest.mark.parametrize("extra", [1, 3])
def test_extra_licences_border_her_region(extra):
    def steps(a, b):
        return abs(a // 6 - b // 6) + abs(a % 6 - b % 6)

    bidders, uniforms = (
        LsvmBidders(False, extra_items=extra),
        np.random.default_rng(0).random((200, 21)),
    )
    drawn, plain = bidders.draw(uniforms), LsvmBidders(False).draw(uniforms)
    assert np.array_equal(drawn[plain > 0], plain[plain > 0])
    for home, added in zip((uniforms[:, 0] * 18).astype(int), drawn - plain, strict=True):
        assert [steps(home, item) for item in np.flatnonzero(added)] == [3] * extra
        assert len(region(home)) + extra <= 15
    assert bidders.holds(drawn)
    assert not LsvmBidders(False).holds(drawn)
    assert bidders.types(drawn).at(np.full((200, 1), 2**18 - 1)).max() <= bidders.highest


def test_noise_in_the_choice_is_for_items_alone():
    with pytest.raises(InputError, match="choice_noise needs questions about single items"):
        assemble(bundle_scenario({"protocol.choice_noise": 0.3}))


@pytest.mark.slow
@pytest.mark.parametrize(("extra", "most_loss"), [(1, 1.0), (3, 2.5)])
def test_little_is_lost_in_lsvm_with_added_licences(extra, most_loss):
    scenario = load_scenario("lsvm").updated({"types.extra_items": extra})
    outcomes = published_outcomes(assemble(scenario).market, "lsvm")
    assert outcomes["loss"] <= most_loss
    assert outcomes["overcharged"] == 0
    assert outcomes["most_asked"] <= 50
