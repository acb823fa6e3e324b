import numpy as np
import pytest

from bundle_games import ITEMS, bundle_scenario, erratic, listing, milp_welfare
from rlamech.core.bundle_table import BundleTable, bundle_of, subsets
from rlamech.mechanisms import item_prices, package_vcg
from rlamech.mechanisms.assignment import vcg_bundles
from rlamech.mechanisms.winners import best_allocation
from rlamech.scenario.description import assemble


def checked_welfare(tables, items):
    bundles, values = best_allocation(tables, items)
    assert np.bitwise_count(bundles).sum() == np.bitwise_count(np.bitwise_or.reduce(bundles))
    for table, bundle, value in zip(tables, bundles, values, strict=True):
        offered, worths = listing(table)
        assert value in worths[offered == bundle]
    return values.sum()


def random_bids(rng, items):
    """Lists and whole tables, with ties and negative values."""
    if rng.random() < 0.5:
        bundles = (rng.random((30, items)) < rng.uniform(0.1, 0.5)) @ (1 << np.arange(items))
    else:
        wanted = bundle_of(rng.choice(items, 6, replace=False).tolist())
        bundles = subsets(wanted)
    values = np.round(np.bitwise_count(bundles) ** 1.2 * rng.uniform(-0.1, 2, len(bundles)))
    return (
        BundleTable.listed(bundles, values)
        if len(bundles) == 30
        else BundleTable.over(wanted, values)
    )


@pytest.mark.parametrize("seed", range(12))
def test_18_items_agree_with_an_integer_program(seed):
    rng = np.random.default_rng(seed)
    tables = [random_bids(rng, 18) for _ in range(rng.integers(1, 8))]
    assert checked_welfare(tables, 18) == pytest.approx(
        milp_welfare(list(map(listing, tables)), 18)
    )


@pytest.mark.parametrize("passes", [1, 2, 40])
@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_whole_tables_agree_with_every_split_at_any_prices(passes, scale, monkeypatch):
    """With one pass all prices are zero, and the search has no guide."""
    monkeypatch.setattr(item_prices, "_MOST_PASSES", passes)
    rng, sizes = np.random.default_rng(passes), np.bitwise_count(np.arange(256)) * 1.0
    games = [rng.random((4, 256)) * sizes for _ in range(10)]
    games += [
        np.tile(curve, (4, 1)) for curve in (sizes, sizes**2, sizes**0.5, sizes >= 3, 0 * sizes)
    ]
    for values in scale * np.array(games):
        expected = values[np.arange(4), vcg_bundles(values[None])[0][0]].sum()
        tables = [BundleTable.over(255, own) for own in values]
        assert checked_welfare(tables, 8) == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_table_drops_idle_items_and_keeps_to_limits():
    values = np.array([(mask & 1) + 2.0 * (mask & 12 == 12) for mask in range(32)])
    table = BundleTable.of(values)
    assert table.items == 0b01101
    assert np.array_equal(table.at(np.arange(32)), values)
    assert np.array_equal(table.spread(31), values)
    assert listing(table.within(2, 31))[0].tolist() == [0, 1, 5, 9, 12]
    assert listing(table.within(3, 0b11011))[0].tolist() == [0, 1, 9]


def test_prices_are_the_harm_to_others_within_the_limits():
    limits = {"mechanism.max_items": [2, 5, 3], "mechanism.barred": [[], [0, 4], []]}
    market = assemble(bundle_scenario(limits)).market
    rng, masks = np.random.default_rng(0), np.arange(2**ITEMS)
    allowed = [np.bitwise_count(masks) <= 2, masks & 0b10001 == 0, np.bitwise_count(masks) <= 3]
    assert not market.mechanism.is_anonymous
    for _ in range(8):
        values = [erratic(rng) for _ in range(3)]
        bids = [(masks[may], own[may]) for own, may in zip(values, allowed, strict=True)]
        tables = [BundleTable.over(31, own) for own in values]
        won, paid = market.mechanism.sell(tables, [2, 0, 1], range(3), {})
        best = milp_welfare(bids, ITEMS)
        for seat in range(3):
            assert allowed[seat][won[seat]]
            adds = best - milp_welfare(bids[:seat] + bids[seat + 1 :], ITEMS)
            assert values[seat][won[seat]] - paid[seat] == pytest.approx(adds, abs=1e-7)


def test_a_further_lie_takes_one_allocation_and_gets_the_same_offer(monkeypatch):
    fixed = {"protocol": {"queries": 12}, "mechanism.max_items": 4}
    market, rng = assemble(bundle_scenario(fixed)).market, np.random.default_rng(0)
    bids = np.stack([seat.prior.sample(rng.random((8, 1))) for seat in market.seats], axis=1)
    solved, memo = [], {}
    monkeypatch.setattr(
        package_vcg, "best_allocation", lambda *given: solved.append(1) or best_allocation(*given)
    )
    for expected in (16, 8, 8):
        bids[:, 1] *= 1.1
        solved.clear()
        own = market.mechanism.for_seat(1, bids, np.random.default_rng(1), memo)
        assert len(solved) == expected
        whole = market.mechanism(bids, np.random.default_rng(1))
        assert np.array_equal(own[0], whole[0])
        assert own[1][:, 1] == pytest.approx(whole[1][:, 1])
        assert own[1][:, 1].any()
