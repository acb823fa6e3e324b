"""How the auctions of one measurement are cut into tasks, and a task's into exchanges."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rlamech.agents.bidder import TypeDraw
from rlamech.core.joint import SignalRegion
from rlamech.core.market import Market, split
from rlamech.core.randomness import Key

_TASK_CELLS, _TASK_AUCTIONS = 2**25, 2**19  # the most numbers, and auctions, in a usual task
_FEWEST_TASKS = 16  # however slow the mechanism is, a few workers then finish together
_ENOUGH_TASKS, _MOST_GROWTH = 64, 8  # from here on, larger tasks hide the cost of sending them
_MOST_TASKS = 8_192  # with more, the driver would keep a cluster waiting
_LEAST_BATCH = 64
_EXCHANGE_CELLS, _EXCHANGE_AUCTIONS = 2**25, 2**20  # held at once, where bidders are remote


@dataclass(frozen=True)
class Batches:
    """`draws` auctions of the measurement `key`, from its batch `first` on.

    A batch takes its random numbers from the key and its own number.
    """

    key: Key
    draws: int
    size: int
    first: int = 0

    def type_draws(
        self, stratified: tuple[int, ...] = (), within: SignalRegion | None = None
    ) -> list[TypeDraw]:
        counts = enumerate(split(self.draws, self.size), self.first)
        return [TypeDraw((*self.key, batch), count, stratified, within) for batch, count in counts]


@dataclass(frozen=True, eq=False)
class MeasurementTask:
    batches: Batches

    @property
    def name(self) -> str:
        return "-".join(map(str, (*self.batches.key[1:], self.batches.first)))

    def logged_auctions(self, market: Market) -> float:
        """Return how many real auctions its draws are worth at most, where they come from a log."""
        return math.inf if market.log is None else market.log.worth


def split_measurement(
    market: Market, key: Key, draws: int, compares_batches: bool
) -> list[Batches]:
    """The batches of each task. With `compares_batches`, they are never too few for that."""
    size = market.batch_size
    if compares_batches:
        size = min(size, max(math.ceil(draws / _FEWEST_TASKS), _LEAST_BATCH))
    usual = min(_TASK_CELLS // (market.bidders * market.episode_width), _TASK_AUCTIONS)
    largest = max(usual, min(draws / _ENOUGH_TASKS, _MOST_GROWTH * usual), draws / _MOST_TASKS)
    each = max(math.ceil(min(draws / _FEWEST_TASKS, largest) / size), 1)
    counts = enumerate(split(draws, each * size))
    return [Batches(key, count, size, task * each) for task, count in counts]


def batches_at_once(market: Market, type_draws: Sequence[TypeDraw]) -> int:
    """Enough to hide the cost of a remote call. It has no bearing on any draw."""
    if market.is_costly:  # a call is then nothing beside a batch, which may hold large tables
        return 1
    queries = market.seat_width - market.valuation.items
    held = market.bidders * (market.valuation.items + 3 * queries + 8)
    held += market.bidders * (market.episode_width - market.seat_width)
    auctions = max(min(_EXCHANGE_CELLS // held, _EXCHANGE_AUCTIONS), 1)
    exchanges = max(round(sum(type_draw.count for type_draw in type_draws) / auctions), 1)
    return max(math.ceil(len(type_draws) / exchanges), 1)
