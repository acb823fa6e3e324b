"""What the paper promises for a scenario, to set beside what was measured."""

import math

import numpy as np

from rlamech.core.seat import Seat
from rlamech.deviations.party import Threat
from rlamech.experiments.results.figures import Theory
from rlamech.robustness.theory import unmet_assumption
from rlamech.scenario.assembly import Assembly


def theory_figures(
    assembly: Assembly, threat: Threat, revenue_at_stake: float
) -> tuple[Theory | None, str | None]:
    """Return the paper's constants and bounds; or else None, and why they do not apply."""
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
    return Theory(
        **{name: float(getattr(promise, name)) for name in names},
        vacuous=bool(reasons),
        reasons=reasons,
        constants_used=section.constants == "paper",
        assumptions=_theory_assumptions(assembly),
    ), None


def _cuts_prior(seat: Seat) -> bool:
    ends = np.array([seat.prior.box.low, seat.prior.box.high])
    return bool(seat.accepted_reports.outside(ends).any())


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
