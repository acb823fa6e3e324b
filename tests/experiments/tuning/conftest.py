import numpy as np
import pytest

from rlamech import Scenario
from rlamech.experiments.data import fit


@pytest.fixture(scope="session")
def ratings():
    rng = np.random.default_rng(0)
    tastes = rng.random((300, 2)) @ rng.dirichlet(np.ones(2), 12).T
    return np.round(1 + 9 * (tastes + rng.normal(0, 0.15, tastes.shape)).clip(0, 1))


@pytest.fixture(scope="session")
def model(ratings):
    return fit(ratings, 2).model


@pytest.fixture(scope="session")
def scenario(model):
    return Scenario(bidders=3, model=model, mechanism={"kind": "second_price"})
