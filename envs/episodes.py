"""A batch of episodes from one party's side, a turn at a time. The environments share it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple, cast

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.errors import InputError, RunError, suggest
from rlamech.core.game import Respondent, answers_of
from rlamech.core.market import Market
from rlamech.core.seat import Situation, Strategies
from rlamech.deviations.bidder_view import BidderView, draw_view
from rlamech.deviations.needs import INDEPENDENT, REPORTS, require
from rlamech.deviations.side import Side
from rlamech.deviations.view import GameView
from rlamech.scenario.description import Scenario, assemble
from rlamech.scenario.strategies import Plays, named_seats, seat_strategies

Source = Scenario | str | Path | Market
Reward = Literal["gain", "utility", "advantage"]
REWARDS = ("gain", "utility", "advantage")

NOT_UNDER_WAY = "the episode is over, or has not begun: call reset() first"


def check_reward(reward: str, copies: int = 1) -> None:
    if reward not in REWARDS:
        raise InputError(f"unknown reward {reward!r}. {suggest(str(reward), REWARDS)}")
    if reward == "advantage" and copies < 2:
        raise InputError(
            'the reward "advantage" needs a vector environment with copies of 2 or more'
        )


def require_count(count: int, name: str) -> int:
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {count!r}")
    return int(count)


def playing_market(source: Source) -> Market:
    """Unless a scenario has [bids], an environment holds each seat to her own range."""
    if isinstance(source, Market):
        return source
    market = assemble(source).market
    return market if market.states_bids else market.with_seats(lambda seat: seat.confined)


def opposing(market: Market, opponents: Plays, own: Sequence[int]) -> Strategies:
    """One strategy is for all but the seats `own`. A mapping says itself whom it is for."""
    strategies = seat_strategies(market, opponents)
    unnamed = set(own) - named_seats(opponents)
    return {seat: play for seat, play in strategies.items() if seat not in unnamed}


class Payoffs(NamedTuple):
    rewards: Floats
    utilities: Floats
    gains: Floats | None  # over the truth; it is not played if the reward is utility


class Episodes(ABC):
    """Each situation comes up `copies` times: as episodes i, i + count / copies, and so on."""

    situations: list[Situation]  # of all episodes, in runs; at the end, what she then knows
    is_over = False

    @abstractmethod
    def answer(self, answers: Sequence[Floats]) -> None:
        """Take the answers to each of `situations`, and go on to her next turn."""

    @abstractmethod
    def utilities(self) -> Floats:
        """Return (copies, draws, situations), once it is over."""

    @abstractmethod
    def usual_utilities(self) -> Floats:
        """Return (draws, situations), had she not deviated."""


class Playing:
    """The engine's loop turned inside out: it stops whenever a learner has something to answer."""

    def __init__(self, batch: AuctionBatch, bidders: Sequence[Respondent], learners: int) -> None:
        """The first so many `bidders` are the learners."""
        self.state, self.bidders = batch.market.game.start(batch), bidders
        self._learners, self._others = bidders[:learners], bidders[learners:]
        self._go_on()

    def answer(self, answers: Sequence[Floats]) -> None:
        if not (turns := self.state.turns()):
            return
        said = answers_of(self._others, turns)
        for learner, situation, own in zip(self._learners, self.situations, answers, strict=True):
            if learner.is_asked(turns):
                said |= learner.say(turns, replace(situation, answers=own))
        self.state.apply(said)
        self._go_on()

    def _go_on(self) -> None:
        turns = self.state.turns()
        self.situations = [learner.situation(turns) for learner in self._learners]
        if not any(situation.answers.size for situation in self.situations):
            self.answer([situation.answers for situation in self.situations])


