"""What the [prior] tables of all kinds have in common."""

from typing import Annotated

from pydantic import Field

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.joint import JointDistribution
from rlamech.core.prior import Prior
from rlamech.io.keys import Count, Section, Share, one_each
from rlamech.io.sources import Sources


class PriorKeys(Section):
    """What the seller believes about the latent type.

    A kind adds its own keys as fields, and builds its distribution from them.
    """

    kind: str | None = None
    #: Summarise it by so many types, through k-means. The optimal mechanisms need that on data.
    reduce: Annotated[Count, Field(le=10_000)] | None = None
    #: The chance that she comes, for a whole episode. Regret is that of a bidder who came.
    attendance: Annotated[Share, Field(gt=0)] = 1.0

    def build(self, bidders: int, rank: int | None, sources: Sources) -> Prior | JointDistribution:
        """Return one bidder's prior, or a draw of all. `rank` is k, if other keys settle it."""
        raise InputError("the key 'prior.kind' is missing, and no model file gives a prior")


def probabilities(numbers: float | list[float] | None, count: int, table: str) -> Floats | None:
    if numbers is None:
        return None
    key = f"{table}.probabilities"
    chances = one_each(numbers, count, key)
    if chances.min() < 0:
        raise InputError(f"{key}[{chances.argmin()}] is negative: {chances.min()}")
    if abs(chances.sum() - 1) > 1e-6:
        raise InputError(f"{key} sum to {chances.sum():.7g}, not 1")
    return chances / chances.sum()
