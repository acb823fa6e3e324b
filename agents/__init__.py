"""Strategies, and the learners that search for good ones. See docs/how-to/train.md."""

from typing import TYPE_CHECKING

from rlamech.core.lazy import lazy_names

if TYPE_CHECKING:
    from rlamech.agents.arena import Arena, Learner
    from rlamech.core.seat import Situation, Strategy
    from rlamech.deviations.fixed import Imitate, Inflate, InfluentialLie, Shade, Truthful
    from rlamech.scenario.policies import load_policy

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
if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_names(
        __name__,
        dict.fromkeys(__all__, "deviations.fixed")
        | {"Arena": "agents.arena", "Learner": "agents.arena", "load_policy": "scenario.policies"},
    )
