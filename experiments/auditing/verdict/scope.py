"""What a verdict covers, and what it takes on trust: as data, and in sentences."""

import math
from collections.abc import Sequence
from typing import Any

from rlamech.core.box import Box
from rlamech.core.elicitation import AdaptiveElicitation
from rlamech.core.market import Market
from rlamech.core.seat import Seat
from rlamech.deviations.threat import Threat
from rlamech.distributions.marginals import TAIL_CHANCE, USUAL_TAIL_CHANCE
from rlamech.experiments.auditing.checks.tails import RAREST_PROBED
from rlamech.experiments.auditing.judging.inference import Inference
from rlamech.experiments.auditing.judging.judge import Findings
from rlamech.experiments.auditing.judging.statistics import RISK
from rlamech.experiments.auditing.search.parties import PartyChoice
from rlamech.experiments.auditing.seating import Seating
from rlamech.experiments.auditing.verdict.assumed import assumed, ignored
from rlamech.experiments.auditing.verdict.liars import liar_knows, what_she_knows, who_lies
from rlamech.experiments.auditing.verdict.regret import Regret, worst_search
from rlamech.experiments.results.summary import number, range_of_bids

_MOST_RANGES = 3  # that are spelled out


def scope_figures(
    inference: Inference,
    regret: Regret,
    play: Findings,
    seating: Seating,
    choice: PartyChoice,
    caveats: Sequence[str],
) -> dict[str, Any]:
    """`caveats` are about the data."""
    groups, comparing = seating.groups, seating.auctions
    market, threat = inference.market, inference.threat
    bids, declarations = _bids(market), _declarations(market, regret, len(groups), comparing)
    guessed = [group for group in groups if len(group) > 1 and group not in seating.alike]
    unseen, resolution = _unseen_chance(inference, regret, play), _resolution(inference, regret)
    trusted = [
        *(declaration["text"] for declaration in declarations),
        *_determinism(market, regret),
        *_crowds(guessed, comparing),
        *([] if unseen is None else [_tail_sentence(inference, unseen)]),
        *_unknown_range(market),
        *_rare_values(inference),
        *_no_memory(market, regret),
    ]
    return {
        "notion": threat.notion,
        "liar_knows": liar_knows(market, threat),
        "bids": bids,
        "bids_stated": market.states_bids,
        "max_over": _max_over(market, threat),
        "independent_unit": inference.soundness.unit,
        "declarations": declarations,
        "seats_guessed_alike": [list(group) for group in guessed],
        "unseen_tail_chance": unseen,
        "resolution": resolution,
        "covered": [
            *who_lies(market, threat, choice),
            *_covered(inference, bids),
            *_coarseness(resolution),
            *caveats,
        ],
        "trusted": trusted,
        "assumed": assumed(market, threat),
        "remarks": ignored(inference, regret, seating),
        "doubts": regret.doubts,
    }


def assumptions(inference: Inference, regret: Regret) -> list[str]:
    """How far the statistics hold."""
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
    if methods == ["ceiling"]:
        highest = number(market.largest_value)
        return [*notes, f"It has 95% confidence at any sample size, if no value exceeds {highest}."]
    return [
        *notes,
        "It has 95% confidence if means over blocks of draws are about normal, and if an event too "
        "rare to be drawn moves utility by at most the largest value or payment.",
    ]


def _way_to_a_bound(inference: Inference, regret: Regret) -> list[str]:
    """For whoever hoped to see her own auction proved truthful."""
    market, mechanism = inference.market, inference.market.mechanism
    if regret.overall("max").lower > 0 or not inference.threat.is_plain:
        return []
    if not all(seat.distribution.is_plain for seat in set(market.seats)):
        return ["A bound needs values that are bounded, and independent between bidders."]
    is_plain = market.robustifier is None and market.seats[0].archetypes is None
    if is_plain and mechanism.is_black_box and not mechanism.is_monotone:
        hint = _declare("monotone", "True")
        return [f"If a higher bid never wins or pays less, {hint} to get one."]
    return []


