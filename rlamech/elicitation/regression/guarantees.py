"""The numbers in the recovery theorem (`linear-algebra-thm`): c_p, ζ and the query count."""

import math

import numpy as np
import scipy
from numpy.typing import ArrayLike

from rlamech.core.arrays import finite_array
from rlamech.core.errors import InputError
from rlamech.core.numerics.linear import positive_integer
from rlamech.elicitation.regression.sigma import sigma_min

SAMPLE_FAILURE = 0.05  # how often one sample of a boosted plan may miss


def recovery_constant(norm: int) -> float:
    """Return c_p, as the paper's proof gives it."""
    p = positive_integer(norm, "norm")
    return {1: 2.5, 2: 7.5}.get(p, 18 * 200 ** (1 / p) + 3)


def recovery_radius(error: float, noise: float, sigma_lower: float, norm: int) -> float:
    """ζ = c_p (error + noise) / σ, from a lower bound on σ_min,p; infinite if that is 0.

    `mainTheorem` needs ζ ≥ error, which the formula misses when σ is large, so ζ is the larger.
    """
    _require_non_negative(error=error, noise=noise, sigma_lower=sigma_lower)
    constant = recovery_constant(norm)
    return max(constant * (error + noise) / sigma_lower, error) if sigma_lower else math.inf


def query_plan(rank: int, norm: int, bidders: int, failure: float) -> tuple[int, int]:
    """Return the size and number of samples that put all bidders within ζ, but for `failure`.

    The paper gives orders of growth. The constants here are sized to the hardest cases that we
    know, and are tested on them; they are not proved for every matrix.

    p = 1: one sample of k·(25 x² + 10 + 2 ln k) queries, where a standard normal exceeds x with
    chance failure/bidders. The hard case has k groups of equal rows, with just under 1/c_1 = 40%
    of one group wrong. The bound fails if half of that group's m queries hit wrong rows, which
    lies √m / 4.9 standard deviations out.

    p ≥ 2: samples of ⌈k^(p/2)⌉·⌈ln 30k⌉ queries. The hard case has k rows that must all be seen,
    and a sample misses one with chance at most 1/30. There are just enough samples for a
    majority to be good, if each is bad with chance 1/20.
    """
    k, p = positive_integer(rank, "rank"), positive_integer(norm, "norm")
    if not 0 < failure < 1:
        raise InputError(f"failure must lie strictly between 0 and 1, not {failure!r}")
    allowed = failure / positive_integer(bidders, "bidders")
    if p == 1:
        deviations = max(0.0, -float(scipy.special.ndtri(allowed)))
        return k * math.ceil(25 * deviations**2 + 10 + 2 * math.log(k)), 1
    samples = 1
    while scipy.special.bdtrc(samples // 2, samples, SAMPLE_FAILURE) > allowed:
        samples += 2
    return (math.isqrt(k**p - 1) + 1) * math.ceil(math.log(30 * k)), samples


def max_norm_bound(sampled_rows: ArrayLike, error: float, noise: float) -> float:
    """Return the bound `eqn:pdappendix222` on ‖z̃ − z‖_∞, for least squares without rescaling.

    It is √s (error + noise) / σ_min(sampled rows), with both errors in the maximum norm, and is
    infinite if the (s, k) rows lack full rank.
    """
    rows = finite_array(sampled_rows, "sampled rows", 2)
    _require_non_negative(error=error, noise=noise)
    sigma = sigma_min(rows, 2).lower
    return float(np.sqrt(len(rows))) * (error + noise) / sigma if sigma else math.inf


def _require_non_negative(**numbers: float) -> None:
    for name, value in numbers.items():
        if not 0 <= value < math.inf:
            raise InputError(f"{name} must be finite and non-negative, not {value!r}")
