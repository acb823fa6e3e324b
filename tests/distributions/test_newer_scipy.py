"""SciPy's newer distributions as priors, and whole numbers far from 0."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

from rlamech import InputError, Scenario
from rlamech.experiments import audit, replay
from rlamech.scenario.description import as_market
from support import uniform_scenario

NORMAL = stats.Normal(mu=5.0, sigma=1.0)
PRIORS = {
    "normal": NORMAL,
    "truncated": stats.truncate(NORMAL, lb=4.0, ub=7.0),
    "mixture": stats.Mixture([NORMAL, stats.Normal(mu=9.0, sigma=0.5)], weights=[0.3, 0.7]),
    "lognormal": stats.exp(stats.Normal()),
}


@pytest.mark.parametrize("name", PRIORS)
def test_draws_are_the_quantiles_of_the_distribution(name):
    scenario = pickle.loads(pickle.dumps(uniform_scenario("first_price", prior=PRIORS[name])))
    chances = np.array([0.001, 0.2, 0.5, 0.99])
    drawn = as_market(scenario).seats[0].prior.sample(chances[:, None])[:, 0]
    assert PRIORS[name].cdf(drawn) == pytest.approx(chances, abs=1e-6)


def test_bidders_keep_their_own_and_regret_has_its_closed_form(tmp_path):
    """Against a rival on [0, h], a value v gains v²/4h. So the seats gain 1/24 and 1/3."""
    priors = [stats.Uniform(a=0.0, b=1.0), stats.Uniform(a=0.0, b=2.0)]
    scenario = Scenario(bidders=2, prior=priors, mechanism={"kind": "first_price"})
    result = audit(scenario, budget=600_000, out=tmp_path)
    means = [seat.mean.estimate for seat in result.figures.regret.by_bidder]
    assert means == pytest.approx([1 / 24, 1 / 3], rel=0.03)
    assert "Uniform" in json.dumps(result.to_dict()["scenario"])
    with pytest.raises(InputError, match="was an object in Python"):
        replay(tmp_path)
    with pytest.raises(InputError, match="can be saved only if"):
        scenario.save(tmp_path / "scenario.toml")


def test_one_with_several_parameters_or_bad_ones_is_refused():
    for prior in (stats.Normal(mu=[1.0, 2.0]), stats.Normal(sigma=-1.0)):
        with pytest.raises(InputError, match="one valid number for each parameter"):
            as_market(uniform_scenario("first_price", prior=prior))
    with pytest.raises(InputError, match=r"as in Normal\(\.\.\.\)"):
        uniform_scenario("first_price", prior=stats.Normal)


def test_a_large_poisson_mean_is_nearly_normal():
    """The lower of two normal values has the mean μ − σ/√π."""
    scenario = uniform_scenario("second_price", prior=stats.poisson(1e7))
    revenue = audit(scenario, budget=200_000).figures.revenue
    error = (revenue.upper - revenue.lower) / 4
    assert abs(revenue.estimate - (1e7 - (1e7 / np.pi) ** 0.5)) < 4 * error < 200
