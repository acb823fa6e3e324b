"""How a user's mechanism uses chance, and so which of its auctions are independent.

Code that tosses one coin for a whole call is a fair auction, but its auctions are not independent,
and a bound that counted them would accuse it falsely. The test is to count draws. If each auction
has its own, many small calls use as many as one large call. If they use more, or the draws cannot
be counted, the call is the unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.core.seat import Strategies
from rlamech.deviations.false_names import blamed_on_names
from rlamech.experiments.auditing.checks.generators import DrawCounter, own_generators
from rlamech.experiments.auditing.checks.trial_bids import differ, outcome_table, trial_bids
from rlamech.experiments.auditing.stakes import stake_caps
from rlamech.experiments.running.work import Simulation
from rlamech.mechanisms.custom import CustomMechanism

_AGREEMENT = 1e-4  # float32 arithmetic differs this little between batches
_TRIALS, _RUNS = 256, 12  # auctions, and the most times that they are run
_PIECES = 16

Unit = Literal["auction", "call", "place", "none"]  # each worse than the last


@dataclass(frozen=True)
class Randomness:
    """The `unit` is what counts as one independent draw.

    It is "place" where every call repeats the same draws, so that only the places in a batch
    differ. It is "none" where the auctions of a batch affect each other.
    """

    unit: Unit = "auction"
    is_random: bool = False
    has_own_source: bool = False  # of randomness, other than rng
    auctions: int = 0

    def __add__(self, other: "Randomness") -> "Randomness":
        """The worse of two findings."""
        return Randomness(
            max(self.unit, other.unit, key=get_args(Unit).index),
            self.is_random or other.is_random,
            self.has_own_source or other.has_own_source,
            self.auctions + other.auctions,
        )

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
    names: Sequence[int] = (0,)  # numbers of false names, each of which gets a test

    name = "randomness"

    def run(self, simulation: Simulation) -> Randomness:
        found = Randomness()
        for names in self.names:
            with blamed_on_names(names, simulation.market.bidders):
                found += self._test(simulation.market, names, self.cost // len(self.names))
        return found

    def _test(self, market: Market, names: int, budget: int) -> Randomness:
        count = max(min(budget // _RUNS, market.batch_size, _TRIALS) // 2 * 2, 2)
        rng = stream(0, "randomness")
        bids = trial_bids(market, 0, count, self.strategies, rng, names)
        trial = _Trial(market)
        first, drawn = trial.run(bids)
        watched = DrawCounter(own_generators(trial.mechanism))
        trial.require_again(bids, first)
        for piece in np.array_split(bids, min(count // 2, _PIECES)):
            trial.require_again(piece, trial.run(piece)[0])
        is_seen = watched.has_drawn()

        unit: Unit = "auction"
        if trial.repeats and not is_seen and trial.auctions_interact(bids, first, drawn):
            unit = "none"
        elif is_seen or drawn != 0:
            unit = "call" if trial.shares_draws(bids) else "auction"
        elif trial.repeats:  # a rare draw that is the same in every call shows only in a large one
            count = min((budget - trial.auctions) // 4, market.batch_size)
            if trial.place_matters(trial_bids(market, 0, count, self.strategies, rng, names)):
                unit = "place"
        if not (trial.repeats or is_seen):  # its source of chance is hidden, and cannot be counted
            unit = "call"
        has_own_source = is_seen or not trial.repeats
        is_random = has_own_source or drawn != 0 or unit == "place"
        return Randomness(unit, is_random, has_own_source, trial.auctions)


class _Trial:
    def __init__(self, market: Market) -> None:
        assert isinstance(market.mechanism, CustomMechanism)
        self.mechanism, self.stake, self.auctions = market.mechanism, stake_caps(market)[-1], 0
        self.repeats = True  # until a call with the same bids and rng comes out otherwise

    def run(self, bids: Floats) -> tuple[Floats, int | None]:
        """The outcome, always from the same `rng`, and how much was drawn from that."""
        rng = stream(0, "randomness", "mechanism")
        counter = DrawCounter([rng])
        self.auctions += len(bids)
        return outcome_table(*self.mechanism(bids, rng), self.stake), counter.words()

    def require_again(self, bids: Floats, outcome: Floats) -> None:
        self.repeats &= not differ(outcome, self.run(bids)[0], _AGREEMENT).any()

    def shares_draws(self, bids: Floats) -> bool:
        words = []
        for calls in (1, len(bids) // 2):
            rng = stream(0, "randomness", "mechanism")
            counter = DrawCounter([rng, *own_generators(self.mechanism)])
            for part in np.split(bids, calls):
                self.mechanism(part, rng)
            self.auctions += len(bids)
            words.append(counter.words())
        whole, in_pairs = words
        # One shared draw adds half a word or more to each call. Rejection sampling adds noise.
        return whole is None or in_pairs is None or in_pairs - whole > len(bids) / 16

    def place_matters(self, bids: Floats) -> bool:
        forward, backward = self.run(bids)[0], self.run(bids[::-1])[0]
        if not differ(forward, backward[::-1], _AGREEMENT).any():
            return False
        self.require_again(bids, forward)
        self.require_again(bids[::-1], backward)
        return True

    def auctions_interact(self, bids: Floats, outcome: Floats, drawn: int | None) -> bool:
        """Whether either half of the batch fares otherwise when the other half is changed."""
        totals, is_first = bids.sum(axis=(1, 2)), np.arange(len(bids)) < len(bids) // 2
        for kept, stand_in in ((is_first, totals.argmin()), (~is_first, totals.argmax())):
            changed = np.where(kept[:, None, None], bids, bids[stand_in])
            other, other_drawn = self.run(changed)
            if other_drawn != drawn or not differ(outcome[kept], other[kept], _AGREEMENT).any():
                continue
            # With chance at work, the draws may only have gone to other auctions. That would
            # move outcomes up as often as down.
            moves = (other[kept] - outcome[kept]).sum(axis=1)
            if drawn == 0 or (moves.sum(axis=0) ** 2 > 30 * (moves**2).sum(axis=0)).any():
                for again in 2 * [(bids, outcome), (changed, other)]:
                    self.require_again(*again)
                return True
        return False
