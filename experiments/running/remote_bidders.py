"""Bidders in Ray actors: both ends of what passes between them and their seller."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import ray

from rlamech.agents.bidder import Arguments, BidderHost, Briefing
from rlamech.core.arrays import Floats
from rlamech.core.bundle_table import bundle_items
from rlamech.core.compiled import compiled
from rlamech.core.game import Answers, Turns
from rlamech.core.mechanism import Offer
from rlamech.core.seat import Turn
from rlamech.core.utility import Settlement
from rlamech.deviations.party import Party

_BITS = bundle_items(np.arange(256), 8)  # the allocation that each byte stands for

Message = list[dict[int, Any]]  # for each batch or playing, for each seat, some arrays


class PackedHost:
    """The bidders' end. Questions come in the smallest integers, and whole items as bits."""

    def __init__(self, host: BidderHost) -> None:
        self._host = host

    def answer(self, message: Message, briefing: Briefing | None) -> list[Answers]:
        if briefing is not None:
            self._host.brief(briefing)
        unpacked = cache(partial(_with_questions_as, kind=np.int64))
        turns = [{seat: unpacked(turn) for seat, turn in own.items()} for own in message]
        return list(self._host.answer(turns))

    def settle(self, message: Message) -> Message:
        offers = (
            {
                seat: [(_unpacked(won, len(paid), width), paid) for won, width, paid in own]
                for seat, own in batch.items()
            }
            for batch in message
        )
        return list(self._host.settle(offers))

    def host(self, make: Callable[..., Any], arguments: Arguments) -> None:
        self._host.host(make, arguments)

    def call(self, method: Callable[..., Any], arguments: Arguments) -> dict[int, Any]:
        return self._host.call(method, arguments)


class RemoteBidders:
    """The seller's end. Seat i is hosted by actor i modulo the number of actors."""

    is_remote = True

    def __init__(self, hosts: Sequence[Any], bidders: int) -> None:
        self._hosts, self._bidders = hosts, bidders
        self._briefings: dict[int, Briefing] = {}  # they go with the next questions
        self._party = Party(())

    def brief(self, briefing: Briefing) -> None:
        """An actor is told only the strategies of its own bidders, and of their partners."""
        deviation = briefing.deviation
        self._party = Party(()) if deviation is None else deviation.party
        for host in range(len(self._hosts)):
            own = {i: play for i, play in briefing.strategies.items() if self._knows(host, i)}
            told = deviation if deviation is None or self._has_liar(host) else deviation.announced()
            self._briefings[host] = Briefing(own, told, briefing.type_draws)

    def answer(self, turns: Sequence[Turns]) -> Iterator[Answers]:
        packed = cache(_small_questions)  # a turn that two playings share is sent once
        calls = []
        for host, actor in enumerate(self._hosts):
            message = [
                {seat: packed(turn) for seat, turn in own.items() if self._knows(host, seat)}
                for own in turns
            ]
            calls.append(actor.answer.remote(message, self._briefings.pop(host, None)))
        return _replies(calls)

    def settle(
        self, offers: Iterable[Mapping[int, Sequence[Offer]]]
    ) -> Iterator[dict[int, list[Settlement]]]:
        messages: dict[int, Message] = {}
        for batch in offers:  # each is packed as it is made, while it is still in the cache
            shares: dict[int, dict[int, Any]] = {}
            for seat, own in batch.items():
                shares.setdefault(seat % len(self._hosts), {})[seat] = _small_offers(own)
            for host, share in shares.items():
                messages.setdefault(host, []).append(share)
        return _replies(self._hosts[host].settle.remote(own) for host, own in messages.items())

    def host(self, make: Callable[..., Any], arguments: Arguments) -> None:
        ray.get([actor.host.remote(make, own) for actor, own in self._shares(arguments)])

    def call(self, method: Callable[..., Any], arguments: Arguments) -> dict[int, Any]:
        replies = ray.get(
            [actor.call.remote(method, own) for actor, own in self._shares(arguments)]
        )
        return {seat: reply for share in replies for seat, reply in share.items()}

    def _shares(self, arguments: Arguments) -> Iterator[tuple[Any, Arguments]]:
        for host, actor in enumerate(self._hosts):
            yield actor, {i: own for i, own in arguments.items() if i % len(self._hosts) == host}

    def _has_liar(self, host: int) -> bool:
        return any(member % len(self._hosts) == host for member in self._party.members)

    def _knows(self, host: int, seat: int) -> bool:
        """Whether an actor hosts this seat, or a member of the party that has it."""
        if seat in self._party.members or seat >= self._bidders:
            return self._has_liar(host)
        return seat % len(self._hosts) == host


def _replies(calls: Iterable[Any]) -> Iterator[dict[int, Any]]:
    """The replies of all actors, a batch at a time."""
    return (
        {seat: reply for share in shares for seat, reply in share.items()}
        for shares in zip(*ray.get(list(calls)), strict=True)
    )


def _small_questions(turn: Turn) -> Turn:
    return _with_questions_as(turn, np.min_scalar_type(turn.questions.max(initial=0)))


def _with_questions_as(turn: Turn, kind: Any) -> Turn:
    return replace(turn, questions=turn.questions.astype(kind, order="C"))


def _small_offers(offers: Sequence[Offer]) -> list[tuple[np.ndarray, int, Floats]]:
    """The width goes too: in a repeated auction it is more than the number of items."""
    return [(_packed(won), won.shape[1], np.ascontiguousarray(paid)) for won, paid in offers]


def _packed(allocation: Floats) -> np.ndarray:
    """Where an allocation is of whole items, a bit for each."""
    allocation = np.ascontiguousarray(allocation)
    won, is_whole = _whole_items(allocation.reshape(-1))
    return np.packbits(won, bitorder="little") if is_whole else allocation


def _unpacked(allocation: np.ndarray, batch: int, width: int) -> Floats:
    if allocation.ndim == 2:
        return allocation
    return _BITS.take(allocation, axis=0).reshape(-1)[: batch * width].reshape(batch, width)


@compiled()
def _whole_items(shares: Floats) -> tuple[np.ndarray, bool]:
    won, fractions = np.empty(len(shares), np.bool_), 0
    for place in range(len(shares)):
        won[place] = shares[place] == 1
        fractions += (shares[place] != 1) & (shares[place] != 0)
    return won, fractions == 0
