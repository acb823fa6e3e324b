"""Strategies, and the learners that search for good ones. See docs/learning.md."""

from typing import TYPE_CHECKING

from rlamech.core.lazy import lazy_names

if TYPE_CHECKING:
    from rlamech.agents.arena import Arena, Learner
    from rlamech.agents.saved import load_policy
    from rlamech.agents.strategies.fixed import Imitate, Inflate, InfluentialLie, Shade, Truthful
    from rlamech.core.seat import Situation, Strategy

__all__ = [
    "Arena",
    "Imitate",
    "Inflate",
    "InfluentialLie",
    "Learner",
    "Shade",
    "Situation",
    "Strategy",
    "Truthful",
    "load_policy",
]
__getattr__ = lazy_names(
    __name__,
    dict.fromkeys(__all__, "strategies.fixed")
    | {"Arena": "arena", "Learner": "arena", "Strategy": "arena", "load_policy": "saved"},
)
