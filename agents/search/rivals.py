"""Who are her rivals? She replays her own auction against suspects, and keeps those who fit.

A suspect fits if the game would then have asked and shown her the same. She needs only the rules,
the distribution of her rivals, and her own turns. So it works in any game, through the engine.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.game import Respondent, State, answers_of, play
from rlamech.core.seat import Situation, Turn, turns_so_far
from rlamech.core.true_types import Types
from rlamech.core.type_distribution import TypeDistribution
from rlamech.deviations.side import Side

_KEPT = 32  # profiles of rivals, in each auction, from one turn to the next
_SAMPLED = 4  # times fewer than a list may hold, where a cast is only a sample
_EXACT = 1e-9


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """Some of her auctions, against supposed rivals, and with a seller's luck of her own making."""

    side: Side
    situation: Situation  # her latest turn
    auctions: Ints  # of that turn, one for each row
    rivals: dict[int, Types]
    batch: AuctionBatch

    def misfit(self) -> Floats:
        """Return how far her turns would have been from the real ones. It is 0 if they fit."""
        return self._replay(None)[0]

    def utility(self, answers: Floats) -> Floats:
        """Return hers if she gives these `answers` in this turn, and her usual ones later."""
        _, state, bidders = self._replay(answers)
        play([state], lambda turns: [answers_of(bidders, turns[0])])
        self.side.charge(len(self.auctions))
        (offer,) = state.outcomes(self.side.places)
        return self.side.seat.utility.settle(self._own, *offer).utilities

    @cached_property
    def _own(self) -> Types:
        return self.situation.types.take(self.auctions)

    def _replay(self, answers: Floats | None) -> tuple[Floats, State, list[Respondent]]:
        """Play up to her latest turn, and through it if `answers` are given. Whatever the game
        would have asked, she is asked what she really was, and says what she really said."""
        side, rows, key = self.side, self.auctions, (self.batch.mechanism_seed, "play")
        (place,), game = side.places, side.market.game
        her = Respondent(side.seat, [place], self._own, key=(*key, place))
        rivals = [
            Respondent(side.real.seats[i], [i], types, side.strategies.get(i), key=(*key, i))
            for i, types in self.rivals.items()
        ]
        state, misfit = game.start(self.batch), np.zeros(len(rows))
        for real in turns_so_far(self.situation):
            while (turns := state.turns()) and place not in turns:
                state.apply(answers_of(rivals, turns))
            if not turns:  # all of these auctions have ended sooner than hers
                return misfit + 1, state, []
            seen = Turn(real.questions[rows], None if real.shown is None else real.shown[rows])
            misfit += state.suppose(place, seen.questions)
            if seen.shown is not None and (shown := turns[place].shown) is not None:
                misfit += (np.abs(shown - seen.shown) / game.shown_range.scale).sum(axis=1)
            if (said := answers if real is self.situation else real.answers[rows]) is None:
                break
            if answers is not None:  # her later turns may look back on this one
                her.answered = replace(her.situation({place: seen}), answers=said)
            state.apply({**answers_of(rivals, turns), place: said})
        return misfit, state, [replace(her, baseline=side.baseline), *rivals]


