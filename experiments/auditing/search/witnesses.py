"""Lies that a person can read and check, and the curve of η against μ."""

from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from rlamech.agents.bidder import Deviation
from rlamech.agents.search.racing import Rule
from rlamech.agents.search.worst_profile import ProfileLies
from rlamech.agents.search.worst_region import RegionLie
from rlamech.agents.search.worst_rule import RuleCase
from rlamech.agents.search.worst_type import Cases
from rlamech.agents.strategies.aims import AIMS, Aim
from rlamech.agents.strategies.fixed import Imitate, Rescale
from rlamech.agents.strategies.tilts import TILTS, Tilt
from rlamech.core.arrays import Floats, Ints, finite_array
from rlamech.core.bidder_view import BidderView
from rlamech.core.interview import InterviewView
from rlamech.core.joint import SignalRegion
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.core.seat import Seat, Situation, Strategies
from rlamech.deviations.party import Party
from rlamech.deviations.party_market import PartyMarket
from rlamech.deviations.party_seat import PartySeat
from rlamech.deviations.profiles import KnownBids, Profiles
from rlamech.experiments.auditing.judging.statistics import Interval
from rlamech.experiments.auditing.search.advice import advice
from rlamech.experiments.results.summary import joined

WITNESS_KINDS = ("simplest", "worst", "example")  # in the order of a result
_MAX_LISTED_ENTRIES = 4_096
_SHARES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


def type_witness(
    market: Market,
    party: Party,
    case: Cases,
    strategies: Strategies,
    gain: Interval,
    kind: str,
    near: RegionLie | None = None,
) -> dict[str, Any]:
    """The lie is to imitate `report`. Where questions are random, `answers` are for one draw.

    With `near`, the gain is the mean over a region of signals, of which `case` is an example.
    """
    own = PartyMarket.of(market, party, strategies)
    baseline = BidderView.alone(own, 0, case.type_params, stream(0, "witness"), {}).situation()
    lying = baseline.after(Imitate(case.lies[0]))
    text = advice(own, case.type_params, baseline, lying.report[0], near)
    text += f" and gain {gain.estimate:.3g}{' on average' if near else ''}."
    return _witness(own.seat, baseline, lying, case.type_params, case.lies[0], gain, kind, text) | {
        "region": near
        and {
            "low": near.region.low.tolist(),
            "high": near.region.high.tolist(),
            "chance": near.region.chance,
            "scales": near.lie.scales.tolist(),
            "shifts": near.lie.shifts.tolist(),
        },
    }


def profile_witness(
    market: PartyMarket, case: ProfileLies, outcomes: Floats | None, gain: Interval, kind: str
) -> dict[str, Any]:
    """`outcomes` are those of a `ProfileCase`."""
    known = KnownBids(market, case.profiles)
    baseline, lying = known.situation, known.situation.after(Imitate(case.lies[0]))
    rivals = {seat: rival.report[0] for seat, rival in known.rivals.items()}
    text = advice(market, known.type_params, baseline, lying.report[0], rivals=rivals)
    text += f" and gain {gain.estimate:.3g}{' on average' if outcomes is None else ''}."
    names = ("truthful_payment", "truthful_utility", "payment", "utility")
    return _witness(
        market.seat, baseline, lying, known.type_params, case.lies[0], gain, kind, text
    ) | {
        "profile": {
            "codes": [own[0].tolist() for own in case.profiles.type_params],
            "questions": [own[0].tolist() for own in case.profiles.questions],
            "answers": [None if own is None else own[0].tolist() for own in case.profiles.answers],
            "rivals": [{"bidder": seat, "report": bid.tolist()} for seat, bid in rivals.items()],
            "outcome": None
            if outcomes is None
            else dict(zip(names, outcomes.tolist(), strict=True)),
        }
    }


def rule_witness(
    market: Market, seat: int, case: RuleCase, strategies: Strategies, gain: Interval
) -> dict[str, Any]:
    """The questions and answers are those of one auction."""
    view = InterviewView.draw(market, seat, 1, stream(0, "witness"), strategies)
    interview, bidders = view.with_types(case.type_params).play(case.lie)
    rows, answers = (part[0] for part in interview.transcript(seat))
    types, lie = bidders[seat].types, case.lie
    asked = np.flatnonzero(rows) if market.asks_bundles else np.arange(len(rows))
    whole = market.valuation.value(types, np.ones((1, market.valuation.items)))[0]
    text = f"Valuing all the items at {whole:.4g}, {joined(lie.in_words())}"
    fields = {name: part.tolist() for name, part in asdict(lie).items() if name != "weights"}
    return _common(seat, "worst", f"{text}, and gain {gain.estimate:.3g}.", gain) | {
        "type": (types.latent if market.asks_bundles else types.dense)[0].tolist(),
        "code": case.type_params[0].tolist(),
        "report": lie.weights.tolist(),
        "truthful_report": [0.0] * len(lie.weights),
        "questions": rows[asked].tolist(),
        "answers": answers[asked].tolist(),
        "truthful_answers": types.at(rows[None, asked])[0].tolist(),
        "rule": {"kind": type(lie).__name__.lower(), **fields},
    }


def _common(bidder: int, kind: str, text: str, gain: Interval) -> dict[str, Any]:
    return {
        "bidder": bidder,
        "kind": kind,
        "text": text,
        "gain": gain.estimate,
        "gain_lower": gain.lower,
        **dict.fromkeys(("party", "places", "region", "profile", "losers")),
    }


