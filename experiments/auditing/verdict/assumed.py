"""What each guarantee takes for granted, and which declarations had no effect, in sentences."""

import math

from rlamech.core.market import Market
from rlamech.deviations.false_names import may_discard
from rlamech.deviations.threat import Threat
from rlamech.experiments.auditing.bounds.monotone import unmet_need
from rlamech.experiments.auditing.judging.inference import Inference
from rlamech.experiments.auditing.seating import Seating
from rlamech.experiments.auditing.verdict.regret import Regret
from rlamech.experiments.results.summary import CANNOT_STAY_OUT, number
from rlamech.io.usercode.calling import GuardedFunction
from rlamech.mechanisms.efficiency import has_most_welfare


def assumed(market: Market, threat: Threat) -> dict[str, str]:
    sentences = {"regret": _liars(market, threat), "ir": _staying_out(market)}
    if has_most_welfare(market):
        sentences["efficiency"] = _feasible(market)
    return sentences


def _liars(market: Market, threat: Threat) -> str:
    if threat.coalition > 1:
        return (
            "The ring shares its money, so it may gain by side payments even if the rule is "
            "group-strategyproof."
        )
    if threat.identities > 1:
        text = "A false name costs nothing, and she gets and pays what all her names do."
        if market.setting.supply > 1 and not all(map(may_discard, set(market.seats))):
            counts = market.mechanism.counts_units or not market.valuation.counts_copies
            if counts:
                text += " If they take on more units than her type lists, she is paid nothing."
        return text
    known = "their bids" if threat.is_ex_post else "only the odds of their types"
    return f"Her rivals do not change their play, and she knows {known}."


def _staying_out(market: Market) -> str:
    worths = [getattr(option, "worth", None) for option in market.outside_options.values()]
    if not worths:
        return (
            "To stay out is to get an allocation of 0 and pay nothing. If that is wrong, set "
            "utility.outside."
        )
    if (
        len(worths) < market.bidders
        or len(set(worths)) > 1
        or isinstance(worths[0], GuardedFunction)
    ):
        return "To stay out is worth what utility.outside states."
    if worths[0] == -math.inf:
        return CANNOT_STAY_OUT
    return f"To stay out is worth {number(worths[0])}, as utility.outside states."


def _feasible(market: Market) -> str:
    if market.mechanism.states_most_welfare:
        return "The most possible welfare is what mechanism.most_welfare states."
    if market.mechanism.is_black_box:
        return (
            "Each item could go whole to any one bidder. If more limits an allocation, set "
            "mechanism.most_welfare."
        )
    return "Any allocation that these rules could give is feasible, whatever its price."


def ignored(inference: Inference, regret: Regret, seating: Seating) -> list[str]:
    """A remark for each declaration that was made, and on which nothing rests."""
    market, threat = inference.market, inference.threat
    mechanism, reasons = market.mechanism, {}
    if not mechanism.is_black_box:
        return []
    methods = {upper.method for upper in regret.uppers}
    general = None
    if not threat.is_plain:
        general = "only a bidder who lies alone, interim, has an upper bound"
    elif regret.doubts or inference.soundness.unit == "place":
        general = "the warning leaves no upper bound"
    elif methods:
        general = f"the upper bound comes from another method, {' and '.join(sorted(methods))}"
    if mechanism.is_monotone and "monotone" not in methods:
        needs = filter(None, (unmet_need(market, group[0]) for group in seating.groups))
        reasons["monotone"] = general or f"its bound needs {next(needs, 'a larger budget')}"
    if mechanism.lipschitz is not None and ("cover" not in methods or market.has_grid):
        reasons["lipschitz"] = general or (
            "its bound needs bounded, independent values, utility that is linear in money, a "
            "finite supply, no [robustify], and a budget for a grid of bids fine enough for it"
        )
    if mechanism.is_anonymous and seating.order_matters:
        reasons["symmetric"] = "what several seats get together may depend on where they sit"
    elif mechanism.is_anonymous and 1 < market.bidders == len(seating.groups):
        reasons["symmetric"] = "no two seats have the same prior, utility and strategy"
    return [f"mechanism.{key} is not used: {reason}." for key, reason in reasons.items()]
