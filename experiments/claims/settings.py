"""The markets on which the mechanism claims are tested. All use the paper's constants."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.errors import RunError
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.distributions.finite import FinitePrior
from rlamech.elicitation.archetypes import bundle_archetypes, topics
from rlamech.robustness.distances import prokhorov_distance
from rlamech.robustness.theory import Guarantee
from rlamech.scenario.description import Scenario, assemble


@dataclass(frozen=True, eq=False)
class Trial:
    """A market of like bidders, with a finite prior and a table of true types."""

    summary: str
    scenario: Scenario
    prior: FinitePrior
    types: Floats
    chances: Floats

    @property
    def market(self) -> Market:
        return assemble(self.scenario).market

    @cached_property
    def guarantee(self) -> Guarantee:
        """The paper's promise, once its hypothesis on the Prokhorov distance has been checked."""
        promise = assemble(self.scenario).guarantee
        archetypes = self.market.seats[0].archetypes
        assert promise is not None
        assert archetypes is not None
        model = self.prior.support @ archetypes.T, self.prior.probabilities
        distance = prokhorov_distance(self.types, self.chances, *model, promise.norm)
        if distance > promise.error * (1 + 1e-6):
            raise RunError(f"{self.summary}: types lie {distance} from the model, beyond ε")
        return promise

    @property
    def description(self) -> str:
        promise = self.guarantee
        return (
            f"{self.summary}; n = {promise.bidders}, d = {self.types.shape[1]}, "
            f"k = {promise.rank}, ε = {promise.error:.3g}, ζ = {promise.zeta:.3g}"
        )

    @cached_property
    def base_revenue(self) -> float:
        """Rev(M̂, D̂), over every profile. Revenue in these mechanisms does not depend on a draw."""
        types = range(len(self.prior.support))
        profiles = np.array(list(itertools.product(types, repeat=self.market.bidders)))
        _, payments = self.market.mechanism(self.prior.support[profiles], stream(0, "ties"))
        return float(self.prior.probabilities[profiles].prod(axis=1) @ payments.sum(axis=1))


def twin_types(error: float, outlier: bool = True) -> Trial:
    """The optimal BIC auction of two items, which is not dominant-strategy and has no slack.

    Two pairs of the prior's types lie within a cell of each other, so that resampling mixes them.
    """
    archetypes = np.array([[0.9, 0.1], [0.1, 0.9]])
    support = np.array(list(itertools.product([0.5, 0.5 + error**0.5 / 2, 1.0], [0.5, 1.0])))
    prior = FinitePrior(support, np.array([1.0, 1, 1, 1, 2, 2]))
    stranger = np.array([0.05, 0.05]) if outlier else None
    summary = "optimal BIC auction, least squares on all entries"
    return _trial(summary, archetypes, prior, error, stranger, mechanism={"kind": "optimal_bic"})


def near_reserve(error: float) -> Trial:
    """One item, so that K has no factor to spare. A type lies just below the reserve price."""
    support = np.array([[0.5 - error**0.5 / 10], [0.5], [0.5 + 0.9 * error**0.5], [1.0]])
    mechanism = {"kind": "second_price", "reserve": 0.5}
    prior = FinitePrior(support)
    return _trial("second price with a reserve", np.ones((1, 1)), prior, error, mechanism=mechanism)


def unasked_items(error: float) -> Trial:
    """One item of four is asked about. The outlier has the top value for it, and wants no other."""
    return _trial(
        "second price, one fixed query, p = inf",
        np.array([[1.0], [0.9], [0.9], [0.9]]),
        FinitePrior(np.array([[0.5], [0.75], [0.75 + error**0.5 / 2], [1.0]])),
        error,
        np.array([1.0, 0, 0, 0]),
        protocol={"norm": math.inf},
        mechanism={"kind": "second_price"},
    )


def bundle_tables(error: float, norm: int, seed: int) -> Trial:
    """Arbitrary valuations over ten items, with complements and substitutes."""
    return _trial(
        f"VCG on bundles, Lewis sampling, p = {norm}",
        bundle_archetypes(10, 2, stream(seed, "bundle tables")),
        FinitePrior(np.array(list(itertools.product([0.5, 1.0], repeat=2)))),
        error,
        bidders=3,
        valuation="bundles",
        protocol={"norm": norm},
        mechanism={"kind": "vcg", "lots": 2},
    )


def real_size(seed: int) -> Trial:
    """100 items, whose values in [0, 1] the model fits to about 0.01 each."""
    rng = stream(seed, "real size")
    return _trial(
        "second price for each item, leverage sampling",
        topics(100, 4, rng),
        FinitePrior(rng.uniform(0.2, 1.0, (8, 4))),
        0.1,
        bidders=3,
        protocol={"norm": 2},
        mechanism={"kind": "second_price"},
    )


def weakest_direction(archetypes: Floats) -> Floats:
    """Return Ax for the unit vector x that A stretches least."""
    return archetypes @ np.linalg.svd(archetypes, full_matrices=False)[2][-1]


def _trial(
    summary: str,
    archetypes: Floats,
    prior: FinitePrior,
    error: float,
    outlier: Floats | None = None,
    bidders: int = 2,
    **keys: Any,
) -> Trial:
    """Each type of the prior errs by ±ε, and ε/2 of the mass moves, to the `outlier` if any.

    The error lies where A stretches least, so that it misleads the protocol most.
    """
    weakest = weakest_direction(archetypes)
    step = error * weakest / np.linalg.norm(weakest, keys.get("protocol", {}).get("norm", 2))
    exact = prior.support @ archetypes.T
    table = np.vstack([exact + step, exact - step])
    chances = np.tile(prior.probabilities / 2, 2)
    chances[0] -= error / 2
    if outlier is None:
        chances[-1] += error / 2
    else:
        table, chances = np.vstack([table, outlier]), np.r_[chances, error / 2]
    scenario = Scenario(
        bidders=bidders,
        model={"archetypes": archetypes},
        prior={"kind": "discrete", "types": prior.support, "probabilities": prior.probabilities},
        types={"table": table, "probabilities": chances},
        robustify={"constants": "paper"},
        **keys,
    )
    return Trial(summary, scenario, prior, table, chances)
