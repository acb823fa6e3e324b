"""The Vickrey-Clarke-Groves mechanism, for unit demand and for bundles."""

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.mechanism import Outcome, Profile, Setting, ValueMechanism
from rlamech.mechanisms.assignment import vcg_bundles, vcg_matching
from rlamech.utilities.valuations.bundles import bundle_items

MAX_LOTS = 10  # finding the best split takes 3^lots steps for each bidder


class MatchingVcg(ValueMechanism):
    """Each bidder gets at most one item."""

    is_anonymous = True

    def run(self, profile: Profile, rng: np.random.Generator) -> Outcome:
        values, restore = _shuffled(profile.each(self.valuation.item_values), rng)
        won, payments = (np.take_along_axis(part, restore, 1) for part in vcg_matching(values))
        return (won[..., None] == np.arange(self.valuation.items)).astype(np.float64), payments


class BundleVcg(ValueMechanism):
    """VCG over all ways to share out `lots` runs of neighbouring items.

    With fewer lots than items it maximises welfare over a fixed range, so it is still truthful.
    """

    is_anonymous = True

    def __init__(self, setting: Setting, lots: int) -> None:
        super().__init__(setting)
        items = self.valuation.items
        lot_of_item = np.arange(items) * lots // items
        self.bundles = bundle_items(np.arange(2**lots), lots)[:, lot_of_item]

    def run(self, profile: Profile, rng: np.random.Generator) -> Outcome:
        values = profile.each(lambda types: self.valuation.cross_values(types, self.bundles))
        values, restore = _shuffled(values, rng)
        won, payments = (np.take_along_axis(part, restore, 1) for part in vcg_bundles(values))
        return self.bundles[won], payments


def _shuffled(values: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """The bidders in a random order, so that ties fall fairly, and the order that undoes it."""
    order = random_order(rng, *values.shape[:2])
    return values[np.arange(len(values))[:, None], order], order.argsort(axis=1)


def random_order(rng: np.random.Generator, batch: int, bidders: int) -> Ints:
    """A fair order of the bidders for each auction, by which ties are broken."""
    return rng.random((batch, bidders)).argsort(axis=1)
