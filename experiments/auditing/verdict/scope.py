"""What a verdict covers: who lies, what they know, and which bids and types were searched."""

from collections.abc import Sequence

from rlamech.core.box import Box
from rlamech.core.market import Market
from rlamech.core.seat import Seat
from rlamech.deviations.false_names import may_take_names
from rlamech.deviations.party import Threat
from rlamech.deviations.profiles import known_of_rivals
from rlamech.distributions.marginals import TAIL_CHANCE, USUAL_TAIL_CHANCE
from rlamech.experiments.auditing.judging.inference import Inference
from rlamech.experiments.auditing.judging.judge import Findings
from rlamech.experiments.auditing.search.parties import PartyChoice
from rlamech.experiments.auditing.seating import Seating
from rlamech.experiments.auditing.verdict import trust
from rlamech.experiments.auditing.verdict.regret import Regret, worst_search
from rlamech.experiments.results.figures import BidRange, Resolution, Scope
from rlamech.experiments.results.summary import range_of_bids

_MOST_RANGES = 3  # that are spelled out


def scope_figures(
    inference: Inference,
    regret: Regret,
    play: Findings,
    seating: Seating,
    choice: PartyChoice,
    caveats: Sequence[str],
) -> Scope:
    """Return the scope, as data and in sentences. `caveats` are about the user's data."""
    market, threat = inference.market, inference.threat
    bids, resolution = _bids(market), _resolution(inference, regret)
    unseen = trust.unseen_chance(inference, regret, play)
    return Scope(
        notion=threat.notion,
        liar_knows=_liar_knows(market, threat),
        bids=bids,
        bids_stated=market.states_bids,
        max_over=_max_over(market, threat),
        independent_unit=inference.soundness.unit,
        declarations=trust.declarations(inference, regret, seating),
        seats_guessed_alike=trust.guessed_alike(seating),
        unseen_tail_chance=unseen,
        resolution=resolution,
        covered=[
            *_who_lies(market, threat, choice),
            *_covered(inference, bids),
            *_coarseness(resolution),
            *caveats,
        ],
        trusted=trust.trusted(inference, regret, seating, unseen),
        assumed=trust.assumed(market, threat),
        remarks=trust.ignored(inference, regret, seating),
        doubts=regret.doubts,
    )


def _what_she_knows(market: Market) -> str:
    return "signal" if market.has_signals else "type"


def _liar_knows(market: Market, threat: Threat) -> list[str]:
    known = _what_she_knows(market)
    partners = [f"the {known}s and questions of her partners"] if threat.coalition > 1 else []
    rivals = f"the {known_of_rivals(market) if threat.is_ex_post else 'prior'} of her rivals"
    told = ["what she has been shown"] if len(market.game.shown_range.low) else []
    if market.joint and market.joint.context and market.joint.is_public:
        told.append("the context")
    return [f"her own {known}", "her questions", *told, *partners, "the rules", rivals]


def _who_lies(market: Market, threat: Threat, choice: PartyChoice) -> list[str]:
    known = _what_she_knows(market)
    who, own, her = "one bidder lies alone", f"her own {known}", "her"
    if threat.coalition > 1:
        who = f"{threat.coalition} bidders lie together"
        own, her = f"each other's {known}s", "their"
    elif threat.identities > 1:
        who = f"one bidder lies under up to {threat.identities} names"
    opening = f"Regret is interim: {who}, knowing {own} but not {her} rivals' bids."
    if threat.is_ex_post:
        theirs = known_of_rivals(market)
        opening = (
            f"Regret is ex post: {who}, knowing {own} and {her} rivals' {theirs}, but "
            "not the mechanism's random draws. The mean is over profiles of types."
        )
    sentences = [opening]
    if threat.coalition > 1:
        sentences += _ring(market, choice)
    elif len(choice.candidates) != 1:
        sentences.append(
            "It is that of the bidder who gains most, as far as noise lets the audit tell."
        )
    if threat.identities > 1:
        sentences += _false_names(market)
    if market.game.note:
        sentences.append(market.game.note)
    return sentences


def _ring(market: Market, choice: PartyChoice) -> list[str]:
    sentences = ["They share money but not goods, so their gain is the sum of theirs."]
    if not all(utility.is_quasilinear for utility in market.utilities):
        sentences.append("Unless utility is linear in money, no split of it may please them all.")
    if (searched := len(choice.candidates)) < choice.possible:
        sentences.append(
            f"Of {choice.possible:,} rings that differ, {choice.tried:,} were tried, and "
            f"{searched} searched in full."
        )
    return sentences


def _false_names(market: Market) -> list[str]:
    sentences = [
        "Each false name that she uses adds a seat after the others, and she gets all that they "
        "win. The gain includes whatever she could gain by lying under one name."
    ]
    if not all(may_take_names(market, bidder) for bidder in range(market.bidders)):
        sentences.append("Sellers take none, since each has only one unit.")
    if market.mechanism.is_black_box and market.mechanism.counts_units is not None:
        worth = (
            "The units that her names win count as her first, her second and so on"
            if market.mechanism.counts_units
            else "Each copy of an item is worth as much as the first"
        )
        sentences.append(f"{worth}, as mechanism.counts_units says.")
    return sentences


