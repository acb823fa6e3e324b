"""All that nature draws for an episode: each round's context, and each round's types.

A context is common to all bidders, and a value that is yet to come is hidden from its owner. So
both are a joint draw, whose signals are what a bidder knows at the start. Her parameters are

    her first latent type, the first context if it is public,
    and then for each round: the parameters of her type, and the context.

Nothing else in an audit needs to know more. Max regret is over regions of those signals.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.joint import JointDistribution, SignalRegion
from rlamech.core.randomness import stream
from rlamech.core.true_types import Types
from rlamech.core.type_distribution import TypeDistribution
from rlamech.distributions.joint_seat import examples_of


@dataclass(frozen=True, eq=False)
class EpisodeDraw(JointDistribution):
    seats: Sequence[TypeDistribution]  # of one round
    boxes: Sequence[Box]  # that hold each seat's latent types
    context: JointDistribution | None = None
    is_public: bool = False
    rounds: int = 1
    is_fresh: bool = False  # whether types are drawn anew for each round, as a context is
    half: int | None = None  # of a list of auctions, if it keeps to one

    region_note = "Contexts and later values are drawn with the types"

    def __post_init__(self) -> None:
        joint = self.seats[0].joint
        object.__setattr__(self, "has_signals", self.seats[0].has_signals)
        object.__setattr__(self, "has_secrets", self.rounds > 1 or not self.is_public)
        object.__setattr__(self, "surveyed_draws", joint and joint.surveyed_draws)

    @cached_property
    def halves(self) -> tuple[JointDistribution, JointDistribution]:  # type: ignore[override]
        if math.isinf(self.listed_auctions):
            return self, self
        return replace(self, half=0), replace(self, half=1)

    @property
    def listed_auctions(self) -> float:  # type: ignore[override]
        joint = self.seats[0].joint
        return self._own_half(joint).listed_auctions if joint else math.inf

    def _own_half(self, draw: JointDistribution) -> JointDistribution:
        return draw if self.half is None else draw.halves[self.half]

    @cached_property
    def widths(self) -> dict[TypeDistribution, int]:
        """The number of parameters of one type."""
        return {own: own.sample(stream(0, "width"), 1).shape[1] for own in set(self.seats)}

    @cached_property
    def context_range(self) -> Box:
        return self.context.ranges(0) if self.context else Box(np.empty(0), np.empty(0))

    @cached_property
    def signal_size(self) -> int:
        return len(self.ranges(0).low)

    @cached_property
    def round_size(self) -> int:
        return max(self.widths.values()) + len(self.context_range.low)

    def ranges(self, seat: int) -> Box:
        return Box.joined([self.boxes[seat], self.context_range][: 1 + self.is_public])

    def by_round(self, type_params: Floats) -> Floats:
        """Return (rounds, batch, round_size), of one seat's parameters."""
        later = type_params[:, self.signal_size :]
        return later.reshape(len(later), -1, self.round_size).swapaxes(0, 1)

    def contexts(self, type_params: Floats) -> Floats:
        return self.by_round(type_params)[..., max(self.widths.values()) :]

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        if self.rounds > 1:
            return self.sample_within(rng, count, None)
        first = self._round(rng, count)
        signals = np.empty((count, len(self.seats), self.signal_size))
        for seat, own in enumerate(self.seats):
            known = [own.types(first[:, seat, : self.widths[own]]).latent]
            known.append(first[:, seat, max(self.widths.values()) :])
            signals[:, seat] = np.hstack(known[: 1 + self.is_public])
        return np.dstack([signals, first])

    def sample_within(
        self, rng: np.random.Generator, count: int, region: SignalRegion | None
    ) -> Floats:
        """Only the first round bears on the signals, so only that is ever drawn in vain."""
        if self.rounds == 1:
            return super().sample_within(rng, count, region)
        first = self.opening.sample_within(rng, count, region)
        fixed = None if self.is_fresh else first[..., self.signal_size :]
        return np.dstack([first, *(self._round(rng, count, fixed) for _ in range(1, self.rounds))])

    @cached_property
    def opening(self) -> "EpisodeDraw":
        return replace(self, rounds=1)

    @cached_property
    def opening_examples(self) -> Floats:
        return examples_of(self.opening)

    def _round(self, rng: np.random.Generator, count: int, fixed: Floats | None = None) -> Floats:
        width = max(self.widths.values())
        drawn = np.zeros((count, len(self.seats), self.round_size))
        if self.context is not None:
            drawn[..., width:] = self._own_half(self.context).sample(rng, count)
        if fixed is not None:
            drawn[..., :width] = fixed[..., :width]
        elif (joint := self.seats[0].joint) is not None:
            drawn[..., :width] = self._own_half(joint).sample_given(rng, drawn[:, 0, width:])
        else:
            for seat, own in enumerate(self.seats):
                drawn[:, seat, : self.widths[own]] = own.sample(rng, count)
        return drawn


class EpisodeTypes(Types):
    """Her types in the first round, which can give those of any other."""

    def __init__(self, rounds: int, of_round: Callable[[int], Types]) -> None:
        self._last, self._of_round, self._first = rounds - 1, of_round, of_round(0)
        self.latent, self.context = self._first.latent, self._first.context

    def in_round(self, number: int) -> Types:
        return self._of_round(min(number, self._last)) if number else self._first

    def _dense(self) -> Floats:
        return self._first.dense


class EpisodeDistribution(TypeDistribution):
    """One seat's side of an `EpisodeDraw`."""

    joint: EpisodeDraw
    uniform_count = 1

    def __init__(self, joint: EpisodeDraw, seat: int) -> None:
        self.joint, self.seat, self.each_round = joint, seat, joint.seats[seat]
        self.bounds, self.is_bounded = self.each_round.bounds, self.each_round.is_bounded

    def draw(self, uniforms: Floats) -> Floats:
        """Return examples of what she knows at the start. Their later rounds are copies."""
        examples, joint = self.joint.opening_examples[:, self.seat], self.joint
        first = examples[(uniforms[:, 0] * len(examples)).astype(np.int64)]
        return np.hstack([first, np.tile(first[:, joint.signal_size :], joint.rounds - 1)])

    def signals(self, type_params: Floats) -> Floats:
        return type_params[:, : self.joint.signal_size]

    def types(self, type_params: Floats) -> Types:
        return self._each_round(type_params, are_true=False)

    def values(self, type_params: Floats, known: Types) -> Types:
        return self._each_round(type_params, are_true=True)

    def listing(self) -> None:
        return None

    def holds(self, type_params: Floats) -> bool:
        joint = self.joint
        return type_params.shape[1] == joint.signal_size + joint.rounds * joint.round_size

    def _each_round(self, type_params: Floats, are_true: bool) -> Types:
        joint, own = self.joint, self.each_round
        rounds, contexts = joint.by_round(type_params), joint.contexts(type_params)

        def of_round(number: int) -> Types:
            params = rounds[number, :, : joint.widths[own]].copy()
            types = own.values(params, own.types(params)) if are_true else own.types(params)
            if joint.context is not None and (are_true or joint.is_public):
                types.context = contexts[number].copy()
            return types

        return EpisodeTypes(len(rounds), of_round)
