"""`compare`: what would each of several rules earn, once bidders have adapted to it?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rlamech.core.errors import InputError
from rlamech.core.limits import require_within
from rlamech.core.market import Market
from rlamech.core.randomness import require_seed
from rlamech.core.seat import Strategies
from rlamech.experiments.auditing.audit import audit
from rlamech.experiments.auditing.budget import LEAST_PER_SEAT, require_budget, usual_budget
from rlamech.experiments.auditing.equilibrium import EQUILIBRIUM, truth_if_stable, utility_per_money
from rlamech.experiments.auditing.judging.outcome_means import (
    OUTCOMES,
    RESAMPLES,
    MeansTask,
    bootstrap_tasks,
)
from rlamech.experiments.auditing.judging.splitting import Batches
from rlamech.experiments.auditing.judging.statistics import RISK
from rlamech.experiments.comparing.differences import Measurement
from rlamech.experiments.comparing.result import (
    Comparison,
    ComparisonFigures,
    Difference,
    RuleFigures,
    buys_less,
    rule_folder,
)
from rlamech.experiments.results.figures import Equilibrium
from rlamech.experiments.results.result import AuditResult, restored_strategies
from rlamech.experiments.running.resuming import ResumableRunner, connected
from rlamech.experiments.running.work import Placement
from rlamech.experiments.terminal import Progress, as_progress, no_progress
from rlamech.io.storage import require_writable
from rlamech.scenario.description import Scenario, as_scenario, assemble

MAX_RULES = 12
_TASKS, _LEAST_BATCHES = 16, 256
_MEASURING = 1 / 8  # of the budget, for each play


def compare(
    current: Scenario | str | Path,
    *candidates: Scenario | str | Path,
    seed: int = 0,
    budget: int | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    ray_address: str | None = None,
    patience: float = Placement.patience,
    progress: Progress | bool = no_progress,
) -> Comparison:
    """Set rules side by side, under truthful play and in equilibrium, on common draws.

    Args:
        current: the rule in use, as a Scenario, a file, or a built-in name.
        *candidates: the rules that might replace it.
        seed: it settles every number.
        budget: the most auctions for each audit, and for each search for an equilibrium.
        out: a folder for comparison.json, report.html and each rule's audits.
        workers: as for `audit`.
        ray_address: as for `audit`.
        patience: as for `audit`.
        progress: as for `audit`.

    Returns:
        It has `summary`, `to_dict`, `to_frame` and `plot`. Its `winner` names the rule that earns
        most in equilibrium, or is None if no rule was shown to.

    Examples:
        >>> print(compare("first_price", "second_price", budget=400_000).winner)  # both earn 1/3
        None
    """
    if not candidates:
        raise InputError("compare needs the current rule, and at least one candidate")
    require_within(1 + len(candidates), MAX_RULES, "rules to compare")
    progress, placement = as_progress(progress), Placement(workers, ray_address, patience)
    scenarios = [as_scenario(each) for each in (current, *candidates)]
    placement = placement.suiting(*scenarios)
    seed, names = require_seed(seed), _names(scenarios)
    budget = None if budget is None else require_budget(budget, LEAST_PER_SEAT)
    if out is not None:
        require_writable(Path(out) / "comparison.json")
    where = {"workers": workers, "ray_address": ray_address, "patience": patience}

    with threadpool_limits(1), connected(placement, progress):
        # A bad rule fails before any work. Within a runner, its code runs where the tasks do.
        with ResumableRunner(None, placement, None, progress, 1):
            markets = [assemble(scenario).market for scenario in scenarios]
        if out is not None:  # so that no earlier verdict stays beside these audits
            for name in ("comparison.json", "report.html"):
                (Path(out) / name).unlink(missing_ok=True)
        rules = []
        for place, (name, scenario) in enumerate(zip(names, scenarios, strict=True)):

            def show(stage: str, done: float, name: str = name) -> None:
                progress(f"{name}: {stage}", done)

            folder = None if out is None else Path(out) / rule_folder(place, name)
            rules.append(_Rule.audited(scenario, seed, budget, folder, progress=show, **where))
        auctions = int(_MEASURING * (budget or min(map(usual_budget, markets))))
        size = max(min(auctions // _LEAST_BATCHES, *(rule.market.batch_size for rule in rules)), 1)
        each = max(auctions // (size * _TASKS), 2)
        batches = [Batches((seed, "compare"), each * size, size, i * each) for i in range(_TASKS)]
        with ResumableRunner(None, placement, None, progress, 1) as runner:
            measured = [rule.measure(runner, batches) for rule in rules]

    audits = [rule.audits for rule in rules]
    result = Comparison(_figures(seed, budget, names, rules, measured), audits)
    if out is not None:
        result.save(out)
    return result


@dataclass(frozen=True, eq=False)
class _Rule:
    scenario: Scenario
    market: Market
    audits: dict[str, AuditResult]  # "truthful", and "equilibrium" unless the truth is one
    equilibrium: Equilibrium

    @classmethod
    def audited(
        cls, scenario: Scenario, seed: int, budget: int | None, folder: Path | None, **options: Any
    ) -> "_Rule":
        truthful = audit(scenario, seed, budget, out=folder and folder / "truthful", **options)
        if size := truthful.figures.scenario["mechanism"].get("batch_size"):  # it may have set one
            scenario = scenario.updated({"mechanism.batch_size": size})
        market = assemble(scenario).market
        if stable := truth_if_stable(market, truthful.figures):
            return cls(scenario, market, {"truthful": truthful}, stable.judged())
        options["out"] = folder and folder / EQUILIBRIUM
        played = audit(scenario, seed, budget, strategies=EQUILIBRIUM, **options)
        assert played.figures.equilibrium is not None
        audits = {"truthful": truthful, EQUILIBRIUM: played}
        return cls(scenario, market, audits, played.figures.equilibrium)

    def measure(
        self, runner: ResumableRunner, batches: Sequence[Batches]
    ) -> tuple[Measurement, Measurement]:
        """Return its outcomes under truthful play, and in equilibrium."""
        runner.load(self.market)
        truthful = self._measure(runner, batches, {})
        if EQUILIBRIUM not in self.audits:
            return truthful, truthful
        plays = restored_strategies(self.audits[EQUILIBRIUM].figures.strategies)
        return truthful, replace(
            self._measure(runner, batches, plays),
            error=self.equilibrium.error * np.array([1, 1, utility_per_money(self.market), 0]),
        )

    def _measure(
        self, runner: ResumableRunner, batches: Sequence[Batches], plays: Strategies
    ) -> Measurement:
        market, first, stage = self.market, batches[0], "Playing the rules on common draws"
        tasks = [MeansTask(each, plays) for each in batches]
        resampling = bootstrap_tasks(
            market, first.key, first.draws * len(batches), plays, first.size
        )
        runner.begin(sum(task.cost for task in tasks) + sum(task.cost for task in resampling))
        means = np.vstack(list(runner.run(stage, tasks).values()))
        resamples = np.zeros((RESAMPLES, len(OUTCOMES)))
        if resampling:
            resamples = np.vstack(list(runner.run(stage, resampling).values()))
        logged = market.in_draws(market.log.worth) if market.log else math.inf
        return Measurement(means, first.size, logged, resamples)


def _figures(
    seed: int,
    budget: int | None,
    names: Sequence[str],
    rules: Sequence[_Rule],
    measured: Sequence[tuple[Measurement, Measurement]],
) -> ComparisonFigures:
    pairs = list(combinations(range(len(rules)), 2))
    differences, buys = [], all(rule.market.is_procurement for rule in rules)
    for base, other in pairs:
        plays = zip(measured[other], measured[base], strict=True)
        truthful, played = (
            (own - theirs).intervals(RISK / len(pairs), buys) for own, theirs in plays
        )
        gain, better = played["revenue"], None
        amounts = float(np.abs(measured[base][1].batches).mean(axis=0).max())
        rounding = amounts * max(rule.market.rounding for rule in rules)
        if all(rules[each].equilibrium.status != "unsettled" for each in (base, other)):
            is_worse = gain.upper is not None and gain.upper < -rounding
            better = names[other] if gain.lower > rounding else names[base] if is_worse else None
        if buys and buys_less(played["bought"], is_rule=better == names[other]):
            better = None
        differences.append(Difference(names[other], names[base], truthful, played, better))
    wins = [each.better for each in differences]
    return ComparisonFigures(
        seed=seed,
        budget=budget,
        winner=next((name for name in names if wins.count(name) == len(names) - 1), None),
        rules=[
            RuleFigures(
                name=name,
                scenario=rule.scenario.to_dict(),
                truthful=truthful.intervals(RISK, buys),
                equilibrium=played.intervals(RISK, buys),
                regret=rule.audits["truthful"].mean_regret,
                play=rule.equilibrium,
            )
            for name, rule, (truthful, played) in zip(names, rules, measured, strict=True)
        ],
        differences=differences,
        warnings=_warnings(names, rules),
    )


def _warnings(names: Sequence[str], rules: Sequence[_Rule]) -> list[str]:
    """Return each audit's, with the rules that it is about unless that is all of them."""
    about: dict[str, dict[str, None]] = {}
    for name, rule in zip(names, rules, strict=True):
        for result in rule.audits.values():
            for warning in result.figures.warnings:
                about.setdefault(warning, {})[name] = None
    warnings = [
        warning
        if len(own) == len(names)
        else warning.replace("Warning", f"Warning, for {', '.join(own)}", 1)
        for warning, own in about.items()
    ]
    tables = [rule.scenario.to_dict() for rule in rules]
    keys = ("bidders", "valuation", "model", "prior", "types", "utility", "context")
    others = [key for key in keys if any(own.get(key) != tables[0].get(key) for own in tables)]
    first, *rest = (rule.audits["truthful"].figures.files for rule in rules)
    data = (name for name in first if not name.endswith(".py"))  # two folders may each have one
    others += [
        name for name in data if any(own.get(name, first[name]) != first[name] for own in rest)
    ]
    if others:
        warnings.append(
            f"Warning: the scenarios differ in {', '.join(others)}, so a difference may come of "
            "their bidders, and not of their rules."
        )
    return warnings


def _names(scenarios: Sequence[Scenario]) -> list[str]:
    names = [scenario.name for scenario in scenarios]
    roles = ["current", *(f"candidate {place}" for place in range(1, len(names)))]
    return names if len(set(names)) == len(names) and "scenario" not in names else roles
