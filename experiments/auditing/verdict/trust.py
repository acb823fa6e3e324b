"""What a verdict takes on trust, and which declarations had no effect, in sentences."""

import math

from rlamech.core.market import Market
from rlamech.deviations.false_names import may_discard
from rlamech.deviations.party import Threat
from rlamech.experiments.auditing.bounds.monotone import unmet_need
from rlamech.experiments.auditing.checks.tails import RAREST_PROBED
from rlamech.experiments.auditing.judging.inference import Inference
from rlamech.experiments.auditing.judging.judge import Findings
from rlamech.experiments.auditing.judging.statistics import RISK
from rlamech.experiments.auditing.seating import Seating
from rlamech.experiments.auditing.verdict.regret import Regret
from rlamech.experiments.results.figures import Declaration
from rlamech.experiments.results.summary import CANNOT_STAY_OUT, number
from rlamech.io.usercode.calling import GuardedFunction
from rlamech.mechanisms.efficiency import has_most_welfare

_TELLING_ROUNDING = 1e-2  # of the spread of values


def assumed(market: Market, threat: Threat) -> dict[str, str]:
    sentences = {"regret": _liars(market, threat), "ir": _staying_out(market)}
    if has_most_welfare(market):
        sentences["efficiency"] = _feasible(market)
        if any(math.isfinite(seat.budget) for seat in set(market.seats)):
            sentences["efficiency"] += " The most possible welfare takes no account of budgets."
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
    is_common = len(worths) >= market.bidders and len(set(worths)) == 1
    if not is_common or isinstance(worths[0], GuardedFunction):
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
    """Return a remark for each declaration that was made, and on which nothing rests."""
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
    if mechanism.largest_loss is not None and inference.declared_loss is None:
        reasons["largest_loss"] = (
            "it is for one bidder, under one name"
            if threat.seats > 1
            else "a rare payment was seen that is larger"
        )
    return [f"mechanism.{key} is not used: {reason}." for key, reason in reasons.items()]


def assumptions(inference: Inference, regret: Regret) -> list[str]:
    """Say how far the statistics hold."""
    market, methods = inference.market, regret.methods
    is_held_out = all(seat.distribution.is_held_out for seat in market.seats)
    whom = "the held-out users" if is_held_out else "the scenario's true types"
    trusts = market.mechanism.is_black_box or not market.has_known_range
    parties = "seats" if inference.threat.coalition == 1 else "rings"
    if not inference.soundness.allows_proof:
        return ["No bound holds, for the reason that the warning gives."]
    notes = [
        f"Lower bounds hold together, over all {parties}, with 95% confidence at any sample size"
        + (", if what is taken on trust is true." if trusts else ".")
    ]
    if not methods:
        reason = "the warning voids it" if regret.is_void else "not every report was covered"
        absent = f"There is no upper bound, since {reason}: a better lie may exist."
        return [*notes, absent, *([] if regret.is_void else _way_to_a_bound(inference, regret))]
    has_max = regret.overall("max").upper is not None
    extent = "Max is bounded for every one of them." if has_max else "Max is not bounded."
    notes.append(f"The upper bound covers every list of answers, on average over {whom}. {extent}")
    if methods == ["enumeration"]:
        return [*notes, "It is exact: every profile of types was enumerated."]
    both = "Lower and upper bounds hold together with 90% confidence."
    if methods == ["ceiling"]:
        highest = number(market.largest_value)
        alone = f"It has 95% confidence at any sample size, if no value exceeds {highest}."
        return [*notes, alone, both]
    return [
        *notes,
        "It has 95% confidence if means over blocks of draws are about normal, and if an event too "
        "rare to be drawn moves utility by at most the largest value or payment.",
        both,
    ]


def _way_to_a_bound(inference: Inference, regret: Regret) -> list[str]:
    """Say what an upper bound would need, where no lie was found."""
    market, mechanism = inference.market, inference.market.mechanism
    if regret.overall("max").lower > 0 or not inference.threat.is_plain:
        return []
    if not all(seat.distribution.is_plain for seat in set(market.seats)):
        return ["A bound needs values that are bounded, and independent between bidders."]
    is_plain = market.robustifier is None and market.seats[0].archetypes is None
    may_declare = mechanism.is_black_box and market.game.has_reports
    if is_plain and may_declare and not mechanism.is_monotone:
        hint = _declare("monotone", "True")
        return [f"If a higher bid never wins or pays less, {hint} to get one."]
    return []


