"""The measurements behind the plots: recovery against queries, and robustness against ζ."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.randomness import stream
from rlamech.elicitation.archetypes import FAMILIES
from rlamech.elicitation.sampled import QueryProtocol
from rlamech.experiments.claims.recovery import recovery_errors
from rlamech.experiments.claims.settings import Trial
from rlamech.experiments.claims.theorems import computed

ROWS, RANK, ERROR, TRIALS = 10_000, 4, 0.01, 400


def median_errors(
    family: str, norm: int, sampling: Literal["lewis", "uniform"], queries: Sequence[int], seed: int
) -> Floats:
    """The median of ‖Q(t) − z‖_p for each number of queries, on one family of archetypes.

    The error is Gaussian in every entry, scaled to ‖e‖_p = ε.
    """
    rng = stream(seed, "curve", family)
    archetypes, error = FAMILIES[family](ROWS, RANK, rng), rng.standard_normal(ROWS)
    error *= ERROR / np.linalg.norm(error, norm)
    protocols = [QueryProtocol(archetypes, norm, count, sampling=sampling) for count in queries]
    latent = np.full(RANK, 0.5)
    return np.array([np.median(recovery_errors(p, latent, error, TRIALS, rng)) for p in protocols])


def robustness(build: Callable[[float], Trial], errors: Sequence[float]) -> dict[str, Floats]:
    """Exact regret and revenue loss with their bounds, for each model error ε."""
    trials = [build(error) for error in errors]
    outcomes = [computed(trial) for trial in trials]
    return {
        "zeta": np.array([trial.guarantee.zeta for trial in trials]),
        "regret": np.array([outcome.regret.estimate for outcome in outcomes]),
        "regret bound": np.array([trial.guarantee.eta for trial in trials]),
        "regret trivial": np.array([trial.market.largest_value for trial in trials]),
        "revenue": np.array([outcome.revenue_lost.estimate for outcome in outcomes]),
        "revenue bound": np.array([trial.guarantee.revenue_loss for trial in trials]),
        "revenue trivial": np.array([trial.base_revenue for trial in trials]),
    }
