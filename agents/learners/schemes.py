"""The known schemes of rings and of false names, with their numbers fitted.

In each, one place leads in each coordinate of the report, and the others hold back. A ring lets its
keenest member bid and the rest stay out. False names split a bid between them, or repeat it. Such
lies change many coordinates together, which a search from the truth would seldom try.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.strategies.fixed import Truthful
from rlamech.core.arrays import Floats, Ints
from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.core.seat import Situation, Strategy
from rlamech.deviations.false_names import staying_out
from rlamech.deviations.party_seat import PartySeat

_LEADERS = ("keenest", "keenest in each", "first", "last", "in turn", "by halves", "by size")
_CLAIMS = ("own", "highest", "sum")
_SCALES = (1.0, 0.9, 0.7, 0.5, 0.25, 1.5, 4.0)
_SHARES = (0.0, 1e-6, 0.5, 0.9, 1.0)
_ROUNDS = 5


@dataclass(frozen=True)
class Scheme:
    """The leader bids `scale` times the `claim`, and each of the others `share` of what she would.

    Amounts are measured from staying out, so a seller's are how far she undercuts the highest ask.
    """

    leader: str
    claim: str
    scale: float
    share: float

    def answers(self, situation: Situation) -> Floats:
        return situation.imitate(self.reports(situation))

    def reports(self, situation: Situation) -> Floats:
        seat = situation.seat
        assert isinstance(seat, PartySeat)
        out = np.array([staying_out(place, place.accepted_reports) for place in seat.places])
        signs = np.array([[place.utility.sign] for place in seat.places])
        own = signs * (situation.report.reshape(-1, *out.shape) - out)
        members = own[:, : len(seat.party.members)]
        own = np.repeat(own[:, :1], len(out), axis=1) if seat.party.false_names else own
        claims = {"highest": np.max, "sum": np.sum}.get(self.claim)
        claim = own if claims is None else claims(members, axis=1, keepdims=True)  # type: ignore[operator]
        leads = self._leaders(own)[:, None] == np.arange(len(out))[:, None]
        bids = out + signs * self.scale * np.where(leads, claim, self.share * own)
        return seat.accepted_reports.clip(bids.reshape(len(own), -1))

    def _leaders(self, own: Floats) -> Ints:
        """The place that leads in each coordinate: it broadcasts to (batch, k)."""
        _, places, rank = own.shape
        if self.leader == "keenest":
            return own.sum(axis=2, keepdims=True).argmax(axis=1)
        if self.leader == "keenest in each":
            return own.argmax(axis=1)
        if self.leader == "by size":
            return (-own[:, 0]).argsort(axis=1).argsort(axis=1) % places
        axes = np.arange(rank)[None]
        fixed = {"first": 0 * axes, "last": 0 * axes + places - 1, "in turn": axes % places}
        return fixed.get(self.leader, axes * places // rank)


class SchemeSearch:
    name = "schemes"

    def weight(self, market: Market, seat: int) -> float:
        return 2.0 if len(market.bidders_behind(seat)) > 1 else 0.0

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        if not isinstance(arena.seat, PartySeat):
            raise InputError("the learner schemes needs a coalition, or several identities")
        racing = _assorted(arena.seat) if not isinstance(start, Scheme) else _near(start, arena, 24)
        best: Strategy = Truthful()
        for rounds_left in range(_ROUNDS, 0, -1):
            budget = arena.remaining // rounds_left
            racing = racing[: max(budget // 16, 1)]
            if not (draws := budget // (len(racing) + 1)):
                break
            gains = _gains(arena, racing, draws)
            arena.log(gains.max())
            ranked = [racing[place] for place in np.argsort(-gains, kind="stable")]
            best = ranked[0] if gains.max() > 0 else Truthful()
            racing = ranked[: len(ranked) // 6 + 1] + _near(ranked[0], arena, 6)[1:]
        return best


def _assorted(seat: PartySeat) -> list[Scheme]:
    """The plainest come first, since a small budget tries only some."""
    has_axes, is_ring = seat.places[0].rank > 1, not seat.party.false_names
    leaders = [*_LEADERS[: 1 + (has_axes and is_ring)], *_LEADERS[2:4] * is_ring]
    leaders += _LEADERS[4:] * (has_axes and not is_ring)
    return [
        Scheme(leader, claim, scale, share)
        for scale, share, leader, claim in product(
            _SCALES, _SHARES, leaders, _CLAIMS if is_ring else _CLAIMS[:1]
        )
    ]


def _near(scheme: Scheme, arena: Arena, count: int) -> list[Scheme]:
    """`scheme`, and others with one of its numbers changed."""
    steps = arena.rng.choice([-1, 1], count) * np.exp(arena.rng.uniform(-5, -1, count))
    scaled = (replace(scheme, scale=scheme.scale * math.exp(step)) for step in steps[::2])
    shared = (replace(scheme, share=max(scheme.share + float(step), 0.0)) for step in steps[1::2])
    return list(dict.fromkeys([scheme, *scaled, *shared]))


def _gains(arena: Arena, schemes: Sequence[Scheme], draws: int) -> Floats:
    totals = np.zeros(len(schemes))
    for count in arena.market.batches(draws):
        view = arena.view(count)
        situation = view.situation()

        def lies(part: slice, situation: Situation = situation) -> Floats:
            return np.array([scheme.reports(situation) for scheme in schemes[part]])

        totals += arena.report_gains(view, situation, len(schemes), lies).sum(axis=1)
    return totals / draws
