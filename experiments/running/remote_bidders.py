"""Bidders in Ray actors: both ends of what passes between them and their seller."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import ray
from numba import njit

from rlamech.agents.bidder import BidderHost, Deviation, TypeDraw
from rlamech.core.arrays import Floats, Ints
from rlamech.core.auction_batch import Offer
from rlamech.core.seat import Strategies
from rlamech.core.utility import Settlement
from rlamech.experiments.running.mailbox import Address, Letter, Mailbox
from rlamech.utilities.valuations.bundles import bundle_items

_BITS = bundle_items(np.arange(256), 8)  # the allocation that each byte stands for

Briefing = tuple[Strategies, Deviation | None]
Message = list[dict[int, Any]]  # for each batch, for each seat, some letters


class MailedHost:
    """The bidders' end. Each call says how much of the mailbox is used, and so does each reply."""

    def __init__(self, host: BidderHost, items: int) -> None:
        self._host, self._items, self._mail = host, items, Mailbox()

    def connect(self, address: Address | None) -> bool:
        self._mail = Mailbox.open(address)
        return self._mail.is_shared

    def answer(
        self, used: int, message: Message, type_draws: Sequence[TypeDraw], briefing: Briefing | None
    ) -> tuple[int, Message]:
        mail, mail.used = self._mail, used
        if briefing is not None:
            self._host.brief(*briefing)
        questions = (
            {seat: mail.take(rows).astype(np.int64) for seat, rows in batch.items()}
            for batch in message
        )
        reply = [
            {seat: list(map(mail.put, lists)) for seat, lists in batch.items()}
            for batch in self._host.answer(type_draws, questions)
        ]
        return mail.used, reply

    def settle(self, used: int, message: Message) -> tuple[int, Message]:
        mail, mail.used = self._mail, used
        offers = (
            {seat: [self._offer(*each) for each in own] for seat, own in batch.items()}
            for batch in message
        )
        reply = [
            {seat: [tuple(map(mail.put, each)) for each in own] for seat, own in batch.items()}
            for batch in self._host.settle(offers)
        ]
        return mail.used, reply

    def _offer(self, allocation: Letter, payments: Letter) -> Offer:
        won, paid = self._mail.take(allocation), self._mail.take(payments)
        return _unpacked(won, len(paid), self._items), paid


class RemoteBidders:
    """The seller's end. Seat i is hosted by actor i modulo the number of actors.

    Answers and settlements are valid until the next call of `answer`.
    """

    is_remote = True

    def __init__(self, hosts: Sequence[Any]) -> None:
        self._hosts = hosts
        self._mail: list[Mailbox] = []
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
        self._mail = self._mail or self._connect()
        for mail in self._mail:
            mail.used = 0
        calls = {
            place: self._hosts[place].answer.remote(
                self._mail[place].used, message, type_draws, self._briefings.pop(place, None)
            )
            for place, message in self._messages(questions, _put_questions).items()
        }
        return self._replies(calls, lambda mail, lists: list(map(mail.take, lists)))

    def settle(
        self, offers: Iterable[Mapping[int, Sequence[Offer]]]
    ) -> Iterator[dict[int, list[Settlement]]]:
        calls = {
            place: self._hosts[place].settle.remote(self._mail[place].used, message)
            for place, message in self._messages(offers, _put_offers).items()
        }
        return self._replies(calls, lambda mail, own: [Settlement(*map(mail.take, s)) for s in own])

    def _place(self, seat: int) -> int:
        return seat % len(self._hosts)

    def _connect(self) -> list[Mailbox]:
        made = [Mailbox.create() for _ in self._hosts]
        calls = [host.connect.remote(to) for host, (_, to) in zip(self._hosts, made, strict=True)]
        opened = zip(made, ray.get(calls), strict=True)
        return [mail if is_shared else Mailbox() for (mail, _), is_shared in opened]

    def _messages(self, batches: Iterable[Mapping[int, Any]], put: Any) -> dict[int, Message]:
        """Each batch is put as it is made, while it is still in the cache."""
        messages: dict[int, Message] = {}
        for batch in batches:
            shares: dict[int, dict[int, Any]] = {}
            for seat, content in batch.items():
                place = self._place(seat)
                shares.setdefault(place, {})[seat] = put(self._mail[place], content)
            for place, share in shares.items():
                messages.setdefault(place, []).append(share)
        return messages

    def _replies(self, calls: Mapping[int, Any], take: Any) -> Iterator[dict[int, Any]]:
        messages = []
        for place, (used, message) in zip(calls, ray.get(list(calls.values())), strict=True):
            self._mail[place].used = used
            messages.append(message)
        return (
            {
                seat: take(self._mail[self._place(seat)], letters)
                for share in shares
                for seat, letters in share.items()
            }
            for shares in zip(*messages, strict=True)
        )


def _put_questions(mail: Mailbox, rows: Ints) -> Letter:
    return mail.put(rows, np.min_scalar_type(rows.max(initial=0)))


def _put_offers(mail: Mailbox, offers: Sequence[Offer]) -> list[tuple[Letter, Letter]]:
    return [(mail.put(_packed(won)), mail.put(paid)) for won, paid in offers]


def _packed(allocation: Floats) -> np.ndarray:
    """Where an allocation is of whole items, a bit for each."""
    won, is_whole = _whole_items(np.ascontiguousarray(allocation).reshape(-1))
    return np.packbits(won, bitorder="little") if is_whole else allocation


def _unpacked(allocation: np.ndarray, batch: int, items: int) -> Floats:
    if allocation.ndim == 2:
        return allocation
    return _BITS.take(allocation, axis=0).reshape(-1)[: batch * items].reshape(batch, items)


@njit(cache=True)
def _whole_items(shares: Floats) -> tuple[np.ndarray, bool]:
    won, fractions = np.empty(len(shares), np.bool_), 0
    for place in range(len(shares)):
        won[place] = shares[place] == 1
        fractions += (shares[place] != 1) & (shares[place] != 0)
    return won, fractions == 0
