"""How the final audit bears on each limit."""

import math
from typing import Any

from rlamech.core.market import Market
from rlamech.experiments.auditing.budget import plan_budget
from rlamech.experiments.auditing.judging.statistics import RISK
from rlamech.experiments.tuning.trials import Limits


def verdicts(limits: Limits, audit: dict[str, Any], market: Market) -> dict[str, str]:
    """For each limit: "met" or "exceeded" where that is proved, else "below" or "above".

    Limits are about new users, so a sample of held-out users proves only what their intervals do.
    """
    users = audit["new_users"]
    regret = users["mean_regret"] if users else audit["regret"]["mean"]
    rate = audit["ir"]["violation_rate"]
    if market.may_decline:
        violations = {"estimate": rate, "lower": rate, "upper": rate}
    elif users:
        violations = users["ir_violation_rate"]
    else:
        auctions = plan_budget(market, {}, audit["budget"]).play // 2
        violations = _simulated_rate(rate, auctions)
    if rate > 0 and not limits.ir_violation:  # one overcharged bidder is proof
        violations = {**violations, "lower": rate}
    return {
        "queries": "met" if audit["queries"] <= limits.queries else "exceeded",
        "ir_violation": _verdict(violations, limits.ir_violation),
        "regret": _verdict(regret, limits.regret),
    } | ({"welfare": _floor_verdict(audit, limits.welfare)} if limits.welfare else {})


def _floor_verdict(audit: dict[str, Any], floor: float) -> str:
    """It is that of the share lost, so "below" and "exceeded" mean the same as for other limits."""
    if (efficiency := (audit["new_users"] or audit)["efficiency"]) is None:
        return "above"
    ends = {"estimate": "estimate", "lower": "upper", "upper": "lower"}
    return _verdict({end: 1 - efficiency[other] for end, other in ends.items()}, 1 - floor)


def _simulated_rate(rate: float, auctions: int) -> dict[str, float]:
    """Chernoff's bounds on the mean of independent shares."""
    surprise = math.log(1 / RISK) / max(auctions, 1)
    reach = math.sqrt(2 * rate * surprise)
    return {"estimate": rate, "lower": rate - reach, "upper": rate + reach + 2 * surprise}


def _verdict(interval: dict[str, Any], limit: float) -> str:
    if interval["lower"] > limit:
        return "exceeded"
    if interval["upper"] is not None and interval["upper"] <= limit:
        return "met"
    return "below" if interval["estimate"] <= limit else "above"
