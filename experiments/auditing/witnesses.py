"""Lies that a person can read and check, and the curve of η against μ."""

from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from rlamech.agents.bidder import Deviation
from rlamech.agents.strategies import Imitate, Rescale
from rlamech.agents.worst_region import RegionLie
from rlamech.agents.worst_type import Cases
from rlamech.core.arrays import Floats, finite_array
from rlamech.core.bidder_view import BidderView, Strategies
from rlamech.core.joint import SignalRegion
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.core.seat import Situation
from rlamech.experiments.auditing.statistics import Interval
from rlamech.experiments.auditing.summary import listed

_MAX_LISTED_ENTRIES = 4_096
_SHARES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


def describe_witness(
    market: Market,
    seat: int,
    case: Cases,
    strategies: Strategies,
    gain: Interval,
    kind: str,
    near: RegionLie | None = None,
) -> dict[str, Any]:
    """Her lie is to imitate `report`. Where questions are random, `answers` are for one draw.

    With `near`, the gain is the mean over a region of signals, of which `case` is an example.
    """
    view = BidderView.alone(market, seat, case.type_params, stream(0, "witness"), strategies)
    baseline = view.situation()
    lying = baseline.after(Imitate(case.lies[0]))
    place = baseline.seat
    is_listed = place.entries <= _MAX_LISTED_ENTRIES
    rows = baseline.questions[0]
    asked = slice(None) if place.is_direct else np.sort(np.unique(rows, return_index=True)[1])
    said, lied = (place.channel.allowed.clip(each.answers)[0, asked] for each in (baseline, lying))
    text = _advice(market, seat in strategies, case, baseline, lying.report[0], near)
    return {
        "bidder": seat,
        "kind": kind,
        "text": f"{text} and gain {gain.estimate:.3g}{' on average' if near else ''}.",
        "gain": gain.estimate,
        "gain_lower": gain.lower,
        "type": (baseline.types.dense if is_listed else baseline.types.latent)[0].tolist(),
        "code": case.type_params[0].tolist(),
        "report": case.lies[0].tolist(),
        "truthful_report": baseline.report[0].tolist(),
        "questions": None if place.is_direct else rows[asked].tolist(),
        "answers": lied.tolist(),
        "truthful_answers": said.tolist(),
        "region": near
        and {
            "low": near.region.low.tolist(),
            "high": near.region.high.tolist(),
            "chance": near.region.chance,
            "scales": near.lie.scales.tolist(),
            "shifts": near.lie.shifts.tolist(),
        },
    }


def _advice(
    market: Market,
    plays: bool,
    case: Cases,
    baseline: Situation,
    lie: Floats,
    near: RegionLie | None,
) -> str:
    """Who she is, and what she should say. With `plays`, her usual report is not the truth."""
    seat, usual = baseline.seat, baseline.report[0]
    step = float(np.abs(lie - usual).max())
    before, after = _precisely(usual, step), _precisely(lie, step)
    if near is not None:
        width = float((near.region.high - near.region.low).max())
        low, high = (_precisely(end, 10 * width) for end in (near.region.low, near.region.high))
        where = f"of {low}" if low == high else f"from {low} to {high}"
        noun = "signal" if market.has_signals else "type"
        return f"With a {noun} {where}, change a report such as {before} to {after}"
    if seat.is_direct and seat.archetypes is None:
        subject = "it" if seat.rank == 1 else "the items"
        has = "With a cost of" if seat.utility.is_seller else f"Valuing {subject} at"
        has = "With the type" if seat.utility.is_black_box else has
        values = _precisely(baseline.types.latent[0], step)
        return f"{has} {values}, answer {after}" + f" in place of {before}" * plays
    who = "With a type whose"
    if seat.distribution.is_held_out:
        who = f"As held-out user {int(case.type_params[0, 0])}, whose"
    return f"{who} {'usual' if plays else 'truthful'} report is {before}, answer as {after}"


def _precisely(numbers: Floats, step: float) -> str:
    """With enough digits to show a change of `step`, and to tell 1.0002 from the 1 it beats."""

    def spelled(number: float) -> str:
        for digits in range(3, 10):
            rounded = float(f"{number:.{digits}g}")
            error, looks_exact = abs(rounded - number), rounded == float(f"{number:.2g}")
            if error <= 1e-9 * (abs(number) + step) or (error <= step / 50 and not looks_exact):
                break
        return f"{0.0 if abs(rounded) < 1e-9 * step else rounded:.10g}"

    return listed(numbers, spell=spelled)


def witness_deviation(market: Market, witness: dict[str, Any]) -> Deviation | None:
    """A stored witness, as a lie to judge again. None if this market has no such type."""
    index = market.require_seat(witness["bidder"])
    seat, region = market.seats[index], witness.get("region")
    if market.joint is not None:
        ends = [np.array(region[key]) for key in ("low", "high", "scales", "shifts") if region]
        if region is None or any(len(part) != seat.rank for part in ends):
            return None
        signals = SignalRegion(index, ends[0], ends[1], region["chance"])
        return Deviation(index, Rescale(*ends[2:]), region=signals)
    type_params = finite_array([witness["code"]], "the witness's code", 2)
    lie = finite_array([witness["report"]], "the witness's report", 2)
    return (
        Cases(type_params, lie).deviation(index) if seat.distribution.holds(type_params) else None
    )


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
