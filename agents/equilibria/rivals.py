"""What each of her bids brings against a sample of her rivals' bids.

The mechanism is run once. While the rivals' play moves, the sample is only weighted anew.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.market import split
from rlamech.core.randomness import draw_seed, spread_uniforms


@dataclass(frozen=True, eq=False)
class RivalSample:
    outcomes: Floats  # (bids, her signed allocation and then minus her payment, profiles)
    origin: Floats  # values are counted from here, since `outcomes` have only seven digits
    picks: dict[int, Ints]  # each rival's bid in each profile; one past the last, if she is absent
    log_weights: Floats  # that would make every bid of every rival as likely

    @classmethod
    def draw(
        cls,
        batch: AuctionBatch,
        units: Floats,
        seat: int,
        bids: Floats,
        chances: Mapping[int, Floats],
        nudge: float,
        rng: np.random.Generator,
    ) -> "RivalSample":
        """Each rival makes the `bids` with her `chances`, in the `units` of each auction. Every bid
        comes in two forms, a `nudge` lower and higher, which splits each tie both ways."""
        market, count, absent = batch.market, batch.count, 2 * len(bids)
        batch.admit([seat])
        evenly = [(np.arange(count) + 0.5) / count, *spread_uniforms(rng, count, len(chances)).T]
        profiles, picks = np.zeros((market.bidders, count, bids.shape[1])), {}
        log_weights = np.zeros(count)
        for (rival, own), uniforms in zip(chances.items(), evenly, strict=False):
            forms = np.searchsorted(np.cumsum(np.repeat(own, 2) / 2)[:-1], uniforms)
            nudged = bids[forms // 2] + (2 * (forms % 2) - 1)[:, None] * nudge
            profiles[rival] = market.seats[rival].accepted_reports.clip(nudged * units)
            has_come = np.ones(count, bool) if batch.has_come is None else batch.has_come[:, rival]
            seen = forms[has_come]
            log_weights[has_come] -= np.log(2 * np.bincount(seen)[seen] / max(len(seen), 1))
            picks[rival] = np.where(has_come, forms, absent) // 2

        origin, own_seat = np.median(bids, axis=0), market.seats[seat]
        sign, outcomes = own_seat.utility.sign, np.empty((len(bids), len(origin) + 1, count), "f4")
        for part in np.split(np.arange(count), np.cumsum(split(count, market.batch_size))[:-1]):
            sale, given = batch.take(part, draw_seed(rng)), list(profiles[:, part])
            for place, bid in enumerate(bids):
                given[seat] = own_seat.accepted_reports.clip(bid * units[part])
                allocation, payments = sale.base_outcome(given)
                won, paid = sale.if_present(seat, (allocation[:, seat], payments[:, seat]))
                outcomes[place, :-1, part] = sign * won
                outcomes[place, -1, part] = sign * won @ origin - paid / units[part, 0]
        return cls(outcomes, origin, picks, log_weights)

    def menu(self, plays: Mapping[int, Floats]) -> Floats:
        """Return the mean outcome of each bid, if each rival makes her bids with these chances."""
        logs = self.log_weights + sum(
            np.append(np.log(plays[rival]), 0.0)[picks] for rival, picks in self.picks.items()
        )
        weights = np.exp(np.maximum(logs - logs.max(), -40))  # less would only be slow
        weights = (weights / weights.sum()).astype(np.float32)
        means = self.outcomes.reshape(-1, len(weights)) @ weights
        menu = means.reshape(self.outcomes.shape[:2]).astype(np.float64)
        menu[:, -1] -= menu[:, :-1] @ self.origin
        return menu
