"""Draws of an auction at a time, each like one in a log.

Where auctions differ in more than their values, they have a public context:

    the number of bidders, then the auction's scale if there is one, then any other named columns

Those who came take the first seats. The other seats hold a type that wants nothing.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.bid_log import starts_of
from rlamech.core.box import Box
from rlamech.core.joint import JointDistribution
from rlamech.core.randomness import stream
from rlamech.distributions.context import ContextTable
from rlamech.distributions.logs.first_price import RecoveredValues


@dataclass(frozen=True, eq=False)
class LoggedContexts(ContextTable):
    scale: int | None = None
    split: tuple[Ints, Ints] | None = None  # the auctions of each half

    counts_bidders = True

    @cached_property
    def halves(self) -> tuple[JointDistribution, JointDistribution]:  # type: ignore[override]
        if self.split is None:
            return self, self
        first, second = (replace(self, rows=self.rows[own], split=None) for own in self.split)
        return first, second

    def resampled(self, rng: np.random.Generator) -> "LoggedContexts":
        """Rows are sorted and weighted, so that one random number gives alike ones in each."""
        rows = self.rows[np.lexsort(self.rows.T[::-1])]
        picks = rng.integers(len(rows), size=len(rows))
        return replace(self, rows=rows, chances=np.bincount(picks, minlength=len(rows)) / len(rows))


def split_in_two(auctions: int) -> tuple[Ints, Ints]:
    order = stream(0, "halves of a log").permutation(auctions)
    return order[::2], order[1::2]


@dataclass(frozen=True, eq=False)
class WholeAuctions(JointDistribution):
    """The bids of one logged auction, as values. If it had more bidders than there are seats, a
    random few of them come."""

    values: Floats  # auction after auction, and in random order within each
    starts: Ints
    counts: Ints
    seats: int
    unwilling: float
    context: LoggedContexts | None = None

    region_note = "Whole auctions are drawn from the log"

    @classmethod
    def of(
        cls, bids: Floats, counts: Ints, seats: int, sign: float, context: LoggedContexts | None
    ) -> "WholeAuctions":
        auctions = np.repeat(np.arange(len(counts)), counts)
        # Sorted first, so that the order of the log's rows has no say.
        values = bids[np.lexsort((bids, auctions))]
        values = values[np.lexsort((stream(0, "seats of a log").random(len(bids)), auctions))]
        unwilling = min(bids.min(), 0.0) if sign > 0 else bids.max()
        return cls(values, starts_of(counts), counts, seats, unwilling, context)

    @property
    def listed_auctions(self) -> float:  # type: ignore[override]
        return len(self.counts)

    @cached_property
    def halves(self) -> tuple[JointDistribution, JointDistribution]:  # type: ignore[override]
        contexts = self.context.halves if self.context else (None, None)
        first, second = (
            replace(self, starts=self.starts[own], counts=self.counts[own], context=context)  # type: ignore[arg-type]
            for own, context in zip(split_in_two(len(self.counts)), contexts, strict=True)
        )
        return first, second

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self._seated(rng, rng.integers(len(self.counts), size=count))

    def sample_given(self, rng: np.random.Generator, contexts: Floats) -> Floats:
        if self.context is None:
            return self.sample(rng, len(contexts))
        keys, order = self._by_context
        first, last = (np.searchsorted(keys, _as_keys(contexts), end) for end in ("left", "right"))
        return self._seated(rng, order[rng.integers(first, last)])

    def ranges(self, seat: int) -> Box:
        values = np.append(self.values, [self.unwilling] if self.counts.min() < self.seats else [])
        return Box(values.min(keepdims=True), values.max(keepdims=True))

    def role(self, seat: int) -> int:
        return 0

    @cached_property
    def _by_context(self) -> tuple[Ints, Ints]:
        assert self.context is not None
        order = np.argsort(keys := _as_keys(self.context.rows))
        return keys[order], order

    def _seated(self, rng: np.random.Generator, auctions: Ints) -> Floats:
        counts, seats = self.counts[auctions, None], np.arange(self.seats)
        places = (rng.integers(np.maximum(counts, 1)) + seats) % np.maximum(counts, 1)
        values = self.values.take(self.starts[auctions, None] + places, mode="clip")
        return np.where(seats < counts, values, self.unwilling)[..., None]


def _as_keys(contexts: Floats) -> Ints:
    """Return a hash of each row."""
    keys = np.zeros(len(contexts), np.uint64)
    for bits in np.ascontiguousarray(contexts.T).view(np.uint64):
        keys = (keys ^ bits) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(32)
    return keys


@dataclass(frozen=True, eq=False)
class RecoveredAuctions(JointDistribution):
    """Independent recovered values, for the number of bidders and the scale of a logged auction."""

    values: RecoveredValues
    seats: int
    context: LoggedContexts

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.sample_given(rng, self.context.sample(rng, count)[:, 0])

    def sample_given(self, rng: np.random.Generator, contexts: Floats) -> Floats:
        drawn, counts = rng.random((len(contexts), self.seats)), contexts[:, 0]
        for count in np.unique(counts):
            drawn[counts == count] = self.values.at(drawn[counts == count], int(count))
        if self.context.scale is not None:
            drawn *= contexts[:, [self.context.scale]]
        box = self.ranges(0)
        unwilling = box.low if self.values.sign > 0 else box.high
        return np.where(np.arange(self.seats) < counts[:, None], drawn, unwilling)[..., None]

    def ranges(self, seat: int) -> Box:
        return self._box

    def role(self, seat: int) -> int:
        return 0

    @cached_property
    def _box(self) -> Box:
        box, rows, scale = self.values.box, self.context.rows, self.context.scale
        ends = np.outer([box.low, box.high], 1.0 if scale is None else rows[:, scale]).ravel()
        return Box(ends.min(keepdims=True), ends.max(keepdims=True)).with_origin()
