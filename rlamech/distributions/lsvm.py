"""The Local Synergy Value Model of Scheffel, Ziegler and Bichler (2012): 18 licences, 6 bidders.

The items lie on a grid of 3 rows and 6 columns. Bidder 0 is national, and wants them all. Each of
the others wants those within two steps of her own home. A connected group of n such items is worth
1 + a / (100(1 + e^(b − n))) times the sum of their values, and a bundle the sum over its groups.

A type's parameters are her value for each item, 0 if she does not want it, and then a and b.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.bundle_table import BundleTable, bundle_of, subsets
from rlamech.core.compiled import compiled
from rlamech.distributions.population import Population, PopulationKeys, PopulationTypes
from rlamech.io.sources import Sources

BIDDERS, ROWS, COLUMNS = 6, 3, 6
ITEMS = ROWS * COLUMNS
_LEFT_EDGE = bundle_of([row * COLUMNS for row in range(ROWS)])
_RIGHT_EDGE = _LEFT_EDGE << COLUMNS - 1
_LEAST = 3.0  # of an item that she wants


def region(home: int, reach: int = 2) -> list[int]:
    """Return the items within `reach` steps of `home`, breadth first: up, right, down and left."""
    found = [home]
    for _ in range(reach):
        for row, column in [divmod(item, COLUMNS) for item in found]:
            steps = ((row - 1, column), (row, column + 1), (row + 1, column), (row, column - 1))
            inside = (r * COLUMNS + c for r, c in steps if 0 <= r < ROWS and 0 <= c < COLUMNS)
            found += [item for item in inside if item not in found]
    return found


_REGIONS = [region(home) for home in range(ITEMS)]
_BORDERS = [region(home, 3)[len(own) :] for home, own in enumerate(_REGIONS)]


@dataclass(eq=False)
class LsvmBidders(Population):
    """A bidder's a is off by a share of up to `synergy_error`, and b by `threshold_error`.

    A regional bidder also wants `extra_items`, drawn from those that border her region.
    """

    is_national: bool
    synergy_error: float = 0.0
    threshold_error: float = 0.0
    extra_items: int = 0

    items = ITEMS
    uniform_count = 1 + ITEMS + 2  # for her home, her values in the order of `region`, a and b

    def __post_init__(self) -> None:
        self._top, self._curve = (9.0, (320.0, 10.0)) if self.is_national else (20.0, (160.0, 4.0))
        self._errors = np.array([self._curve[0] * self.synergy_error, self.threshold_error])
        self._interests = {2**ITEMS - 1}
        if not self.is_national:
            self._interests = {
                bundle_of([*own, *extra])
                for own, border in zip(_REGIONS, _BORDERS, strict=True)
                for extra in combinations(border, min(self.extra_items, len(border)))
            }
        keenest = np.append(np.full(ITEMS, self._top), self._curve + self._errors * [1, -1])
        self.highest = float(_values(keenest[None], np.array([list(self._interests)])).max())

    def draw(self, uniforms: Floats) -> Floats:
        type_params = np.zeros((len(uniforms), ITEMS + 2))
        for own, (home, *shares) in zip(type_params, uniforms[:, :-2], strict=True):
            wanted = self._wanted(int(home * ITEMS), shares)
            own[wanted] = _LEAST + (self._top - _LEAST) * np.array(shares[: len(wanted)])
        type_params[:, ITEMS:] = self._curve + self._errors * (2 * uniforms[:, -2:] - 1)
        return type_params

    def holds(self, type_params: Floats) -> bool:
        if type_params.shape[1] != ITEMS + 2:
            return False
        values = type_params[:, :ITEMS]
        return bool(
            {self.interest(own) for own in type_params} <= self._interests
            and ((values == 0) | ((values >= _LEAST) & (values <= self._top))).all()
            and (np.abs(type_params[:, ITEMS:] - self._curve) <= self._errors).all()
        )

    def interest(self, type_params: Floats) -> int:
        return bundle_of(np.flatnonzero(type_params[:ITEMS]).tolist())

    def bundle_table(self, type_params: Floats) -> BundleTable:
        items = self.interest(type_params)
        return BundleTable.over(items, _values(type_params[None], subsets(items)[None])[0])

    def values_at(self, types: PopulationTypes, bundles: Ints) -> Floats:
        return _values(types.type_params, np.ascontiguousarray(bundles, np.int64))

    def _wanted(self, home: int, shares: list[float]) -> list[int]:
        """No region needs the last three `shares` for its values, so they choose extra items."""
        if self.is_national:
            return list(range(ITEMS))
        border, choices = list(_BORDERS[home]), shares[ITEMS - self.extra_items :]
        return _REGIONS[home] + [border.pop(int(u * len(border))) for u in choices if border]


@compiled()
def _values(type_params: Floats, bundles: Ints) -> Floats:
    values = np.zeros(bundles.shape)
    sums, sizes = np.zeros((ROWS, 2**COLUMNS)), np.zeros(2**COLUMNS, np.int64)  # within one row
    for bidder, own in enumerate(type_params):
        factors = 1 + own[ITEMS] / (100 * (1 + np.exp(own[ITEMS + 1] - np.arange(ITEMS + 1))))
        interest = 0
        for item in range(ITEMS):
            interest |= (own[item] > 0) << item
            row, bit = item // COLUMNS, 1 << item % COLUMNS
            for part in range(bit):
                sums[row, bit + part] = sums[row, part] + own[item]
                sizes[bit + part] = sizes[part] + 1
        for place in range(bundles.shape[1]):
            rest = bundles[bidder, place] & interest
            while rest:
                group, before = rest & -rest, 0
                while group != before:
                    before = group
                    group |= group << COLUMNS | group >> COLUMNS
                    group |= (before & ~_RIGHT_EDGE) << 1 | (before & ~_LEFT_EDGE) >> 1
                    group &= rest
                total, size = 0.0, 0
                for row in range(ROWS):
                    part = group >> row * COLUMNS & 2**COLUMNS - 1
                    total, size = total + sums[row, part], size + sizes[part]
                values[bidder, place] += factors[size] * total
                rest ^= group
    return values


class LsvmKeys(PopulationKeys):
    """The local synergy model: a population."""

    def population(self, bidder: int, bidders: int, items: int, sources: Sources) -> Population:
        self._require_size((bidders, items), (BIDDERS, ITEMS))
        return LsvmBidders(is_national=bidder == 0)

    def role(self, bidder: int) -> int:
        return min(bidder, 1)
