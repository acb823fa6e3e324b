"""Lies about bundles, which can be told whether questions come all at once or in rounds.

Answers before the closing rounds steer what she and her rivals are asked next. The questions of a
closing round come from her rivals' answers, and so tell her something about them: they are the
bundles that would be left for her. A tilt can use both.
"""

from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.market import Market
from rlamech.core.seat import Situation
from rlamech.deviations.party_seats import by_each_member

# What each weight acts on. Where all questions come at once, there are only the first three.
TILTS = (
    "{} early answers by {}",
    "{} early answers by up to {} (in step with their items)",
    "{} early answers by up to {} (in step with their values)",
    "{} closing answers by {}",
    "{} closing answers by up to {} (in step with their values)",
    "{} the answer for the bundle that is about to be won by {}",
    "{} closing answers by up to {} (in step with what rivals leave)",
    "{} closing answers by {} when no new bundle is about to be won",
)
EARLY_TILTS = 3
_FIRST_CLOSING_ROUND = 2


@dataclass(frozen=True, eq=False)
class Tilt:
    """Each answer is changed by a share of itself: `weights` times features from 0 to 1."""

    weights: Floats

    def answers(self, situation: Situation) -> Floats:
        if len(situation.seat.places) > 1:
            return by_each_member(self, situation)
        bundles, answers = situation.questions, situation.answers
        items = situation.seat.utility.valuation.items
        whole = situation.types.at(np.full((len(bundles), 1), 2**items - 1))
        worth = np.clip(answers / np.where(whole > 0, whole, 1.0), 0, 1)
        if situation.round < _FIRST_CLOSING_ROUND:
            features = [1.0, np.bitwise_count(bundles) / items, worth]
            weights = self.weights[:EARLY_TILTS]
        else:
            is_first, left = np.arange(bundles.shape[1]) == 0, worth.max(axis=1, keepdims=True)
            features = [1.0, worth, is_first, left, bundles[:, :1] == 0]
            weights = self.weights[EARLY_TILTS:]
        change = sum(weight * feature for weight, feature in zip(weights, features, strict=True))
        return answers * np.maximum(1 + change, 0.0)

    def in_words(self) -> list[str]:
        return [
            what.format("raise" if weight > 0 else "lower", f"{abs(weight):.0%}")
            for what, weight in zip(TILTS, self.weights, strict=True)
            if weight
        ]


def plain_tilts(market: Market) -> list[Tilt]:
    """One weight at a time, and all answers together. The smaller changes come first."""
    axes = np.eye(len(TILTS))
    has_closing = len(market.game.turn_sizes(market)) > _FIRST_CLOSING_ROUND
    directions = [axes[0] + axes[EARLY_TILTS], *axes] if has_closing else axes[:EARLY_TILTS]
    return [Tilt(size * each) for size in (0.1, -0.1, 0.4, -0.4) for each in directions]
