"""Look for rare, large payments, which a measurement may miss and so invent a gain.

There are two ways to look. Every payment of the whole audit is watched, the search's included,
which sees many more auctions than any one measurement. And the mechanism is handed a generator
whose draws fall far out in their tails, which shows events too rare for any budget.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError, RunError
from rlamech.core.market import Market
from rlamech.experiments.auditing.checks.trial_bids import trial_bids
from rlamech.experiments.auditing.judging.soundness import Tail
from rlamech.experiments.auditing.judging.stakes import claimed_stakes
from rlamech.io.usercode.generators import DrawCounter
from rlamech.mechanisms.custom import CustomMechanism

RAREST_PROBED = 1e-12
CHANCES = np.geomspace(1e-2, RAREST_PROBED, 11)
_CHOSEN_DRAWS = 312  # that fit in the state of a Mersenne Twister
_RERUNS = 8


@dataclass
class PaymentWatch:
    """Keeps the largest charge and the largest subsidy, if they pass the stakes."""

    market: Market
    caps: Sequence[float]
    auctions: int = 0
    _largest: dict[int, Tail] = field(default_factory=dict)

    @property
    def tails(self) -> list[Tail]:
        return list(self._largest.values())

    def watching(self) -> Market:
        assert isinstance(self.market.mechanism, CustomMechanism)
        return replace(self.market, mechanism=replace(self.market.mechanism, observer=self._note))

    def _note(self, bids: Floats, payments: Floats) -> None:
        self.auctions += len(bids)
        for sign, extreme in ((1, payments.max()), (-1, payments.min())):
            record = (
                abs(self._largest[sign].size) if sign in self._largest else 1.01 * self.caps[-1]
            )
            if sign * extreme > record:
                sizes = (sign * payments).max(axis=1)
                rows = np.flatnonzero(sizes > record)
                sizes = sizes[rows] / self._scales(bids[rows])
                if sizes.max() > record:
                    witness = bids[rows[sizes.argmax()]].copy()
                    self._largest[sign] = Tail(sign * float(sizes.max()), witness)

    def _scales(self, bids: Floats) -> Floats | float:
        """How many times an ordinary stake the highest bid of each auction is, and at least 1."""
        if len(self.caps) == 1:
            return 1.0
        seats = enumerate(self.market.seats)
        claims = [claimed_stakes(self.market, seat, bids[:, index]) for index, seat in seats]
        return np.maximum(np.max(claims, axis=0) / self.caps[-1], 1.0)


def find_tails(
    arena: Arena,
    measured: Sequence[Tail],
    suspects: Sequence[Tail],
    caps: Sequence[float],
    pushed_names: Sequence[int],
) -> tuple[list[Tail], int]:
    """Return the tails that measurements must allow for, and the auctions used.

    Those that were `measured` all count, since their auctions were drawn as real ones are.
    `suspects` are those that a search has met. One that its bids meet every time is a fine for
    those bids, and no matter of chance: a lie that risks it is seen to. Draws are pushed with each
    of the numbers of false names in `pushed_names`, which is empty if the mechanism draws nothing.
    """
    suspects = sorted([*suspects, *measured], key=lambda tail: -abs(tail.size))
    tested = suspects[: min(arena.budget // (2 * _RERUNS), 64)]
    lucky = [replace(tail, is_luck=True) for tail in tested if _is_luck(arena, tail, caps)]
    tails, spent = [*measured, *lucky], _RERUNS * len(tested)
    if not pushed_names:
        return tails, spent
    tails, each = tails + suspects[len(tested) :], (arena.budget - spent) // len(pushed_names)
    for names in pushed_names:
        pushed, more = _push_draws(arena, names, each, caps)
        tails, spent = tails + pushed, spent + more
    return tails, spent


def _is_luck(arena: Arena, tail: Tail, caps: Sequence[float]) -> bool:
    times = 0
    for _ in range(_RERUNS):
        watch = PaymentWatch(arena.market, caps)
        watch.watching().mechanism(tail.bids[None], arena.rng)
        times += any(again.size / tail.size > 0.5 for again in watch.tails)
    return times <= _RERUNS // 2


def _push_draws(
    arena: Arena, names: int, budget: int, caps: Sequence[float]
) -> tuple[list[Tail], int]:
    market, rng = arena.market, arena.rng
    count = min(budget // (2 * len(CHANCES) + 1), 256, market.batch_size)
    if count < 2:
        return [], 0
    bids = trial_bids(arena.side, count, rng, names)
    counter = DrawCounter([rng])
    usual = np.abs(market.mechanism(bids, rng)[1]).max(axis=1)
    words, tails, spent = counter.words(), [], count
    bids = bids[usual <= 10 * max(np.median(usual), caps[-1])]  # the rest are fined anyway
    size = max(count * _CHOSEN_DRAWS // words, 2) if words else 0
    # So rare a draw may break the code, and is then no reason to end an audit. But one that
    # leaves a declared range is.
    ignored = () if market.mechanism.payment_range else (InputError,)
    for chance in CHANCES if size else ():
        watch = PaymentWatch(market, caps)
        mechanism = watch.watching().mechanism
        for part in np.array_split(bids, -(-len(bids) // size)):
            for is_high in (False, True):
                spent += len(part)
                with suppress(RunError, *ignored), np.errstate(all="ignore"):
                    mechanism(part, pushed_generator(rng, chance, is_high))
        found = (tail for tail in watch.tails if np.isfinite(tail.size))
        tails += [replace(tail, chance=10 * float(chance)) for tail in found]
    return tails, spent


def pushed_generator(rng: np.random.Generator, chance: float, is_high: bool) -> np.random.Generator:
    """Half of its first uniform draws lie within `chance` of 0, or of 1.

    A Mersenne Twister gives out its state, through a scrambling that can be undone. It makes a
    uniform number of the top 27 bits of one word and the top 26 of the next.
    """
    uniforms = rng.random(_CHOSEN_DRAWS)
    pushed = chance * (0.01 + 0.99 * uniforms)
    uniforms = np.where(
        rng.random(_CHOSEN_DRAWS) < 0.5, 1 - pushed if is_high else pushed, uniforms
    )
    bits = (uniforms * 2.0**53).astype(np.uint64)
    words: np.ndarray = (
        np.column_stack([bits >> 26 << 5, (bits & (2**26 - 1)) << 6]).ravel().astype(np.uint32)
    )
    for shift, mask in ((-18, None), (15, 0xEFC60000), (7, 0x9D2C5680), (-11, None)):
        plain: np.ndarray = words
        for _ in range(32 // abs(shift)):
            plain = words ^ (plain >> -shift if mask is None else (plain << shift) & mask)
        words = plain
    twister = np.random.MT19937(0)
    twister.state = {"bit_generator": "MT19937", "state": {"key": words, "pos": 0}}
    return np.random.Generator(twister)
