"""The dataclasses that a stored file may hold, by the module in which each now lives.

Reading a file builds only these, from their fields, and so runs no code of the file's choosing.
"""

import importlib

# In policy files and results. A class may move, but its name and fields are part of the format.
_RELEASED = {
    "agents.strategies.aims": ("Aim",),
    "agents.strategies.tables": ("BidTable", "ContextCells", "TablesByContext"),
    "agents.learners.bandit": ("Edit", "EditSequence"),
    "agents.learners.cells": ("CellLies",),
    "agents.learners.evolution": ("AffineLie",),
    "agents.strategies.menus": ("PricedMenu", "AnchoredMenu", "CombinedMenus"),
    "agents.strategies.network": ("NetworkPolicy",),
    "scenario.policies": ("Policy",),
    "deviations.fixed": (
        "Truthful",
        "Shade",
        "Inflate",
        "Imitate",
        "Rescale",
        "OwnFit",
        "OwnValues",
        "Chain",
        "InfluentialLie",
    ),
    "agents.strategies.targets": ("CountTarget", "SumTarget", "Detour", "Detours"),
    "agents.strategies.tilts": ("Tilt",),
    "agents.learners.schemes": ("AnswerScheme",),
    "deviations.profiles": ("ChangeEach",),
    "envs.controls": ("Controls",),
    "envs.turn_controls": ("TurnControls",),
    "envs.history_controls": ("HistoryControls",),
    "agents.strategies.plans": ("Plan", "Tree", "Moves"),
    "agents.online.tabular": ("Table", "TablePlay"),
    "envs.normalising": ("Whitening",),
}
# In the unfinished work of a run folder, which only the very same code reads again.
_WORK = {
    "agents.online.gradient": ("GradientLearner",),
    "agents.online.tabular": ("QLearner", "ExponentialWeights"),
    "core.joint": ("SignalRegion",),
    "agents.bidder": ("Case", "Deviation"),
    "deviations.party": ("Party",),
    "deviations.profiles": ("ImitateEach", "Profiles"),
    "agents.search.borrowing": ("BorrowedLie",),
    "agents.learners.schemes": ("Scheme",),
    "experiments.auditing.checks.bid_range": ("OutsideLie",),
    "experiments.auditing.judging.betting": ("Opening", "Residuals"),
    "experiments.auditing.judging.judge": ("Findings",),
    "experiments.auditing.bounds.monotone": ("GridBlock",),
    "experiments.auditing.search.portfolio": ("Attempt",),
    "experiments.auditing.judging.soundness": ("Memory", "Randomness", "Tail"),
    "experiments.auditing.judging.statistics": ("Tally", "UserTally"),
    "experiments.auditing.bounds.upper": ("UpperBound", "Blocks"),
    "experiments.running.inputs": ("Inputs",),
    "experiments.sweeping.cell": ("Finished",),
}
_HOMES = {
    name: f"rlamech.{home}"
    for home, names in (*_RELEASED.items(), *_WORK.items())
    for name in names
}


def is_stored_class(cls: type) -> bool:
    return _HOMES.get(cls.__name__) == cls.__module__


def stored_class(name: str) -> type:
    return getattr(importlib.import_module(_HOMES[name]), name)
