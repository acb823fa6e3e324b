"""Lies about single items, where questions about them come in rounds.

An answer is her bid for its own item, and it also moves the seller's estimates of the items that
she is never asked about. In each round she *aims*: she gives the answers that would do best for her
if the estimates then stood, against the prices that she expects. Her questions bear on those
prices, since she is asked about the items where a rival's estimate is near her own. A few weights
allow for what this leaves out: later rounds, a cushion, and the questions that her answers bring.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.compiled import compiled
from rlamech.core.errors import InputError
from rlamech.core.seat import Situation, transcript
from rlamech.deviations.party_seats import by_each_member
from rlamech.elicitation.item_rounds import ContestedProtocol
from rlamech.elicitation.regression.factor import dot

# The weights, all 0 in a plain aim, overstate her values in the opening round and in later ones;
# what opening answers and middle ones do to other items; the spread of prices; and how far she pays
# her own bid.
AIM_WEIGHTS = 6
_LOGISTIC_DEVIATION = np.pi / 3**0.5
_STEPS = np.array([0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.4, 2, 3, 4.5, 7, 1e6])  # in scales of the price
_CHANGES = np.concatenate([[0.0], _STEPS, -_STEPS])
_PASSES, _SWEEPS = 4, 2


@dataclass(frozen=True, eq=False)
class Aim:
    """The price of an item is logistic, around its mean plus a linear function of her `clues`."""

    weights: Floats
    means: Floats  # (d,)
    deviations: Floats  # (d,)
    # By round, and by whether the item is asked about in it: a slope for each clue, and then the
    # deviation that is left. Both are in units of `deviations`.
    forecasts: Floats

    def answers(self, situation: Situation) -> Floats:
        if len(situation.seat.places) > 1:
            return by_each_member(self, situation)
        if not isinstance(situation.seat.protocol, ContestedProtocol):
            raise InputError("this policy needs questions about single items, in rounds")
        protocol, allowed = _protocol(situation), situation.seat.channel.allowed
        items, answers = transcript(situation)
        first, later, opening, middle, spread, own_price = self.weights
        clues, is_asked = price_clues(situation, self.means, self.deviations)
        forecast = self.forecasts[min(situation.round, len(self.forecasts) - 1)][is_asked * 1]
        centres = self.means + self.deviations * (clues * forecast[..., :-1]).sum(axis=2)
        scales = self.deviations * forecast[..., -1] * np.exp(spread) / _LOGISTIC_DEVIATION
        is_last = items.shape[1] == protocol.queries
        boldness = 0.0 if is_last else middle if situation.round else opening
        return _best_answers(
            situation.types.dense + self.deviations * (later if situation.round else first),
            protocol.estimates(items, answers),
            protocol.spillovers(items, situation.questions.shape[1]) * np.exp(boldness),
            np.ascontiguousarray(situation.questions),
            centres,
            scales,
            own_price,
            allowed.low[0],
            allowed.high[0],
        )


def price_clues(situation: Situation, means: Floats, deviations: Floats) -> tuple[Floats, Bools]:
    """(batch, d, 3), and whether each item is asked about in this round.

    The clues are 1; how far the seller's estimate of her value stood above the mean price when the
    round was chosen; and the mean of that over the items of all rounds so chosen.
    """
    is_asked = np.zeros((len(situation.questions), len(means)), bool)
    np.put_along_axis(is_asked, situation.questions, True, axis=1)
    clues, levels, step = np.zeros((*is_asked.shape, 3)), [], situation
    clues[..., 0] = 1.0
    while step.earlier is not None:
        above = (_protocol(step).estimates(*transcript(step.earlier)) - means) / deviations
        if step is situation:
            clues[..., 1] = above
        levels.append(np.take_along_axis(above, step.questions, axis=1))
        step = step.earlier
    if levels:
        clues[..., 2] = np.hstack(levels).mean(axis=1, keepdims=True)
    return clues, is_asked


def _protocol(situation: Situation) -> ContestedProtocol:
    return cast(ContestedProtocol, situation.seat.protocol)


@compiled(fastmath=True)
def _best_answers(
    values: Floats,
    estimates: Floats,
    spillovers: Floats,
    items: Ints,
    centres: Floats,
    scales: Floats,
    own_price: float,
    low: float,
    high: float,
) -> Floats:
    """Each answer in turn takes the best of a few changes, with a quadratic model of the other
    items that is renewed in each pass. She pays the share `own_price` of her own margin."""
    batch, count, entries = spillovers.shape
    best = np.empty((batch, count))
    options, worths = np.empty((2, count, len(_CHANGES)))
    slopes, bends = np.empty((2, entries))
    gradient, curvature = np.empty(count), np.empty((count, count))
    for auction in range(batch):
        bids, effects, answers = estimates[auction].copy(), spillovers[auction], best[auction]
        value, centre, scale = values[auction], centres[auction], scales[auction]
        for place, item in enumerate(items[auction]):
            answers[place] = bids[item]
            for option, change in enumerate(_CHANGES):
                bid = options[place, option] = min(
                    max(bids[item] + change * scale[item], low), high
                )
                x = (bid - centre[item]) / scale[item]
                tail = np.exp(-abs(x))
                chance = (1.0 if x > 0 else tail) / (1 + tail)
                margin = scale[item] * (max(x, 0.0) + np.log1p(tail))
                worths[place, option] = (value[item] - bid) * chance + (1 - own_price) * margin
        for _ in range(_PASSES):
            for item in range(entries):
                x = (bids[item] - centre[item]) / scale[item]
                tail = np.exp(-abs(x))
                chance, density = (1.0 if x > 0 else tail) / (1 + tail), tail / (1 + tail) ** 2
                slopes[item] = (value[item] - bids[item]) * density / scale[
                    item
                ] - own_price * chance
                bends[item] = (1 + abs(own_price)) * (density + 0.02) / scale[item]
            for place in range(count):
                gradient[place] = dot(effects[place], slopes)
                for other in range(place + 1):
                    total = 0.0
                    for item in range(entries):
                        total += effects[place, item] * bends[item] * effects[other, item]
                    curvature[place, other] = curvature[other, place] = total
            for turn in range(_SWEEPS * count):
                place, move, most = turn % count, 0.0, -1e300
                for option in range(len(_CHANGES)):
                    step = options[place, option] - answers[place]
                    worth = step * (gradient[place] - step * curvature[place, place] / 2)
                    if worth + worths[place, option] > most:
                        move, most = step, worth + worths[place, option]
                if move:
                    answers[place] += move
                    for other in range(count):
                        gradient[other] -= move * curvature[place, other]
                    for item in range(entries):
                        bids[item] += move * effects[place, item]
    return best