def most_replays(side: Side, cast: int, sweeps: int, turn: int) -> int:
    """Return the most that `Suspects.update` charges for one auction, after so many turns."""
    longest = max(_cast_size(side.real.seats[seat].distribution, cast) for seat in side.rivals)
    return math.ceil((2 * min(cast, _KEPT) + sweeps // turn * longest) * turn / side.turns)


def _cast_size(distribution: TypeDistribution, most: int) -> int:
    listing = distribution.listing()
    return min(len(listing[0]), most) if listing else max(most // _SAMPLED, min(most, _KEPT))


class Suspects:
    """For each auction of a batch, the profiles of rivals that best fit her turns so far.

    A rival is one of a *cast*: all the types that her seat can have, or a sample of them. A profile
    gives each rival's place in it. She starts from a sample of profiles. While none fits, she
    takes the best, and tries the whole cast in one of its seats: a *sweep*.
    """

    def __init__(self, side: Side, count: int, size: int, rng: np.random.Generator) -> None:
        self._side, self._rng, self._kept = side, rng, min(size, _KEPT)
        distributions = [side.real.seats[seat].distribution for seat in side.rivals]
        casts = {}
        for distribution in dict.fromkeys(distributions):
            listing, members = distribution.listing(), _cast_size(distribution, size)
            if listing is None or len(listing[0]) > members:
                listing = distribution.sample(rng, members), np.full(members, 1 / members)
            casts[distribution] = *listing, rng.integers(2**40, size=members)
        self._casts, self._chances, self._tags = zip(*map(casts.get, distributions), strict=True)
        self._everyone = np.arange(max(map(len, self._casts)))[:, None] % [*map(len, self._casts)]
        self.profiles = np.empty((count, 0, len(distributions)), np.int64)  # best first
        self.misfits = np.empty((count, 0))

    def update(self, situation: Situation, sweeps: int) -> None:
        """Allow for one more turn."""
        everywhere, kept = np.arange(len(self.profiles)), self.profiles
        sweeps, shape = sweeps // situation.round, (len(kept), self._kept)
        drawn = [self._rng.choice(len(own), shape, p=own) for own in self._chances]
        profiles = np.hstack([kept, np.dstack(drawn)])
        self.profiles, self.misfits = self._best(
            profiles, self._try(situation, everywhere, profiles)
        )
        swept = np.full((len(kept), sweeps), -1)
        is_open = self.misfits[:, 0] > _EXACT
        for number in range(sweeps):
            if not len(auctions := np.flatnonzero(is_open)):
                break
            fresh = np.tile(self._everyone, (len(auctions), 1, 1))
            if number or kept.size:  # at first one type takes every seat, which shows her best
                fresh, swept[auctions, number] = self._sweep(auctions, fresh, swept[auctions])
                is_open[auctions] = False
            misfits = self._try(situation, auctions, fresh)
            self.profiles[auctions], self.misfits[auctions] = self._best(
                np.hstack([self.profiles[auctions], fresh]),
                np.hstack([self.misfits[auctions], misfits]),
            )
            is_open |= self.misfits[:, 0] > _EXACT

    def likeliest(self, count: int) -> Ints:
        """Return (batch, count, rivals): the profiles that fit, in turn; or else the nearest."""
        fitting = (self.misfits <= _EXACT).sum(axis=1, keepdims=True)
        places = np.arange(count) % np.where(fitting, fitting, self.misfits.shape[1])
        return np.take_along_axis(self.profiles, places[..., None], axis=1)

    def rehearsal(self, situation: Situation, auctions: Ints, profiles: Ints) -> Rehearsal:
        """`profiles` are (auctions, any number, rivals). It has a row for each, in that order."""
        side, columns = self._side, profiles.reshape(-1, profiles.shape[2]).T
        rivals = {
            seat: side.real.seats[seat].distribution.types(cast[own])
            for seat, cast, own in zip(side.rivals, self._casts, columns, strict=True)
        }
        batch = AuctionBatch(side.market, columns.shape[1], self._rng)
        batch.admit(side.places)
        return Rehearsal(side, situation, auctions.repeat(profiles.shape[1]), rivals, batch)

    def _try(self, situation: Situation, auctions: Ints, profiles: Ints) -> Floats:
        """Return their misfits. A replay is charged for the share of the game that it plays."""
        market, (count, each, _) = self._side.market, profiles.shape
        self._side.charge(count * each * situation.round // self._side.turns)
        step = max(market.batch_size // each, 1)
        parts = (slice(start, start + step) for start in range(0, count, step))
        misfits = [self.rehearsal(situation, auctions[p], profiles[p]).misfit() for p in parts]
        return np.concatenate(misfits).reshape(count, each)

    def _best(self, profiles: Ints, misfits: Floats) -> tuple[Ints, Floats]:
        """Equals come in a random order."""
        order = np.lexsort([self._rng.random(misfits.shape), misfits])[:, : self._kept]
        rows = np.arange(len(order))[:, None]
        return profiles[rows, order], misfits[rows, order]

    def _sweep(self, auctions: Ints, everyone: Ints, swept: Ints) -> tuple[Ints, Ints]:
        """Return the profiles of the best new sweep, and its tag: that of those who stay."""
        profiles, rivals = self.profiles[auctions], len(self._casts)
        tags = np.dstack([own[profiles[..., i]] for i, own in enumerate(self._tags)])
        staying = (tags.sum(axis=2, keepdims=True) - tags).reshape(len(auctions), -1)
        choice = (staying[..., None] != swept[:, None]).all(axis=2).argmax(axis=1)
        rows, (best, seat) = np.arange(len(auctions)), np.divmod(choice, rivals)
        is_swept = np.arange(rivals) == seat[:, None, None]
        return np.where(is_swept, everyone, profiles[rows, best][:, None]), staying[rows, choice]
