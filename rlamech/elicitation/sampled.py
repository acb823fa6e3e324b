"""The paper's query protocol, Algorithm `al1`: sample rows, rescale them, and regress.

A type is t ≈ Az. Draw s rows, row j with a chance q_j in proportion to its Lewis weight, and ask
the bidder for those entries of t. Scale row j by (s·q_j)^(−1/p), and report the z that fits her
answers best in the ℓp norm. Theorem `linear-algebra-thm` puts it within ζ of her own z, with
high probability.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rlamech.core.arrays import Floats, Ints, any_in_row, finite_array
from rlamech.core.elicitation import Elicitation
from rlamech.core.errors import InputError, suggest
from rlamech.core.limits import MAX_QUERIES, require_within
from rlamech.core.numerics.alias import AliasTable
from rlamech.elicitation.regression.boosting import Booster
from rlamech.elicitation.regression.guarantees import query_plan, recovery_radius
from rlamech.elicitation.regression.lewis import lewis_weights
from rlamech.elicitation.regression.sigma import sigma_min
from rlamech.elicitation.regression.solve import lp_regression
from rlamech.elicitation.regression.volume import VolumeSampler

SAMPLINGS = ("lewis", "uniform", "volume")


def require_independent(archetypes: Floats, name: str = "archetypes") -> None:
    """Refuse archetypes from which no protocol could tell latent types apart."""
    rows, rank = archetypes.shape
    if rank > rows:
        raise InputError(f"{name}: the rank, {rank}, is above the number of rows, {rows}")
    spanned = np.linalg.matrix_rank(archetypes)
    if spanned < rank:
        raise InputError(
            f"{name}: the {rank} columns are linearly dependent (they span {spanned} dimensions). "
            "Remove a column, or fit a lower rank."
        )


class QueryProtocol(Elicitation):
    """Recover z from a few entries of t ≈ Az (Algorithm 1 and Theorem `linear-algebra-thm`).

    Args:
        archetypes: the (d, k) matrix A, with independent columns.
        norm: an integer p ≥ 1.
        queries: rows drawn in all. By default, enough that all `bidders` are recovered to
            within ζ, except with probability `failure`.
        sampling: "lewis" (for p = 2, leverage scores), "uniform", or "volume" (p = 2 only).
        repeats: boosting. The queries are split into this many samples, each is solved alone, and
            the most central solution is kept. The default is 1, one pooled regression, if
            `queries` is given, and otherwise what the theorem needs.
        bidders: how many are to be recovered, for the default number of queries.
        failure: the chance allowed that one of them is not.

    Examples:
        >>> import numpy as np
        >>> protocol = QueryProtocol([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]], norm=1, queries=30)
        >>> protocol.elicit([[0.25, 0.5, 0.75]], np.random.default_rng(0)).round(6)
        array([[0.25, 0.5 ]])
    """

    def __init__(
        self,
        archetypes: ArrayLike,
        norm: int = 2,
        queries: int | None = None,
        *,
        sampling: Literal["lewis", "uniform", "volume"] = "lewis",
        repeats: int | None = None,
        bidders: int = 1,
        failure: float = 0.05,
    ) -> None:
        self.archetypes = finite_array(archetypes, "archetypes", 2)
        require_independent(self.archetypes)
        rank = self.archetypes.shape[1]
        _check_choices(norm, sampling)
        self.norm, self.sampling = int(norm), sampling
        planned_size, planned_repeats = query_plan(rank, self.norm, bidders, failure)
        self.planned_queries = planned_size * planned_repeats
        if repeats is None:
            repeats = planned_repeats if queries is None else 1
        self.repeats = repeats
        self.queries = planned_size * self.repeats if queries is None else queries
        _check_counts(self.queries, self.repeats, rank)
        sample_size = self.queries // self.repeats
        # Pooled least squares projects an exact type onto the span of the rows asked.
        self.is_projection = self.norm == 2 and self.repeats == 1
        self.query_cost = 6 if self.norm == 2 else 60

        if sampling == "uniform":
            scores = any_in_row(self.archetypes).astype(np.float64)
        else:
            scores = lewis_weights(self.archetypes, self.norm)
        chances = scores / scores.sum()
        self._askable = int(np.count_nonzero(chances))
        # The paper prints the exponent -1/2, which keeps ‖·‖_p unbiased for p = 2 only.
        with np.errstate(divide="ignore"):
            self.row_weights = np.where(chances > 0, (sample_size * chances) ** (-1 / norm), 0.0)
        self._booster = None
        if self.repeats > 1:
            known = None if sampling == "uniform" else scores
            self._booster = Booster(self.archetypes, self.norm, weights=known)
        self._sampler = (
            VolumeSampler(self.archetypes) if sampling == "volume" else AliasTable(chances)
        )
        self.uniform_count = self.queries

    @property
    def distinct_queries(self) -> int:
        return min(self.queries, self._askable)

    def ask(self, uniforms: Floats) -> Ints:
        rows = self._sampler.draw(uniforms.reshape(-1, self.queries // self.repeats))
        return rows.reshape(len(uniforms), self.queries)

    def recover(self, rows: Ints, answers: Floats) -> Floats:
        samples = rows.reshape(-1, self.queries // self.repeats)
        weights = self.row_weights.take(samples)
        solutions = lp_regression(
            self.archetypes, samples, weights, answers.reshape(samples.shape), self.norm
        )
        if self._booster is None:
            return solutions
        return self._booster.choose(solutions.reshape(len(rows), self.repeats, -1))

    def recovery_radius(self, error: float, mishearing: float, norm: float) -> float | None:
        if self.sampling == "uniform":
            return None
        noise = mishearing * len(self.archetypes) ** (1 / norm)
        return recovery_radius(error, noise, sigma_min(self.archetypes, self.norm).lower, self.norm)

    def influence(self, rows: Ints, direction: Floats) -> Floats:
        asked = self.archetypes[rows]
        weighted = asked * self.row_weights[rows, None] ** 2
        gram = weighted.transpose(0, 2, 1) @ asked
        gram += 1e-12 * np.trace(gram, axis1=1, axis2=2)[:, None, None] * np.eye(len(direction))
        slopes = (weighted @ np.linalg.solve(gram, direction[None, :, None]))[..., 0]
        # The first answer to a repeated row stands for all, so it carries their slopes too.
        places = np.arange(rows.size, dtype=np.float64).reshape(rows.shape)
        firsts = self.asked_once(rows, places).astype(np.int64)
        return np.bincount(firsts.ravel(), slopes.ravel(), rows.size).reshape(rows.shape)


def _check_choices(norm: float, sampling: str) -> None:
    if not (isinstance(norm, int | float | np.integer) and norm >= 1 and float(norm).is_integer()):
        raise InputError(f"norm must be an integer of at least 1, not {norm!r}")
    if sampling not in SAMPLINGS:
        raise InputError(f"unknown sampling {sampling!r}. {suggest(sampling, SAMPLINGS)}")
    if sampling == "volume" and norm != 2:
        raise InputError(f"volume sampling needs norm = 2, not {norm}")


def _check_counts(queries: int, repeats: int, rank: int) -> None:
    if not (isinstance(queries, int | np.integer) and isinstance(repeats, int) and repeats >= 1):
        raise InputError(f"queries ({queries!r}) and repeats ({repeats!r}) must be whole numbers")
    require_within(queries, MAX_QUERIES, "queries")
    if queries < rank * repeats:
        each = f" in each of {repeats} repeats" if repeats > 1 else ""
        raise InputError(
            f"queries = {queries} is too few: {rank} archetypes need at least {rank}{each}"
        )
    if queries % repeats:
        raise InputError(f"queries = {queries} does not split evenly into {repeats} repeats")
