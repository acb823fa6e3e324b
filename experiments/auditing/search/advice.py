"""A lie in words: who tells it, and what they should say."""

from collections.abc import Mapping

import numpy as np

from rlamech.agents.search.worst_region import RegionLie
from rlamech.core.arrays import Floats
from rlamech.core.seat import Seat, Situation
from rlamech.deviations.false_names import FalseName
from rlamech.deviations.party_market import PartyMarket
from rlamech.experiments.results.summary import joined, listed

_MOST_RIVALS = 6  # whose bids are spelled out


def advice(
    market: PartyMarket,
    type_params: Floats,
    baseline: Situation,
    lie: Floats,
    near: RegionLie | None = None,
    rivals: Mapping[int, Floats] | None = None,
) -> str:
    """The start of a sentence, which the gain completes. `rivals` are their bids, if known."""
    seat, usual = market.seat, baseline.report[0]
    party, first, plays = seat.party, seat.places[0], not seat.is_truthful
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
    s = "s" * (len(party.members) > 1)
    a = "" if s else "a "
    if near is not None:
        width = float((near.region.high - near.region.low).max())
        low, high = (by_member(end, 10 * width) for end in (near.region.low, near.region.high))
        where = f"of {low}" if low == high else f"from {low} to {high}"
        noun = "signal" if market.has_signals else "type"
        return f"With {a}{noun}{s} {where}, change {a}report{s} such as {before} to {after}"
    against = "" if not rivals else f" against {_bids_of(rivals, step, first)},"
    if first.is_direct and first.archetypes is None:
        utilities = seat.utility.members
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
        return f"{has} {values},{against} answer {after}" + f" in place of {before}" * plays
    who = f"With {a}type{s} whose"
    if seat.distribution.is_held_out:
        who = f"As held-out user{s} {joined([str(int(user)) for user in type_params[0]])}, whose"
    reports = f"{'usual' if plays else 'truthful'} report{'s are' if s else ' is'}"
    return f"{who} {reports} {before},{against} answer as {after}"


def _bids_of(rivals: Mapping[int, Floats], step: float, seat: Seat) -> str:
    bids = [_precisely(bid, step) for bid in list(rivals.values())[:_MOST_RIVALS]]
    bids += [f"{len(rivals) - len(bids):,} more"] * (len(rivals) > len(bids))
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