def _witness(
    seat: PartySeat,
    baseline: Situation,
    lying: Situation,
    type_params: Floats,
    report: Floats,
    gain: Interval,
    kind: str,
    text: str,
) -> dict[str, Any]:
    entries, rows = seat.places[0].entries, baseline.questions[0]
    asked = (
        np.arange(seat.rank) if seat.is_direct else np.sort(np.unique(rows, return_index=True)[1])
    )
    places = asked // seat.places[0].rank if seat.is_direct else rows[asked] // entries
    said, lied = (seat.channel.allowed.clip(each.answers)[0, asked] for each in (baseline, lying))
    types = baseline.types.dense if entries <= _MAX_LISTED_ENTRIES else baseline.types.latent
    return _common(seat.party.behind[0], kind, text, gain) | {
        "party": seat.party.stored,
        "type": types[0].tolist(),
        "code": type_params[0].tolist(),
        "report": report.tolist(),
        "truthful_report": baseline.report[0].tolist(),
        "questions": None if seat.is_direct else (rows[asked] % entries).tolist(),
        "answers": lied.tolist(),
        "truthful_answers": said.tolist(),
        "places": seat.party.stored and places.tolist(),
    }


def witness_party(witness: dict[str, Any]) -> Party:
    return Party(tuple(witness.get("party") or [witness["bidder"]]))


def witness_deviation(market: Market, witness: dict[str, Any]) -> Deviation | None:
    """A stored witness, as a lie to judge again. None if this market has no such type."""
    party = Party(tuple(map(market.require_seat, witness_party(witness).behind)))
    lie = finite_array([witness["report"]], "the witness's report", 2)
    if stored := witness.get("rule"):
        type_params = finite_array([witness["code"]], "the witness's code", 2)
        seat = market.seats[party.behind[0]]
        rule = _stored_rule(market, stored, lie[0])
        fits = rule is not None and seat.distribution.holds(type_params)
        return RuleCase(type_params, rule).deviation(party) if rule and fits else None
    market.require_fixed_questions("this witness")
    own, region = PartyMarket.of(market, party, {}), witness.get("region")
    if profile := witness.get("profile"):
        profiles = _stored_profile(own, profile)
        fits = profiles is not None and lie.shape[1] == own.seat.rank
        return ProfileLies(profiles, lie).deviation(party) if profiles and fits else None
    if market.joint is not None:
        ends = [np.array(region[key]) for key in ("low", "high", "scales", "shifts") if region]
        if region is None or any(len(part) != own.seat.rank for part in ends):
            return None
        signals = SignalRegion(party.behind, ends[0], ends[1], region["chance"])
        return Deviation(party, Rescale(*ends[2:]), region=signals)
    type_params = finite_array([witness["code"]], "the witness's code", 2)
    is_possible = own.seat.distribution.holds(type_params)
    return Cases(type_params, lie).deviation(party) if is_possible else None


def _stored_rule(market: Market, stored: dict[str, Any], weights: Floats) -> Rule | None:
    if stored.get("kind") == "tilt":
        return Tilt(weights) if market.asks_bundles and len(weights) == len(TILTS) else None
    means, deviations, forecasts = (
        finite_array(stored.get(name, []), f"the witness's {name}", axes)
        for name, axes in (("means", 1), ("deviations", 1), ("forecasts", 3))
    )
    fits = len(means) == len(deviations) == market.valuation.items and len(weights) == len(AIMS)
    fits &= market.is_adaptive and not market.asks_bundles and forecasts.shape[1:] == (2, 4)
    return Aim(weights, means, deviations, forecasts) if fits else None


def _stored_profile(market: PartyMarket, profile: dict[str, Any]) -> Profiles | None:
    """Its questions stand where this market could have asked them. Otherwise it asks its own.

    The rivals' answers stand with their questions.
    """
    codes = [finite_array([own], "the witness's codes", 2) for own in profile["codes"]]
    seats, questions = market.real.seats, Profiles.draw(market, 1, stream(0, "witness")).questions
    if len(codes) != len(seats) or not all(
        seat.distribution.holds(own) for seat, own in zip(seats, codes, strict=True)
    ):
        return None

    def asked(seat: Seat, drawn: Ints, stored: list[int]) -> Ints:
        fits = len(stored) == drawn.shape[1] and all(0 <= row < seat.entries for row in stored)
        return np.array([stored], dtype=np.int64) if fits and seat.protocol.uniform_count else drawn

    stored: list[list[int]] = [*profile["questions"], *[[]] * len(questions)]
    questions = list(map(asked, market.table.seats, questions, stored))
    answers: list[Floats | None] = [None] * len(seats)
    for index, given in enumerate((profile.get("answers") or [])[: len(seats)]):
        is_same = questions[index][0].tolist() == stored[index]
        if given and is_same and len(given) == seats[index].protocol.queries:
            answers[index] = np.array([given], dtype=np.float64)
    return Profiles(codes, questions, answers)


def regret_curve(halves: Floats) -> list[dict[str, float]]:
    """The gain η that a share μ of types exceeds, from two independent means for each type.

    Types are ranked by one mean and scored by the other, so noise alone makes no regret.
    """
    ranked = np.mean(
        [halves[1 - half][np.argsort(-halves[half], kind="stable")] for half in (0, 1)], 0
    )
    falling = np.maximum(isotonic_regression(ranked, increasing=False).x, 0.0)
    shares = [share for share in _SHARES if share * len(falling) >= 2]
    return [{"mu": share, "eta": float(falling[int(share * len(falling))])} for share in shares]
