"""Whether a user's mechanism remembers earlier calls.

If it does, a bidder can lie today to change tomorrow's rules, and no single auction shows that
gain. There are three ways to see it.

- If a call can be repeated exactly, one batch is run again after each stage of the audit.
- If not, a batch is run after low bids and after high ones, in random order. Without memory,
  its outcomes are as likely to be higher after either.
- A memory may be slow to act. So look for amounts that its code adds to with each call, and
  that can bear on its result.
"""

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.core.arrays import Floats
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.deviations.side import Side
from rlamech.experiments.auditing.checks.randomness import AGREEMENT
from rlamech.experiments.auditing.checks.trial_bids import differ, outcome_table, trial_bids
from rlamech.experiments.auditing.judging.soundness import Memory
from rlamech.experiments.auditing.judging.stakes import stake_caps
from rlamech.io.usercode.contents import fingerprint, own_functions
from rlamech.io.usercode.dataflow import names_that_matter
from rlamech.mechanisms.custom import CustomMechanism

RUNS = 24  # the most times that the batch is run
CONFIRMATIONS = 3  # so that a rare, hidden draw is not taken for a change
_ROUNDS = 32
_SURE = 28  # a sum of n fair signs passes the root of 28n with a chance under 2e-6


class _Batch:
    """The same bids and the same `rng`, wherever and whenever it is run."""

    def __init__(self, market: Market, count: int) -> None:
        self.market, self.stake, self.auctions = market, stake_caps(market)[-1], 0
        self.bids = trial_bids(Side.of(market, 0, {}), count, stream(0, "memory"))

    def run(self, bids: Floats | None = None) -> Floats:
        self.auctions += len(self.bids)
        given = self.bids if bids is None else bids
        return outcome_table(*self.market.mechanism(given, stream(0, "memory", "rng")), self.stake)


def first_memory(arena: Arena, can_repeat: bool) -> Memory:
    """Run the tests that come before the audit."""
    market = arena.market
    assert isinstance(market.mechanism, CustomMechanism)
    count = arena.budget // (RUNS if can_repeat else CONFIRMATIONS + 4 * _ROUNDS)
    batch = _Batch(market, min(max(count, 1), market.batch_size, 1_024))
    code, runs, states = market.mechanism.function.code, [], []
    for _ in range(CONFIRMATIONS):
        runs.append(batch.run())
        with code.active():
            states.append(fingerprint(code.function, only_amounts=True))
    # A cache or a buffer stops changing once it has met these bids.
    growing = {name for name, _ in states[-1].items() - states[-2].items()}
    with code.active():
        kept = min(growing & names_that_matter(own_functions(code.function)), default=None)
    if can_repeat:
        is_steady = not any(differ(runs[0], again, AGREEMENT).any() for again in runs)
        return Memory(False, kept, runs[0] if is_steady else None, batch.auctions)
    return Memory(count > 0 and _follows_last_call(batch), kept, None, batch.auctions)


def _follows_last_call(batch: _Batch) -> bool:
    totals, rng = batch.bids.sum(axis=(1, 2)), stream(0, "memory", "order")
    extremes = [batch.bids[np.full(len(totals), row)] for row in (totals.argmin(), totals.argmax())]
    signs = []
    for _ in range(_ROUNDS):
        after = {}
        for side in rng.permutation(2):
            batch.run(extremes[side])
            by_seat = batch.run().mean(axis=0)
            after[side] = np.vstack([by_seat, by_seat.sum(axis=0)])
        gaps = after[1] - after[0]
        signs.append(np.sign(gaps) * (np.abs(gaps) > AGREEMENT))
    return bool((np.sum(signs, axis=0) ** 2 > _SURE * np.abs(signs).sum(axis=0)).any())


def has_changed(arena: Arena, outcomes: Floats) -> tuple[bool, int]:
    """Return whether the batch no longer has these `outcomes`, and the auctions used."""
    batch = _Batch(arena.market, len(outcomes))
    runs = (batch.run() for _ in range(CONFIRMATIONS))
    differs = all(differ(outcomes, again, AGREEMENT).any() for again in runs)
    return differs, batch.auctions
