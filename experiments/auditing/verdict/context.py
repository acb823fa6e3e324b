"""The parts of a result that put the measurements in context."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from rlamech.core.market import Market
from rlamech.core.seat import Seat
from rlamech.deviations.threat import Threat
from rlamech.experiments.auditing.judging.inference import Inference
from rlamech.experiments.auditing.judging.judge import Findings
from rlamech.experiments.auditing.judging.statistics import Interval, around, sampling_error
from rlamech.robustness.theory import unmet_assumption
from rlamech.scenario.assembly import Assembly


def play_figures(findings: Findings, inference: Inference) -> dict[str, Any]:
    is_buying = all(utility.is_seller for utility in inference.market.utilities)
    balance = {
        "deficit_rate": findings.tallies["deficits"].mean,
        "worst": 0.0 - findings.largest["deficit"],
    }
    return {
        "revenue": asdict(inference.amount(findings.tallies["revenue"], is_money=True)),
        "welfare": asdict(inference.amount(findings.tallies["welfare"], is_money=False)),
        "ir": {
            "violation_rate": findings.tallies["violations"].mean,
            "worst": 0.0 - findings.largest["loss"],
        },
        "efficiency": _efficiency(findings, inference),
        "budget_balance": None if is_buying else balance,
    }


def _efficiency(findings: Findings, inference: Inference) -> dict[str, float] | None:
    """The ends of the two intervals are paired at their worst. The lower end also allows for
    auctions too rare to have been drawn, in which all is lost: the rule of three."""
    if "most_welfare" not in findings.tallies:
        return None
    tally = findings.tallies["lost_welfare"]
    most = inference.amount(findings.tallies["most_welfare"], is_money=False)
    lost = inference.amount(tally, is_money=False)
    if most.lower <= 0 or most.upper is None or lost.upper is None or tally.least < 0:
        return None
    unseen = 3 / inference.independent_draws(tally)
    lower, welfare = 1 - lost.upper / most.lower - unseen, findings.tallies["welfare"]
    may_be_negative = welfare.least < 0 or any(
        each.is_seller for each in inference.market.utilities
    )
    return {
        "estimate": 1 - lost.estimate / most.estimate,
        "lower": lower if may_be_negative else max(lower, 0.0),
        "upper": 1 - max(lost.lower, 0.0) / most.upper,
    }


def new_user_figures(
    market: Market, play: Findings, lie: Findings, regret: Interval
) -> dict[str, Any] | None:
    """Intervals for users like the held-out ones, who are themselves only a sample."""
    if not play.by_user:
        return None
    influence = {name: tally.influence(market.bidders) for name, tally in play.by_user.items()}
    means = {name: tally.mean for name, tally in play.tallies.items()}
    users, efficiency = len(influence["revenue"]), None

    def share(part: str, whole: str) -> tuple[float, float]:
        """With its standard error."""
        ratio = means[part] / means[whole]
        return ratio, sampling_error(influence[part] - ratio * influence[whole]) / means[whole]

    if means.get("most_welfare", 0.0) > 0:
        lost = _new_rate(*share("lost_welfare", "most_welfare"), users)
        efficiency = Interval(1 - lost.estimate, 1 - (lost.upper or 0.0), 1 - lost.lower)
    violations = Interval(0.0, 0.0, 0.0)
    if not market.may_decline:
        violations = _new_rate(means["violations"], sampling_error(influence["violations"]), users)
    gains = lie.by_user["gain"].influence(market.bidders) if lie.by_user else None
    return {
        "users": users,
        "revenue": asdict(around(means["revenue"], sampling_error(influence["revenue"]))),
        "revenue_share": asdict(around(*share("revenue", "full_information")))
        if means.get("full_information")
        else None,
        "efficiency": efficiency and asdict(efficiency),
        "ir_violation_rate": asdict(violations),
        "mean_regret": asdict(
            Interval(regret.estimate, 0.0, None)
            if gains is None
            else _new_regret(regret, sampling_error(gains), users)
        ),
    }


def _new_rate(rate: float, error: float, users: int) -> Interval:
    """A few users bear most violations, so a sample that missed them also understates its error.

    The upper end therefore allows for three users' worth of a kind not met: the rule of three.
    """
    plain = around(rate, error)
    upper = rate + math.hypot(rate - plain.lower, 3 / users)
    return Interval(rate, max(plain.lower, 0.0), min(upper, 1.0))


def _new_regret(regret: Interval, error: float, users: int) -> Interval:
    """A lie is also fitted to the accidents of this sample of opponents, which new ones lack.

    That part of its gain shrinks as users^(-2/3), and its standard error as users^(-5/6). Where the
    winner pays half her bid, all of the gain is accident, and under 2.5 users^(1/6) errors.
    """
    lower = max(regret.lower - 2.5 * users ** (1 / 6) * error, 0.0)
    upper = None if regret.upper is None else around(regret.upper, error).upper
    return Interval(regret.estimate, lower, upper)


def variance_warnings(market: Market) -> list[str]:
    if all(seat.prior.has_variance for seat in set(market.seats)):
        return []
    return [
        "Warning: values have no finite variance, so rare draws decide every mean. Lower bounds on "
        "regret hold, but estimates, and the intervals of revenue and welfare, may be far too low."
    ]


def market_figures(market: Market) -> dict[str, Any]:
    seat = market.seats[0]
    constants = None
    if market.robustifier is not None:
        given = asdict(market.robustifier.constants)
        if not given["cushion"]:
            del given["cushion"]
        constants = {name: value if math.isfinite(value) else None for name, value in given.items()}
    return {
        "bidders": market.bidders,
        "items": market.valuation.items,
        "entries": seat.entries,
        "rank": seat.rank,
        "largest_value": market.largest_value,
        "constants": constants,
    }


def theory_figures(
    assembly: Assembly, threat: Threat, revenue_at_stake: float
) -> tuple[dict[str, Any] | None, str | None]:
    """The paper's constants and bounds; or else None, and why they do not apply."""
    market, section = assembly.market, assembly.keys.robustify
    if reason := unmet_assumption(market):
        return None, reason
    if section is None:
        return None, None
    if not threat.is_plain:
        return None, "its theorem is about one bidder who lies alone, not knowing her rivals' bids"
    if market.mechanism.is_manipulable:
        return None, "its theorem needs a base mechanism that is BIC, and this one is not"
    if section.mapping != "nearest" or section.cushion or market.may_decline:
        return None, "this scenario changes its construction"
    promise = assembly.guarantee
    if promise is None or not math.isfinite(promise.zeta):
        return None, "it gives no bound on the error of this protocol"
    cap = assembly.keys.protocol and assembly.keys.protocol.answer_max
    if cap and any(seat.distribution.bounds.high.max() > cap for seat in set(market.seats)):
        return None, "protocol.answer_max cuts off truthful answers"
    if any(_cuts_prior(seat) for seat in set(market.seats)):
        return None, "[bids] cuts off truthful reports"
    reasons = promise.reasons_vacuous(market.largest_value, revenue_at_stake)
    names = ("zeta", "eta", "mu", "discount", "delta", "radius", "error", "revenue_loss")
    return {
        **{name: float(getattr(promise, name)) for name in names},
        "vacuous": bool(reasons),
        "reasons": reasons,
        "constants_used": section.constants == "paper",
        "assumptions": _theory_assumptions(assembly),
    }, None


def _cuts_prior(seat: Seat) -> bool:
    return bool(
        seat.accepted_reports.outside(np.array([seat.prior.box.low, seat.prior.box.high])).any()
    )


def _theory_assumptions(assembly: Assembly) -> list[str]:
    market, protocol, notes = assembly.market, assembly.market.seats[0].protocol, []
    if any(assembly.model_error(seat).is_estimate for seat in set(market.seats)):
        notes.append("They take the 95th percentile of users' residuals for the model error ε.")
    if protocol.planned_queries and assembly.keys.protocol is not None:
        if protocol.queries < protocol.planned_queries:
            planned, asked = protocol.planned_queries, protocol.queries
            notes.append(f"They assume {planned} queries, and this run has {asked}.")
        else:
            chance = assembly.keys.protocol.failure
            notes.append(
                f"They assume that recovery succeeds, which has chance {1 - chance:g} or more."
            )
    whose = "your" if market.mechanism.is_black_box else "the"
    return [
        *notes,
        f"They assume that {whose} base mechanism is BIC and IR for the prior, and that its "
        "payments are never negative.",
    ]
