"""Signs that the range of bids, and not the mechanism, is what limits a verdict."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.region import Region
from rlamech.agents.search.racing import race
from rlamech.core.arrays import Floats, Ints
from rlamech.core.box import Box
from rlamech.core.errors import InputError, RunError
from rlamech.core.market import Market
from rlamech.core.seat import Seat, Situation
from rlamech.deviations.bidder_view import BidderView
from rlamech.deviations.interim import spread_around_zero
from rlamech.deviations.party_seats import player_of
from rlamech.deviations.side import Side
from rlamech.experiments.auditing.checks.tails import PaymentWatch
from rlamech.experiments.auditing.judging.inference import Inference
from rlamech.experiments.auditing.judging.judge import Findings
from rlamech.experiments.auditing.judging.soundness import MOSTLY
from rlamech.experiments.results.figures import Witness
from rlamech.experiments.results.summary import listed, range_of_bids
from rlamech.mechanisms.custom import CustomMechanism
from rlamech.scenario.strategies import AS_STRATEGY, UserStrategy

LEAST_PROBE = 600  # auctions
# How far out a probe goes, in widths of the range. They run apart, since code may fail on some.
_NEAR, _FAR, _BELOW = (1e-3, 1.0), (1.0, 100.0), (-1e-3, -10.0)
_RISK = 1e-3
_VALUED = 500  # types
_LIKE = 0.2  # of her range


@dataclass(frozen=True, eq=False)
class OutsideLie:
    seat: int
    truth: Floats
    bid: Floats
    over_truth: Findings
    over_edge: Findings  # over the nearest bid that is accepted


def lies_beyond(arena: Arena) -> tuple[list[OutsideLie], int]:
    """Return the best lie beyond the range in each direction, judged afresh; and the auctions."""
    mechanism, rng = arena.market.mechanism, arena.rng
    assert isinstance(mechanism, CustomMechanism)
    # What is declared about payments holds only within the range.
    undeclared = replace(arena.market, mechanism=replace(mechanism, payment_range=None))
    watch, lies = PaymentWatch(undeclared, [np.inf]), []
    side = Side.of(watch.watching(), arena.side.party, arena.side.strategies)
    for reach, share in ((_NEAR, 0.5), (_FAR, 0.25), (_BELOW, 0.25)):
        # A mechanism that fails on a bid does not accept it.
        with suppress(InputError, RunError), np.errstate(all="ignore"):
            lies += _probe(side, reach, int(share * arena.budget) // 3, rng)
    return lies, watch.auctions


def _probe(
    side: Side, reach: tuple[float, float], draws: int, rng: np.random.Generator
) -> list[OutsideLie]:
    count = int(np.clip(draws // 4 // 16, 2, 1_024))
    type_params, truths, bids = _candidates(side, reach, count, rng)
    market = side.market

    def score(racing: Ints, _: int) -> Floats:
        size = min(draws // 4 // len(racing), market.batch_size)
        view, scores = BidderView.draw(side, size, rng, spread=True), np.empty(len(racing))
        for part, tiled in view.for_each(len(racing)):
            rows = np.repeat(racing[part], len(view))
            gains, _spread = _gains(tiled, type_params[rows], truths[rows], bids[rows])
            scores[part] = gains.reshape(2, -1, len(view)).mean(axis=2).min(axis=0)
        return scores

    racing = np.arange(count)
    for keep in (max(count // 8, 1), 1):
        racing, scores = race(racing, 1, score, partial(min, keep))
        if scores[0] <= 0:
            return []
    found = [Findings.none(), Findings.none()]
    for size in market.batches(draws // 2):
        rows = np.repeat(racing, size)
        view = BidderView.draw(side, size, rng)
        gains, spread = _gains(view, type_params[rows], truths[rows], bids[rows])
        by_calls = replace(market, call_size=view.call_size)
        for place, gain in enumerate(gains):
            found[place] += Findings.of(by_calls, size, {"gain": gain}, payment=spread, stake=0)
    return [OutsideLie(side.places[0], truths[racing[0]], bids[racing[0]], *found)]


def _candidates(
    side: Side, reach: tuple[float, float], count: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Types, their baseline reports, and those with one coordinate or all moved outside."""
    seat, (nearest, furthest) = side.seat, reach
    type_params = seat.distribution.sample(rng, count)
    truths = BidderView.alone(side, type_params, rng).situation().report
    shares = rng.random((count, 1))
    even = nearest + shares * (furthest - nearest)
    geometric = nearest * (furthest / nearest) ** shares
    steps = np.where(rng.random((count, 1)) < 0.5, even, geometric) * seat.accepted_reports.scale
    outside = (seat.accepted_reports.high if nearest > 0 else seat.accepted_reports.low) + steps
    is_moved = np.arange(seat.rank) == rng.integers(seat.rank, size=(count, 1))
    return (
        type_params,
        truths,
        np.where(is_moved | (rng.random((count, 1)) < 0.2), outside, truths),
    )


def _gains(
    view: BidderView, type_params: Floats, truths: Floats, bids: Floats
) -> tuple[Floats, float]:
    """The gains of `bids` over the truth and over the edge, and the spread of payments."""
    seat = view.side.seat
    if view.side.market.joint is None:
        view = view.with_types(type_params)
    else:  # she cannot be given that type, so whoever has a signal like it tells its lie
        example, own = seat.distribution.types(type_params).latent, view.situation()
        gaps = np.abs(own.types.latent - example) / seat.own_reports.scale
        lies = (gaps[:, :2] < _LIKE).all(axis=1, keepdims=True) & (bids != truths)
        truths, bids = own.report, np.where(lies, bids, own.report)
    settled = [view.settle(reports) for reports in (bids, truths, seat.accepted_reports.clip(bids))]
    lie, *others = (each.utilities for each in settled)
    return lie - np.array(others), spread_around_zero(*(each.payments for each in settled))


