"""What the auction gives when nobody lies: revenue, welfare, overcharging and deficits."""

import math
from collections.abc import Sequence
from itertools import product

from rlamech.core.arrays import Floats
from rlamech.core.market import Market
from rlamech.core.seat import Seat
from rlamech.experiments.auditing.judging import interim_ir
from rlamech.experiments.auditing.judging.inference import Inference
from rlamech.experiments.auditing.judging.judge import Findings
from rlamech.experiments.auditing.judging.outcome_means import bootstrap_reach
from rlamech.experiments.auditing.judging.statistics import around, sampling_error, widened
from rlamech.experiments.results.figures import (
    BudgetBalance,
    InterimLoss,
    Interval,
    NewUsers,
    Play,
    Rationality,
)

_INTERIM_RISK = 0.01  # of a false alarm, in all bands together
_TELLING_SHARE = 0.1  # of the variance
_USUAL_SQUARE = 300  # variances; the furthest draw of a short tail stays within its root


def play_figures(
    findings: Findings, inference: Inference, resamples: Sequence[Floats] = ()
) -> Play:
    """`resamples` are the results of the bootstrap, where values are recovered from a log."""
    revenue_reach, welfare_reach, *_ = bootstrap_reach(resamples)
    tallies, largest = findings.tallies, findings.largest
    balance = BudgetBalance(tallies["deficits"].mean, 0.0 - largest["deficit"])
    misfits = tallies.get("misfits")
    return Play(
        revenue=widened(inference.amount(tallies["revenue"], is_money=True), revenue_reach),
        welfare=widened(inference.amount(tallies["welfare"], is_money=False), welfare_reach),
        ir=Rationality(tallies["violations"].mean, 0.0 - largest["loss"]),
        efficiency=_efficiency(findings, inference),
        budget_balance=None if inference.market.is_procurement else balance,
        misfit=None if misfits is None else misfits.measured(),
        interim_ir=_interim_losses(findings, inference),
    )


def _interim_losses(findings: Findings, inference: Inference) -> list[InterimLoss]:
    """Return the bands of types that are proved to lose on average, the worst first."""
    market, proved = inference.market, []
    bands = list(product(interim_ir.watched_seats(market), range(interim_ir.BANDS)))
    for seat, band in bands:
        loss, share = interim_ir.band_names(seat, band)
        if inference.is_proved_loss(findings, loss, _INTERIM_RISK / len(bands)):
            low, high = interim_ir.band_edges(market, seat)[band : band + 2].tolist()
            mean = findings.tallies[loss].mean / findings.tallies[share].mean
            proved.append(InterimLoss(seat, low, high, mean))
    return sorted(proved, key=lambda each: -each.loss)


def full_information_revenue(
    findings: Findings, inference: Inference, resamples: Sequence[Floats]
) -> Interval | None:
    if (tally := findings.tallies.get("full_information")) is None:
        return None
    return widened(inference.amount(tally, is_money=True), bootstrap_reach(resamples)[0])


def _efficiency(findings: Findings, inference: Inference) -> Interval | None:
    """Divide two intervals, with their ends paired at their worst. The lower end also allows for
    auctions too rare to have been drawn, in which all is lost: the rule of three."""
    if "most_welfare" not in findings.tallies:
        return None
    tally = findings.tallies["lost_welfare"]
    most = inference.amount(findings.tallies["most_welfare"], is_money=False)
    lost = inference.amount(tally, is_money=False)
    if inference.market.log and most.lower <= 0 < most.estimate and tally.least >= 0:
        return Interval(1 - lost.estimate / most.estimate, 0.0, 1.0)  # the log is very small
    if most.lower <= 0 or most.upper is None or lost.upper is None or tally.least < 0:
        return None
    unseen = 3 / inference.independent_draws(tally)
    lower = 1 - lost.upper / most.lower - unseen
    has_sellers = any(utility.is_seller for utility in inference.market.utilities)
    if findings.tallies["welfare"].least >= 0 and not has_sellers:
        lower = max(lower, 0.0)
    return Interval(1 - lost.estimate / most.estimate, lower, 1 - max(lost.lower, 0.0) / most.upper)