def declarations(inference: Inference, regret: Regret, seating: Seating) -> list[Declaration]:
    """Return the declarations that a bound rests on."""
    market, mechanism, found = inference.market, inference.market.mechanism, []
    methods = {upper.method for upper in regret.uppers}
    on_a_grid = "which was tested on a grid of bids but not between its points."
    if mechanism.is_black_box and len(seating.groups) < market.bidders and mechanism.is_anonymous:
        test = "It was not tested."
        if seating.auctions:
            test = f"{seating.auctions:,} test auctions did not refute it."
        text = f"One seat stands for those like it, as mechanism.symmetric declares. {test}"
        found.append(Declaration("mechanism.symmetric", True, text))
    if "cover" in methods and not market.has_grid:
        text = f"Upper bounds rest on mechanism.lipschitz = {mechanism.lipschitz:g}, {on_a_grid}"
        found.append(Declaration("mechanism.lipschitz", mechanism.lipschitz, text))
    if mechanism.is_black_box and "monotone" in methods:
        text = f"Upper bounds rest on mechanism.monotone, {on_a_grid}"
        found.append(Declaration("mechanism.monotone", True, text))
    if mechanism.payment_range is not None:
        low, high = mechanism.payment_range
        text = (
            f"Payments lie from {number(low)} to {number(high)}, as mechanism.payments declares "
            "and every auction showed."
        )
        found.append(Declaration("mechanism.payments", [low, high], text))
    if (loss := inference.declared_loss) is not None:
        text = (
            f"No lie loses more than {number(loss)} in one auction, as mechanism.largest_loss "
            "declares and every auction that judged a lie showed."
        )
        found.append(Declaration("mechanism.largest_loss", loss, text))
    return found


def trusted(
    inference: Inference, regret: Regret, seating: Seating, unseen: float | None
) -> list[str]:
    """Say all that is taken on trust. `unseen` is what `unseen_chance` returns."""
    market = inference.market
    sentences = [declaration.text for declaration in declarations(inference, regret, seating)]
    repeats = [upper.repeats for upper in regret.uppers if upper.method == "enumeration"]
    if repeats and market.mechanism.is_black_box:
        sentences.append(
            "Your mechanism is deterministic: it was seen to draw nothing, and each auction came "
            f"out the same {min(repeats):,} times."
        )
    if guessed := guessed_alike(seating):
        sentences.append(
            f"{sum(map(len, guessed)):,} seats fared alike in {seating.auctions:,} test auctions, "
            "and shared their search. No bound rests on that, but a lie that pays in only one "
            "could be missed."
        )
    if unseen is not None:
        sentences.append(_tail_sentence(inference, unseen))
    if not market.has_known_range:
        sentences.append(
            "No lie loses more in one auction than the values at stake, or than the spread of the "
            "utilities that were seen. A larger loss that is too rare to be drawn would go "
            "unnoticed."
        )
    if inference.rounding > _TELLING_ROUNDING * (market.value_spread or math.inf):
        sentences.append(
            f"A gain below {inference.rounding:.2g} is rounding, since your code may compute in "
            "float32. That is much beside the spread of values, so measure them from their lowest."
        )
    if inference.rare_values:
        largest = number(max(tail.size for tail in inference.rare_values))
        sentences.append(
            f"No value exceeds {largest} in size, which your prior gave when its draws were pushed "
            "far out. The bounds allow for such values, and are wider for it."
        )
    if market.mechanism.is_black_box and regret.uppers:
        sentences.append(
            "Your mechanism does not remember earlier calls. The audit saw no sign that it does."
        )
    return sentences


def guessed_alike(seating: Seating) -> list[list[int]]:
    return [
        list(group) for group in seating.groups if len(group) > 1 and group not in seating.alike
    ]


def unseen_chance(inference: Inference, regret: Regret, play: Findings) -> float | None:
    """Return the least chance at which a payment would have shown in the measurement of each
    proved lie, and in that of revenue; or None where payments are known or declared."""
    mechanism = inference.market.mechanism
    if not mechanism.is_black_box or mechanism.payment_range is not None:
        return None
    tallies = [play.tallies["revenue"]]
    for search in regret.searches:
        if search.mean.lower > 0:
            tallies.append(search.mean_findings.tallies["gain"])
        if search.worst_gain.lower > 0:
            tallies.append(search.max_findings.tallies["gain"])
    draws = min(map(inference.independent_draws, tallies))
    return min(math.log(1 / RISK) / draws, 1.0)


def _tail_sentence(inference: Inference, chance: float) -> str:
    largest = max((abs(tail.size) for tail in inference.tails), default=0.0)
    limit = f"the {number(largest)} that was seen" if largest else "what the items could be worth"
    unit = "calls" if inference.market.call_size else "auctions"
    pushed = ""
    if (found := inference.soundness.mechanism).is_random and not found.has_own_source:
        pushed = f", though draws from rng were also tried as far out as {RAREST_PROBED:g}"
    return (
        f"No payment exceeds {limit}. The audit watched for larger ones, but one that comes less "
        f"than once in {float(f'{1 / chance:.2g}'):,.0f} {unit} could have been missed{pushed}. "
        f"To rule that out, {_declare('payments', '[lowest, highest]')}."
    )


def _declare(key: str, value: str) -> str:
    return f"declare mechanism.{key} (in Python, mechanism={{'python': f, '{key}': {value}}})"