def beyond_warnings(lies: Sequence[OutsideLie], inference: Inference) -> list[str]:
    """At most one for bids above the range, and one for bids below it."""
    inference, warnings = replace(inference, caps=inference.caps[-1:], declared_loss=None), {}
    for lie in sorted(lies, key=lambda lie: lie.over_truth.tallies["gain"].mean):
        gains = [inference.regret(found, _RISK) for found in (lie.over_truth, lie.over_edge)]
        if all(gain.lower > 0 for gain in gains):
            box = inference.market.seats[lie.seat].accepted_reports
            key = "high" if (lie.bid > box.high).any() else "low"
            near = "" if inference.market.joint is None else "signals near "
            warnings[key] = (
                f"Warning: a lie pays outside the range of bids, which is {_range(box)}. "
                f"Bidder {lie.seat} gains {gains[0].estimate:.3g} by bidding {listed(lie.bid)} in "
                f"place of {near}{listed(lie.truth)}. That is not counted as regret. If such bids "
                f"are accepted, set bids.{key} to cover them."
            )
    return list(warnings.values())


def edge_warnings(market: Market, witnesses: Sequence[Witness]) -> list[str]:
    """A bid of 0 is not taken for an edge: it is to stay out, which needs no wider range."""
    if market.mapping != "none":
        return []
    for witness in (each for each in witnesses if not each.rule):
        seat = player_of(market.seats, witness.liars)
        region = Region.of(seat)
        lie, truth = (
            region.shares(np.array(each)) for each in (witness.report, witness.truthful_report)
        )
        is_moved = np.abs(lie - truth) > 0.005
        if witness.party:  # nor is the highest ask, by which a seller in a party stays out
            is_moved &= np.repeat(
                [not each.utility.is_seller for each in seat.places], seat.places[0].rank
            )
        ends = {"high": lie > 0.998, "low": (lie < 0.002) & (seat.accepted_reports.low != 0)}
        for key in (key for key, is_at_end in ends.items() if (is_at_end & is_moved).any()):
            return [
                f"Warning: a best lie of bidder {witness.bidder} sits on the edge of the range "
                f"of bids, which is {_range(seat.places[0].accepted_reports)}. If the mechanism "
                f"accepts more, set bids.{key}: regret may then be higher."
            ]
    return []


def clipping_warnings(arena: Arena, seats: Sequence[int]) -> list[str]:
    """Warn if the bids which `seats` mean to make are clipped. It runs no auction."""
    market, rng, warnings = arena.market, arena.rng, dict[str, str]()
    for index in seats:
        seat = market.seats[index]
        type_params = seat.distribution.sample(rng, min(market.batch_size, 4_096))
        truthful = BidderView.alone(Side.of(market, index, {}), type_params, rng).situation()
        # A protocol clips some truthful reports by design, as part of its estimate.
        usual = _excess(seat, truthful)
        is_stated = market.states_bids or seat.intended is not None
        shares = {"truthful": is_stated and seat.is_direct and (usual > 1e-9).mean()}
        play = arena.side.strategies.get(index)
        if (
            play is not None and getattr(play, "learner", None) != "self-play"
        ):  # which learned the ends
            played = truthful.after(play)
            shares["played"] = (_excess(seat, played) > usual + 1e-9).mean()
        for kind in (kind for kind, share in shares.items() if share):
            whose = "truthful bids" if kind == "truthful" else "bids under the given strategy"
            is_bare = kind == "played" and type(arena.side.strategies[index]) is UserStrategy
            warnings.setdefault(
                kind,
                f"Warning: {100 * shares[kind]:.3g}% of bidder {index}'s {whose} are clipped "
                f"to the range, which is {_range(seat.accepted_reports)}. The figures are for "
                "the clipped bids. If the mechanism accepts more, set [bids]."
                + (f" {AS_STRATEGY}" if is_bare and shares[kind] > MOSTLY else ""),
            )
    return list(warnings.values())


def high_value_warnings(arena: Arena, seats: Sequence[int]) -> list[str]:
    """Warn if bidders who are drawn from a population cannot state their values."""
    market, rng = arena.market, arena.rng
    everything = np.full((_VALUED, 1), 2**market.valuation.items - 1)
    for index in seats:
        seat = market.seats[index]
        values = seat.distribution.sample_values(rng, _VALUED)
        top = seat.channel.allowed.high[0]
        if share := (values.at(everything) > top).mean():
            return [
                f"Warning: {share:.1%} of bidder {index}'s types value all the items at more "
                f"than {top:.4g}, which is the highest answer. The figures are for clipped "
                "answers. If higher ones are accepted, raise protocol.answer_max."
            ]
    return []


def _excess(seat: Seat, situation: Situation) -> Floats:
    """How far outside the range each bidder's answers would put her, if they were not clipped."""
    rows, answers = situation.questions, situation.answers
    reports = (
        answers
        if seat.is_direct
        else seat.protocol.recover(rows, seat.protocol.asked_once(rows, answers))
    )
    return seat.accepted_reports.outside(reports).max(axis=1)


def _range(box: Box) -> str:
    return range_of_bids(box.low.tolist(), box.high.tolist())
