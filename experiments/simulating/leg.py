"""One task of a simulation: a block of runs, played for some rounds from where it stood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from rlamech.agents.bidder import TypeDraw
from rlamech.agents.online.bidder import LearningBidder, Told
from rlamech.agents.online.feedback import highest_payment, replayed
from rlamech.core.arrays import Floats
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.market import Market, split
from rlamech.core.randomness import Key, stream
from rlamech.deviations.side import Side
from rlamech.experiments.auditing.judging.play import best_welfare, true_values
from rlamech.experiments.running.work import Bidders, Simulation
from rlamech.experiments.simulating.rules import Rules
from rlamech.games.sale import truthful_sale
from rlamech.mechanisms.efficiency import auctions_to_solve, has_most_welfare

Sums = dict[str, Floats]  # of each quantity over some rounds, for each run


@dataclass(frozen=True, eq=False)
class Leg:
    """It returns the learners as they then are, by seat, and the sums of each window."""

    key: Key  # of its block
    rules: Rules
    runs: int
    ends: Sequence[int]  # the rounds between which its windows lie
    learners: Sequence[Any] | None  # None at the start

    @property
    def name(self) -> str:
        return "-".join(map(str, (*self.key[1:], self.ends[0])))

    @property
    def cost(self) -> float:
        return self.runs * (self.ends[-1] - self.ends[0])

    def run(self, simulation: Simulation) -> tuple[list[Any], list[Sums]]:
        rules, bidders, market = self.rules, simulation.bidders, simulation.market
        # A learner must find out who won a tie, and so cannot be handed a share.
        mechanism = market.mechanism.with_ties_drawn()
        market = replace(market, mechanism=mechanism, call_size=rules.call_size)
        learners = self.learners or [
            kind.start(Side.of(market, seat, {}), self.runs, rules.shows)
            for seat, kind in rules.kinds.items()
        ]
        agents = {**rules.strategies, **dict(zip(rules.kinds, learners, strict=True))}
        seats = range(market.bidders)
        bidders.host(LearningBidder, {i: (i, agents.get(i), i in rules.kinds) for i in seats})
        windows = []
        for first, last in pairwise(self.ends):
            stretches = split(last - first, max(market.batch_size // self.runs, 1))
            parts = [
                self._stretch(market, bidders, TypeDraw((*self.key, first, i), rounds * self.runs))
                for i, rounds in enumerate(stretches)
            ]
            windows.append({name: sum(part[name] for part in parts) for name in parts[0]})
        ended = bidders.call(LearningBidder.agent, dict.fromkeys(rules.kinds, ()))
        return [ended[seat] for seat in rules.kinds], windows  # type: ignore[return-value]

    def _stretch(self, market: Market, bidders: Bidders, draw: TypeDraw) -> Sums:
        seats, runs = range(market.bidders), self.runs
        type_params = [draw.type_params(seat, index) for index, seat in enumerate(market.seats)]
        whole = AuctionBatch(market, draw.count, rng := stream(*draw.key, "seller"))
        whole.set_context(type_params[0])
        bidders.call(LearningBidder.begin, dict.fromkeys(seats, (draw, runs)))
        told: dict[int, Told] = {}
        for start in range(0, draw.count, runs):
            batch = whole.take(np.arange(start, start + runs), int(rng.integers(2**63)))
            told = self._round(batch, bidders, told)
        ends = bidders.call(LearningBidder.end, {seat: (told[seat],) for seat in seats})
        values, payments, utilities = np.array([ends[i][0] for i in seats]).transpose(2, 0, 1, 3)
        sums = _benchmarks(whole, type_params, values.sum(axis=0))
        sums |= {"revenue": payments.sum(axis=(0, 1)), "welfare": values.sum(axis=(0, 1))}
        for seat in seats:
            bid, true_bid = ends[seat][1] * (draw.count // runs)
            sums |= {f"utility_{seat}": utilities[seat].sum(axis=0)}
            sums |= {f"bid_{seat}": bid, f"truthful_bid_{seat}": true_bid}
        return sums

    def _round(
        self, batch: AuctionBatch, bidders: Bidders, told: Mapping[int, Told]
    ) -> dict[int, Told]:
        """Play one auction in each run. `told` is about the last, and the result about this."""
        market, shows = batch.market, self.rules.shows
        state, seats = market.game.start(batch), range(market.bidders)
        while turns := state.turns():
            messages = {seat: (turns.get(seat), told.get(seat)) for seat in (told or turns)}
            replies, told = bidders.call(LearningBidder.answer, messages), {}
            state.apply(answers := {seat: replies[seat][0] for seat in turns})
        offers, price, bids = state.outcomes(seats), None, None
        if self.rules.has_own_learner:  # ours go by the alternatives that these would settle
            price = highest_payment(market, offers) if shows != "outcome" else None
            bids = state.given_bids()[..., : market.seats[0].rank] if shows == "bids" else None
        told = {}
        for seat in seats:
            weighed = replies[seat][1] if replies.get(seat) else None
            others = None if weighed is None else replayed(batch, answers, seat, weighed, [seat])[0]
            told[seat] = Told(offers[seat], price, bids, others)
        return told


def _benchmarks(batch: AuctionBatch, type_params: Sequence[Floats], welfare: Floats) -> Sums:
    """Return what the same types give if they are truthful, and the most that they could.

    `welfare` is that of the learners: (rounds, runs).
    """
    market, (rounds, runs) = batch.market, welfare.shape
    values = list(map(true_values, market.seats, type_params))
    parts = zip(market.seats, values, truthful_sale(batch, type_params).offers, strict=True)
    settled = np.array([seat.utility.settle(own, *offer) for seat, own, offer in parts])
    worths, payments, utilities = settled.reshape(-1, 3, rounds, runs).swapaxes(0, 1)
    sums = {f"truthful_utility_{seat}": own.sum(axis=0) for seat, own in enumerate(utilities)}
    sums |= {"truthful_revenue": payments.sum(axis=(0, 1))}
    sums |= {"truthful_welfare": worths.sum(axis=(0, 1))}
    if not has_most_welfare(market):
        return sums
    solved = min(max(auctions_to_solve(market, batch.count) // runs, 1), rounds)
    count = solved * runs
    if solved < rounds:
        values = list(map(true_values, market.seats, (own[:count] for own in type_params)))
    most = best_welfare(market, values, None if batch.has_come is None else batch.has_come[:count])
    return sums | {
        "most": most.reshape(solved, runs).sum(axis=0),
        "of_most": welfare[:solved].sum(axis=0),
        "truthful_of_most": worths[:, :solved].sum(axis=(0, 1)),
    }
