"""A lie in words: who tells it, and what they should say."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rlamech.agents.bidder import Case
from rlamech.agents.strategies.tilts import Tilt
from rlamech.core.arrays import Floats
from rlamech.core.bundle_table import members
from rlamech.core.seat import Seat, Situation, Strategy
from rlamech.core.true_types import Types
from rlamech.deviations.false_names import FalseName
from rlamech.deviations.party_types import PartyTypes
from rlamech.deviations.side import Side
from rlamech.deviations.view import GameView
from rlamech.experiments.results.summary import joined, listed

_MOST_RIVALS = 6  # whose bids are spelled out
_MOST_CHANGES = 3  # of her answers


def advice(
    side: Side, case: Case, baseline: Situation, lie: Floats, rivals: Mapping[int, Floats] | None
) -> str:
    """Return the start of a sentence, which the gain completes. `rivals` are their known bids."""
    seat, party, usual, near = side.seat, side.party, baseline.report[0], case.deviation.region
    first, plays = seat.places[0], side.baseline is not None
    step = float(np.abs(lie - usual).max())
    if rivals:  # the digits must show that she outbids them
        gaps = np.abs(
            np.array(np.split(lie, party.size))[:, None] - np.array(list(rivals.values()))
        )
        step = float(gaps[gaps > 0].min(initial=step))

    def by_member(numbers: Floats, step: float = step) -> str:
        parts = np.split(numbers, party.size)[: len(party.members)]
        return joined([_precisely(part, step) for part in parts])

    before, after = by_member(usual), by_member(lie)
    if before == after and lie.size == 1 and step:  # she only breaks a tie
        after = f"just {'above' if lie[0] > usual[0] else 'below'} {after}"
    places = zip(seat.places, np.split(lie, party.size), strict=True)
    names = [
        _precisely(own, step)
        for place, own in places
        if isinstance(place, FalseName) and not place.is_absent(own[None])[0]
    ]
    if names:
        after += (
            f" in her own name, {joined(names)} in {'false ones' if names[1:] else 'a false one'},"
        )
    elif party.false_names:
        after += ", using no false name,"
    a, s = ("", "s") if len(party.members) > 1 else ("a ", "")
    if near is not None:
        width = float((near.high - near.low).max())
        low, high = (by_member(end, 10 * width) for end in (near.low, near.high))
        where = f"of {low}" if low == high else f"from {low} to {high}"
        noun = "signal" if side.market.has_signals else "type"
        return f"With {a}{noun}{s} {where}, change {a}report{s} such as {before} to {after}"
    against = "" if not rivals else f" against {_bids_of(rivals, step, first)},"
    if first.is_direct and first.archetypes is None:
        utilities = [place.utility for place in seat.places]
        subject = (
            "it"
            if first.rank == 1
            else "the items"
            if first.utility.valuation.lists_items
            else "the bundles"
        )
        has = f"With {a}cost{s} of" if first.utility.is_seller else f"Valuing {subject} at"
        if any(each.is_black_box or each.sign != first.utility.sign for each in utilities):
            has = f"With the type{s}"
        values = by_member(baseline.types.latent[0])
        instead = f" in place of {before}" if plays else ""
        return f"{has} {values},{against} answer {after}{instead}"
    who = f"With {a}type{s} whose"
    if seat.distribution.is_held_out:
        who = f"As held-out user{s} {joined([str(int(user)) for user in case.example[0]])}, whose"
    reports = f"{'usual' if plays else 'truthful'} report{'s are' if s else ' is'}"
    return f"{who} {reports} {before},{against} answer as {after}"


class Answer(NamedTuple):
    place: int
    turn: Situation  # of that place, with her usual answers
    question: int  # an item or a bundle; for a direct bid, its coordinate
    usual: float
    answer: float


@dataclass
class Recorded:
    """It tells `lie`, and notes all that the party says in its first auction, less the blanks."""

    lie: Strategy
    said: list[Answer] = field(default_factory=list)

    def answers(self, situation: Situation) -> Floats:
        lying = situation.after(self.lie)
        turns = zip(*map(situation.seat.by_place, (situation, lying)), strict=True)
        for place, (usual, told) in enumerate(turns):
            if not usual.answers.size:
                continue
            seat = usual.seat
            questions = range(seat.rank) if seat.is_direct else usual.questions[0].tolist()
            heard = (seat.channel.allowed.clip(each.answers[0]).tolist() for each in (usual, told))
            for question, *amounts in zip(questions, *heard, strict=True):
                if question or not seat.asks_bundles:
                    self.said.append(Answer(place, usual, question, *amounts))
        return lying.answers


def advice_by_turn(view: GameView, lie: Strategy, said: Sequence[Answer], is_known: bool) -> str:
    """Return the start of a sentence that shows her largest changes. Ex post, rivals are known."""
    side, valuation = view.side, view.side.market.valuation

    def described(types: Sequence[Types]) -> str:
        if side.seat.is_direct:
            return joined([listed(own.latent[0]) for own in types])
        everything = np.ones((1, valuation.items))
        return joined([f"{valuation.value(own, everything)[0]:.4g}" for own in types])

    owned = view.types.parts if isinstance(view.types, PartyTypes) else [view.types]
    who = "With the type" if side.seat.is_direct else "Valuing all the items at"
    who += f" {described(owned[: len(side.party.members)])}"
    if isinstance(lie, Tilt):
        return f"{who}, {joined(lie.in_words())},"
    changed = [each for each in said if each.answer != each.usual]
    largest = sorted(changed, key=lambda each: -abs(each.answer - each.usual))[:_MOST_CHANGES]
    shown = [_change(side, each) for each in sorted(largest, key=said.index)]
    if len(changed) > len(shown):
        shown.append(f"and make {len(changed) - len(shown)} more, none larger")
    where, rivals = "as in this auction", list(view.rivals.values())
    if is_known and rivals:
        where = f"against rivals with {described(rivals[:_MOST_RIVALS])}"
        where += " and so on" if rivals[_MOST_RIVALS:] else ""
    return f"{who}, change answers {where} ({'; '.join(shown) or 'none is changed in it'}),"


def _change(side: Side, said: Answer) -> str:
    seat, step = side.seat.places[said.place], abs(said.answer - said.usual)
    usual, answer = (_precisely(np.array([each]), step) for each in (said.usual, said.answer))
    clauses = [f"in turn {said.turn.round + 1}"]
    if not seat.is_direct:
        items = members(said.question) if seat.asks_bundles else [said.question]
        clauses = [f"asked about item{'s' if items[1:] else ''} {joined(list(map(str, items)))}"]
    elif seat.rank > 1:
        clauses.append(f"for entry {said.question}")
    if said.turn.shown is not None:
        clauses.append(f"shown {listed(said.turn.shown[0])}")
    if isinstance(seat, FalseName):
        return ", ".join(["under a false name", *clauses, f"say {answer}"])
    if len(side.party.members) > 1:
        clauses.insert(0, f"as bidder {side.party.behind[said.place]}")
    if seat.is_direct or side.baseline is not None:
        return ", ".join([*clauses, f"say {answer} in place of {usual}"])
    return ", ".join([*clauses, f"worth {usual}", f"say {answer}"])


def _bids_of(rivals: Mapping[int, Floats], step: float, seat: Seat) -> str:
    bids = [_precisely(bid, step) for bid in list(rivals.values())[:_MOST_RIVALS]]
    if len(rivals) > len(bids):
        bids.append(f"{len(rivals) - len(bids):,} more")
    noun = "bid" if seat.archetypes is None else "report"
    return f"{noun}s of {joined(bids)}" if bids[1:] else f"a {noun} of {bids[0]}"


def _precisely(numbers: Floats, step: float) -> str:
    """With enough digits to show a change of `step`, and to tell 1.0002 from the 1 it beats."""

    def spelled(number: float) -> str:
        for digits in range(3, 10):
            rounded = float(f"{number:.{digits}g}")
            error, looks_exact = abs(rounded - number), rounded == float(f"{number:.2g}")
            if error <= 1e-9 * (abs(number) + step) or (error <= step / 50 and not looks_exact):
                break
        return f"{0.0 if abs(rounded) < 1e-9 * step else rounded:.10g}"

    return listed(numbers, spell=spelled)
