"""The Vickrey-Clarke-Groves mechanism, for unit demand and for bundles."""

from typing import Annotated, Any

import numpy as np

from rlamech.core.bundle_table import MAX_TABLE_ITEMS, bundle_items, bundle_of
from rlamech.core.errors import InputError
from rlamech.core.limits import require_within
from rlamech.core.mechanism import Mechanism, Outcome, Profile, Setting, ValueMechanism
from rlamech.io.keys import Count, Plain, Whole, one_each
from rlamech.io.sources import Sources
from rlamech.mechanisms.assignment import shuffled, vcg_bundles, vcg_matching
from rlamech.mechanisms.highest_bid import ItemAuctions, Price
from rlamech.mechanisms.keys import MechanismKeys
from rlamech.mechanisms.package_vcg import PackageVcg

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
    """Most welfare, at VCG prices. Bundles of up to 20 items are sold freely."""

    lots: Count | None = None  #: Sell only so many runs of neighbouring items, up to 10.
    #: The most that one may win, for all bidders or each.
    max_items: Annotated[Count | list[Count], Plain] | None = None
    #: For each bidder, the items that she may not win.
    barred: Annotated[list[Annotated[list[Whole], Plain]], Plain] | None = None

    @property
    def keys_by_bidder(self) -> list[str]:
        return [key for key in ("max_items", "barred") if isinstance(getattr(self, key), list)]

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        valuation = setting.valuation
        has_limits = self.max_items is not None or self.barred is not None
        is_table = self.lots is None and not valuation.lists_items
        bids_on_bundles = setting.seats[0].asks_bundles and setting.seats[0].archetypes is None
        if has_limits or bids_on_bundles:
            self.require(
                is_table,
                "valuation = 'bundles' and no lots, for limits or adaptive questions",
            )
            return self._for_packages(setting)
        if is_table and MAX_LOTS < valuation.items <= MAX_TABLE_ITEMS:
            return self._for_packages(setting)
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

    def _for_packages(self, setting: Setting) -> PackageVcg:
        bidders, items = len(setting.seats), setting.valuation.items
        require_within(items, MAX_TABLE_ITEMS, "mechanism: items in a vcg auction of bundles")
        given: Any = self.max_items or items
        most = one_each(given, bidders, "mechanism.max_items")
        barred = [[]] * bidders if self.barred is None else self.barred
        if len(barred) != bidders:
            raise InputError(
                f"mechanism.barred: needs a list of items for each of the {bidders} bidders, but "
                f"has {len(barred)}"
            )
        for bidder, own in enumerate(barred):
            if max(own, default=0) >= items:
                raise InputError(
                    f"mechanism.barred[{bidder}]: there is no item {max(own)}; they run from 0 to "
                    f"{items - 1}"
                )
        allowed = (2**items - 1 - bundle_of(own) for own in barred)
        return PackageVcg(setting, list(zip(map(int, most), allowed, strict=True)))
