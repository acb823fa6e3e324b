"""Who lies in an audit, and what they know, in sentences for its scope."""

from rlamech.core.market import Market
from rlamech.deviations.false_names import may_take_names
from rlamech.deviations.threat import Threat
from rlamech.experiments.auditing.search.parties import PartyChoice


def what_she_knows(market: Market) -> str:
    return "signal" if market.has_signals else "type"


def liar_knows(market: Market, threat: Threat) -> list[str]:
    known = what_she_knows(market)
    return [
        f"her own {known}",
        "her questions",
        *[f"the {known}s and questions of her partners"] * (threat.coalition > 1),
        "the rules",
        "the bids of her rivals" if threat.is_ex_post else "the prior of her rivals",
    ]


def who_lies(market: Market, threat: Threat, choice: PartyChoice) -> list[str]:
    known = what_she_knows(market)
    who, own, her = "one bidder lies alone", f"her own {known}", "her"
    if threat.coalition > 1:
        who, own, her = (
            f"{threat.coalition} bidders lie together",
            f"each other's {known}s",
            "their",
        )
    elif threat.identities > 1:
        who = f"one bidder lies under up to {threat.identities} names"
    opening = f"Regret is interim: {who}, knowing {own} but not {her} rivals' bids."
    if threat.is_ex_post:
        opening = (
            f"Regret is ex post: {who}, knowing {own} and {her} rivals' bids, but not the "
            "mechanism's random draws. The mean is over profiles of types."
        )
    return [
        opening,
        *_worst_seat(threat, choice),
        *_ring(market, threat, choice),
        *_false_names(market, threat),
        *filter(None, [market.game.note]),
    ]


def _worst_seat(threat: Threat, choice: PartyChoice) -> list[str]:
    if threat.coalition > 1 or len(choice.candidates) == 1:
        return []
    return ["It is that of the bidder who gains most, as far as noise lets the audit tell."]


def _ring(market: Market, threat: Threat, choice: PartyChoice) -> list[str]:
    if threat.coalition == 1:
        return []
    sentences = ["They share money but not goods, so their gain is the sum of theirs."]
    if not all(utility.is_quasilinear for utility in market.utilities):
        sentences.append("Unless utility is linear in money, no split of it may please them all.")
    if (searched := len(choice.candidates)) < choice.possible:
        sentences.append(
            f"Of {choice.possible:,} rings that differ, {choice.tried:,} were tried, and "
            f"{searched} searched in full."
        )
    return sentences


def _false_names(market: Market, threat: Threat) -> list[str]:
    if threat.identities == 1:
        return []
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
