"""From the market of one auction to that of an episode: [repeat], [context] and attendance."""

import math
from dataclasses import replace

from rlamech.core.errors import InputError
from rlamech.core.joint import JointDistribution
from rlamech.core.market import Market
from rlamech.core.seat import Seat
from rlamech.distributions.episodes import EpisodeDistribution, EpisodeDraw
from rlamech.games.repeated import Discounted, Repeated
from rlamech.games.sealed import SealedInContext
from rlamech.games.survey import survey
from rlamech.io.keys import one_each
from rlamech.scenario.seat_builder import SeatBuilder
from rlamech.scenario.sections import RepeatSection, ScenarioKeys

_SHOWN = {
    "outcome": "her own allocation and payment",
    "price": "her own allocation and payment, and the highest payment",
    "bids": "her own allocation and payment, the highest payment, and all bids",
}


def over_time(market: Market, builder: SeatBuilder) -> Market:
    """Return `market` itself, if it is one sealed auction or adaptive questions."""
    keys, context = builder.keys, builder.sources.context
    game, repeat, bids_are_types = market.game, keys.repeat, market.seats[0].protocol.bids_are_types
    if repeat is not None:
        if not game.has_reports:
            raise InputError("[repeat] needs a sealed auction, and this one has rounds of its own")
        game = Repeated(repeat.rounds, repeat.shows, repeat.discount)
    elif game.has_reports and (context or keys.has_absences or not bids_are_types):
        game = SealedInContext()
        game.takes_false_names = bids_are_types
    if game.has_reports or not market.seats[0].protocol.is_by_report:
        return market
    game.note = " ".join(filter(None, _who_sees_what(market, keys, context, game.note)))
    has_one_round = market.game.has_reports and bids_are_types and context is None
    one_round = (market.setting, market.game) if has_one_round else None
    market = replace(market, game=game, one_round=one_round)
    market = replace(market, setting=replace(market.setting, seats=_seats(market, keys, context)))
    game.turns, game.shown_range = builder.apart(survey, market)
    return replace(market)  # with nothing cached from before the survey


def _seats(market: Market, keys: ScenarioKeys, context: JointDistribution | None) -> list[Seat]:
    repeat, seats = keys.repeat or RepeatSection(rounds=1), market.seats
    is_fresh, draw = repeat.values == "fresh" and repeat.rounds > 1, None
    if context is not None or is_fresh:
        draw = EpisodeDraw(
            [seat.distribution for seat in seats],
            [seat.prior.box for seat in seats],
            context,
            keys.context.public if keys.context else context is not None,
            repeat.rounds,
            is_fresh,
        )
    budgets = one_each(repeat.budget, len(seats), "repeat.budget").tolist()
    has_sellers = any(utility.is_seller for utility in market.utilities)
    if min(budgets) < math.inf and (has_sellers or seats[0].rank != len(seats[0].prior.box.low)):
        raise InputError("repeat.budget needs buyers whose bids are values, which it can cap")
    if min(budgets) < math.inf and keys.decline:
        raise InputError("repeat.budget does not go with decline: the seller could not keep count")

    alike: dict[tuple[Seat, float], Seat] = {}
    for index, (seat, budget) in enumerate(zip(seats, budgets, strict=True)):
        if (seat, budget) not in alike:
            utility = Discounted(seat.utility.valuation, seat.utility, market.game.weights)
            alike[seat, budget] = replace(
                seat,
                distribution=EpisodeDistribution(draw, index) if draw else seat.distribution,
                utility=utility if keys.repeat else seat.utility,
                attendance=keys.prior[index % len(keys.prior)].attendance if keys.prior else 1.0,
                budget=budget,
            )
    return [alike[pair] for pair in zip(seats, budgets, strict=True)]


def _who_sees_what(
    market: Market, keys: ScenarioKeys, context: JointDistribution | None, note: str
) -> list[str]:
    sentences, repeat = [note], keys.repeat
    if market.mechanism.has_rounds:
        shown = market.mechanism.shows
        sentences = [f"Between rounds she is shown {shown}, and a lie may use all of that."]
    if repeat is not None:
        values = "stay the same" if repeat.values == "fixed" else "are new, and unseen until then"
        has_budget = repeat.budget != math.inf
        sentences = [
            f"The auction is run {repeat.rounds:,} times. In each, her values {values}.",
            f"After each she is shown {_SHOWN[repeat.shows]}, and a lie may use all of that.",
            "Her bids are capped at the money that she has left, which she sees." * has_budget,
            "Regret, revenue and welfare are sums over the rounds"
            + (f", discounted by {repeat.discount:g} a round." if repeat.discount < 1 else "."),
        ]
    if keys.context is not None:
        seen = "All see it before they bid" if keys.context.public else "No bidder sees it"
        sentences.append(f"Each auction has a context, which no one can misreport. {seen}.")
    elif context is not None:
        sentences.append("Before they bid, all see how many came, and the log's named columns.")
    if keys.has_absences:
        sentences.append(
            "Regret is that of a bidder who came, and is not told who else did. One who does not "
            "come bids 0, or asks too much, and gets and pays nothing."
        )
    if market.seats[0].intended is not None:
        sentences.append("To be truthful is to play as bids.truthful does.")
    is_listed = any(seat.distribution.is_held_out for seat in market.seats)
    if is_listed and (keys.context or (repeat and repeat.values == "fresh")):
        sentences.append("A gain is against the list of held-out users, and not against strangers.")
    return sentences
