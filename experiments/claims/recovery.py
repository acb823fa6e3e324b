"""Theorem `linear-algebra-thm`: with the planned queries, every bidder's z is found to within ζ.

The bound for p = ∞ is tested here too.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.channel import Channel
from rlamech.core.randomness import stream
from rlamech.elicitation.archetypes import FAMILIES, nearly_dependent, spiked, topics
from rlamech.elicitation.fixed import max_norm_protocol
from rlamech.elicitation.regression.guarantees import max_norm_bound, recovery_constant
from rlamech.elicitation.regression.lewis import lewis_weights
from rlamech.elicitation.regression.sigma import sigma_min
from rlamech.elicitation.sampled import QueryProtocol
from rlamech.experiments.claims.claim import Claim, exactly, sampled_quantile, worst_of
from rlamech.experiments.claims.settings import weakest_direction

_BIDDERS, _FAILURE = 3, 0.05
_ROWS, _RANK = 1_000, 3
_TRIALS = 3_000


def recovery_errors(
    protocol: QueryProtocol, latent: Floats, error: Floats, trials: int, rng: np.random.Generator
) -> Floats:
    """‖Q(t) − z‖_p in independent runs of the protocol on the one type t = Az + `error`."""
    rows = protocol.ask(rng.random((trials, protocol.uniform_count)))
    found = protocol.recover(rows, (protocol.archetypes @ latent + error)[rows])
    return np.linalg.norm(found - latent, protocol.norm, axis=1)


def hard_errors(archetypes: Floats, norm: int, size: float) -> list[Floats]:
    """Errors of norm `size`: on the heaviest row; on all rows but the k heaviest, agreeing on a
    false type; and along the direction that A stretches least, where no protocol can see it."""
    heaviest = np.argsort(-lewis_weights(archetypes, norm))[: archetypes.shape[1]]
    weakest = weakest_direction(archetypes)
    places = np.arange(len(archetypes))
    patterns = [1.0 * (places == heaviest[0]), weakest * ~np.isin(places, heaviest), weakest]
    return [size * pattern / np.linalg.norm(pattern, norm) for pattern in patterns]


def recovery_claims(seed: int) -> Iterator[Claim]:
    rng = stream(seed, "recovery")
    cases = {
        "spiked": (spiked(_ROWS, _RANK, rng), 1e-3),
        "nearly dependent": (nearly_dependent(_ROWS, _RANK, rng), 1e-6),
    }
    for norm in (1, 2, 3, 5):
        for case, (archetypes, size) in cases.items():
            yield _claim(case, _planned(archetypes, norm), hard_errors(archetypes, norm, size), rng)

    # With 39% of one group of equal rows wrong, a sample that follows them just breaks the bound.
    groups = np.repeat(np.eye(_RANK), 100, axis=0)
    yield _claim("split group", _planned(groups, 1), [0.1 * (np.arange(len(groups)) < 39)], rng)

    ratings = topics(100, 4, rng)
    yield _claim("real size", _planned(ratings, 2), [rng.choice([-0.2, 0.2], len(ratings))], rng)


def rescaling_claims(seed: int) -> Iterator[Claim]:
    """Algorithm `al1` weights a row by (s·q)^(−1/2), where p = 1 needs (s·q)^(−1)."""
    rng = stream(seed, "rescaling")
    archetypes = np.r_[1.0, np.full(10_000, 0.001)][:, None]
    errors = [-0.5 * (np.arange(len(archetypes)) == 0)]
    protocol = QueryProtocol(archetypes, 1, 200)
    yield _claim("one heavy row", protocol, errors, rng)

    protocol.row_weights = np.sqrt(protocol.row_weights)
    yield replace(
        _claim("rescaled as printed", protocol, errors, rng),
        label="al1",
        counterexample="A is 1 and then 10,000 rows of 0.001, z = 0.5, and t = Az but for t₀ = 0. "
        "With the printed weights the one wrong row outweighs all the others. It is a slip in "
        "one exponent at p = 1: with −1/p for −1/2 the error is 0, and the theorem stands.",
    )


def _planned(archetypes: Floats, norm: int) -> QueryProtocol:
    return QueryProtocol(archetypes, norm, bidders=_BIDDERS, failure=_FAILURE)


def _claim(
    case: str, protocol: QueryProtocol, errors: list[Floats], rng: np.random.Generator
) -> Claim:
    """The claim for the worst of `errors`, which all have the same norm."""
    rows, rank = protocol.archetypes.shape
    norm = protocol.norm
    size = float(np.linalg.norm(errors[0], norm))
    latent = np.full(rank, 0.5)
    found = [
        sampled_quantile(recovery_errors(protocol, latent, e, _TRIALS, rng), _FAILURE / _BIDDERS)
        for e in errors
    ]
    return Claim(
        name=f"recovery, p = {norm}, {case}",
        label="linear-algebra-thm",
        setting=f"d = {rows}, k = {rank}, ε = {size:.3g}, {protocol.queries} queries",
        quantity=f"‖Q(t) − z‖_p, but for a chance of {_FAILURE}/{_BIDDERS}",
        bound=recovery_constant(norm) * size / sigma_min(protocol.archetypes, norm).lower,
        measured=worst_of(found),
        trivial=rank ** (1 / norm) / 2,  # the centre of the box is this near to every z
        method="sampled",
    )


def max_norm_claims(seed: int) -> Iterator[Claim]:
    """Test `eqn:pdappendix222`, for Cai and Daskalakis's protocol, on its exact worst case.

    Recovery is linear, so a coordinate is furthest off when error and noise both take the signs of
    its slopes.
    """
    entries, rank = 200, 4
    error, noise = 0.01, 0.005
    channel = Channel(Box(np.array([-np.inf]), np.array([np.inf])), noise)
    for family in ("diagonally_dominant", "gaussian", "weakly_dependent", "nearly_dependent"):
        archetypes = FAMILIES[family](entries, rank, stream(seed, "max norm", family))
        protocol = max_norm_protocol(archetypes, None)
        latent = np.full(rank, 0.5)
        rows = protocol.ask(np.empty((rank, 0)))
        signs = np.sign(protocol.slopes)
        heard = channel.transmit((archetypes @ latent)[rows] + error * signs, (signs + 1) / 2)
        yield Claim(
            name=f"recovery, p = inf, {family.replace('_', ' ')}",
            label="eqn:pdappendix222",
            setting=f"d = {entries}, k = {rank}, ε = {error}, noise {noise}, "
            f"{protocol.queries} queries",
            quantity="‖Q(t) − z‖_∞, for the worst error and noise",
            bound=max_norm_bound(archetypes[protocol.rows], error, noise),
            measured=exactly(np.abs(protocol.recover(rows, heard) - latent).max()),
            trivial=0.5,
            method="exact",
        )
