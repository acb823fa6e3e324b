"""How the auctions of one measurement are cut into tasks, and a task's into exchanges."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rlamech.agents.bidder import Deal
from rlamech.core.market import Market, split
from rlamech.core.randomness import Key

_UNIT_CELLS, _UNIT_AUCTIONS = 2**24, 2**18  # the most numbers, and auctions, in a unit of work
_FEWEST_UNITS, _MOST_UNITS = 2, 16  # in a part
_FEWEST_TASKS = 16  # however slow the mechanism is, a few workers then finish together
_LEAST_BATCH = 64
_ENOUGH_TASKS = 64  # from here on, larger tasks hide the cost of sending them
_MOST_TASKS = 8_192  # with more, the driver would keep a cluster waiting
_EXCHANGE_CELLS, _EXCHANGE_AUCTIONS = 2**25, 2**20  # held at once, where bidders are remote


@dataclass(frozen=True)
class Share:
    """`draws` auctions of the part `key` of a measurement, from its batch `first_batch` on."""

    key: Key
    draws: int
    batch_size: int
    first_batch: int = 0

    def deals(self, stratified: tuple[int, ...] = ()) -> list[Deal]:
        counts = enumerate(split(self.draws, self.batch_size), self.first_batch)
        return [Deal((*self.key, batch), count, stratified) for batch, count in counts]


@dataclass(frozen=True, eq=False)
class DealtTask:
    share: Share

    @property
    def name(self) -> str:
        return "-".join(map(str, (*self.share.key[1:], self.share.first_batch)))


def shares(market: Market, key: Key, draws: int) -> Iterator[Share]:
    """The share of each task.

    A measurement has parts, which name its random streams. A task is one part; or, where the parts
    are few, some of its batches. A black box always gets enough batches to compare them.
    """
    batch_size = market.batch_size
    if market.mechanism.is_black_box:
        batch_size = min(batch_size, max(math.ceil(draws / _FEWEST_TASKS), _LEAST_BATCH))
    batches = max(math.ceil(draws / (_FEWEST_TASKS * batch_size)), 1)
    for part, size in enumerate(split(draws, _part_size(market, draws))):
        for piece, count in enumerate(split(size, batches * batch_size)):
            yield Share((*key, part), count, batch_size, piece * batches)


def _part_size(market: Market, draws: int) -> int:
    auctions = min(_UNIT_CELLS // (market.bidders * market.seat_width), _UNIT_AUCTIONS)
    unit = max(auctions // market.batch_size, 1) * market.batch_size
    units = min(max(draws // (unit * _ENOUGH_TASKS), _FEWEST_UNITS), _MOST_UNITS)
    return unit * max(units, math.ceil(draws / (unit * _MOST_TASKS)))


def batches_at_once(market: Market, deals: Sequence[Deal]) -> int:
    """Enough to hide the cost of a remote call. It has no bearing on any draw."""
    queries = market.seat_width - market.valuation.items
    held = market.bidders * (market.valuation.items + 3 * queries + 8)
    auctions = max(min(_EXCHANGE_CELLS // held, _EXCHANGE_AUCTIONS), 1)
    exchanges = max(round(sum(deal.count for deal in deals) / auctions), 1)
    return max(math.ceil(len(deals) / exchanges), 1)
