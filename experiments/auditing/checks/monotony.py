"""Test a declared `mechanism.monotone`, on which a grid's upper bound rests.

It makes two claims: that a higher bid wins and pays no less, and that each item is sold by itself.
Pricing the grid shows where the first looks most false, and some trial bids do so for the second.
Either may be noise, so each is then judged on fresh draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rlamech.agents.arena import Meter
from rlamech.agents.region import Region
from rlamech.core.arrays import Floats
from rlamech.core.bidder_view import BidderView
from rlamech.core.errors import InputError
from rlamech.core.interim import spread_around_zero
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.core.seat import Strategies
from rlamech.experiments.auditing.bid_curves import along, outcomes
from rlamech.experiments.auditing.checks.smoothness import RISK_OF_REFUSAL
from rlamech.experiments.auditing.judge import call_means
from rlamech.experiments.auditing.statistics import Tally
from rlamech.experiments.auditing.summary import listed
from rlamech.experiments.running.work import KeyedTask, Simulation

_TRIAL_BIDS = 16


@dataclass(frozen=True, eq=False)
class _Suspect:
    """If the declaration holds, this weighted sum over `bids` has a mean of at most 0."""

    bids: Floats
    weights: Floats
    axis: int | None  # the sum is of the worth on this axis, or else of payments
    text: str

    def draws(self, view: BidderView) -> tuple[Floats, float]:
        """The sum in each auction, and the spread of the amounts in it."""
        total, spread = np.zeros(len(view)), 0.0
        for part, worths, payments in outcomes(
            view, self.bids, np.full(len(self.bids), self.axis or 0)
        ):
            amounts = payments if self.axis is None else worths
            total, spread = (
                total + self.weights[part] @ amounts,
                max(spread, spread_around_zero(amounts)),
            )
        return total, spread


@dataclass(frozen=True, eq=False)
class MonotonyTask(KeyedTask):
    """Refuse a false declaration. Gives the auctions used."""

    seat: int
    grids: Sequence[Floats]
    curves: Sequence[Floats]  # for each axis: (blocks, 2, levels)
    stake: float
    cost: int
    strategies: Strategies

    def run(self, simulation: Simulation) -> int:
        meter, rng = Meter(simulation.market.mechanism, self.cost), stream(*self.key)
        market = replace(simulation.market, mechanism=meter)
        suspects = [*self._falls(market), *self._links(market, self.cost // 3, rng)]
        each = (self.cost - meter.spent) // max(len(suspects), 1)
        for suspect in suspects:
            tally, spread = Tally(), self.stake if suspect.axis is None else 1.0
            for count in market.batches(each // len(suspect.bids)):
                view = BidderView.draw(market, self.seat, count, rng, self.strategies)
                draws, seen = suspect.draws(view)
                tally, spread = (
                    tally + Tally.of(call_means(draws, view.call_size)),
                    max(spread, seen),
                )
            reach = spread * np.abs(suspect.weights).sum() / 2
            if tally.lower_bound(reach, RISK_OF_REFUSAL) > simulation.market.rounding * reach:
                raise InputError(
                    f"mechanism.monotone is false. Bidder {self.seat} {suspect.text}, by "
                    f"{tally.mean:.3g} on average. Remove the declaration."
                )
        return meter.spent

    def _falls(self, market: Market) -> list[_Suspect]:
        """The deepest fall of worth, and that of payment, as the bid rises."""
        seat, found = market.seats[self.seat], []
        wins = "wins more" if seat.utility.is_seller else "wins less"
        for row, verb in enumerate((wins, "pays less")):
            means = [curves[:, row].mean(axis=0) for curves in self.curves]
            falls = [np.maximum.accumulate(mean) - mean for mean in means]
            axis = int(np.argmax([fall.max() for fall in falls]))
            if falls[axis].max() > 0:
                end = int(falls[axis].argmax())
                bids = along(seat, axis, self.grids[axis][[means[axis][:end].argmax(), end]])
                text = (
                    f"{verb} by bidding {listed(bids[1], 6)} than by bidding {listed(bids[0], 6)}"
                )
                found.append(_Suspect(bids, np.array([1.0, -1.0]), None if row else axis, text))
        return found

    def _links(self, market: Market, budget: int, rng: np.random.Generator) -> list[_Suspect]:
        """The trial bid whose outcome is furthest from that of bidding for one item at a time."""
        seat = market.seats[self.seat]
        count = min(budget // (_TRIAL_BIDS * (3 * seat.rank + 2)), market.batch_size)
        if seat.rank == 1 or not count:
            return []
        view, found = (
            BidderView.draw(market, self.seat, count, rng, self.strategies, spread=True),
            [],
        )
        for bid in Region.of(seat).at(1.2 * rng.random((_TRIAL_BIDS, seat.rank))):
            alone = np.vstack([along(seat, axis, bid[[axis]]) for axis in range(seat.rank)])
            differs = f"with the bid {listed(bid)} than by bidding for"
            sums = [
                _Suspect(
                    np.array([bid, own]),
                    np.array([1.0, -1.0]),
                    axis,
                    f"wins {{}} of item {axis} {differs} it alone",
                )
                for axis, own in enumerate(alone)
            ]
            weights = np.array([1, *[-1] * seat.rank, seat.rank - 1.0])
            together = np.vstack([bid, alone, seat.accepted_reports.low])
            sums.append(_Suspect(together, weights, None, f"pays {{}} {differs} each item alone"))
            for suspect in sums:
                draws = suspect.draws(view)[0]
                is_real = np.abs(draws) > 1e-4 * (self.stake if suspect.axis is None else 1.0)
                found.append((draws @ is_real / np.sqrt(draws**2 @ is_real + 1e-300), suspect))
        score, suspect = max(found, key=lambda pair: abs(pair[0]))
        is_more = (score > 0) != (seat.utility.is_seller and suspect.axis is not None)
        text = suspect.text.format("more" if is_more else "less")
        return (
            [replace(suspect, weights=np.sign(score) * suspect.weights, text=text)] if score else []
        )
