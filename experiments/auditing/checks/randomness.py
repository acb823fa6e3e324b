"""How a user's mechanism uses chance, and so which of its auctions are independent.

Code that tosses one coin for a whole call is a fair auction, but its auctions are not independent,
and a bound that counted them would accuse it falsely. The test is to count draws. If each auction
has its own, many small calls use as many as one large call. If they use more, or the draws cannot
be counted, the call is the unit.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rlamech.arrays import Floats
from rlamech.experiments.auditing.checks.generators import DrawCounter, own_generators
from rlamech.experiments.auditing.checks.trial_bids import differ, outcome_table, trial_bids
from rlamech.experiments.auditing.stakes import stake_caps
from rlamech.experiments.running.work import Venue
from rlamech.market import Market
from rlamech.mechanisms.custom import CustomMechanism
from rlamech.randomness import stream
from rlamech.records import storable
from rlamech.scene import Strategies

_AGREEMENT = 1e-4  # float32 arithmetic differs this little between batches
_TRIALS, _RUNS = 256, 6  # auctions, and the most times that they are run


@storable
@dataclass(frozen=True)
class Randomness:
    """The `unit` is what counts as one independent draw.

    It is "place" where every call repeats the same draws, so that only the places in a batch
    differ. It is "none" where the auctions of a batch affect each other.
    """

    unit: Literal["auction", "call", "place", "none"] = "auction"
    is_random: bool = False
    has_own_source: bool = False  # of randomness, other than rng
    auctions: int = 0

    @property
    def allows_proof(self) -> bool:
        return self.unit != "none"

    @property
    def warnings(self) -> list[str]:
        if self.unit == "none":
            return [
                "Warning: in your mechanism, auctions of one batch affect each other. So nothing "
                "is proved here, and the figures cannot be trusted. Let each auction depend on "
                "its own bids alone."
            ]
        if self.unit == "place":
            return [
                "Warning: in your mechanism, an auction's outcome depends on its place in the "
                "batch, as it does if each call seeds a generator. So bounds here are wide, and "
                "there is no upper one. Draw from rng."
            ]
        own_source = (
            "Warning: your mechanism draws random numbers that do not come from rng, so this run "
            "cannot be repeated. If it remembers earlier calls, the bounds are void."
        )
        return [own_source] * self.has_own_source


@dataclass(frozen=True, eq=False)
class RandomnessTask:
    cost: int
    strategies: Strategies

    name = "randomness"

    def run(self, venue: Venue) -> Randomness:
        market = venue.market
        count = max(min(self.cost // _RUNS, market.batch_size, _TRIALS) // 2 * 2, 2)
        rng = stream(0, "randomness")
        bids = trial_bids(market, 0, count, self.strategies, rng)
        trial = _Trial(market)
        first, drawn = trial.run(bids)
        unwatched = DrawCounter(trial.own_generators())
        again, _ = trial.run(bids)
        has_own_source = unwatched.has_drawn() or bool(differ(first, again, _AGREEMENT).any())

        unit: Literal["auction", "call", "place", "none"] = "auction"
        if not has_own_source and trial.auctions_interact(bids, first, drawn):
            unit = "none"
        elif has_own_source or drawn != 0:
            is_hidden = has_own_source and not unwatched.has_drawn()
            unit = "call" if is_hidden or trial.shares_draws(bids) else "auction"
        else:  # a rare draw that is the same in every call shows only in a large batch
            count = min((self.cost - trial.auctions) // 2, market.batch_size)
            if trial.place_matters(trial_bids(market, 0, count, self.strategies, rng)):
                unit = "place"
        is_random = has_own_source or drawn != 0 or unit == "place"
        return Randomness(unit, is_random, has_own_source, trial.auctions)


class _Trial:
    def __init__(self, market: Market) -> None:
        assert isinstance(market.mechanism, CustomMechanism)
        self.mechanism, self.stake, self.auctions = market.mechanism, stake_caps(market)[-1], 0

    def own_generators(self) -> list[object]:
        return own_generators(self.mechanism)

    def run(self, bids: Floats) -> tuple[Floats, int | None]:
        """The outcome, always from the same `rng`, and how much was drawn from that."""
        rng = stream(0, "randomness", "mechanism")
        counter = DrawCounter([rng])
        self.auctions += len(bids)
        return outcome_table(*self.mechanism(bids, rng), self.stake), counter.words()

    def shares_draws(self, bids: Floats) -> bool:
        words = []
        for calls in (1, len(bids) // 2):
            rng = stream(0, "randomness", "mechanism")
            counter = DrawCounter([rng, *self.own_generators()])
            for part in np.split(bids, calls):
                self.mechanism(part, rng)
            self.auctions += len(bids)
            words.append(counter.words())
        whole, in_pairs = words
        # One shared draw adds half a word or more to each call. Rejection sampling adds noise.
        return whole is None or in_pairs is None or in_pairs - whole > len(bids) / 16

    def place_matters(self, bids: Floats) -> bool:
        forward, backward = self.run(bids)[0], self.run(bids[::-1])[0]
        return bool(differ(forward, backward[::-1], _AGREEMENT).any())

    def auctions_interact(self, bids: Floats, outcome: Floats, drawn: int | None) -> bool:
        """Whether either half of the batch fares otherwise when the other half is changed."""
        totals, is_first = bids.sum(axis=(1, 2)), np.arange(len(bids)) < len(bids) // 2
        for kept, stand_in in ((is_first, totals.argmin()), (~is_first, totals.argmax())):
            other, other_drawn = self.run(np.where(kept[:, None, None], bids, bids[stand_in]))
            if other_drawn != drawn or not differ(outcome[kept], other[kept], _AGREEMENT).any():
                continue
            # With chance at work, the draws may only have gone to other auctions. That would
            # move outcomes up as often as down.
            moves = (other[kept] - outcome[kept]).sum(axis=1)
            if drawn == 0 or (moves.sum(axis=0) ** 2 > 30 * (moves**2).sum(axis=0)).any():
                return True
        return False