def _resolution(inference: Inference, regret: Regret) -> Resolution | None:
    """Return the least gain that could be proved, where draws are scarce."""
    if not inference.market.is_costly or inference.threat.is_ex_post:
        return None
    search = worst_search(regret.searches, "mean")
    draws, tally = max(search.budget.judge_mean // 2, 1), search.mean_findings.tallies.get("gain")
    error = tally.standard_error if tally else None
    return Resolution(draws, inference.least_provable(draws, search.risks["mean"]), error)


def _coarseness(resolution: Resolution | None) -> list[str]:
    if resolution is None:
        return []
    error = resolution.standard_error
    return [
        f"Auctions are slow here, so there are only {resolution.draws:,} draws to judge a lie "
        f"on, and no mean gain under {resolution.least_provable:.3g} could be proved."
        + (f" The estimate of the mean has a standard error of {error:.2g}." if error else "")
    ]


def _bids(market: Market) -> list[BidRange]:
    """Return each distinct range of bids, with the bidders who have it."""
    ranges: dict[str, BidRange] = {}
    range_of = {}
    for index, seat in enumerate(market.seats):
        if seat not in range_of:
            finite, box = market.finite_bids(index), seat.accepted_reports
            distinct = None if finite is None else len(finite)
            own = BidRange([], box.low.tolist(), box.high.tolist(), distinct)
            range_of[seat] = ranges.setdefault(repr(own), own)
        range_of[seat].bidders.append(index)
    return list(ranges.values())


def _covered(inference: Inference, bids: list[BidRange]) -> list[str]:
    market = inference.market
    noun = "Bids" if market.seats[0].archetypes is None else "Latent reports"
    ranges = {range_of_bids(each.low, each.high): each.bidders[0] for each in bids[::-1]}
    listed = [f"{text} for bidder {seat}" for text, seat in ranges.items()][::-1]
    span = next(iter(ranges)) if len(ranges) == 1 else ", ".join(listed[:_MOST_RANGES])
    if len(listed) > _MOST_RANGES:
        span += ", and so on"
    sentences = [
        f"{noun} run from {span}, {_range_source(market)}.",
        *_meaning_of_max(market, inference.threat),
    ]
    sizes = sorted({each.distinct for each in bids if each.distinct})
    if market.mapping != "none" and sizes:
        count = f"{sizes[0]:,}" if len(sizes) == 1 else f"up to {sizes[-1]:,}"
        sentences.append(
            f"Each is mapped to one of {count} bids, so the verdict is not about an auction that "
            "takes bids as they come."
        )
    elif market.mapping != "none":
        sentences.append("Each is mapped to the support of the prior.")
    if (rule := market.mechanism.by_packages) and rule.has_limits:
        sentences.append("The most possible welfare is that within the limits on who may win what.")
    if market.call_size is not None:
        part = "mechanism" if inference.soundness.mechanism.unit == "call" else "strategy"
        sentences.append(
            f"One random draw may serve a whole call of your {part}, so it was called on few "
            "auctions at a time, and bounds count calls. A draw from rng for each auction would "
            "be quicker, and give narrower bounds."
        )
    return sentences


def _unbounded(market: Market) -> list[Seat]:
    return [seat for seat in dict.fromkeys(market.seats) if not seat.distribution.is_bounded]


def _range_source(market: Market) -> str:
    if market.states_bids:
        return "as [bids] states"
    if market.seats[0].archetypes is not None and any(
        seat.distribution.is_sampled for seat in set(market.seats)
    ):
        return "which reaches well beyond those of the sampled bidders"
    if any(seat.distribution.is_surveyed for seat in set(market.seats)):
        return "which is protocol.answer_max, or else twice the highest value in a sample"
    if market.joint is not None and (draws := market.joint.surveyed_draws):
        return f"the highest value in {draws:,} draws, rounded up"
    if _unbounded(market):
        return f"which a value passes with a chance of {TAIL_CHANCE:g}"
    if market.seats[0].archetypes is None and not market.seats[0].is_direct:  # answers are bids
        return "which is protocol.answer_max, or else the highest value expected in that seat"
    return "the highest value of any bidder"


def _max_over(market: Market, threat: Threat) -> str:
    if threat.is_ex_post:
        return "profiles"
    if market.joint is not None:
        return "regions"
    return "usual types" if _unbounded(market) else "types"


def _meaning_of_max(market: Market, threat: Threat) -> list[str]:
    if market.joint is not None and threat.is_ex_post:
        return ["Types are drawn together, so max regret is that of the worst profile drawn."]
    if market.joint is not None:
        known = _what_she_knows(market)
        return [
            f"{market.joint.region_note}, so max regret is the mean gain in the worst region of "
            f"{known}s that was found. A single {known} may gain more."
        ]
    if not (seats := _unbounded(market)):
        return []
    usual = Box.around([seat.prior.usual for seat in seats])
    return [
        "Values are unbounded, and max regret may be too. Its figure is for types from "
        f"{range_of_bids(usual.low.tolist(), usual.high.tolist(), 4)}, "
        f"which leaves out the rarest {USUAL_TAIL_CHANCE:.1%} of each unbounded tail. "
        "Mean regret counts them all."
    ]
