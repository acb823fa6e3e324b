"""The Global Synergy Value Model of Goeree and Holt (2010): 18 licences and 7 bidders.

Bidders 0 to 5 are regional, and 6 is national. Each has a value for each item of interest, and a
bundle that holds n of those is worth 1 + 0.2(n − 1) times their sum. A type's parameters are her
values for those items, in ascending order.
"""

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.bundle_table import BundleTable, bundle_of, subsets
from rlamech.distributions.population import Population, PopulationKeys, PopulationTypes
from rlamech.io.sources import Sources

BIDDERS, ITEMS, NATIONAL = 7, 18, 6
_HIGH_VALUE = range(4, 8)  # these items are worth up to twice as much


class GsvmBidders(Population):
    items = ITEMS

    def __init__(self, seat: int) -> None:
        circle = [(2 * seat + step) % 12 for step in range(4)]
        interest = range(12) if seat == NATIONAL else [*circle, 12 + seat, 12 + (seat + 1) % 6]
        self._wanted, self.uniform_count = np.sort(interest), len(interest)
        self._tops = (10.0 if seat == NATIONAL else 20.0) * (1 + np.isin(self._wanted, _HIGH_VALUE))
        self.highest = float(self._values(self._tops[None], np.array([[2**ITEMS - 1]]))[0, 0])

    def draw(self, uniforms: Floats) -> Floats:
        return uniforms * self._tops

    def holds(self, type_params: Floats) -> bool:
        fits = type_params.shape[1] == len(self._tops)
        return fits and bool(((type_params >= 0) & (type_params <= self._tops)).all())

    def bundle_table(self, type_params: Floats) -> BundleTable:
        items = bundle_of(self._wanted.tolist())
        return BundleTable.over(items, self._values(type_params[None], subsets(items)[None])[0])

    def values_at(self, types: PopulationTypes, bundles: Ints) -> Floats:
        return self._values(types.type_params, bundles)

    def _values(self, item_values: Floats, bundles: Ints) -> Floats:
        sums, counts = np.zeros(bundles.shape), np.zeros(bundles.shape)
        for item, values in zip(self._wanted, item_values.T, strict=True):
            is_held = bundles >> item & 1
            sums, counts = sums + is_held * values[:, None], counts + is_held
        return (1 + 0.2 * (counts - 1)) * sums


class GsvmKeys(PopulationKeys):
    """The global synergy model: a population, which needs `model.samples` and a `[protocol]`."""

    def population(self, bidder: int, bidders: int, items: int, sources: Sources) -> Population:
        self._require_size((bidders, items), (BIDDERS, ITEMS))
        return GsvmBidders(bidder)

    def role(self, bidder: int) -> int:
        return bidder
