"""Bidders in Ray actors: both ends of what passes between them and their seller."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import ray

from rlamech.agents.bidder import BidderHost, Deviation, Turn, TypeDraw
from rlamech.core.arrays import Floats, Ints
from rlamech.core.auction_batch import Offer
from rlamech.core.bundle_table import bundle_items
from rlamech.core.compiled import compiled
from rlamech.core.seat import Strategies
from rlamech.core.utility import Settlement

_BITS = bundle_items(np.arange(256), 8)  # the allocation that each byte stands for

Briefing = tuple[Strategies, Deviation | None]
Message = list[dict[int, Any]]  # for each batch, for each seat, some arrays


class PackedHost:
    """The bidders' end. Questions come in the smallest integers, and whole items as bits."""

    def __init__(self, host: BidderHost, items: int) -> None:
        self._host, self._items = host, items

    def answer(
        self, message: Message, type_draws: Sequence[TypeDraw], briefing: Briefing | None
    ) -> Message:
        if briefing is not None:
            self._host.brief(*briefing)
        questions = (
            {seat: rows.astype(np.int64) for seat, rows in batch.items()} for batch in message
        )
        return list(self._host.answer(type_draws, questions))

    def reply(self, message: Message, turn: Turn, briefing: Briefing | None) -> Message:
        if briefing is not None:
            self._host.brief(*briefing)
        return [self._host.reply(turn, questions) for questions in message]

    def settle(self, message: Message) -> Message:
        offers = (
            {
                seat: [(_unpacked(won, len(paid), self._items), paid) for won, paid in own]
                for seat, own in batch.items()
            }
            for batch in message
        )
        return list(self._host.settle(offers))


class RemoteBidders:
    """The seller's end. Seat i is hosted by actor i modulo the number of actors."""

    is_remote = True

    def __init__(self, hosts: Sequence[Any]) -> None:
        self._hosts = hosts
        self._briefings: dict[int, Briefing] = {}  # they go with the next questions

    def brief(self, strategies: Strategies, deviation: Deviation | None) -> None:
        members = () if deviation is None else deviation.party.members
        for place in range(len(self._hosts)):
            partners = members if place in map(self._place, members) else ()
            known = (seat for seat in strategies if self._place(seat) == place or seat in partners)
            told = deviation if deviation is None or partners else deviation.announced()
            self._briefings[place] = {seat: strategies[seat] for seat in known}, told

    def answer(
        self, type_draws: Sequence[TypeDraw], questions: Iterable[Mapping[int, Ints]]
    ) -> Iterator[dict[int, list[Floats]]]:
        return _replies(
            self._hosts[place].answer.remote(message, type_draws, self._briefings.pop(place, None))
            for place, message in self._messages(questions, _small_questions).items()
        )

    def reply(self, turn: Turn, questions: Mapping[int, Ints]) -> dict[int, Floats]:
        (answers,) = _replies(
            self._hosts[place].reply.remote(message, turn, self._briefings.pop(place, None))
            for place, message in self._messages([questions], np.ascontiguousarray).items()
        )
        return answers

    def settle(
        self, offers: Iterable[Mapping[int, Sequence[Offer]]]
    ) -> Iterator[dict[int, list[Settlement]]]:
        return _replies(
            self._hosts[place].settle.remote(message)
            for place, message in self._messages(offers, _small_offers).items()
        )

    def _place(self, seat: int) -> int:
        return seat % len(self._hosts)

    def _messages(
        self, batches: Iterable[Mapping[int, Any]], shrink: Callable[[Any], Any]
    ) -> dict[int, Message]:
        """Each batch is shrunk as it is made, while it is still in the cache."""
        messages: dict[int, Message] = {}
        for batch in batches:
            shares: dict[int, dict[int, Any]] = {}
            for seat, content in batch.items():
                shares.setdefault(self._place(seat), {})[seat] = shrink(content)
            for place, share in shares.items():
                messages.setdefault(place, []).append(share)
        return messages


def _replies(calls: Iterable[Any]) -> Iterator[dict[int, Any]]:
    """The replies of all actors, a batch at a time."""
    return (
        {seat: reply for share in shares for seat, reply in share.items()}
        for shares in zip(*ray.get(list(calls)), strict=True)
    )


def _small_questions(rows: Ints) -> np.ndarray:
    return rows.astype(np.min_scalar_type(rows.max(initial=0)), order="C")


def _small_offers(offers: Sequence[Offer]) -> list[Offer]:
    return [(_packed(won), np.ascontiguousarray(paid)) for won, paid in offers]


def _packed(allocation: Floats) -> np.ndarray:
    """Where an allocation is of whole items, a bit for each."""
    allocation = np.ascontiguousarray(allocation)
    won, is_whole = _whole_items(allocation.reshape(-1))
    return np.packbits(won, bitorder="little") if is_whole else allocation


def _unpacked(allocation: np.ndarray, batch: int, items: int) -> Floats:
    if allocation.ndim == 2:
        return allocation
    return _BITS.take(allocation, axis=0).reshape(-1)[: batch * items].reshape(batch, items)


@compiled()
def _whole_items(shares: Floats) -> tuple[np.ndarray, bool]:
    won, fractions = np.empty(len(shares), np.bool_), 0
    for place in range(len(shares)):
        won[place] = shares[place] == 1
        fractions += (shares[place] != 1) & (shares[place] != 0)
    return won, fractions == 0
