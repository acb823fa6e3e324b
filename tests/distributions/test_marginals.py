import pickle

import numpy as np
import pytest
from scipy import stats

from rlamech import InputError
from rlamech.core.box import Box
from rlamech.distributions.marginals import as_table, read_marginal
from rlamech.distributions.sampled import SampledPrior
from rlamech.distributions.uniform import UniformKeys
from support import assert_mean, market_of, second_price

CHANCES = np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 0.999, 1 - 1e-6])


@pytest.mark.parametrize(
    "frozen",
    [
        stats.lognorm(1),
        stats.norm(5, scale=2),
        stats.exponnorm(1.5),  # SciPy has no formula for its quantiles
        stats.foldnorm(2),
        stats.poisson(30),
        stats.zipf(4),
        stats.dlaplace(0.5),
    ],
    ids=lambda frozen: frozen.dist.name,
)
def test_quantiles_are_scipys_and_every_draw_is_finite(frozen):
    marginal = pickle.loads(pickle.dumps(read_marginal(as_table(frozen), "key")))
    assert marginal.ppf(CHANCES) == pytest.approx(frozen.ppf(CHANCES), rel=1e-4)
    assert marginal.cdf(frozen.ppf(CHANCES)) == pytest.approx(frozen.cdf(frozen.ppf(CHANCES)))
    assert frozen.sf(marginal.ends[1]) < 1e-10
    prior = (
        market_of("first_price", prior={"kind": "product", "marginals": [frozen]}).seats[0].prior
    )
    assert np.isfinite(prior.sample(np.array([[0.0], [np.nextafter(1, 0)]]))).all()


@pytest.mark.parametrize("frozen", [stats.zipf(1.5), stats.pareto(0.01)])
def test_a_tail_too_long_to_draw_from_is_refused(frozen):
    with pytest.raises(InputError, match=r"key: .*tail"):
        read_marginal(as_table(frozen), "key")


def test_sorted_values_are_order_statistics():
    prior = {"kind": "product", "marginals": [stats.expon()], "sorted": True}
    distribution = market_of("vickrey", items=3, supply=3, prior=prior).seats[0].distribution
    values = distribution.sample(np.random.default_rng(0), 20_000)
    assert_mean(values, [1 + 1 / 2 + 1 / 3, 1 / 2 + 1 / 3, 1 / 3])
    assert distribution.holds(values)
    assert not distribution.holds(values[:, ::-1])


def test_a_new_prior_may_take_several_uniforms_and_must_keep_to_its_box(monkeypatch):
    class Triangular(SampledPrior):
        box, uniform_count, top = Box(np.zeros(1), np.ones(1)), 2, 1

        def sample(self, uniforms):
            return self.top * uniforms.mean(axis=1, keepdims=True)

    monkeypatch.setattr(UniformKeys, "build", lambda *_: Triangular())
    mechanism = market_of("myerson", bidders=1).mechanism
    _, price = mechanism(np.ones((1, 1, 1)), np.random.default_rng(0))
    assert price.item() == pytest.approx(6**-0.5, abs=0.02)  # which maximises p(1 - 2p²)
    Triangular.top = 2
    with pytest.raises(InputError, match="within its box"):
        market_of("myerson")


@pytest.mark.parametrize(
    "unnamed",
    [stats.rv_histogram(([1, 2], [0, 1, 2]))(), stats.rv_discrete(values=([1, 2], [0.5, 0.5]))],
)
def test_a_distribution_with_no_name_is_refused_with_advice_that_works(unnamed):
    with pytest.raises(InputError, match="draw them in a function"):
        market_of("first_price", prior=unnamed)
    market = market_of(
        "first_price", prior=lambda rng, count: unnamed.rvs(size=(count, 2, 1), random_state=rng)
    )
    assert market.seats[0].accepted_reports.high == [2]


def test_a_mechanism_that_knows_a_cdf_is_still_a_mechanism():
    class Reserve:
        cdf = stats.uniform.cdf

        def __call__(self, bids, rng):
            return second_price(bids, rng)

    assert market_of(Reserve()).mechanism.is_black_box
