"""A wider model of a bidder's bundles, for when her answers fit no cluster of the prior.

She may want any items, each with a weight of its own. Two items are *linked* if some sampled
bidder values them together otherwise than apart. The wanted items of a bundle fall into linked
groups, and each item is worth its weight times a *curve* at the size of its group. The sample gives
only the links, and a first guess at the curve. Her answers give the rest.
"""

from functools import lru_cache

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.bundle_table import members, positions
from rlamech.core.compiled import compiled
from rlamech.elicitation.bundle_sample import BundleSample
from rlamech.elicitation.doubt import NOISE, best_fit

_WEIGHT_SPREAD = 0.6  # the prior deviation of an item's weight, whose mean is 1
_BEND, _BEND_WIDTH, _KINK = 0.3, 3.0, 0.02  # of the curve: smooth changes, their width, and others
_ODD_ITEM = 3.0  # minus the log chance of each item by which she differs from a cluster
_STEPS, _LEAST_STEPS = 10, 3
_CURVE_PROBES = 128


class WiderModel:
    def __init__(self, sample: BundleSample, clusters: Ints, costs: Floats, small: float) -> None:
        """`clusters` have these items, and `costs` are minus the logarithms of their shares."""
        self._clusters, self._costs, self._small = clusters, costs, small
        items = sample.population.items
        self._singles = singles = 1 << np.arange(items)
        pairs = sample.values_at((singles[:, None] | singles).ravel()).reshape(-1, items, items)
        alone, is_wanted = pairs.diagonal(axis1=1, axis2=2), sample.interests[:, None] & singles > 0
        is_linked = ~np.isclose(pairs, alone[:, None] + alone[..., None]).all(axis=0)
        is_unknown = ~is_wanted.any(axis=0)  # such an item is taken to go with every other
        self._links = (is_linked | is_unknown | is_unknown[:, None]) @ singles
        # Otherwise some items are of use only together, and to ask about one alone says little.
        self.do_singles_tell = bool(np.array_equal(alone > 0, is_wanted))
        self._curve = self._mean_curve(sample)
        gaps = np.subtract.outer(*[np.arange(items + 1)] * 2) / _BEND_WIDTH
        bends = np.linalg.cholesky(_BEND**2 * np.exp(-(gaps**2) / 2) + _KINK**2 * (gaps == 0))
        self._bends = self._curve[:, None] * bends

    def questions(self, cluster: int) -> Ints:
        """Return single items: first those linked to this cluster, then its own, then the rest."""
        is_own = self._singles & self._clusters[cluster] > 0
        is_near = self._links & self._clusters[cluster] > 0
        return self._singles[np.argsort(np.where(is_own, 1, 2 * ~is_near), kind="stable")]

    def fit(self, bundles: Ints, answers: Floats, wanted: int) -> tuple[float, int, Floats]:
        """Return its surprise, the items that she wants, and her values for their subsets.

        Values are linear in the weights, and in the curve. So this takes Gauss-Newton steps. Each
        also tries adding one item to those `wanted`, or dropping one.
        """
        items, weights, curve = len(self._singles), np.ones(len(self._singles)), self._curve
        is_told = (np.bitwise_count(bundles) == 1) & self.do_singles_tell
        told = np.bitwise_or.reduce(bundles[is_told])
        wanted = wanted & ~told | np.bitwise_or.reduce(bundles[is_told & (answers > 0)])
        changes = np.append(0, self._singles[self._singles & told == 0])
        deviations = np.ones((len(NOISE), 2 * items + 1))
        for step in range(1, _STEPS + 1):
            options = wanted ^ changes
            sizes = _group_sizes(options[:, None] & bundles, self._links)
            by_size = weights @ (sizes[..., None] == np.arange(items + 1))
            means = curve[sizes].sum(axis=2) + by_size @ (self._curve - curve)
            features = np.dstack([means, _WEIGHT_SPREAD * curve[sizes], by_size @ self._bends])
            oddness = _ODD_ITEM * np.bitwise_count(options[:, None] ^ self._clusters)
            costs = (self._costs + oddness).min(axis=1)
            fit = best_fit(features, deviations, costs, answers, self._small)
            wanted, weights = int(options[fit.model]), 1 + _WEIGHT_SPREAD * fit.weights[1:][:items]
            curve = self._curve + self._bends @ fit.weights[1 + items :]
            if not fit.model and step >= _LEAST_STEPS:
                break
        own = members(wanted)
        groups = _first_groups(tuple(positions(self._links[own], wanted).tolist()))
        return fit.surprise, wanted, _values(groups, weights[own], curve)

    def _mean_curve(self, sample: BundleSample) -> Floats:
        """What an item is worth in a group of each size. Sizes never seen go by the nearest."""
        every = max(len(sample.probes) // _CURVE_PROBES, 1)
        sizes = _group_sizes(sample.interests[:, None] & sample.probes[::every], self._links)
        known = np.setdiff1d(sizes, 0)
        counts = (sizes[..., None] == known).sum(axis=2).reshape(-1, len(known))
        fitted = np.linalg.lstsq(counts, sample.values[:, ::every].ravel())[0]
        later = np.arange(1, len(self._singles) + 1)
        return np.append(0.0, np.interp(later, known, np.maximum(fitted, 0.01 * fitted.max())))


@compiled()
def _first_group(bundle: int, links: Ints) -> int:
    """Return the group of the lowest item of a bundle."""
    group, before = bundle & -bundle, 0
    while group != before:
        fresh, before = group ^ before, group
        for item in range(len(links)):
            group |= links[item] & bundle * (fresh >> item & 1)
    return group


@compiled()
def _group_sizes(bundles: Ints, links: Ints) -> Ints:
    """Return (..., items): the size of each item's group, or 0 if it is not in the bundle."""
    sizes, bits = np.zeros((*bundles.shape, len(links)), np.int64), np.arange(len(links))
    for place, rest in np.ndenumerate(bundles):
        while rest:
            group = _first_group(rest, links)
            is_in = group >> bits & 1
            sizes[place] += is_in * is_in.sum()
            rest ^= group
    return sizes


@lru_cache(maxsize=16)
def _first_groups(links: tuple[int, ...]) -> Ints:
    return _all_first_groups(np.array(links, np.int64))


@compiled()
def _all_first_groups(links: Ints) -> Ints:
    return np.array([_first_group(bundle, links) for bundle in range(1 << len(links))])


@compiled()
def _values(first_groups: Ints, weights: Floats, curve: Floats) -> Floats:
    values, sums = np.zeros(len(first_groups)), np.zeros(len(first_groups))
    sizes = np.zeros(len(first_groups), np.int8)
    for item, weight in enumerate(weights):
        for part in range(1 << item):
            bundle = part | 1 << item
            sums[bundle], sizes[bundle] = sums[part] + weight, sizes[part] + 1
            group = first_groups[bundle]
            values[bundle] = curve[sizes[group]] * sums[group] + values[bundle ^ group]
    return values
