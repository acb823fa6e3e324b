"""Score a stored lie again, on draws that it has never met."""

import logging
from dataclasses import asdict
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from rlamech.core.errors import InputError
from rlamech.core.randomness import require_seed
from rlamech.experiments.auditing.budget import LEAST_PER_SEAT, require_budget, usual_budget
from rlamech.experiments.auditing.judging.statistics import RISK
from rlamech.experiments.auditing.search.witnesses import witness_deviation
from rlamech.experiments.auditing.watched import SingleJudge
from rlamech.experiments.results.figures import Figures, Interval
from rlamech.experiments.results.result import AuditResult, load_result, restored_strategies
from rlamech.scenario.description import Scenario, assemble

REPLAY_FORMAT = 1


def replay(
    result: AuditResult | str | Path,
    seed: int = 0,
    budget: int | None = None,
    *,
    witness: int = 0,
    scenario: Scenario | str | Path | None = None,
) -> dict[str, Any]:
    """Score a stored lie again, on fresh draws.

    It runs the result's own scenario, and so any Python file that this names.

    Args:
        result: an AuditResult, a result.json or a run folder.
        seed: it settles the draws.
        budget: the most auctions to simulate.
        witness: which of the result's lies, counted from 0.
        scenario: another one to try the lie on, such as a repaired mechanism.

    Returns:
        A dict, whose `gain` is a two-sided 95% interval.

    Examples:
        >>> from rlamech.experiments import audit
        >>> result = audit("first_price", budget=100_000)
        >>> replay(result, budget=20_000)["gain"]["lower"] > 0.2
        True
        >>> replay(result, budget=20_000, scenario="second_price")["gain"]["upper"] < 0
        True
    """
    result = result if isinstance(result, AuditResult) else load_result(result)
    figures, threat, witnesses = result.figures, result.figures.threat, result.figures.witnesses
    if witness not in range(len(witnesses)):
        held = f"they run from 0 to {len(witnesses) - 1}" if witnesses else "the audit found no lie"
        raise InputError(f"there is no witness {witness}: {held}")
    lie = result.to_dict()["witnesses"][witness]  # as it was stored
    with threadpool_limits(1):
        own = scenario is None
        assembly = assemble(scenario or stored_scenario(figures))
        for name, digest in figures.files.items():
            if own and assembly.sources.digests.get(name) != digest:
                logging.getLogger("rlamech").warning("%s has changed since the audit.", name)
        market = assembly.market_for(threat)
        if (deviation := witness_deviation(market, witnesses[witness])) is None:
            raise InputError(f"the type of witness {witness} is not one of this scenario's")
        auctions = (
            usual_budget(market) // 8 if budget is None else require_budget(budget, LEAST_PER_SEAT)
        )
        plays = restored_strategies(figures.strategies)
        judge = SingleJudge(market, (require_seed(seed), "replay"), auctions, plays, threat)
        findings, inference = judge.judge(deviation, judge.budget)
    for warning in inference.soundness.warnings:
        logging.getLogger("rlamech").warning(warning)
    tally, lower = findings.tallies["gain"], inference.least_gain(findings, RISK / 2)
    return {
        "format": REPLAY_FORMAT,
        "seed": seed,
        "auctions": findings.auctions,
        "witness": lie,
        "gain": asdict(Interval(tally.mean, lower, 2 * tally.mean - lower)),
    }


def stored_scenario(figures: Figures) -> Scenario:
    """Return it as its release read it. A result that lacks `log` pooled any log's bids, and one
    about bundles in rounds that lacks `misfit` is of a seller who could not widen."""
    scenario = Scenario(folder=figures.scenario_folder or ".", **figures.scenario)
    if figures.log is None and [each.kind for each in scenario._keys.prior] == ["empirical"]:
        return scenario.updated({"prior.independent": True})
    if scenario._keys.is_adaptive and scenario._keys.has_populations and figures.misfit is None:
        return scenario.updated({"protocol.widen": False})
    return scenario