def _resolution(inference: Inference, regret: Regret) -> dict[str, Any] | None:
    """Where draws are scarce, "none found" says little, and the reader must know how little."""
    if not inference.market.is_costly or inference.threat.is_ex_post:
        return None
    search = worst_search(regret.searches, "mean")
    draws, tally = max(search.budget.judge_mean // 2, 1), search.mean_findings.tallies.get("gain")
    return {
        "draws": draws,
        "least_provable": inference.least_provable(draws, search.risk),
        "standard_error": tally and tally.standard_error,
    }


def _coarseness(resolution: dict[str, Any] | None) -> list[str]:
    if resolution is None:
        return []
    error = resolution["standard_error"]
    return [
        f"Auctions are slow here, so there are only {resolution['draws']:,} draws to judge a lie "
        f"on, and no mean gain under {resolution['least_provable']:.3g} could be proved."
        + (f" The estimate of the mean has a standard error of {error:.2g}." if error else "")
    ]


def _bids(market: Market) -> list[dict[str, Any]]:
    """One entry for each distinct range."""
    entries: dict[str, dict[str, Any]] = {}
    known = {}
    for index, seat in enumerate(market.seats):
        if seat not in known:
            finite = market.finite_bids(index)
            entry = {
                "low": seat.accepted_reports.low.tolist(),
                "high": seat.accepted_reports.high.tolist(),
                "distinct": None if finite is None else len(finite),
            }
            known[seat] = entries.setdefault(repr(entry), {"bidders": [], **entry})
        known[seat]["bidders"].append(index)
    return list(entries.values())


def _covered(inference: Inference, bids: list[dict[str, Any]]) -> list[str]:
    market = inference.market
    noun = "Bids" if market.seats[0].archetypes is None else "Latent reports"
    ranges = {range_of_bids(each["low"], each["high"]): each["bidders"][0] for each in bids[::-1]}
    listed = [f"{text} for bidder {seat}" for text, seat in ranges.items()][::-1]
    span = ", ".join(listed[:_MOST_RANGES]) + ", and so on" * (len(listed) > _MOST_RANGES)
    span = next(iter(ranges)) if len(ranges) == 1 else span
    sentences = [
        f"{noun} run from {span}, {_range_source(market)}.",
        *_meaning_of_max(market, inference.threat),
    ]
    sizes = sorted({each["distinct"] for each in bids if each["distinct"]})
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
    if isinstance(market.seats[0].protocol, AdaptiveElicitation):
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
        known = what_she_knows(market)
        return [
            "Types are drawn together, so max regret is the mean gain in the worst region of "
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


def _unknown_range(market: Market) -> list[str]:
    if market.has_known_range:
        return []
    return [
        "No lie loses more in one auction than the values at stake, or than the spread of the "
        "utilities that were seen. A larger loss that is too rare to be drawn would go unnoticed."
    ]


def _rare_values(inference: Inference) -> list[str]:
    if not inference.rare_values:
        return []
    largest = number(max(tail.size for tail in inference.rare_values))
    return [
        f"No value exceeds {largest} in size, which your prior gave when its draws were pushed far "
        "out. The bounds allow for such values, and are wider for it."
    ]


def _declarations(
    market: Market, regret: Regret, groups: int, comparing: int
) -> list[dict[str, Any]]:
    mechanism, found = market.mechanism, []

    def add(key: str, value: Any, text: str) -> None:
        found.append({"key": f"mechanism.{key}", "value": value, "text": text})

    if mechanism.is_black_box and groups < market.bidders and mechanism.is_anonymous:
        add(
            "symmetric",
            True,
            "One seat stands for those like it, as mechanism.symmetric declares. "
            + (
                f"{comparing:,} test auctions did not refute it."
                if comparing
                else "It was not tested."
            ),
        )
    if any(upper.method == "cover" for upper in regret.uppers) and not market.has_grid:
        add(
            "lipschitz",
            mechanism.lipschitz,
            f"Upper bounds rest on mechanism.lipschitz = {mechanism.lipschitz:g}, which was tested "
            "on a grid of bids but not between its points.",
        )
    if mechanism.is_black_box and any(upper.method == "monotone" for upper in regret.uppers):
        add(
            "monotone",
            True,
            "Upper bounds rest on mechanism.monotone, which was tested on a grid of bids but not "
            "between its points.",
        )
    if mechanism.payment_range is not None:
        low, high = mechanism.payment_range
        add(
            "payments",
            [low, high],
            f"Payments lie from {number(low)} to {number(high)}, as mechanism.payments declares "
            "and every auction showed.",
        )
    return found


def _determinism(market: Market, regret: Regret) -> list[str]:
    repeats = [upper.repeats for upper in regret.uppers if upper.method == "enumeration"]
    if not (repeats and market.mechanism.is_black_box):
        return []
    return [
        "Your mechanism is deterministic: it was seen to draw nothing, and each auction came out "
        f"the same {min(repeats):,} times."
    ]


def _no_memory(market: Market, regret: Regret) -> list[str]:
    if not (market.mechanism.is_black_box and regret.uppers):
        return []
    return ["Your mechanism does not remember earlier calls. The audit saw no sign that it does."]


def _crowds(guessed: list[Any], comparing: int) -> list[str]:
    if not guessed:
        return []
    return [
        f"{sum(map(len, guessed)):,} seats fared alike in {comparing:,} test auctions, and shared "
        "their search. No bound rests on that, but a lie that pays in only one could be missed."
    ]


def _unseen_chance(inference: Inference, regret: Regret, play: Findings) -> float | None:
    """A payment with this chance or more would have shown in the measurement of each proved lie,
    and in that of revenue. None where payments are known or declared."""
    mechanism = inference.market.mechanism
    if not mechanism.is_black_box or mechanism.payment_range is not None:
        return None
    tallies = [play.tallies["revenue"]] + [
        findings.tallies["gain"]
        for seat in regret.searches
        for gain, findings in (
            (seat.mean, seat.mean_findings),
            (seat.worst_gain, seat.max_findings),
        )
        if gain.lower > 0
    ]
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
