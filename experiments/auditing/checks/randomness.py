"""How a user's code uses chance, and so which of its auctions are independent.

Code that tosses one coin for a whole call is a fair auction, but its auctions are not independent,
and a bound that counted them would accuse it falsely. The test is to count draws. If each auction
has its own, many small calls use as many as one large call. If they use more, or the draws cannot
be counted, the call is the unit. A mechanism and a strategy get the same test.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.core.arrays import Floats
from rlamech.core.randomness import stream
from rlamech.deviations.false_names import blamed_on_names
from rlamech.experiments.auditing.checks.trial_bids import (
    differ,
    ordinary_bids,
    outcome_table,
    trial_bids,
)
from rlamech.experiments.auditing.judging.soundness import Randomness, Unit
from rlamech.experiments.auditing.judging.stakes import stake_caps
from rlamech.io.usercode.contents import may_draw_unseen
from rlamech.io.usercode.function import UserFunction
from rlamech.io.usercode.generators import DrawCounter, own_generators
from rlamech.mechanisms.custom import CustomMechanism

AGREEMENT = 1e-4  # float32 arithmetic differs this little between batches
_TRIALS, _RUNS = 256, 12  # auctions, and the most times that they are run
_PIECES = 16


def mechanism_randomness(arena: Arena, name_counts: Sequence[int] = (0,)) -> Randomness:
    """Test a mechanism, with each of these numbers of false names."""
    market, found = arena.market, Randomness()
    mechanism, stake = market.mechanism, stake_caps(market)[-1]
    assert isinstance(mechanism, CustomMechanism)

    def outcomes(bids: Floats, rng: np.random.Generator) -> Floats:
        return outcome_table(*mechanism(bids, rng), stake)

    for names in name_counts:
        rng, budget = stream(0, "randomness"), arena.budget // len(name_counts)
        if names:
            ordinary = ordinary_bids(market, max(min(budget // _RUNS, _TRIALS), 2), rng, names)
            with blamed_on_names(names, market.bidders, is_first_try=True):
                mechanism(ordinary, rng)
            found += Randomness(auctions=len(ordinary))
            budget -= len(ordinary)
        draw = partial(trial_bids, arena.side, rng=rng, names=names)
        with blamed_on_names(names, market.bidders):
            trial = Trial(outcomes, mechanism.function.code)
            found += trial.randomness(draw, budget, market.batch_size)
    return found


class Trial:
    """`call` runs a user's `code` on a batch of inputs. Both it and they have three axes."""

    def __init__(
        self, call: Callable[[Floats, np.random.Generator], Floats], code: UserFunction
    ) -> None:
        self.call, self.code, self.auctions = call, code, 0
        self.repeats = True  # until a call with the same bids and rng comes out otherwise

    def randomness(self, draw: Callable[[int], Floats], budget: int, batch_size: int) -> Randomness:
        """`draw` gives so many inputs."""
        count = max(min(budget // _RUNS, batch_size, _TRIALS) // 2 * 2, 2)
        bids = draw(count)
        first, drawn = self.run(bids)
        watched = DrawCounter(own_generators(self.code))
        self.require_again(bids, first)
        for piece in np.array_split(bids, min(count // 2, _PIECES)):
            self.require_again(piece, self.run(piece)[0])
        is_seen = watched.has_drawn()

        unit: Unit = "auction"
        if self.repeats and not is_seen and self.auctions_interact(bids, first, drawn):
            unit = "none"
        elif is_seen or drawn != 0:
            unit = "call" if self.shares_draws(bids) else "auction"
        elif self.repeats:  # a rare draw that is the same in every call shows only in a large one
            count = min((budget - self.auctions) // 4, batch_size)
            if self.place_matters(draw(max(count, 2))):
                unit = "place"
        is_hidden = not (self.repeats or is_seen)
        if is_hidden:  # its draws cannot be counted
            unit = "call"
        has_own_source = is_seen or not self.repeats
        is_random = has_own_source or drawn != 0 or unit == "place"
        with self.code.active():
            is_unexplained = is_hidden and not may_draw_unseen(self.code.function)
        return Randomness(unit, is_random, has_own_source, is_unexplained, self.auctions)

    def run(self, bids: Floats) -> tuple[Floats, int | None]:
        """The outcome, always from the same `rng`, and how much was drawn from that."""
        rng = stream(0, "randomness", "mechanism")
        counter = DrawCounter([rng])
        self.auctions += len(bids)
        return self.call(bids, rng), counter.words()

    def require_again(self, bids: Floats, outcome: Floats) -> None:
        self.repeats &= not differ(outcome, self.run(bids)[0], AGREEMENT).any()

    def shares_draws(self, bids: Floats) -> bool:
        words = []
        for calls in (1, len(bids) // 2):
            rng = stream(0, "randomness", "mechanism")
            counter = DrawCounter([rng, *own_generators(self.code)])
            for part in np.split(bids, calls):
                self.call(part, rng)
            self.auctions += len(bids)
            words.append(counter.words())
        whole, in_pairs = words
        # One shared draw adds half a word or more to each call. Rejection sampling adds noise.
        return whole is None or in_pairs is None or in_pairs - whole > len(bids) / 16

    def place_matters(self, bids: Floats) -> bool:
        forward, backward = self.run(bids)[0], self.run(bids[::-1])[0]
        if not differ(forward, backward[::-1], AGREEMENT).any():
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
            if other_drawn != drawn or not differ(outcome[kept], other[kept], AGREEMENT).any():
                continue
            # With chance at work, the draws may only have gone to other auctions. That would
            # move outcomes up as often as down.
            moves = (other[kept] - outcome[kept]).sum(axis=1)
            if drawn == 0 or (moves.sum(axis=0) ** 2 > 30 * (moves**2).sum(axis=0)).any():
                for again in 2 * [(bids, outcome), (changed, other)]:
                    self.require_again(*again)
                return True
        return False
