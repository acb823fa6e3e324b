"""A mixture of archetype sets: what a seller believes about one bidder's values for bundles.

Sampled bidders who want the same items form a *cluster*. Within it, values are taken to be
Gaussian: the cluster's mean, plus a combination of its own archetypes. Given some answers, the
seller picks the cluster under which they are likeliest, and takes its posterior mean.

The prior may be wrong. So the same likelihood also picks how far to *doubt* it: how much of each
answer to put down to noise, and how far values may grow otherwise with a bundle's size.
"""

from collections.abc import Sequence

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.bundle_table import bundle_items, bundle_of, positions, subsets
from rlamech.core.limits import MAX_ARRAY_CELLS, require_within
from rlamech.core.randomness import stream
from rlamech.distributions.clustering import reduce_types
from rlamech.elicitation.bundle_sample import BundleSample, components, padded
from rlamech.elicitation.design import Moments, choose_rows
from rlamech.elicitation.doubt import NOISE, Fit, best_fit

# By degree of doubt: the deviation of the change with size, as a share of a value.
_BENDS = np.array([0.0, 0.03, 0.3, 0.3])
_BUMPS = 6  # smooth functions of size, of which that change is made
_SMALL = 0.1  # of a typical value; noise does not shrink below this share
_POOLED_RANK = 128
_NEGLIGIBLE = 1e-4  # of the largest singular value


class Mixture:
    """A cluster has a row of *features* for each subset of its items: the mean value, the mean
    times each bump, and then its archetypes, scaled so that their weights have unit variance."""

    def __init__(self, sample: BundleSample, most_clusters: int, rank: int) -> None:
        groups = _by_interest(sample, most_clusters)
        self.clusters = np.array([items for items, _ in groups])  # the items of each
        self.shares = np.array([len(members) for _, members in groups]) / len(sample.values)
        self._starts = np.cumsum([0, *(2 ** items.bit_count() for items, _ in groups)])
        cells = int(self._starts[-1]) * (1 + _BUMPS + rank)
        require_within(cells, MAX_ARRAY_CELLS, "numbers in the archetypes of all model.clusters")
        parts = [_features(sample.take(members), items, rank) for items, members in groups]
        width = max(part.shape[1] for part in parts)
        # Estimates only choose the next questions, so single precision is enough.
        self._features = np.vstack([padded(part, width) for part in parts], dtype=np.float32)
        self._singles = 1 << np.arange(sample.population.items)
        self._strides = np.array([positions(self._singles, items) for items, _ in groups])
        self.small = _SMALL * float(np.sqrt((sample.values**2).mean()))
        self._deviations = np.where(np.arange(width - 1) < _BUMPS, _BENDS[:, None], 1.0)

    def likeliest(self, bundles: Ints, answers: Floats) -> Fit:
        """Return the fit of the likeliest cluster."""
        features = self._features[self._rows(bundles)].astype(np.float64)
        return best_fit(features, self._deviations, -np.log(self.shares), answers, self.small)

    def values(self, fit: Fit) -> Floats:
        """Return her likeliest values, for the subsets of that cluster's items."""
        start, stop = self._starts[fit.model : fit.model + 2]
        return (self._features[start:stop] @ fit.weights.astype(np.float32)).astype(np.float64)

    def questions_for(self, cluster: int, probes: Ints, asked: Ints, count: int) -> Ints:
        """Choose the bundles that would tell most about one of its bidders, after those `asked`."""
        items = self.clusters[cluster]
        known = np.setdiff1d(asked & items, 0)
        options = np.concatenate([known, np.setdiff1d(probes & items, np.append(known, 0))])
        features = self._features[self._rows(options)[cluster]].astype(np.float64)
        noise = (NOISE[1] * (features[:, 0] + self.small)) ** 2
        return _design(options, features[:, 1:] * self._deviations[1], noise, count, len(known))

    def is_settled(self, cluster: int, bundles: Ints) -> bool:
        """Whether answers about these bundles fix the weight of every archetype of a cluster."""
        rows = self._features[self._rows(bundles)[cluster], 1 + _BUMPS :]
        archetypes = self._features[slice(*self._starts[cluster : cluster + 2]), 1 + _BUMPS :]
        rank = np.linalg.matrix_rank(rows, rtol=_NEGLIGIBLE) if rows.size else 0
        return bool(rank >= archetypes.any(axis=0).sum())

    def _rows(self, bundles: Ints) -> Ints:
        """Return the rows that hold the features of these bundles: (clusters, bundles)."""
        return self._starts[:-1, None] + self._strides @ (self._singles[:, None] & bundles > 0)


def _features(sample: BundleSample, items: int, rank: int) -> Floats:
    count, mean = len(sample.values), sample.values.mean(axis=0)
    vectors, _ = components(sample.values - mean, rank, float(np.linalg.norm(mean)))
    sums = sample.sums(np.column_stack([np.full(count, 1 / count), vectors / count**0.5]), items)
    most = max(items.bit_count(), 2)
    gaps = np.arange(most + 1)[:, None] - np.linspace(1, most, _BUMPS)
    bumps = np.exp(-((gaps * (_BUMPS - 1) / (most - 1)) ** 2))[np.bitwise_count(subsets(items))]
    return np.hstack([sums[:, :1], sums[:, :1] * bumps, sums[:, 1:]], dtype=np.float32)


def opening_questions(sample: BundleSample, count: int) -> Ints:
    """Choose the bundles that would tell most about a bidder of whom nothing is known yet."""
    centred = (sample.values - sample.values.mean(axis=0)) / len(sample.values) ** 0.5
    factors = centred.T @ components(centred, _POOLED_RANK)[0]
    noise = NOISE[1] ** 2 * (sample.values**2).mean(axis=0)
    return _design(sample.probes, factors, noise, count)


def _design(options: Ints, factors: Floats, noise: Floats, count: int, known: int = 0) -> Ints:
    """Choose `count` options beyond the first `known`, which were asked. Pad with 0 if too few."""
    rank, queries = factors.shape[1], min(known + count, len(options))
    chosen = np.zeros(count, np.int64)
    if rank and queries:
        moments = Moments(np.zeros(rank), np.zeros(len(options)), np.eye(rank), factors.T, noise)
        rows = choose_rows(factors, moments, queries, range(known))
        chosen[: queries - known] = options[rows[known:]]
    return chosen


def _by_interest(sample: BundleSample, most: int) -> Sequence[tuple[int, Ints]]:
    """Cluster the bidders. Return the items that each cluster wants, and its members."""
    wants = bundle_items(sample.interests, sample.population.items)
    weights = np.full(len(wants), 1 / len(wants))
    centres, _ = reduce_types(wants, weights, most, stream(0, "clusters"))
    labels = ((wants[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
    groups = (np.flatnonzero(labels == label) for label in np.unique(labels))
    return [(bundle_of(np.flatnonzero(wants[each].any(axis=0)).tolist()), each) for each in groups]
