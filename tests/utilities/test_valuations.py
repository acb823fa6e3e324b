from itertools import combinations

import numpy as np
import pytest

from rlamech.core.box import Box
from rlamech.core.bundle_table import bundle_items
from rlamech.core.randomness import stream
from rlamech.core.true_types import ExactTypes
from rlamech.distributions.modelled import ModelDistribution
from rlamech.distributions.uniform import UniformPrior
from rlamech.utilities.valuations import Additive, Bundles, Capped, FeasibleSets, UnitDemand
from support import assert_mean

ALL_SETS = bundle_items(np.arange(16), 4)
SETS = [(0, 1), (1, 2, 3)]


def best_part(is_usable):
    def value(entries, held):
        parts = (part for size in range(5) for part in combinations(held, size))
        return max(sum(entries[j] for j in part) for part in parts if is_usable(part))

    return value


CASES = {
    "additive": (Additive(4), best_part(lambda part: True)),
    "unit demand": (UnitDemand(4), best_part(lambda part: len(part) <= 1)),
    "capacity": (Capped(4, 2), best_part(lambda part: len(part) <= 2)),
    "sets": (
        FeasibleSets(np.array([[1.0, 1, 0, 0], [0, 1, 1, 1]])),
        best_part(lambda part: any(set(part) <= set(whole) for whole in SETS)),
    ),
    "bundles": (Bundles(4), lambda table, held: table[sum(2**j for j in held)] * bool(held)),
}


@pytest.mark.parametrize("name", CASES)
def test_values_and_demand_match_brute_force(name):
    (valuation, reference), rng = CASES[name], stream(0)
    types = ExactTypes(None, rng.random((16, 16 if name == "bundles" else 4)))
    table = np.array(
        [[reference(t, list(np.flatnonzero(s))) for s in ALL_SETS] for t in types.dense]
    )
    assert valuation.cross_values(types, ALL_SETS) == pytest.approx(table)
    assert valuation.value(types, ALL_SETS) == pytest.approx(np.diag(table))
    assert valuation.item_values(types) == pytest.approx(table[:, [1, 2, 4, 8]])
    assert table.max() <= valuation.largest_value(types.dense.max(axis=0))

    prices, available = rng.random(4) / 2, rng.random((16, 4)) < 0.7
    bought = valuation.demand(types, prices, available)
    is_offered = available[:, None] >= ALL_SETS
    best = np.where(is_offered.all(axis=2), table - ALL_SETS @ prices, -1).max(axis=1)
    assert (bought <= available).all()
    assert valuation.value(types, bought) - bought @ prices == pytest.approx(best)


def test_fractions_are_settled_only_where_marginals_fix_the_value():
    shares = np.array([[0.5, 0.5], [0.5, 1.0], [1.0, 1.0]])
    assert Additive(2).unsettled(shares).tolist() == [False, False, False]
    assert UnitDemand(2).unsettled(shares).tolist() == [False, True, False]
    assert Bundles(2).unsettled(shares).tolist() == [True, True, False]
    types = ExactTypes(None, np.array([[0.2, 0.6]]))
    assert UnitDemand(2).value(types, shares[:1]) == pytest.approx(0.4)


@pytest.mark.parametrize("norm", [1, 2, 3, np.inf])
def test_true_types_have_the_stated_error_and_share_of_outliers(norm):
    archetypes, rng = stream(1).random((300, 2)) + 1, stream(2)
    prior = UniformPrior(Box(np.full(2, 0.5), np.ones(2)))
    distribution = ModelDistribution(archetypes, prior, 0.3, 0.1, norm)
    type_params = distribution.sample(rng, 4_000)
    types = distribution.types(type_params)
    errors = np.linalg.norm(types.dense - type_params[:, :2] @ archetypes.T, norm, axis=1)
    assert_mean(errors > 0.3 + 1e-9, 0.1)
    assert errors[type_params[:, -1] == 0] == pytest.approx(0.3)
    rows = rng.integers(300, size=(4_000, 7))
    assert types.at(rows) == pytest.approx(np.take_along_axis(types.dense, rows, axis=1))
    assert (distribution.bounds.clip(types.dense) == types.dense).all()