def new_user_figures(
    market: Market, play: Findings, lie: Findings, regret: Interval
) -> NewUsers | None:
    """Return intervals for users like the held-out ones, who are themselves only a sample."""
    if not play.by_user:
        return None
    influence = {name: tally.influence(market.bidders) for name, tally in play.by_user.items()}
    means = {name: tally.mean for name, tally in play.tallies.items()}
    users, efficiency, revenue_share = len(influence["revenue"]), None, None

    def share(part: str, whole: str) -> tuple[float, float]:
        """Return the ratio of two means, and its standard error."""
        ratio = means[part] / means[whole]
        return ratio, sampling_error(influence[part] - ratio * influence[whole]) / means[whole]

    if means.get("most_welfare", 0.0) > 0:
        lost = _new_rate(*share("lost_welfare", "most_welfare"), users)
        efficiency = Interval(1 - lost.estimate, 1 - (lost.upper or 0.0), 1 - lost.lower)
    violations = Interval(0.0, 0.0, 0.0)
    if not market.may_decline:
        violations = _new_rate(means["violations"], sampling_error(influence["violations"]), users)
    if means.get("full_information"):
        revenue_share = around(*share("revenue", "full_information"))
    mean_regret = Interval(regret.estimate, 0.0, None)
    if lie.by_user:
        error = sampling_error(lie.by_user["gain"].influence(market.bidders))
        mean_regret = _new_regret(regret, error, users)
    return NewUsers(
        users=users,
        revenue=around(means["revenue"], sampling_error(influence["revenue"])),
        revenue_share=revenue_share,
        efficiency=efficiency,
        ir_violation_rate=violations,
        mean_regret=mean_regret,
    )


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
    lower = max(min(regret.lower - 2.5 * users ** (1 / 6) * error, regret.estimate), 0.0)
    upper = None if regret.upper is None else around(regret.upper, error).upper
    return Interval(regret.estimate, lower, upper)


def tail_warnings(market: Market, play: Findings) -> list[str]:
    """An interval for an amount takes its mean to be about normal. That fails where rare draws
    decide it, which shows when a single one makes up much of its variance."""
    if not all(seat.prior.has_variance for seat in set(market.seats)):
        cause = "values have no finite variance, so rare draws decide every mean"
    else:
        tally, is_bounded = play.tallies["welfare"], market.every_seat(_is_bounded)
        share = (tally.most - tally.mean) ** 2 / tally.squares if tally.squares else 0.0
        if is_bounded or share < max(_TELLING_SHARE, _USUAL_SQUARE / tally.count):
            return []
        cause = (
            f"values have so long a tail that one draw in {tally.count:,} made {share:.0%} of the "
            "variance of welfare"
        )
    return [
        f"Warning: {cause}. Lower bounds on regret hold, but estimates, and the intervals of "
        "revenue and welfare, may be far too low."
    ]


def _is_bounded(seat: Seat) -> bool:
    return seat.distribution.is_bounded


def warnings_over_time(market: Market, *plays: Findings) -> list[str]:
    warnings, is_once = [], not (market.setting.is_repeated or market.mechanism.has_rounds)
    if market.mechanism.is_black_box and market.mechanism.keeps_state and is_once:
        warnings.append(
            "Warning: your mechanism is a class, but there is no [repeat]. Each object ran once, "
            "so this says nothing of any state that it keeps from one auction to the next."
        )
    if overdraft := max(play.largest.get("overdraft", 0.0) for play in plays):
        warnings.append(
            f"Warning: a bidder was charged {overdraft:.4g} more than was left of her budget. Bids "
            "are capped, but this rule can charge more than was bid. Revenue counts it all."
        )
    return warnings
