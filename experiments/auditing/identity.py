"""What tells one run from another, so that changed work is never taken for finished work."""

import hashlib
import json
import logging
from collections.abc import Iterator, Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import rlamech
from rlamech.agents.arena import Arena
from rlamech.core.arrays import Floats
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.deviations.side import Side
from rlamech.experiments.auditing.budget import usual_budget
from rlamech.experiments.auditing.checks.trial_bids import trial_bids
from rlamech.experiments.auditing.job import Job, job
from rlamech.experiments.auditing.watched import RunStage
from rlamech.experiments.running.inputs import user_functions
from rlamech.games.sale import truthful_sale
from rlamech.io.usercode.function import UserFunction
from rlamech.io.usercode.reads import compiled_libraries, content_of, package_stamps
from rlamech.scenario.assembly import Assembly
from rlamech.scenario.description import Scenario, assemble

_MOST_TRIED, _MOST_LIARS = 2**16, 16


@cache
def versions() -> dict[str, str]:
    names = ("rlamech", "numpy", "scipy", "numba", "cma", "gymnasium", "ray")
    return {name: metadata.version(name) for name in names}


def behaviour_job(market: Market, budget: int | None) -> Job:
    """`budget` is that of the audit, which this should add little to."""
    return job(Side.of(market, 0, {}), (0, "behaviour"), 0, _behaviour, budget)


def _behaviour(arena: Arena, budget: int | None) -> tuple[str, str | None]:
    """A digest of what a market does with fixed bids, true and false, and of the libraries and
    files that a user's code names. Also any way in which it reaches beyond inspection.

    The outcomes are a last guard, for a change that nothing else shows.
    """
    market, digest = arena.market, hashlib.sha256()
    functions = user_functions(market)
    auctions = min((budget or usual_budget(market)) // 50, _MOST_TRIED)
    for outcome in _outcomes(market, auctions if functions else 0):
        digest.update(outcome.tobytes())
    if functions:
        digest.update(json.dumps(_surroundings(functions), sort_keys=True).encode())
    ways = filter(None, (function.reads.reaches_out for function in functions))
    return digest.hexdigest(), next(ways, None)


def _outcomes(market: Market, lies: int) -> Iterator[Floats]:
    """Of a truthful batch, and of about so many auctions in which one bidder lies."""
    rng = stream(0, "identity")
    auctions = AuctionBatch(market, min(market.batch_size, 512), rng)
    type_params = market.draw_types(rng, auctions.count)
    sale = truthful_sale(auctions, type_params)
    for index, (seat, offer) in enumerate(zip(market.seats, sale.offers, strict=True)):
        values = seat.distribution.values(type_params[index], sale.types[index])
        yield np.column_stack([*offer, seat.utility.settle(values, *offer).utilities])
    is_tried = market.game.ends_in_one_sale or market.mechanism.is_black_box
    liars = range(min(market.bidders, _MOST_LIARS) if is_tried else 0)
    for index in liars:
        seat, side = market.seats[index], Side.of(market, index, {})
        for count in market.batches(lies // len(liars)):
            allocation, payments = market.mechanism(trial_bids(side, count, rng), rng)
            yield np.column_stack(offer := (allocation[:, index], payments[:, index]))
            if market.game.ends_in_one_sale:
                values = seat.distribution.sample_values(rng, count)
                yield seat.utility.settle(values, *offer).utilities


def _surroundings(functions: Sequence[UserFunction]) -> dict[str, Any]:
    sources = {name: source for each in functions for name, source in each.sources.items()}
    files = compiled_libraries().union(
        *(each.reads.named_files(each.sources.values()) for each in functions)
    )
    imported = {each for name, source in sources.items() for each in source.imports(name)}
    imported |= {str(getattr(each.function, "__module__", "")) for each in functions}
    libraries = {name for name in imported if name.partition(".")[0] not in sources}
    return {
        "files": {path: content for path in files if (content := content_of(path))},
        "libraries": package_stamps(libraries),
        "installed": sorted({f"{each.name} {each.version}" for each in metadata.distributions()}),
    }


def _scenario_identity(
    scenario: Scenario, assembly: Assembly, behaviour: tuple[str, str | None]
) -> dict[str, Any] | None:
    """`behaviour` is the result of a `behaviour_job`. None if sameness cannot be established."""
    (digest, reaches_out), sources = behaviour, assembly.sources
    if way := reaches_out or sources.reaches_out:
        logging.getLogger("rlamech").info(
            f"No work is kept to resume from: your code {way}, and what answers may change unseen."
        )
        return None
    keys = scenario.to_dict()
    return {"keys": keys, "files": sources.digests, "held": sources.held, "behaviour": digest}


def checked_identity(
    run_stage: RunStage, scenario: Scenario, budget: int | None
) -> dict[str, Any] | None:
    """Describe a scenario, whose market `run_stage` has. None if it may change unseen."""
    if (assembly := assemble(scenario)).keys.has_objects:
        return None
    task = behaviour_job(assembly.market, budget)
    behaviour = run_stage("Looking for finished work", [task])[task.name]
    return _scenario_identity(scenario, assembly, behaviour)


def work_folder(out: Path, identity: dict[str, Any]) -> Path:
    """A folder that only a run with this identity, and this very code, reads or writes."""
    digest = hashlib.sha256(json.dumps([identity, versions()], sort_keys=True).encode())
    package = Path(rlamech.__file__).parent
    for part in (package, *(package / name for name in ("envs", "agents", "experiments"))):
        for source in sorted(part.rglob("*.py")):
            digest.update(source.read_bytes())
    return out / "work" / digest.hexdigest()[:20]
