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
from rlamech.agents.search.racing import race
from rlamech.core.arrays import Floats, Ints
from rlamech.core.box import Box
from rlamech.core.seat import Player, Situation, Strategy, staying_out
from rlamech.deviations.false_names import FalseName
from rlamech.deviations.fixed import Truthful
from rlamech.deviations.needs import REPORTS, SEVERAL_SEATS
from rlamech.deviations.profiles import point_size
from rlamech.deviations.side import Side

_CLAIMS = ("own", "highest", "sum")
_SPLITS = ("in turn", "by halves")
_SCALES = (1.0, 0.9, 0.7, 0.5, 0.25, 1.5, 4.0)
_SHARES = (0.0, 1e-6, 0.5, 0.9, 1.0)
_LEGS = 5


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
        boxes = [place.accepted_reports for place in seat.places]
        usual = situation.report.reshape(len(situation.types), len(boxes), -1)
        return seat.accepted_reports.clip(self._bids(seat, usual, boxes).reshape(len(usual), -1))

    def _bids(self, seat: Player, usual: Floats, boxes: Sequence[Box]) -> Floats:
        """`usual` is (batch, places, k), and `boxes` hold each place's bids."""
        out = np.array(list(map(staying_out, seat.places, boxes)))
        signs = np.array([[place.utility.sign] for place in seat.places])
        own = members = signs * (usual - out)
        if isinstance(seat.places[-1], FalseName):
            members, own = own[:, :1], np.repeat(own[:, :1], len(out), axis=1)
        claims = {"highest": np.max, "sum": np.sum}.get(self.claim)
        claim = own if claims is None else claims(members, axis=1, keepdims=True)  # type: ignore[operator]
        leads = self._leaders(own)[:, None] == np.arange(len(out))[:, None]
        return out + signs * self.scale * np.where(leads, claim, self.share * own)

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


@dataclass(frozen=True)
class AnswerScheme(Scheme):
    """Without reports, each question is a coordinate: she knows what every partner would say."""

    def answers(self, situation: Situation) -> Floats:
        seat = situation.seat
        parts, boxes = seat.by_place(situation), [place.channel.allowed for place in seat.places]
        answers = [part.answers for part in parts]
        for place, part in enumerate(parts):
            if part.answers.shape[1] and seat.asks_bundles and self.leader in _SPLITS:
                answers[place] = self.scale * self._added_value(situation, place, part.questions)
            elif part.answers.shape[1]:
                pairs = zip(seat.places, parts, strict=True)
                usual = [each.usual_answers(own.types, part.questions) for each, own in pairs]
                answers[place] = self._bids(seat, np.stack(usual, axis=1), boxes)[:, place]
        return np.hstack(answers)

    def _added_value(self, situation: Situation, place: int, bundles: Ints) -> Floats:
        """Her names split the items. What do `bundles` add, if the other names win theirs?"""
        seat, types = situation.seat, situation.seat.by_place(situation)[0].types
        items = seat.places[0].utility.valuation.items
        is_left = self._leaders(np.empty((0, len(seat.places), items)))[0] != place
        others = np.full_like(bundles, is_left @ (1 << np.arange(items)))
        return types.at(bundles | others) - types.at(others)


class SchemeSearch:
    name = "schemes"
    needs = (SEVERAL_SEATS,)

    def weight(self, side: Side) -> float:
        return 2.0

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        def score(schemes: list[Scheme], leg: int) -> Floats:
            budget = arena.remaining // (_LEGS - leg)
            schemes = schemes[: max(budget // 16, 1)]
            if not (draws := budget // (len(schemes) + 1)):
                return np.empty(0)
            gains = _gains(arena, schemes, draws)
            arena.log(gains.max())
            return gains

        def breed(leaders: list[Scheme], _: int) -> list[Scheme]:
            return leaders + _near(leaders[0], arena, 6)[1:]

        first = _near(start, arena, 24) if isinstance(start, Scheme) else _assorted(arena.side)
        leaders, gains = race(first, _LEGS, score, lambda count: count // 6 + 1, breed)
        return leaders[0] if gains.max(initial=0.0) > 0 else Truthful()


def _assorted(side: Side) -> list[Scheme]:
    """The plainest come first, since a small budget tries only some."""
    kind = Scheme if REPORTS.is_met(side) else AnswerScheme
    has_axes, is_ring = point_size(side) > side.party.size, not side.party.false_names
    leaders = ["keenest"]
    if is_ring:
        leaders += ["keenest in each", "first", "last"] if has_axes else ["first", "last"]
    elif has_axes:
        leaders += [*_SPLITS, "by size"]
    return [
        kind(leader, claim, scale, share)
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
    if isinstance(schemes[0], AnswerScheme):
        return arena.gains(schemes, draws)

    def lies(situation: Situation, part: slice) -> Floats:
        return np.array([scheme.reports(situation) for scheme in schemes[part]])

    return arena.mean_report_gains(draws, len(schemes), lies)
