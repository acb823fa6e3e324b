"""Profiles: auctions in which all types and opening questions are settled.

Ex post, the liars know all of a profile. In a game with reports that includes their rivals'
answers: if a rival mixes, the ones that she drew. Otherwise they know how each rival's type would
answer, and her draws are luck. They never know the seller's other draws: noise, the grid,
resampling, and the mechanism's own. If the liars mix, a lie is compared with their whole mix.

In a known profile there is nothing left to learn, so a lie is just a row of numbers, a *point*. In
a game with reports it is the report to imitate. Otherwise it lists all her answers, turn after
turn. She then moves each usual answer by as much as the point differs from her usual one, so that
her later answers still suit the questions that her earlier ones bring.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.box import Box
from rlamech.core.game import Respondent
from rlamech.core.market import Market
from rlamech.core.randomness import draw_seed, stream
from rlamech.core.seat import Situation, Strategy, Turn, transcript, turns_so_far
from rlamech.core.utility import Settlement
from rlamech.deviations.bidder_view import BidderView
from rlamech.deviations.side import Side
from rlamech.deviations.view import GameView


@dataclass(frozen=True, eq=False)
class Profiles:
    type_params: Sequence[Floats]  # for each bidder
    questions: Sequence[Ints]  # for each seat, false names too
    answers: Sequence[Floats | None]  # for each bidder; None but for a rival who has a strategy

    @classmethod
    def draw(cls, side: Side, count: int, rng: np.random.Generator) -> "Profiles":
        seats = range(side.market.bidders)
        questions = [side.market.draw_for(seat, rng, count).questions for seat in seats]
        return cls.of(side, side.real.draw_types(rng, count), questions, rng)

    @classmethod
    def of(
        cls,
        side: Side,
        type_params: Sequence[Floats],
        questions: Sequence[Ints],
        rng: np.random.Generator,
    ) -> "Profiles":
        """Add the answers that the rivals' strategies give."""
        answers: list[Floats | None] = [None] * len(type_params)
        for index in side.rivals:
            if index in side.strategies and known_of_rivals(side.market) == "bids":
                seat = side.real.seats[index]
                truthful = seat.situation(type_params[index], questions[index], rng)
                answers[index] = truthful.after(side.strategies[index]).answers.copy()
        return cls(type_params, questions, answers)

    def __len__(self) -> int:
        return len(self.type_params[0])

    def __getitem__(self, rows: Ints | slice) -> "Profiles":
        return Profiles(
            [own[rows] for own in self.type_params],
            [own[rows] for own in self.questions],
            [None if own is None else own[rows] for own in self.answers],
        )

    def __add__(self, other: "Profiles") -> "Profiles":
        def stacked(first: Sequence[Any], second: Sequence[Any]) -> list[Any]:
            pairs = zip(first, second, strict=True)
            return [None if pair[0] is None else np.vstack(pair) for pair in pairs]

        return Profiles(
            stacked(self.type_params, other.type_params),
            stacked(self.questions, other.questions),
            stacked(self.answers, other.answers),
        )

    def asked(self, count: int) -> list[Ints]:
        """The questions of `count` auctions, in which each profile's repeats lie together."""
        return [np.repeat(own, count // len(self), axis=0) for own in self.questions]


class Trial:
    """Some profiles with the seller's draws held still, so that lies meet the same luck."""

    def __init__(self, settle: Callable[[Floats | None], Settlement], repeats: int) -> None:
        """`settle` takes a point for each profile, or None for usual play."""
        self.settle, self.usual, self._repeats = settle, settle(None), repeats

    def gains(self, points: Floats) -> Floats:
        """Return (repeats, profiles)."""
        return (self.settle(points).utilities - self.usual.utilities).reshape(self._repeats, -1)


def known_of_rivals(market: Market) -> Literal["bids", "types"]:
    """Their bids can be known ahead only if they do not depend on hers."""
    return "bids" if market.game.has_reports else "types"


def point_box(side: Side) -> Box:
    """Return the box in which the party's points lie."""
    return _KINDS[known_of_rivals(side.market)].box(side)


def point_size(side: Side) -> int:
    return len(point_box(side).low)


def known_profiles(side: Side, profiles: Profiles) -> "Known":
    return _KINDS[known_of_rivals(side.market)](side, profiles)


class Known(ABC):
    usual: Floats  # her point in each profile, if she does not deviate; if she mixes, one draw
    rivals: dict[int, Floats]  # theirs

    def __init__(self, side: Side, profiles: Profiles) -> None:
        self.side, self.profiles = side, profiles
        self.type_params = side.own_types(profiles.type_params)

    def __len__(self) -> int:
        return len(self.profiles)

    @staticmethod
    @abstractmethod
    def box(side: Side) -> Box: ...

    @abstractmethod
    def trial(self, rows: Ints, repeats: int, rng: np.random.Generator) -> Trial:
        """Draw the seller's luck for the profiles `rows`, `repeats` times over."""

    @abstractmethod
    def strategy(self, points: Floats, is_told: Bools) -> Strategy:
        """Return the lie of each profile's point, for a batch that has each equally often."""

    def _batches(self, count: int) -> list[slice]:
        size = self.side.market.batch_size
        return [slice(start, start + size) for start in range(0, count, size)]


class KnownBids(Known):
    """A short cut for games with reports."""

    def __init__(self, side: Side, profiles: Profiles) -> None:
        super().__init__(side, profiles)
        self.situation = self._situation(slice(None), stream(0, "usual"))
        self._rivals: dict[int, Situation] = {}
        for index in side.rivals:
            seat, given = side.real.seats[index], profiles.answers[index]
            truthful = seat.situation(profiles.type_params[index], profiles.questions[index])
            self._rivals[index] = truthful if given is None else replace(truthful, answers=given)

    @staticmethod
    def box(side: Side) -> Box:
        return side.seat.accepted_reports

    @cached_property
    def usual(self) -> Floats:  # type: ignore[override]
        return self.situation.report

    @cached_property
    def rivals(self) -> dict[int, Floats]:  # type: ignore[override]
        return {index: rival.report for index, rival in self._rivals.items()}

    def strategy(self, points: Floats, is_told: Bools) -> Strategy:
        return ImitateEach(points, is_told)

    def trial(self, rows: Ints, repeats: int, rng: np.random.Generator) -> Trial:
        seat, every = self.side.seat, np.tile(rows, repeats)
        parts, questions = self._batches(len(every)), self.situation.questions[rows]
        views = [self._view(every[part], rng) for part in parts]
        # Each repeat has its own draw of a mixed strategy.
        usual = self.situation.answers[rows]
        if self.side.baseline is not None:
            usual = self._situation(every, rng).answers

        def settle(points: Floats | None) -> Settlement:
            said = usual
            if points is not None:
                said = points if seat.is_direct else seat.imitate(questions, points)
            if not seat.channel.noise:
                said = seat.read(np.tile(questions, (len(said) // len(rows), 1)), said)
            said = np.tile(said, (len(every) // len(said), 1))
            return _joined(
                view.settle(view.recover_reports(said[part]) if seat.channel.noise else said[part])
                for part, view in zip(parts, views, strict=True)
            )

        return Trial(settle, repeats)

    def _situation(self, rows: Ints | slice, rng: np.random.Generator) -> Situation:
        seat = self.side.seat
        turns = [Turn(self.profiles.questions[place][rows]) for place in self.side.places]
        types = seat.distribution.types(self.type_params[rows])
        return seat.situation_in(types, turns, None, rng).after(self.side.baseline)

    def _view(self, rows: Ints, rng: np.random.Generator) -> BidderView:
        side, market, count = self.side, self.side.market, len(rows)
        shifts = market.draw_shifts(rng, count)
        bids = np.zeros((count, market.bidders, market.seats[0].rank))
        for index, rival in self._rivals.items():
            draws = replace(market.draw_for(index, rng, count), questions=rival.questions[rows])
            reports = rival.report[rows]
            if rival.seat.channel.noise:
                reports = market.recover_reports(index, draws, rival.answers[rows])
            bids[:, index] = market.to_bids(index, draws, shifts, reports).bids
        own = [market.draw_for(place, rng, count) for place in side.places]
        view = BidderView(side, self.type_params[rows], own, shifts, bids, draw_seed(rng))
        return view.asking([self.profiles.questions[place][rows] for place in side.places])


class KnownTypes(Known):
    """It suits any game."""

    @staticmethod
    def box(side: Side) -> Box:
        sizes = side.market.game.turn_sizes(side.market)
        allowed = [place.channel.allowed for place in side.seat.places]
        return Box.joined([box.resized(size) for box in allowed for size in sizes])

    @cached_property
    def usual(self) -> Floats:  # type: ignore[override]
        return self._points[0]

    @cached_property
    def rivals(self) -> dict[int, Floats]:  # type: ignore[override]
        return dict(zip(self.side.rivals, self._points[1:], strict=True))

    def strategy(self, points: Floats, is_told: Bools) -> Strategy:
        return ChangeEach((points - self.usual) * is_told[:, None])

    def trial(self, rows: Ints, repeats: int, rng: np.random.Generator) -> Trial:
        every = np.tile(rows, repeats)
        parts = self._batches(len(every))
        views = [self.view(every[part], rng) for part in parts]

        def settle(points: Floats | None) -> Settlement:
            usual = self.usual[rows]
            changes = np.tile(0 * usual if points is None else points - usual, (repeats, 1))
            return _joined(
                view.settle(view.play(ChangeEach(changes[part]))[0])
                for part, view in zip(parts, views, strict=True)
            )

        return Trial(settle, repeats)

    def view(self, rows: Ints | slice, rng: np.random.Generator) -> GameView:
        profiles = self.profiles[rows]
        batch = AuctionBatch(self.side.market, len(profiles), rng)
        batch.ask(profiles.questions)
        return GameView.of(self.side, profiles.type_params, batch)

    @cached_property
    def _points(self) -> list[Floats]:
        """Of the party, and then of each rival. Turns that never come are left at 0."""
        size, rng = sum(self.side.market.game.turn_sizes(self.side.market)), stream(0, "usual")

        def point(bidder: Respondent) -> Floats:
            places = np.zeros((len(bidder.types), len(bidder.places), size))
            parts = bidder.player.by_place(bidder.answered) if bidder.answered else []
            for place, (_, answers) in enumerate(map(transcript, parts)):
                places[:, place, : answers.shape[1]] = answers
            return places.reshape(len(places), -1)

        batches = (self.view(part, rng).play()[1] for part in self._batches(len(self)))
        by_batch = [list(map(point, bidders)) for bidders in batches]
        return [np.vstack(own) for own in zip(*by_batch, strict=True)]


_KINDS: dict[str, type[Known]] = {"bids": KnownBids, "types": KnownTypes}


@dataclass(frozen=True, eq=False)
class ImitateEach:
    """One report for each profile, whose auctions lie next to each other in the batch."""

    reports: Floats
    is_told: Bools  # elsewhere her usual answers stand

    def answers(self, situation: Situation) -> Floats:
        repeats = len(situation.types) // len(self.reports)
        return situation.imitate(
            *(np.repeat(part, repeats, axis=0) for part in (self.reports, self.is_told))
        )


@dataclass(frozen=True, eq=False)
class ChangeEach:
    """For each profile, what is added to each answer: place after place, and turn after turn."""

    changes: Floats

    def answers(self, situation: Situation) -> Floats:
        parts = situation.seat.by_place(situation)
        changes = np.repeat(self.changes, len(situation.types) // len(self.changes), axis=0)
        answers = []
        for part, own in zip(parts, np.split(changes, len(parts), axis=1), strict=True):
            end = sum(turn.answers.shape[1] for turn in turns_so_far(part))
            answers.append(part.answers + own[:, end - part.answers.shape[1] : end])
        return np.hstack(answers)


def _joined(settlements: Iterable[Settlement]) -> Settlement:
    return Settlement(*map(np.concatenate, zip(*settlements, strict=True)))
