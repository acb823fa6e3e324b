"""The Vickrey-Clarke-Groves mechanism, for unit demand and for bundles."""

import numpy as np

from rlamech.core.errors import InputError
from rlamech.core.mechanism import Mechanism, Outcome, Profile, Setting, ValueMechanism
from rlamech.io.keys import Count
from rlamech.io.sources import Sources
from rlamech.mechanisms.assignment import vcg_bundles, vcg_matching
from rlamech.mechanisms.highest_bid import ItemAuctions, Price
from rlamech.mechanisms.keys import MechanismKeys
from rlamech.mechanisms.ties import shuffled
from rlamech.utilities.valuations.bundles import bundle_items

MAX_LOTS = 10  # finding the best split takes 3^lots steps for each bidder


class MatchingVcg(ValueMechanism):
    """Each bidder gets at most one item."""

    is_anonymous = True

    def run(self, profile: Profile, rng: np.random.Generator) -> Outcome:
        values, restore = shuffled(profile.each(self.valuation.item_values), rng)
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
        values, restore = shuffled(values, rng)
        won, payments = (np.take_along_axis(part, restore, 1) for part in vcg_bundles(values))
        return self.bundles[won], payments


class VcgKeys(MechanismKeys):
    lots: Count | None = None

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        valuation = setting.valuation
        if self.lots is None and valuation.is_additive:
            return ItemAuctions(setting, Price.SECOND, np.zeros(valuation.items))
        if self.lots is None and valuation.is_unit_demand:
            return MatchingVcg(setting)
        lots = self.lots or valuation.items
        if lots > min(MAX_LOTS, valuation.items):
            raise InputError(
                f"mechanism: vcg cannot share out {lots} lots. Set mechanism.lots to at most "
                f"{min(MAX_LOTS, valuation.items)}, to sell runs of neighbouring items together."
            )
        return BundleVcg(setting, lots)
