import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from rlamech.core.errors import InputError
from rlamech.experiments.data import fit, fitting
from support import shared_file


def market(users=300, items=30, noise=0.1, seed=0):
    """Types of rank 3 plus noise that differs between users, clipped to [0, 1]."""
    rng = np.random.default_rng(seed)
    archetypes = rng.dirichlet(np.full(3, 0.4), items)
    spread = noise * rng.uniform(0.5, 1.5, (users, 1))
    types = rng.random((users, 3)) @ archetypes.T + spread * rng.normal(size=(users, items))
    return types.clip(0, 1), archetypes


def hidden(types, share, seed=1):
    return np.where(np.random.default_rng(seed).random(types.shape) < share, np.nan, types)


def owners(stored, ratings):
    """For each stored row, the one user all of whose ratings it repeats."""
    matches = [np.flatnonzero(~(np.abs(ratings - row) > 1e-12).any(axis=1)) for row in stored]
    assert all(len(match) == 1 for match in matches)
    return np.concatenate(matches)


def errors(archetypes, types):
    """Each user's distance from the box of latent types, found independently."""
    fits = [lsq_linear(archetypes, row, (0, 1), method="bvls") for row in types]
    return np.array([np.linalg.norm(each.fun) for each in fits])


def test_the_model_and_its_figures_agree_with_independent_ones():
    types, _ = market()
    result = fit(types, 3)
    model, figures = result.model, result.to_dict()
    assert (len(model.training_types), len(model.holdout_types)) == (204, 96)
    everyone = np.vstack([model.training_types, model.holdout_types])
    assert sorted(owners(everyone, types)) == list(range(300))
    np.testing.assert_allclose(model.prior_types.max(axis=0), 1)
    residuals = model.training_types - model.prior_types @ model.archetypes.T
    distances = errors(model.archetypes, model.training_types)
    np.testing.assert_allclose(np.linalg.norm(residuals, axis=1), distances)
    distances = errors(model.archetypes, model.holdout_types)
    assert figures["model_error"]["holdout"] == pytest.approx(
        {
            "mean": distances.mean(),
            "max": distances.max(),
            "rmse": (distances**2 / 30).mean() ** 0.5,
        }
    )
    smallest = np.linalg.eigvalsh(model.archetypes.T @ model.archetypes)[0]
    assert figures["sigma_min"] == pytest.approx(smallest**0.5)
    # No factorisation of rank 3, of any signs, beats the truncated SVD.
    best = np.linalg.norm(np.linalg.svd(model.training_types, compute_uv=False)[3:])
    assert best <= np.linalg.norm(residuals) <= 1.02 * best


@pytest.mark.parametrize("share", [0, 0.4])
def test_a_noiseless_market_is_recovered_and_as_well_conditioned(share):
    types, archetypes = market(noise=0)
    model = fit(hidden(types, share), 3).model
    assert errors(model.archetypes, types).mean() < 0.005
    assert np.linalg.cond(model.archetypes) <= 1.05 * np.linalg.cond(archetypes)


@pytest.mark.parametrize(("source", "share"), [("clipped", 0.5), ("clipped", 0.8), ("jester", 0.6)])
def test_filling_does_not_understate_model_error(source, share):
    if source == "jester":
        table = np.loadtxt(shared_file("data/jester/dense.csv"), delimiter=",", skiprows=1)
        types = (table + 10) / 20
    else:
        types, _ = market(users=700, items=80, noise=0.3)
        assert np.isin(types, (0, 1)).mean() > 0.15  # so that clipping matters
    ratings = hidden(types, share)
    model = fit(ratings, 3, min_user_ratings=5).model
    for stored in (model.holdout_types, model.training_types):
        claimed = errors(model.archetypes, stored) ** 2
        true = errors(model.archetypes, types[owners(stored, ratings)]) ** 2
        standard_error = (claimed - true).std() / np.sqrt(len(true))
        assert true.mean() - 3 * standard_error < claimed.mean() < 1.3 * true.mean()
        assert np.quantile(claimed, 0.95) > np.quantile(true, 0.92)


