"""The built-in learners, by name."""

import importlib
from collections.abc import Sequence

from rlamech.agents.arena import Learner
from rlamech.core.errors import InputError, suggest
from rlamech.core.market import Market
from rlamech.core.seat import Strategy

BUILT_IN_LEARNERS = {
    "menu": "menu:MenuSearch",
    "slices": "slices:SliceSearch",
    "detours": "detours:DetourSearch",
    "climb": "climb:UserClimb",
    "items": "items:ItemModel",
    "cells": "cells:CellSearch",
    "schemes": "schemes:SchemeSearch",
    "bandit": "bandit:EditBandit",
    "cma": "evolution:AffineEvolution",
    "gradient": "gradient:PolicyGradient",
    "fixed": "fixed:FixedLies",
    "tilt": "tilt:TiltSearch",
    "aim": "aim:AimSearch",
    "ppo": "stable_baselines:Ppo",
    "sac": "stable_baselines:Sac",
}
_DEFAULTS = (
    "schemes",
    "climb",
    "slices",
    "detours",
    "cells",
    "menu",
    "bandit",
    "cma",
    "gradient",
    "fixed",
    "items",
)
_IN_ROUNDS = ("tilt", "aim")
_FRUGAL = ("schemes", "tilt", "fixed")  # for a mechanism that takes milliseconds


def default_portfolio(market: Market) -> list[Learner]:
    """The learners that need no torch, less any that is of no use in this market."""
    names = _IN_ROUNDS if market.is_adaptive else _FRUGAL if market.is_costly else _DEFAULTS
    learners = [as_learner(name) for name in names]
    return [learner for learner in learners if is_of_use(learner, market)]


def is_of_use(learner: Learner, market: Market) -> bool:
    distinct = {seat: index for index, seat in enumerate(market.seats)}
    return any(budget_weight(learner, market, index) for index in distinct.values())


def budget_weight(learner: Learner, market: Market, seat: int) -> float:
    """Her share of the first round, relative to the others. Built-in learners say their own."""
    return (
        learner.weight(market, seat) if is_built_in(learner) and hasattr(learner, "weight") else 1.0
    )


def least_auctions(learner: Learner) -> int:
    """With a smaller search than this, she would waste her share of it."""
    return getattr(learner, "least_auctions", 0) if is_built_in(learner) else 0


def merged_lie(learner: Learner, lies: Sequence[Strategy]) -> Strategy | None:
    """One lie made of several that she has found from one start, if she knows how."""
    can_merge = len(lies) > 1 and is_built_in(learner)
    return learner.merge(lies) if can_merge and hasattr(learner, "merge") else None


def is_built_in(learner: Learner) -> bool:
    """Only these are known to keep nothing from one call to the next."""
    return type(learner).__module__.startswith(__name__)


def as_learner(learner: str | Learner) -> Learner:
    if not isinstance(learner, str):
        if isinstance(learner, type):
            raise InputError(
                f"a learner must be an object, not a class: write {learner.__name__}()"
            )
        if not (callable(getattr(learner, "learn", None)) and hasattr(learner, "name")):
            raise InputError(f"{learner!r} is no learner: it needs a name, and learn(arena, start)")
        return learner
    if learner not in BUILT_IN_LEARNERS:
        raise InputError(f"unknown learner {learner!r}. {suggest(learner, BUILT_IN_LEARNERS)}")
    module, name = BUILT_IN_LEARNERS[learner].split(":")
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)()
