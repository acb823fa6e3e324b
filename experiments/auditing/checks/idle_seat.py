"""Whether a user's function seems to be written for a fixed number of bidders.

One that finds each bidder's rival as `bids[:, ::-1]` runs with three bidders too, and returns
nonsense, from which a false name then gains. The sign of it is that a further seat changes who
wins, even though it wants nothing. A raffle does that too, so this is a warning and no refusal.
"""

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.core.randomness import draw_seed
from rlamech.core.seat import staying_out
from rlamech.deviations.false_names import blamed_on_names
from rlamech.experiments.auditing.checks.trial_bids import trial_bids
from rlamech.experiments.auditing.judging.judge import call_means

WARNING = (
    "Warning: a further seat changes what your function gives the real bidders, even if it bids "
    "for nothing. If the function is written for a fixed number of bidders, the gain from false "
    "names means nothing."
)


def idle_seat_warnings(arena: Arena) -> list[str]:
    market, rng = arena.market, arena.rng
    bids, seed = trial_bids(arena.side, arena.budget // 2, rng), draw_seed(rng)
    idle = staying_out(market.seats[0], market.seats[0].accepted_reports)
    wider = np.hstack([bids, np.broadcast_to(idle, bids[:, :1].shape)])
    with blamed_on_names(1, market.bidders):
        before, after = (
            market.mechanism.in_calls(each, np.random.default_rng(seed), market.call_size)[0]
            for each in (bids, wider)
        )
    keenness = np.abs(bids - idle).sum(axis=2)  # so that a tie with the idle seat counts for 0
    won, moved = (each.sum(axis=2) * keenness for each in (before, after[:, :-1] - before))
    moved = call_means(moved, market.call_size)
    noise = 5 * np.sqrt((moved**2).sum(axis=0)) / len(moved)
    is_moved = np.abs(moved.mean(axis=0)) > noise + 0.01 * abs(won.mean())
    return [WARNING] if is_moved.any() else []
