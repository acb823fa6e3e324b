"""The built-in learners, by name.

Beside `name` and `learn`, each may state its `needs`, its `weight` in a portfolio, the
`least_auctions` that it can use, its `heat`, and how to `merge` several of its lies.
"""

import importlib
from collections.abc import Sequence

from rlamech.agents.arena import Learner
from rlamech.core.errors import InputError, suggest
from rlamech.core.seat import Strategy
from rlamech.deviations.needs import REPORTS, Need, unmet
from rlamech.deviations.side import Side
from rlamech.scenario.strategies import is_model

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
    "induction": "induction:Induction",
    "fixed": "rules:FixedLies",
    "tilt": "rules:TiltSearch",
    "aim": "rules:AimSearch",
    "infer": "infer:InferRivals",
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
    "induction",
    "fixed",
    "items",
    "aim",
)
_FRUGAL = ("schemes", "tilt", "fixed")  # for a mechanism that takes milliseconds


def default_portfolio(side: Side) -> list[Learner]:
    """Return the learners that need no torch, less any that is of no use in this market."""
    learners = map(as_learner, _FRUGAL if side.market.is_costly else _DEFAULTS)
    return [learner for learner in learners if is_of_use(learner, side)]


def is_of_use(learner: Learner, side: Side) -> bool:
    """Whether it applies to this party; for a lone bidder, to any seat."""
    if side.party.size > 1:
        return budget_weight(learner, side) > 0
    distinct = {seat: index for index, seat in enumerate(side.real.seats)}
    sides = (Side.of(side.real, index, side.strategies) for index in distinct.values())
    return any(budget_weight(learner, each) for each in sides)


def needs_of(learner: Learner) -> Sequence[Need]:
    return getattr(learner, "needs", ()) if is_built_in(learner) else ()


def learns_one_round(learner: Learner, side: Side) -> bool:
    """Whether it needs a sealed auction, and there is one whose lie she can tell in every round."""
    has_one = side.real.one_round is not None and not side.party.false_names
    return has_one and REPORTS in needs_of(learner)


def budget_weight(learner: Learner, side: Side) -> float:
    """Return its share of the first round, relative to the others. It is 0 if it does not apply."""
    if learns_one_round(learner, side):
        return 0.5 * budget_weight(learner, side.in_one_round())
    if unmet(side, *needs_of(learner)):
        return 0.0
    return learner.weight(side) if is_built_in(learner) and hasattr(learner, "weight") else 1.0


def least_auctions(learner: Learner, side: Side) -> int:
    """With a smaller search than this, it would waste its share of it."""
    if learns_one_round(learner, side):  # or it would starve those that search the whole game
        return 100_000
    return getattr(learner, "least_auctions", 0) if is_built_in(learner) else 0


def heat_share(learner: Learner) -> float:
    """Return the part of its first round that shows whether it is worth the rest."""
    return getattr(learner, "heat", 1.0) if is_built_in(learner) else 1.0


def merged_lie(learner: Learner, lies: Sequence[Strategy]) -> Strategy | None:
    """One lie made of several that it has found from one start, if it knows how."""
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
        if is_model(learner):
            raise InputError(
                f"a {type(learner).__name__} model is no learner. To search on from it, give "
                "lies=[env.unwrapped.as_strategy(model)]."
            )
        if not (callable(getattr(learner, "learn", None)) and hasattr(learner, "name")):
            raise InputError(f"{learner!r} is no learner: it needs a name, and learn(arena, start)")
        return learner
    if learner not in BUILT_IN_LEARNERS:
        raise InputError(f"unknown learner {learner!r}. {suggest(learner, BUILT_IN_LEARNERS)}")
    module, name = BUILT_IN_LEARNERS[learner].split(":")
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)()
