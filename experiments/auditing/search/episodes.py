"""A plan, told by example: what she was shown in some episodes, and what she then bid."""

from dataclasses import dataclass, field, replace

import numpy as np

from rlamech.agents.bidder import Deviation
from rlamech.core.arrays import Floats
from rlamech.core.randomness import stream
from rlamech.core.seat import Situation, Strategy
from rlamech.deviations.side import Side
from rlamech.deviations.view import GameView
from rlamech.experiments.results.figures import Episode, EpisodeTurn
from rlamech.experiments.results.summary import joined, listed

_EPISODES, _TURNS, _NUMBERS = 32, 12, 12  # that are kept: of a long game, its first turns
_TOLD = 4  # turns, in a sentence


@dataclass
class _Recorder:
    lie: Strategy
    turns: list[tuple[int, Situation, Situation]] = field(default_factory=list)

    def answers(self, situation: Situation) -> Floats:
        lying = situation.after(self.lie)
        pairs = zip(*map(situation.seat.by_place, (situation, lying)), strict=True)
        if situation.round < _TURNS:
            self.turns += [
                (i, own, told) for i, (own, told) in enumerate(pairs) if own.answers.size
            ]
        return lying.answers


def example_episodes(side: Side, deviation: Deviation) -> list[Episode]:
    """The first is a typical one among those in which the lie pays. The others are as they came."""
    held = replace(side, held_type=deviation.type_params, held_region=deviation.region)
    view, recorder = (
        GameView.draw(held, _EPISODES, stream(0, "episodes")),
        _Recorder(deviation.strategy),
    )
    gains = view.utility_of(recorder) - view.utility_of(None)
    ranked = np.argsort(-gains, kind="stable")
    first = ranked[np.count_nonzero(gains > 0) // 2]

    def turn(row: int, place: int, usual: Situation, told: Situation) -> EpisodeTurn:
        shown = [] if usual.shown is None else usual.shown[row, -_NUMBERS:].tolist()
        context = [] if usual.types.context is None else usual.types.context[row].tolist()
        known, bids = usual.types.latent[row].tolist(), (usual.report[row], told.report[row])
        return EpisodeTurn(
            place, usual.round + 1, known, context, shown, *(b.tolist() for b in bids)
        )

    rows = [first, *(row for row in range(_EPISODES) if row != first)]
    return [Episode(float(gains[i]), [turn(i, *each) for each in recorder.turns]) for i in rows]


def advice_by_example(side: Side, deviation: Deviation, episode: Episode) -> str:
    """Return the start of a sentence, which the gain completes."""
    members, has_turns = side.party.members, side.market.game.turns > 1
    if (region := deviation.region) is not None:
        ends = [listed(end, 4) for end in (region.low, region.high)]
        noun = "signal" if side.market.has_signals else "type"
        nouns = f"{noun} and context" if episode.turns[0].context else noun
        who = f"With a {nouns} from {ends[0]} to {ends[1]}"
    else:
        firsts = {turn.place: listed(turn.type) for turn in reversed(episode.turns)}
        who = f"With the type {joined([firsts[place] for place in sorted(firsts)][: len(members)])}"
    steps = []
    for turn in episode.turns[:_TOLD]:
        clauses = [f"in turn {turn.turn}"] if has_turns else []
        if side.party.size > 1:
            is_false = turn.place >= len(members)
            clauses.append("under a false name" if is_false else f"as bidder {members[turn.place]}")
        if turn.type != episode.turns[turn.place % len(episode.turns)].type or region is not None:
            clauses.append(f"knowing {listed(turn.type + turn.context)}")
        if turn.shown:
            clauses.append(f"shown {listed(turn.shown)}")
        bid, usual = listed(turn.bid), listed(turn.usual)
        clauses.append(f"bid {bid} " + ("as usual" if bid == usual else f"in place of {usual}"))
        steps.append(", ".join(clauses))
    rest = "; and so on" if episode.turns[_TOLD:] else ""
    return f"{who}, follow a plan (for example: {'; '.join(steps)}{rest}),"
