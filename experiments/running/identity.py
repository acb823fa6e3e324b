"""What tells one run from another, so that changed work is never taken for finished work."""

import hashlib
import json
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import rlamech
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.randomness import stream
from rlamech.core.sale import truthful_sale
from rlamech.experiments.running.work import Simulation
from rlamech.scenario.assembly import Assembly
from rlamech.scenario.description import Scenario


@cache
def versions() -> dict[str, str]:
    names = ("rlamech", "numpy", "scipy", "numba", "cma", "gymnasium", "ray")
    return {name: metadata.version(name) for name in names}


class ConductTask:
    """A digest of a market's outcomes on a fixed batch.

    A user's functions may read files that we know nothing of. This notices most changes to them.
    """

    name, cost = "conduct", 0

    def run(self, simulation: Simulation) -> str:
        market, rng = simulation.market, stream(0, "identity")
        auctions = AuctionBatch(market, min(market.batch_size, 512), rng)
        type_params = market.draw_types(rng, auctions.count)
        sale, tables = truthful_sale(auctions, type_params), []
        for index, (seat, offer) in enumerate(zip(market.seats, sale.offers, strict=True)):
            values = seat.distribution.values(type_params[index], sale.types[index])
            tables.append(np.column_stack([*offer, seat.utility.settle(values, *offer).utilities]))
        outcomes = np.concatenate(tables)
        return hashlib.sha256(outcomes.tobytes()).hexdigest()


def scenario_identity(
    scenario: Scenario, assembly: Assembly, conduct: str | None = None
) -> dict[str, Any]:
    """`conduct` is the result of ConductTask, if a worker has run it already."""
    conduct = conduct or ConductTask().run(Simulation.in_process(assembly.market))
    return {"keys": scenario.to_dict(), "files": assembly.sources.digests, "conduct": conduct}


def work_folder(out: Path, identity: dict[str, Any]) -> Path:
    """A folder that only a run with this identity, and this very code, reads or writes."""
    digest = hashlib.sha256(json.dumps([identity, versions()], sort_keys=True).encode())
    package = Path(rlamech.__file__).parent
    for part in (package, *(package / name for name in ("envs", "agents", "experiments"))):
        for source in sorted(part.rglob("*.py")):
            digest.update(source.read_bytes())
    return out / "work" / digest.hexdigest()[:20]
