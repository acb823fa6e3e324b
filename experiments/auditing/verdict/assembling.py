"""Put all that an audit found together, as the figures of its result."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from rlamech.core.market import Market
from rlamech.experiments.auditing.bounds.seat_bound import SeatBound
from rlamech.experiments.auditing.checks.bid_range import edge_warnings
from rlamech.experiments.auditing.extra_tasks import ExtraTasks
from rlamech.experiments.auditing.identity import versions
from rlamech.experiments.auditing.judging.statistics import RISK
from rlamech.experiments.auditing.run import Setup
from rlamech.experiments.auditing.search.examples import Examples
from rlamech.experiments.auditing.search.parties import PartyChoice
from rlamech.experiments.auditing.search.party_search import PartySearch
from rlamech.experiments.auditing.search.rivals import RivalsSearch
from rlamech.experiments.auditing.search.witnesses import WITNESS_KINDS
from rlamech.experiments.auditing.seating import Seating
from rlamech.experiments.auditing.verdict import outcomes, trust
from rlamech.experiments.auditing.verdict.regret import Regret
from rlamech.experiments.auditing.verdict.scope import scope_figures
from rlamech.experiments.auditing.verdict.theory import theory_figures
from rlamech.experiments.auditing.watched import WatchedRun
from rlamech.experiments.results.figures import Figures, LogFigures, MarketFigures, Witness
from rlamech.experiments.results.result import stored_strategies


@dataclass(frozen=True)
class Evidence:
    """What the steps of an audit leave behind. `run` has the results of all their tasks."""

    run: WatchedRun
    seating: Seating
    choice: PartyChoice
    searches: Sequence[PartySearch]
    bounds: Sequence[SeatBound]
    extras: ExtraTasks
    worst: PartySearch  # by its mean
    examples: Examples  # of its lies
    rivals: RivalsSearch


def assemble_figures(setup: Setup, budget: int, found: Evidence) -> Figures:
    run, extras, worst, sources = found.run, found.extras, found.worst, setup.assembly.sources
    inference, market = run.inference, run.inference.market
    truthful, strategic = run.findings(extras.truthful), run.findings(extras.strategic)
    witnesses = _witnesses(found)  # first, since an example may raise a max

    outliers = [truthful.largest["outlier"], strategic.largest.get("outlier", 0.0)]
    outlier = max(outliers + [bound.outlier for bound in found.bounds] + extras.outliers())
    alike, curve = found.seating.alike, found.examples.curve()
    regret = Regret(inference, alike, found.searches, found.bounds, witnesses, outlier)
    benchmark = truthful.tallies.get("full_information")
    at_stake = (benchmark or truthful.tallies["welfare"]).mean
    theory, why_not = theory_figures(setup.assembly, setup.threat, at_stake)
    figures = regret.figures(curve, trust.assumptions(inference, regret))
    mean_regret = regret.of_search(worst, "mean")
    # New users are strangers to her.
    unknowing = found.rivals.strangers.estimate if found.rivals.strangers else worst.judged_gain
    mean_regret = replace(mean_regret, estimate=min(mean_regret.estimate, unknowing))
    caveats = [*found.rivals.scope(), *sources.caveats]
    resamples, strategic_resamples = (
        list(map(run.result, tasks))
        for tasks in (extras.truthful_resamples, extras.strategic_resamples)
    )
    played = (
        outcomes.play_figures(strategic, inference, strategic_resamples) if run.strategies else None
    )
    spenders: list[Any] = [run, found.seating, found.choice, *found.searches, *found.bounds]
    spenders += [found.examples, found.rivals, extras, truthful, strategic]

    return Figures(
        seed=setup.seed,
        budget=budget,
        confidence=1 - RISK,
        scenario=setup.scenario.to_dict(),
        scenario_folder=str(setup.scenario.folder) if sources.digests else None,
        files=sources.digests,
        strategies=stored_strategies(setup.plays),
        versions=dict(versions()),
        market=_market_figures(market),
        regret=replace(
            figures,
            response=found.examples.response(),
            inferred=found.rivals.inferred,
            strangers=found.rivals.strangers,
        ),
        scope=scope_figures(inference, regret, truthful, found.seating, found.choice, caveats),
        warnings=[
            *sources.warnings,
            *inference.soundness.warnings,
            *regret.warnings,
            *outcomes.tail_warnings(market, truthful),
            *outcomes.warnings_over_time(market, truthful, strategic),
            *extras.warnings(),
            *edge_warnings(market, witnesses),
        ],
        **vars(outcomes.play_figures(truthful, inference, resamples)),
        full_information_revenue=outcomes.full_information_revenue(truthful, inference, resamples),
        strategic_play=played,
        log=LogFigures(log.drawn, log.bids, list(sources.caveats)) if (log := market.log) else None,
        new_users=outcomes.new_user_figures(market, truthful, worst.mean_findings, mean_regret),
        queries=max(seat.most_questions for seat in market.seats),
        auctions=sum(part.auctions for part in spenders),
        theory=theory,
        theory_note=why_not and f"The paper's bounds do not apply: {why_not}.",
        learners=[row for search in found.searches for row in search.learner_rows()],
        witnesses=witnesses,
    )


def _witnesses(found: Evidence) -> list[Witness]:
    witnesses = found.examples.witnesses()
    witnesses += [each.worst_witness() for each in found.searches if each.worst_gain.lower > 0]
    return sorted(witnesses, key=lambda each: (WITNESS_KINDS.index(each.kind), -each.gain))


def _market_figures(market: Market) -> MarketFigures:
    seat, constants = market.seats[0], None
    if market.robustifier is not None:
        given = asdict(market.robustifier.constants)
        if not given["cushion"]:
            del given["cushion"]
        constants = {name: value if math.isfinite(value) else None for name, value in given.items()}
    items, largest = market.valuation.items, market.largest_value
    return MarketFigures(market.bidders, items, seat.entries, seat.rank, largest, constants)
