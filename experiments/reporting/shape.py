"""The shape of a stored result, so that a damaged one is refused before it can be misread."""

from collections.abc import Iterator
from typing import Any

# A dict lists the keys that are needed, and `str` as a key stands for any. A list holds the shape
# of its entries. A tuple marks a shape that may be null.
_INTERVAL = {"estimate": float, "lower": float, "upper": (float,)}
_REGRET = {"mean": _INTERVAL, "max": _INTERVAL}
_PLAY = {
    "revenue": _INTERVAL,
    "welfare": _INTERVAL,
    "ir": {"violation_rate": float, "worst": float},
}
_STRATEGIES = {"plays": [{"seats": [int], "strategy": {"class": str, "fields": {}}}]}
_RESULT = {
    **dict.fromkeys(("seed", "budget", "queries", "auctions"), int),
    **_PLAY,
    "confidence": float,
    "scenario": {"mechanism": {}},
    "scenario_folder": (str,),
    "files": {str: str},
    "strategies": ({},),
    "versions": {str: str},
    "market": {
        "bidders": int,
        "items": int,
        "largest_value": float,
        "constants": ({str: (float,)},),
    },
    "regret": {
        **_REGRET,
        "found": bool,
        "curve": [{"mu": float, "eta": float}],
        "by_bidder": [{**_REGRET, "bidder": int, "measured_in_seat": int}],
        "assumptions": [str],
    },
    "full_information_revenue": (_INTERVAL,),
    "strategic_play": (_PLAY,),
    "new_users": (
        {
            **dict.fromkeys(("revenue", "ir_violation_rate", "mean_regret"), _INTERVAL),
            "users": int,
            "revenue_share": (_INTERVAL,),
        },
    ),
    "theory": (
        {
            **dict.fromkeys(("zeta", "eta", "mu", "discount", "delta", "radius"), float),
            "revenue_loss": float,
            "vacuous": bool,
            "constants_used": bool,
            "reasons": [str],
            "assumptions": [str],
        },
    ),
    "theory_note": (str,),
    "warnings": [str],
    "learners": [
        {
            "bidder": int,
            "name": str,
            "auctions": int,
            "gain": float,
            "chosen": bool,
            "curve": [{"auctions": int, "gain": float}],
        }
    ],
    "witnesses": [
        {
            "bidder": int,
            "kind": str,
            "text": str,
            "gain": float,
            "gain_lower": float,
            "questions": ([int],),
            "answers": [float],
            "truthful_answers": [float],
        }
    ],
}
_SCOPE = {"independent_unit": str, "covered": [str], "trusted": [str]}  # older results have none
_NAMES = {float: "a finite number", int: "a whole number", bool: "true or false", str: "text"}
_LARGEST = 1e300


def result_fault(figures: dict[str, Any]) -> str | None:
    """The first thing that is wrong with a result, and where. Extra keys are no fault."""
    return next(_faults(figures, _RESULT, ""), None) or next(_contradictions(figures), None)


def _faults(value: Any, shape: Any, place: str) -> Iterator[str]:
    if isinstance(shape, tuple):
        yield from () if value is None else _faults(value, shape[0], place)
    elif isinstance(shape, dict) and isinstance(value, dict):
        for key, part in (dict.fromkeys(value, shape[str]) if str in shape else shape).items():
            inner = f"{place}.{key}" if place else key
            yield from _faults(value[key], part, inner) if key in value else [f"{inner} is missing"]
    elif isinstance(shape, list) and isinstance(value, list):
        for index, entry in enumerate(value):
            yield from _faults(entry, shape[0], f"{place}[{index}]")
    elif isinstance(shape, dict | list):
        yield f"{place} must be a {'list' if isinstance(shape, list) else 'table'}"
    elif not _is_a(value, shape):
        yield f"{place} must be {_NAMES[shape]}, not {value!r:.40}"


def _is_a(value: Any, kind: type) -> bool:
    if kind in (int, float):
        return type(value) in (int, kind) and abs(value) < _LARGEST
    return type(value) is kind


def _contradictions(figures: dict[str, Any]) -> Iterator[str]:
    if not (figures["learners"] and figures["regret"]["by_bidder"]):
        yield "learners and regret.by_bidder must not be empty"
    if _has_null(figures["scenario"]):
        yield "scenario must hold no null"
    if figures["strategies"] and "unstored" not in figures["strategies"]:
        yield from _faults(figures["strategies"], _STRATEGIES, "strategies")
    if "scope" in figures or figures["regret"].get("suspected"):
        yield from _faults(figures.get("scope"), _SCOPE, "scope")
    for index, lie in enumerate(figures["witnesses"]):
        lists = (lie["answers"], lie["truthful_answers"], lie["questions"] or lie["answers"])
        if len(set(map(len, lists))) > 1:
            yield f"witnesses[{index}] has lists of answers and questions that differ in length"


def _has_null(value: Any) -> bool:
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return value is None or any(map(_has_null, parts))
