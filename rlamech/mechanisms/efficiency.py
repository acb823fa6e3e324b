"""The most welfare that an auction could give, against which its efficiency is measured."""

from collections.abc import Sequence

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.bundle_table import bundle_items
from rlamech.core.market import Market
from rlamech.core.true_types import Types
from rlamech.mechanisms.assignment import matched_welfare, vcg_bundles

_MOST_DIVIDED = 10  # items; the best split takes 3^items steps for each bidder


def has_most_welfare(market: Market) -> bool:
    """Whether the highest possible welfare can be computed, and a share of it means something.

    It cannot where only a user's code knows what things are worth, or what may be allocated. In
    procurement welfare is a cost, and a share of it would mislead.
    """
    if market.mechanism.states_most_welfare:
        return True
    valuation, utilities = market.valuation, market.utilities
    if market.mechanism.has_outside_bids:
        return False
    if any(each.is_black_box for each in utilities) or all(each.is_seller for each in utilities):
        return False
    has_sellers = any(each.is_seller for each in utilities)
    if has_sellers and (market.robustifier is not None or market.attendance is not None):
        return False  # one side of a trade may be cancelled, or missing
    if market.mechanism.by_packages is not None:
        return not has_sellers
    nothing = np.zeros((1, market.bidders, valuation.items))
    if valuation.lists_items and market.mechanism.most_welfare(nothing) is not None:
        return True
    is_simple = (
        valuation.is_additive or valuation.is_unit_demand or valuation.items <= _MOST_DIVIDED
    )
    return is_simple and market.setting.supply == 1 and not has_sellers


def auctions_to_solve(market: Market, batch: int) -> int:
    """Return for how many of a batch to find the best allocation, which is slow unless additive."""
    return batch if market.valuation.is_additive else max(batch // 64, 32)


def most_welfare(market: Market, values: Sequence[Types]) -> Floats:
    """Return the highest possible welfare of each auction. `values` are those of each bidder."""
    valuation = market.valuation
    if market.mechanism.states_most_welfare:
        stated = market.mechanism.most_welfare(np.stack([each.dense for each in values], axis=1))
        assert stated is not None
        return stated
    if rule := market.mechanism.by_packages:
        return rule.best_welfare(values)
    if valuation.lists_items:
        table = np.stack([valuation.item_values(each) for each in values], axis=1)
        if (own := market.mechanism.most_welfare(table)) is not None:
            return own
        if valuation.is_additive:
            return table.max(axis=1).clip(min=0).sum(axis=1)
        if valuation.is_unit_demand:
            return matched_welfare(table)
    bundles = bundle_items(np.arange(2**valuation.items), valuation.items)
    table = np.stack([valuation.cross_values(each, bundles) for each in values], axis=1)
    return np.take_along_axis(table, vcg_bundles(table)[0][..., None], axis=2).sum(axis=(1, 2))
