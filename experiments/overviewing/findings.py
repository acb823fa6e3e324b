"""One line of an overview for each guarantee: its status, and the sentence behind that."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from rlamech.deviations.threat import Threat
from rlamech.experiments.auditing.checks import idle_seat
from rlamech.experiments.results.summary import (
    can_stay_out,
    deficit_phrase,
    efficiency_phrase,
    ir_phrase,
    lie_phrase,
    number,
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


def of_audit(name: str, figures: dict[str, Any], alone: dict[str, Any]) -> Finding:
    """`alone` is the result for a lone bidder, interim."""
    return replace(_verdict(name, figures, alone), assumes=figures["scope"]["assumed"]["regret"])


def _verdict(name: str, figures: dict[str, Any], alone: dict[str, Any]) -> Finding:
    regret, threat = figures["regret"], Threat.of_result(figures)
    guarantee, text = guarantee_words(threat), verdict_parts(figures)[1]
    if regret["found"] and idle_seat.WARNING in figures["warnings"]:
        return Finding(name, guarantee, "suspected", "may be broken", f"{text} See the warning.")
    if regret["found"]:
        lie = lie_phrase(figures["witnesses"][0]) if figures["witnesses"] else None
        return Finding(name, guarantee, "broken", "broken", text + _beside(figures, alone), lie)
    if alone["regret"]["found"] and threat.coalition == 1:  # a ring's lie may cost a partner
        text = "This search found no lie, but she can tell the one that pays alone, interim."
        return Finding(name, guarantee, "broken", "broken", text)
    if regret["suspected"] or figures["scope"]["doubts"]:
        return Finding(name, guarantee, "suspected", "may be broken", text)
    for statistic in ("max", "mean"):
        if (upper := regret[statistic]["upper"]) is not None:
            return Finding(name, guarantee, "proved", f"proved within {number(upper)}", text)
    return Finding(name, guarantee, "none found", "none found", "That is no proof.")


def _beside(figures: dict[str, Any], alone: dict[str, Any]) -> str:
    """What one of a party's members could gain alone is no fault of its own."""
    own, lone = figures["regret"], alone["regret"]
    if Threat.of_result(figures).seats == 1 or not lone["found"]:
        return ""
    if all(own[name]["lower"] <= lone[name]["estimate"] for name in ("mean", "max")):
        return " That is not shown to be more than one bidder gains by lying alone."
    return f" One bidder who lies alone gains {number(lone['mean']['estimate'])} on average."


def of_outcomes(figures: dict[str, Any]) -> list[Finding]:
    """Individual rationality, budget balance and efficiency, when bidders play as they should."""
    play = figures["strategic_play"] or figures
    assumed = figures["scope"]["assumed"]
    rational = Finding(
        "ir", "No one is overcharged (IR)", "none found", "none found", "", assumes=assumed["ir"]
    )
    if not can_stay_out(figures):
        rational = untested(rational.name, rational.guarantee, assumed["ir"])
    elif play["ir"]["violation_rate"]:
        text = f"To take part is worse than to stay out for {ir_phrase(play['ir'])}."
        rational = replace(rational, status="broken", headline="broken", text=text)

    balanced = Finding(
        "budget-balance",
        "No deficit (budget balance)",
        "none found",
        "none found",
        "",
        assumes="The auctioneer has no costs, and no income but the payments.",
    )
    if (balance := play["budget_balance"]) is None:
        balanced = untested(
            balanced.name, balanced.guarantee, "all bidders sell, so the auctioneer is meant to pay"
        )
    elif balance["deficit_rate"]:
        text = (
            f"It pays out more than it takes {deficit_phrase(balance)}. "
            f"Mean revenue is {number(play['revenue']['estimate'])}."
        )
        balanced = replace(balanced, status="broken", headline="broken", text=text)

    reason = "the most welfare cannot be computed here"
    if "python" in figures["scenario"]["mechanism"] and "efficiency" not in assumed:
        reason += ", unless mechanism.most_welfare states it"
    efficient = untested("efficiency", "Efficiency", reason)
    if efficiency := play["efficiency"]:
        headline, _, rest = efficiency_phrase(efficiency).partition(" ")
        text = f"That is its share {rest}."
        efficient = replace(
            efficient,
            status="measured",
            headline=headline,
            text=text,
            assumes=assumed["efficiency"],
        )
    return [rational, balanced, efficient]
