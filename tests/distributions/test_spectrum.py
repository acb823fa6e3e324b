import numpy as np
import pytest
from scipy.ndimage import label

from bundle_games import listing, milp_welfare
from rlamech.distributions.gsvm import GsvmBidders
from rlamech.distributions.lsvm import LsvmBidders, region
from rlamech.distributions.published import JavaRandom, published_uniforms
from rlamech.mechanisms.winners import best_allocation
from support import assert_mean

SEATS = {
    "gsvm": [GsvmBidders(seat) for seat in range(7)],
    "lsvm": [LsvmBidders(seat == 0) for seat in range(6)],
}


def instance(model, seed):
    drawn = zip(SEATS[model], published_uniforms(model, seed), strict=True)
    tables = [seat.bundle_table(seat.draw(uniforms[None])[0]) for seat, uniforms in drawn]
    if model == "gsvm":
        tables[:6] = [table.within(4, 2**18 - 1) for table in tables[:6]]
    return tables


def most_welfare(model, seed):
    return best_allocation(instance(model, seed), 18).values.sum()


def test_the_generator_is_javas():
    assert JavaRandom(42).uniforms(2).tolist() == [0.7275636800328681, 0.6832234717598454]
    assert [int(own[0] * 18) for own in published_uniforms("lsvm", 2)[1:]] == [16, 17, 3, 4, 8]


@pytest.mark.parametrize(
    ("model", "seed", "welfare", "mean"),
    [("gsvm", 10, 473.603784, 437.407), ("lsvm", 2, 450.315630, 531.758)],
)
@pytest.mark.slow
def test_the_published_instances_have_their_published_welfare(model, seed, welfare, mean):
    assert most_welfare(model, seed) == pytest.approx(welfare, abs=1e-6)
    assert np.mean([most_welfare(model, each) for each in range(101, 201)]) == pytest.approx(
        mean, abs=1e-3
    )


@pytest.mark.parametrize("seed", [101, 102])
@pytest.mark.slow
def test_an_integer_program_agrees(seed):
    for tables in (instance("gsvm", seed), instance("lsvm", seed)[1:]):
        expected = milp_welfare(list(map(listing, tables)), 18)
        assert best_allocation(tables, 18).values.sum() == pytest.approx(expected)


@pytest.mark.parametrize("is_national", [True, False])
def test_lsvm_values_are_sums_over_connected_groups(is_national):
    bidders, rng = LsvmBidders(is_national, 0.5, 2.0), np.random.default_rng(0)
    type_params, bundles = bidders.sample(rng, 10), rng.integers(2**18, size=(10, 30))
    types = bidders.types(type_params)
    assert bidders.holds(type_params)
    assert not LsvmBidders(is_national).holds(type_params)
    assert types.dense.max() <= bidders.highest
    assert np.array_equal(types.at(bundles), np.take_along_axis(types.dense, bundles, axis=1))
    for (*worths, a, b), own, values in zip(type_params, bundles, types.at(bundles), strict=True):
        for bundle, value in zip(own, values, strict=True):
            held = ((bundle >> np.arange(18) & 1) * worths).reshape(3, 6)
            groups, count = label(held > 0)
            parts = [held[groups == group + 1] for group in range(count)]
            assert value == pytest.approx(
                sum((1 + a / 100 / (1 + np.exp(b - len(z)))) * z.sum() for z in parts)
            )


def test_drawn_bidders_follow_the_models():
    rng = np.random.default_rng(0)
    near = [[abs(i // 6 - j // 6) + abs(i % 6 - j % 6) <= 2 for j in range(18)] for i in range(18)]
    assert [sorted(region(home)) for home in range(18)] == [
        list(np.flatnonzero(row)) for row in near
    ]
    assert_mean(SEATS["lsvm"][1].sample(rng, 4_000)[:, :18], 11.5 * np.mean(near, axis=0))
    # Bidder 5 wants the items 10, 11, 0, 1, 17 and 12, and bidder 2 the dear ones.
    for seat, wanted, total in ((5, 0b100001110000000011, 60), (2, 0b1100000011110000, 100)):
        types = SEATS["gsvm"][seat].sample_values(rng, 4_000)
        assert types.bundle_table(0).items == wanted
        assert_mean(types.at(np.full((4_000, 1), 2**18 - 1)), 2 * total)
