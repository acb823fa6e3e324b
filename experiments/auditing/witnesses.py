"""Lies that a person can read and check, and the curve of η against μ."""

from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from rlamech.agents.strategies import Imitate
from rlamech.agents.worst_type import Cases
from rlamech.core.arrays import Floats
from rlamech.core.bidder_view import BidderView, Strategies
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.experiments.auditing.statistics import Interval
from rlamech.experiments.auditing.summary import listed

_MAX_LISTED_ENTRIES = 4_096
_SHARES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


def describe_witness(
    market: Market, seat: int, case: Cases, strategies: Strategies, gain: Interval, kind: str
) -> dict[str, Any]:
    """Her lie is to imitate `report`. Where questions are random, `answers` are for one draw."""
    view = BidderView.alone(market, seat, case.type_params, stream(0, "witness"), strategies)
    baseline = view.situation()
    lying = baseline.after(Imitate(case.lies[0]))
    place = baseline.seat
    is_listed = place.entries <= _MAX_LISTED_ENTRIES
    rows = baseline.questions[0]
    asked = slice(None) if place.is_direct else np.sort(np.unique(rows, return_index=True)[1])
    said, lied = (place.channel.allowed.clip(each.answers)[0, asked] for each in (baseline, lying))
    is_user = place.distribution.is_held_out
    who = (
        f"As held-out user {int(case.type_params[0, 0])}, whose" if is_user else "With a type whose"
    )
    if place.is_direct and place.archetypes is None and seat not in strategies:
        subject = "it" if place.rank == 1 else "the items"
        text = f"Valuing {subject} at {listed(said)}, answer {listed(lied)}"
    else:
        usual = "usual" if seat in strategies else "truthful"
        before, after = listed(baseline.report[0]), listed(lying.report[0])
        text = f"{who} {usual} report is {before}, answer as {after}"
    return {
        "bidder": seat,
        "kind": kind,
        "text": f"{text} and gain {gain.estimate:.3g}.",
        "gain": gain.estimate,
        "gain_lower": gain.lower,
        "type": (baseline.types.dense if is_listed else baseline.types.latent)[0].tolist(),
        "code": case.type_params[0].tolist(),
        "report": case.lies[0].tolist(),
        "truthful_report": baseline.report[0].tolist(),
        "questions": None if place.is_direct else rows[asked].tolist(),
        "answers": lied.tolist(),
        "truthful_answers": said.tolist(),
    }


def regret_curve(halves: Floats) -> list[dict[str, float]]:
    """The gain η that a share μ of types exceeds, from two independent means for each type.

    Types are ranked by one mean and scored by the other, so noise alone makes no regret.
    """
    ranked = np.mean(
        [halves[1 - half][np.argsort(-halves[half], kind="stable")] for half in (0, 1)], 0
    )
    falling = np.maximum(isotonic_regression(ranked, increasing=False).x, 0.0)
    shares = [share for share in _SHARES if share * len(falling) >= 2]
    return [{"mu": share, "eta": float(falling[int(share * len(falling))])} for share in shares]