class _GameEpisodes(Episodes):
    """It suits any game. Each copy is a playing of its own."""

    def __init__(self, view: GameView, copies: int) -> None:
        self._view = view
        self._playings = [Playing(view.batch, view.bidders(), 1) for _ in range(copies)]
        self.situations = [playing.situations[0] for playing in self._playings]

    def answer(self, answers: Sequence[Floats]) -> None:
        for playing, own in zip(self._playings, answers, strict=True):
            playing.answer([own])
        self.situations = [playing.situations[0] for playing in self._playings]
        self.is_over = not any(playing.state.turns() for playing in self._playings)

    def utilities(self) -> Floats:
        return np.array([[self._view.settle(each.state).utilities] for each in self._playings])

    def usual_utilities(self) -> Floats:
        return self._view.utility_of(None)[None]


class _ReportEpisodes(Episodes):
    """A short cut for games with reports. Each answer can meet several `draws` of her rivals."""

    def __init__(self, view: BidderView, copies: int, draws: int, rng: np.random.Generator) -> None:
        distinct, seat = len(view) // draws, view.side.seat
        if draws > 1:
            hers = np.tile(np.arange(distinct), draws)
            asked = [own.questions[hers] for own in view.draws]
            view = view.with_types(view.type_params[hers]).asking(asked)
        self._view, self._shape = view, (copies, draws, distinct)
        shown = self._usual = view.situation()
        if draws * copies > 1:
            rows = np.tile(np.arange(distinct), copies)
            types = seat.distribution.types(view.type_params[rows])
            shown = Situation(seat, types, shown.questions[rows], shown.answers[rows], rng=rng)
        self.situations = [shown]

    def answer(self, answers: Sequence[Floats]) -> None:
        (self._answers,), self.is_over = answers, True

    def utilities(self) -> Floats:
        copies, draws, distinct = self._shape
        tiled = self._view.tiled(copies)
        answers = np.repeat(self._answers.reshape(copies, 1, distinct, -1), draws, axis=1)
        reports = tiled.recover_reports(answers.reshape(len(tiled), -1))
        return tiled.utility(reports).reshape(self._shape)

    def usual_utilities(self) -> Floats:
        return self._view.utility(self._view.baseline_reports(self._usual)).reshape(self._shape[1:])


class SeatGame:
    """Draws episodes for one side, and works out their rewards."""

    def __init__(self, side: Side, reward: Reward, draws: int = 1, copies: int = 1) -> None:
        self.draws, self.copies = require_count(draws, "draws"), require_count(copies, "copies")
        check_reward(reward, copies)
        if draws > 1:
            require(side, "the option draws", REPORTS, INDEPENDENT)
        self.side, self.seat, self.reward = side, side.seat, reward

    def draw(self, rng: np.random.Generator, count: int) -> Episodes:
        view = draw_view(self.side, count // self.copies * self.draws, rng)
        if isinstance(view, BidderView):
            return _ReportEpisodes(view, self.copies, self.draws, rng)
        return _GameEpisodes(cast(GameView, view), self.copies)

    def payoffs(self, episodes: Episodes) -> Payoffs:
        utilities = episodes.utilities()
        own = utilities.mean(axis=1)
        if self.reward == "utility":
            return Payoffs(own.ravel(), own.ravel(), None)
        gains = (utilities - episodes.usual_utilities()).mean(axis=1)
        rewards = gains if self.reward == "gain" else own - own.mean(axis=0)
        return Payoffs(rewards.ravel(), own.ravel(), gains.ravel())


def side_of(scenario: Source | Side, seat: int, opponents: Plays) -> Side:
    """`opponents` is one strategy for all the others, or one for each listed seat.

    A strategy listed for her own seat takes the place of the truth.
    """
    if isinstance(scenario, Side):
        return scenario
    market = playing_market(scenario)
    return Side.of(market, market.require_seat(seat), opposing(market, opponents, [seat]))


def under_way(episodes: Episodes | None) -> Episodes:
    if episodes is None or episodes.is_over:
        raise RunError(NOT_UNDER_WAY)
    return episodes
