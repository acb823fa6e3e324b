"""One line of an overview for each guarantee: its status, and the sentence behind that."""

from dataclasses import dataclass, replace
from typing import Literal

from rlamech.deviations.party import Threat
from rlamech.experiments.auditing.checks import idle_seat
from rlamech.experiments.results.figures import Figures, Play
from rlamech.experiments.results.summary import (
    can_stay_out,
    deficit_phrase,
    efficiency_phrase,
    ir_phrase,
    lie_phrase,
    number,
    spelled,
    verdict_parts,
)

Status = Literal["broken", "suspected", "none found", "proved", "not tested", "measured"]


@dataclass(frozen=True)
class Finding:
    name: str
    guarantee: str  # in words
    status: Status
    headline: str  # the status, with its figure if it has one
    text: str
    lie: str | None = None
    assumes: str | None = None


def guarantee_words(threat: Threat) -> str:
    if threat.coalition > 1:
        return f"No ring of {threat.coalition} gains"
    if threat.identities > 1:
        return f"No one gains by {threat.identities} names"
    return "Strategy-proof (ex post)" if threat.is_ex_post else "Truthful on average (BIC)"


def untested(name: str, guarantee: str, reason: str) -> Finding:
    sentence = reason[0].upper() + reason[1:].removesuffix(".")
    return Finding(name, guarantee, "not tested", "not tested", f"{sentence}.")


def of_audit(name: str, figures: Figures, alone: Figures) -> Finding:
    """`alone` is the result for a lone bidder, interim."""
    return replace(_verdict(name, figures, alone), assumes=figures.assumed.get("regret"))


def _verdict(name: str, figures: Figures, alone: Figures) -> Finding:
    regret, threat = figures.regret, figures.threat
    guarantee, text = guarantee_words(threat), verdict_parts(figures)[1]
    if regret.found and idle_seat.WARNING in figures.warnings:
        return Finding(name, guarantee, "suspected", "may be broken", f"{text} See the warning.")
    if regret.found:
        lie = lie_phrase(figures.witnesses[0]) if figures.witnesses else None
        return Finding(name, guarantee, "broken", "broken", text + _beside(figures, alone), lie)
    if alone.regret.found and threat.coalition == 1:  # a ring's lie may cost a partner
        text = "This search found no lie, but she can tell the one that pays alone, interim."
        return Finding(name, guarantee, "broken", "broken", text)
    if regret.suspected or figures.doubts:
        return Finding(name, guarantee, "suspected", "may be broken", text)
    for bounded in (regret.max, regret.mean):
        if bounded.upper is not None:
            upper = spelled(bounded)[2]
            return Finding(name, guarantee, "proved", f"proved within {upper}", text)
    return Finding(name, guarantee, "none found", "none found", "That is no proof.")


def _beside(figures: Figures, alone: Figures) -> str:
    """Compare a party's gain with what one of its members could gain alone."""
    own, lone = figures.regret, alone.regret
    if figures.threat.seats == 1 or not lone.found:
        return ""
    if own.mean.lower <= lone.mean.estimate and own.max.lower <= lone.max.estimate:
        return " That is not shown to be more than one bidder gains by lying alone."
    return f" One bidder who lies alone gains {number(lone.mean.estimate)} on average."


def of_outcomes(figures: Figures) -> list[Finding]:
    """Judge individual rationality, budget balance and efficiency, under the intended play."""
    play = figures.strategic_play or figures.truthful_play
    return [_rationality(figures, play), _balance(play), _efficiency(figures, play)]


def _rationality(figures: Figures, play: Play) -> Finding:
    names, assumes = ("ir", "No one is overcharged (IR)"), figures.assumed.get("ir", "")
    if not can_stay_out(figures):
        return untested(*names, assumes)
    if not play.ir.violation_rate:
        return Finding(*names, "none found", "none found", "", assumes=assumes)
    text = f"To take part is worse than to stay out for {ir_phrase(play.ir)}."
    return Finding(*names, "broken", "broken", text, assumes=assumes)


def _balance(play: Play) -> Finding:
    names = "budget-balance", "No deficit (budget balance)"
    assumes = "The auctioneer has no costs, and no income but the payments."
    if play.budget_balance is None:
        return untested(*names, "all bidders sell, so the auctioneer is meant to pay")
    if not play.budget_balance.deficit_rate:
        return Finding(*names, "none found", "none found", "", assumes=assumes)
    text = (
        f"It pays out more than it takes {deficit_phrase(play.budget_balance)}. "
        f"Mean revenue is {number(play.revenue.estimate)}, if nobody changes her bids."
    )
    return Finding(*names, "broken", "broken", text, assumes=assumes)


def _efficiency(figures: Figures, play: Play) -> Finding:
    names, assumes = ("efficiency", "Efficiency"), figures.assumed.get("efficiency")
    if play.efficiency:
        share, _, rest = efficiency_phrase(play.efficiency).partition(" ")
        return Finding(*names, "measured", share, f"That is its share {rest}.", assumes=assumes)
    reason = "the most welfare cannot be computed here"
    if "python" in figures.scenario["mechanism"] and assumes is None:
        reason += ", unless mechanism.most_welfare states it"
    return untested(*names, reason)