def test_held_out_users_have_no_influence():
    ratings = hidden(market()[0], 0.3)
    before = fit(ratings, 3).model
    held = owners(before.holdout_types, ratings)
    ratings = np.column_stack([ratings, np.full(300, np.nan)])
    # Other values, outside the scale; other gaps; and an item that only they rate.
    ratings[held] = hidden(np.random.default_rng(2).uniform(-3, 9, (len(held), 31)), 0.6)
    result = fit(ratings, 3)
    for name in ("archetypes", "prior_types", "training_types", "item_ids"):
        np.testing.assert_array_equal(getattr(result.model, name), getattr(before, name))
    assert result.to_dict()["scale"]["clipped"] > 0
    assert len(result.model.holdout_types) < len(held)


def test_the_seed_settles_the_model():
    ratings = hidden(market(60, 10)[0], 0.2)
    first, again, other = (fit(ratings, 2, seed=seed).model.holdout_types for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_filters_and_scale():
    ratings = 1 + 4 * market(noise=0.3)[0]
    ratings[5:, 0] = ratings[:7, 3:] = np.nan
    result = fit(ratings, 2)
    figures = result.to_dict()
    assert (figures["users"], figures["items"]) == (300, 30)
    assert figures["ratings"] == np.isfinite(ratings).sum()
    assert (figures["filter"]["users"], figures["filter"]["items"]) == (293, 29)
    assert result.model.item_ids == tuple(map(str, range(2, 31)))
    owners(1 + 4 * result.model.holdout_types, ratings[7:, 1:])
    owners(10 * fit(ratings, 2, scale=(0, 10)).model.holdout_types, ratings[7:, 1:])


def test_only_so_many_users_are_stored(monkeypatch):
    monkeypatch.setattr(fitting, "STORED_CELLS", 120 * 30)
    result = fit(market()[0], 3)
    assert result.model.training_types.shape == (120, 30)
    assert result.model.prior_types.shape == (120, 3)
    assert result.to_dict()["training"] == {"users": 204, "stored": 120, "filled_share": 0}


@given(
    st.integers(0, 1000),
    st.integers(2, 25),
    st.integers(1, 8),
    st.integers(1, 8),
    st.floats(0, 0.7),
)
def test_any_small_table_gives_a_valid_model_or_a_message(seed, users, items, rank, share):
    table = np.random.default_rng(seed).integers(1, 6, (users, items))
    try:
        model = fit(hidden(table, share), min(rank, items)).model
    except InputError:
        assert users < 3 * min(rank, items) + 3 or share > 0.3
        return
    assert model.archetypes.min() >= 0
    assert np.linalg.matrix_rank(model.archetypes) == min(rank, items)
    for part in (model.prior_types, model.training_types, model.holdout_types):
        assert 0 <= part.min() <= part.max() <= 1


@pytest.mark.parametrize(
    ("data", "rank", "settings", "message"),
    [
        (market(noise=0)[0], 4, {}, "dependent.*only 3"),
        (market()[0], 31, {}, "above the number of items, 30"),
        (market(users=6)[0], 5, {}, "above the number of training users, 4"),
        (market()[0], 0, {}, "rank"),
        (market()[0], 2, {"holdout": 1}, "held-out share"),
        (market()[0], 2, {"scale": (0, 0.5)}, "outside the given scale"),
        (market()[0], 2, {"min_item_ratings": 999}, "Lower the minimum"),
        (np.full((9, 4), 3), 1, {}, "every training rating is 3"),
        (np.full((9, 4), np.nan), 1, {}, "found 0"),
        ([[1, 2], [3, np.inf]], 1, {}, r"ratings\[1, 1\] is infinite"),
    ],
)
def test_bad_input(data, rank, settings, message):
    with pytest.raises(InputError, match=message):
        fit(data, rank, **settings)
