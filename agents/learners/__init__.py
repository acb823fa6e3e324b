"""The built-in learners, by name."""

import importlib

from rlamech.agents.arena import Learner
from rlamech.errors import InputError, suggest

_HOMES = {
    "menu": "menu:MenuSearch",
    "bandit": "bandit:EditBandit",
    "cma": "evolution:AffineEvolution",
    "gradient": "gradient:PolicyGradient",
    "fixed": "fixed:FixedLies",
    "ppo": "stable_baselines:Ppo",
    "sac": "stable_baselines:Sac",
}
DEFAULT_PORTFOLIO = ("menu", "bandit", "cma", "gradient", "fixed")


def as_learner(learner: str | Learner) -> Learner:
    if not isinstance(learner, str):
        if not (callable(getattr(learner, "learn", None)) and hasattr(learner, "name")):
            raise InputError(f"{learner!r} is no learner: it needs a name, and learn(arena, start)")
        return learner
    if learner not in _HOMES:
        raise InputError(f"unknown learner {learner!r}. {suggest(learner, _HOMES)}")
    module, name = _HOMES[learner].split(":")
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)()
