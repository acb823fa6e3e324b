"""A witness is a lie that a person can read and check, and that `replay` can tell again."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from rlamech.agents.bidder import Case, Deviation
from rlamech.agents.search.rules import Rule
from rlamech.agents.strategies.aims import AIM_WEIGHTS, Aim
from rlamech.agents.strategies.tilts import TILTS, Tilt
from rlamech.core.arrays import Floats, Ints, finite_array
from rlamech.core.errors import InputError
from rlamech.core.joint import SignalRegion
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.core.seat import Seat, Strategy
from rlamech.deviations.bidder_view import BidderView
from rlamech.deviations.fixed import Imitate, Rescale
from rlamech.deviations.needs import BUNDLES, BY_TURN, CONTESTED_ITEMS, REPORTS, require
from rlamech.deviations.party import Party
from rlamech.deviations.profiles import (
    ChangeEach,
    Known,
    KnownBids,
    KnownTypes,
    Profiles,
    known_profiles,
    point_size,
)
from rlamech.deviations.side import Side
from rlamech.deviations.view import GameView
from rlamech.experiments.auditing.search.advice import Recorded, advice, advice_by_turn
from rlamech.experiments.auditing.search.episodes import advice_by_example, example_episodes
from rlamech.experiments.results.figures import (
    Interval,
    ProfileOutcome,
    Rival,
    Witness,
    WitnessProfile,
    WitnessRegion,
)
from rlamech.io.records import are_storable, from_plain, to_plain

WITNESS_KINDS = ("simplest", "worst", "example")  # in the order of a result
_MAX_LISTED_ENTRIES = 4_096


def witness_of(side: Side, case: Case, kind: str, gain: Interval) -> Witness:
    """Where questions are random or adaptive, `answers` are those of one auction.

    With a `region`, the gain is the mean over those signals, of which the type is an example.
    """
    region, profiles = case.deviation.region, case.deviation.profiles
    known = None if profiles is None else known_profiles(side, profiles)
    told = (_as_answers if case.report is None else _as_report)(side, case, known)
    is_average = region is not None or (known is not None and case.outcomes is None)
    text = f"{told.pop('text')} and gain {gain.estimate:.3g}{' on average' if is_average else ''}."
    return Witness(
        bidder=side.party.behind[0],
        party=side.party.stored,
        kind=kind,
        text=text,
        gain=gain.estimate,
        gain_lower=gain.lower,
        region=None if region is None else _region(region, case.deviation.strategy),
        profile=None if known is None else _profile(known, case.outcomes),
        **told,
    )


def _region(region: SignalRegion, lie: Strategy) -> WitnessRegion:
    line = (lie.scales.tolist(), lie.shifts.tolist()) if isinstance(lie, Rescale) else ([], [])
    return WitnessRegion(region.low.tolist(), region.high.tolist(), region.chance, *line)


def _profile(known: Known, outcomes: Floats | None) -> WitnessProfile:
    profiles = known.profiles
    return WitnessProfile(
        codes=[own[0].tolist() for own in profiles.type_params],
        questions=[own[0].tolist() for own in profiles.questions],
        answers=[None if own is None else own[0].tolist() for own in profiles.answers],
        rivals=[Rival(index, own[0].tolist()) for index, own in known.rivals.items()],
        outcome=None if outcomes is None else ProfileOutcome(*outcomes.tolist()),
    )


def _as_report(side: Side, case: Case, known: Known | None) -> dict[str, Any]:
    """The lie is to imitate a report."""
    assert case.point is not None
    if isinstance(known, KnownBids):
        usual, rivals = known.situation, {i: own[0] for i, own in known.rivals.items()}
    else:
        usual, rivals = BidderView.alone(side, case.example, stream(0, "witness")).situation(), None
    seat, lying = side.seat, usual.after(Imitate(case.point))
    entries, rows = seat.places[0].entries, usual.questions[0]
    asked = (
        np.arange(seat.rank) if seat.is_direct else np.sort(np.unique(rows, return_index=True)[1])
    )
    places = asked // seat.places[0].rank if seat.is_direct else rows[asked] // entries
    said, lied = (seat.channel.allowed.clip(each.answers)[0, asked] for each in (usual, lying))
    types = usual.types.dense if entries <= _MAX_LISTED_ENTRIES else usual.types.latent
    return {
        "text": advice(side, case, usual, lying.report[0], rivals),
        "type": types[0].tolist(),
        "code": case.example[0].tolist(),
        "report": case.point.tolist(),
        "truthful_report": usual.report[0].tolist(),
        "questions": None if seat.is_direct else (rows[asked] % entries).tolist(),
        "answers": lied.tolist(),
        "truthful_answers": said.tolist(),
        "places": side.party.stored and places.tolist(),
    }


def _as_answers(side: Side, case: Case, known: Known | None) -> dict[str, Any]:
    """The lie is a strategy, which is stored as the `rule`."""
    seat, lie, rng = side.seat, case.deviation.strategy, stream(0, "witness")
    if isinstance(known, KnownTypes):
        view = known.view(slice(None), rng)
    else:
        view = GameView.draw(replace(side, held_region=case.deviation.region), 1, rng)
        view = view if case.deviation.region else view.with_types(case.example)
    view.play(recorded := Recorded(lie))
    said = recorded.said
    answers, truths = [each.answer for each in said], [each.usual for each in said]
    rule: dict[str, Any] = {"kind": type(lie).__name__.lower()}
    report, truthful_report = answers, truths
    if isinstance(lie, Rule):
        rule |= {name: part.tolist() for name, part in asdict(lie).items()}
        report, truthful_report = rule.pop("weights"), [0.0] * len(lie.weights)
    elif are_storable([lie]):
        rule["strategy"] = to_plain(lie)
    episodes = example_episodes(side, case.deviation) if BY_TURN.is_met(side) and not known else []
    if episodes:
        text = advice_by_example(side, case.deviation, episodes[0])
    else:
        text = advice_by_turn(view, lie, said, is_known=known is not None)
    return {
        "text": text,
        "episodes": episodes,
        "type": (view.types.latent if seat.asks_bundles else view.types.dense)[0].tolist(),
        "code": view.type_params[0].tolist(),
        "report": report,
        "truthful_report": truthful_report,
        "questions": None if seat.is_direct else [each.question for each in said],
        "answers": answers,
        "truthful_answers": truths,
        "places": side.party.stored and [each.place for each in said],
        "rule": rule,
    }


def witness_deviation(market: Market, witness: Witness) -> Deviation | None:
    """Return a stored witness as a lie to judge again. None if this market has no such type."""
    party = Party(tuple(map(market.require_seat, witness.liars.behind)))
    side, region = Side.of(market, party, {}), witness.region
    if witness.rule:
        lie = _stored_rule(side, witness)
    else:
        require(side, "this witness", REPORTS)
        lie = _stored_report(side, witness)
    if lie is None:
        return None
    if profile := witness.profile:
        profiles = _stored_profile(side, profile)
        return Deviation(party, lie, profiles=profiles) if profiles else None
    if market.joint is not None:
        size = side.seat.distribution.signal_size
        if region is None or {len(region.low), len(region.high)} != {size}:
            return None
        ends = np.array([region.low, region.high])
        return Deviation(
            party, lie, region=SignalRegion(party.behind, ends[0], ends[1], region.chance)
        )
    type_params = finite_array([witness.code], "the witness's code", 2)
    return Deviation(party, lie, type_params) if side.seat.distribution.holds(type_params) else None


def _stored_report(side: Side, witness: Witness) -> Strategy | None:
    report = finite_array(witness.report, "the witness's report", 1)
    if side.market.joint is None or not (region := witness.region):
        return Imitate(report) if len(report) == side.seat.rank else None
    scales, shifts = np.array(region.scales), np.array(region.shifts)
    return Rescale(scales, shifts) if len(scales) == len(shifts) == side.seat.rank else None


def _stored_rule(side: Side, witness: Witness) -> Strategy | None:
    stored = witness.rule or {}
    if "strategy" in stored:
        lie = from_plain(stored["strategy"])
        if isinstance(lie, ChangeEach) and lie.changes.shape != (1, point_size(side)):
            return None
        return lie
    if stored.get("kind") not in ("tilt", "aim"):
        raise InputError("this witness is a strategy of your own class, which is not stored")
    weights = finite_array(witness.report, "the witness's report", 1)
    if stored["kind"] == "tilt":
        return Tilt(weights) if BUNDLES.is_met(side) and len(weights) == len(TILTS) else None
    means, deviations, forecasts = (
        finite_array(stored.get(name, []), f"the witness's {name}", axes)
        for name, axes in (("means", 1), ("deviations", 1), ("forecasts", 3))
    )
    fits = (
        len(means) == len(deviations) == side.market.valuation.items and len(weights) == AIM_WEIGHTS
    )
    fits &= CONTESTED_ITEMS.is_met(side) and forecasts.shape[1:] == (2, 4)
    return Aim(weights, means, deviations, forecasts) if fits else None


def _stored_profile(side: Side, profile: WitnessProfile) -> Profiles | None:
    """Its questions stand where this market could have asked them. Otherwise it asks its own.

    The rivals' answers stand with their questions.
    """
    codes = [finite_array([own], "the witness's codes", 2) for own in profile.codes]
    seats, questions = side.real.seats, Profiles.draw(side, 1, stream(0, "witness")).questions
    if len(codes) != len(seats) or not all(
        seat.distribution.holds(own) for seat, own in zip(seats, codes, strict=True)
    ):
        return None

    def asked(seat: Seat, drawn: Ints, stored: list[int]) -> Ints:
        fits = len(stored) == drawn.shape[1] and all(0 <= row < seat.entries for row in stored)
        return np.array([stored], dtype=np.int64) if fits and seat.protocol.uniform_count else drawn

    stored: list[list[int]] = [*profile.questions, *[[]] * len(questions)]
    questions = list(map(asked, side.market.seats, questions, stored))
    answers: list[Floats | None] = [None] * len(seats)
    for index, given in enumerate(profile.answers[: len(seats)]):
        is_same = questions[index][0].tolist() == stored[index]
        if given and is_same and len(given) == seats[index].protocol.queries:
            answers[index] = np.array([given], dtype=np.float64)
    return Profiles(codes, questions, answers)
