"""The scenario file and the command that give a result again."""

import shlex
from dataclasses import dataclass
from typing import Any

import tomli_w

from rlamech.agents.learners import BUILT_IN_LEARNERS
from rlamech.experiments.results.figures import Figures, StoredStrategy
from rlamech.experiments.results.summary import BORROWED, GIVEN, leading_learners
from rlamech.io.keys import CODE_KEYS, IN_MEMORY
from rlamech.scenario.sections import SCENARIO_FORMAT

SCENARIO_FILE = "scenario.toml"
_MAX_SHOWN_CHARACTERS = 200_000
_SPELLINGS = {
    "Truthful": "truthful",
    "Shade": "shade",
    "Inflate": "inflate",
    "InfluentialLie": "influential",
    "Imitate": "imitate",
}


@dataclass(frozen=True)
class Recipe:
    toml: str | None  # None if it is too long to show
    command: str | None  # None if only Python can repeat the run
    notes: list[str]
    files: dict[str, str]
    scenario_file = SCENARIO_FILE


def recipe(figures: Figures) -> Recipe:
    """Say how to repeat a run. Learners are named, since the default ones depend on the market."""
    learners, plays = learner_names(figures), play_options(figures)
    asked = figures.threat.options
    words = ["rlamech", "audit", SCENARIO_FILE]
    words += ["--seed", str(figures.seed), "--budget", str(figures.budget)]
    words += [word for key, value in asked.items() for word in (f"--{key}", str(value))]
    words += [word for name in learners for word in ("--learner", name)]
    words += [word for play in plays for word in ("--play", play)]

    notes = [
        f"{file} stands for a policy file that was played. result.json holds its contents."
        for file in dict.fromkeys(play.rpartition("=")[2] for play in plays)
        if file.endswith(".npz")
    ]
    if objects := _python_objects(figures):
        given = asked | ({"learners": learners} if learners else {})
        keywords = "".join(f", {key}={value!r}" for key, value in given.items())
        if figures.strategies:
            keywords += ", strategies='equilibrium'" if figures.equilibrium else ", strategies=…"
        keywords += ", lies=…" if _has_lies(figures) else ""
        notes = [
            f"No command can repeat this run, since it used objects made in Python: "
            f"{', '.join(objects)}. Pass the same ones to audit(scenario, seed={figures.seed}, "
            f"budget={figures.budget}{keywords})."
        ]
    toml = _as_toml(figures.scenario)
    is_shown = len(toml) <= _MAX_SHOWN_CHARACTERS
    if not is_shown:
        notes.append("The scenario is too long to show. result.json holds it, under “scenario”.")
    files = {name: digest for name, digest in figures.files.items() if name != IN_MEMORY}
    return Recipe(toml if is_shown else None, None if objects else shlex.join(words), notes, files)


def learner_names(figures: Figures) -> list[str]:
    if figures.threat.is_ex_post:
        return []
    names = [row.name for row in leading_learners(figures)]
    return [name for name in names if name != BORROWED and not name.startswith(f"{GIVEN} ")]


def _has_lies(figures: Figures) -> bool:
    return any(row.name == f"{GIVEN} 1" for row in figures.learners)


def play_options(figures: Figures) -> list[str]:
    """Return the values of --play. One for all seats matters: it lets one stand for the rest."""
    if figures.equilibrium:
        return ["equilibrium"]
    plays = figures.strategies.plays if figures.strategies else []
    is_everyone = sum(len(play.seats) for play in plays) == figures.market.bidders
    usual = max(plays, key=lambda play: len(play.seats)) if plays and is_everyone else None
    options = []
    for place, play in enumerate(plays, 1):
        spelled = _spelled(play.strategy) or f"policy_{place}.npz"
        options += [spelled] if play is usual else [f"{seat}={spelled}" for seat in play.seats]
    return options


def _spelled(strategy: StoredStrategy) -> str | None:
    if strategy.name == "UserStrategy":
        return str(strategy.fields.get("python"))
    if strategy.name not in _SPELLINGS:
        return None
    numbers: list[Any] = []
    for field in strategy.fields.values():
        listed = field.get("array") if isinstance(field, dict) else field
        numbers += listed if isinstance(listed, list) else [listed]
    return f"{_SPELLINGS[strategy.name]}:{','.join(map(repr, numbers))}".removesuffix(":")


def _python_objects(figures: Figures) -> list[str]:
    objects = [
        f"the learner {name}" for name in learner_names(figures) if name not in BUILT_IN_LEARNERS
    ]
    for part in ("mechanism", "prior", "utility", "context", "bids"):
        tables = figures.scenario.get(part, [])
        for table in tables if isinstance(tables, list) else [tables]:
            for key in CODE_KEYS if isinstance(table, dict) else ():
                home = str(table.get(key, "")).rpartition(":")[0]
                if home and home not in figures.files:
                    objects.append(f"the {part if key == 'python' else 'function'} {table[key]}")
    if _has_lies(figures):
        objects.append("given lies")
    if IN_MEMORY in figures.files:
        objects.append("a model")
    if IN_MEMORY in str(figures.scenario.get("prior")):
        objects.append("a distribution")
    if stored := figures.strategies:
        names = [stored.unstored] if stored.unstored else [p.strategy.name for p in stored.plays]
        repeatable = (*_SPELLINGS, "Policy", "UserStrategy")
        objects += [f"the strategy {name}" for name in names if name not in repeatable]
    return objects


def _as_toml(keys: dict[str, Any]) -> str:
    """Characters that a page would hide or obey are escaped, in a way that TOML reads back."""
    text = tomli_w.dumps({"format": SCENARIO_FORMAT, **keys})
    return "".join(c if c.isprintable() or c == "\n" else f"\\U{ord(c):08x}" for c in text)
