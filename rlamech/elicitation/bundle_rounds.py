"""What a seller believes about a bidder's bundles, from her answers about some of them.

Sampled bidders are grouped into clusters, each with archetypes of its own. The opening round is the
same for everyone in a seat, and the second is designed for the cluster that her answers point to.
`games/bundle_rounds.py` chooses the rest.
"""

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.bundle_table import BundleTable
from rlamech.core.elicitation import AdaptiveElicitation
from rlamech.core.errors import InputError
from rlamech.elicitation.bundle_sample import BundleSample
from rlamech.elicitation.mixture import Mixture, opening_questions

_CLOSING_SHARE = 0.4  # of the questions, by default


def round_sizes(queries: int, closing_rounds: int | None, bidders: int) -> list[int]:
    """A closing round has as many questions as there are bidders. The first two share the rest."""
    closing = closing_rounds or max(int(_CLOSING_SHARE * queries / bidders), 1)
    if (learning := queries - closing * bidders) < 0:
        raise InputError(
            f"queries = {queries} is too few: with {bidders} bidders, {closing} closing "
            f"round{'s take' if closing > 1 else ' takes'} {closing * bidders}"
        )
    return [learning - learning // 2, learning // 2, *[bidders] * closing]


class MixtureProtocol(AdaptiveElicitation):
    def __init__(self, sample: BundleSample, clusters: int, rank: int, sizes: list[int]) -> None:
        self.round_sizes, self.queries = sizes, sum(sizes)
        self.mixture = mixture = Mixture(sample, clusters, rank)
        self.table_size = float(mixture.shares @ 2.0 ** np.bitwise_count(mixture.clusters))
        self._opening = opening_questions(sample, sizes[0])
        self._follow_ups = [
            mixture.questions_for(cluster, sample.probes, self._opening, sizes[1])
            for cluster in range(len(mixture.clusters))
        ]

    def ask(self, uniforms: Floats) -> Ints:
        return np.tile(self._opening, (len(uniforms), 1))

    def solving_seconds(self, bundles: int) -> float:
        """Each closing round solves the auction again, on estimates of her values."""
        return (2e-4 + 1e-8 * self.table_size) * (len(self.round_sizes) - 1) / 2

    def follow_up(self, bundles: Ints, answers: Floats) -> Ints:
        """The second round for one bidder, from the first."""
        is_mixed = len(self._follow_ups) > 1
        return self._follow_ups[self.mixture.likeliest(bundles, answers)[0] if is_mixed else 0]

    def estimate(self, bundles: Ints, answers: Floats, before: BundleTable | None) -> BundleTable:
        """One bidder's values, from all her answers. It may be the estimate `before`, unchanged."""
        if before is not None and self.mixture.explains(before, bundles, answers):
            return before
        return self.mixture.estimate(bundles, answers)
