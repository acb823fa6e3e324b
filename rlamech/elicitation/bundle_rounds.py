"""What a seller believes about a bidder's bundles, from her answers about some of them.

Sampled bidders are grouped into clusters, each with archetypes of its own. The opening round is the
same for everyone in a seat, and the second is designed for the cluster that her answers point to.
`games/bundle_rounds.py` chooses the rest. If her answers *strain* every cluster more than is usual,
the prior is wrong about her. She is then asked about single items, and a wider model is tried.
"""

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.bundle_table import BundleTable, positions
from rlamech.core.elicitation import AdaptiveElicitation
from rlamech.core.errors import InputError
from rlamech.core.randomness import stream
from rlamech.distributions.population import Population
from rlamech.elicitation.bundle_sample import BundleSample, padded
from rlamech.elicitation.doubt import NOISE, Fit
from rlamech.elicitation.mixture import Mixture, opening_questions
from rlamech.elicitation.widening import WiderModel

_CLOSING_SHARE = 0.4  # of the questions, by default
_FRESH, _FALSE_ALARMS, _MARGIN = 200, 0.01, 1.5  # for the usual strain: draws, a share, a factor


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
    def __init__(
        self, sample: BundleSample, clusters: int, rank: int, sizes: list[int], widens: bool
    ) -> None:
        self.round_sizes, self.queries, self._widens = sizes, sum(sizes), widens
        self.mixture = mixture = Mixture(sample, clusters, rank)
        self.table_size = float(mixture.shares @ 2.0 ** np.bitwise_count(mixture.clusters))
        self._wider = WiderModel(sample, mixture.clusters, -np.log(mixture.shares), mixture.small)
        self._opening = opening_questions(sample, sizes[0])
        self._follow_ups = [self._designed(sample, i) for i in range(len(mixture.clusters))]
        self._usual_strains = self._calibrate(sample.population)  # after one round, and two

    def ask(self, uniforms: Floats) -> Ints:
        return np.tile(self._opening, (len(uniforms), 1))

    def solving_seconds(self, bundles: int) -> float:
        """Each closing round solves the auction again, on estimates of her values."""
        return (2e-4 + 1e-8 * self.table_size) * (len(self.round_sizes) - 1) / 2

    def follow_up(self, bundles: Ints, answers: Floats) -> Ints:
        """The second round for one bidder, from the first."""
        fit = self.mixture.likeliest(bundles, answers)
        designed = self._follow_ups[fit.model]
        if not self._doubts(fit, rounds=1):
            return designed
        return first_new(np.append(self._singles(fit), designed), bundles, len(designed))

    def spare_questions(self, bundles: Ints, answers: Floats) -> Ints:
        """What else is worth asking, where a closing round has room."""
        fit = self.mixture.likeliest(bundles, answers)
        return first_new(self._singles(fit), bundles, self._doubts(fit) * len(bundles))

    def is_misfit(self, bundles: Ints, answers: Floats) -> bool:
        """Whether her answers in the first two rounds are unlike those that the prior gives."""
        return self.mixture.likeliest(bundles, answers).strain > self._usual_strains[1]

    def estimate(self, bundles: Ints, answers: Floats, before: BundleTable | None) -> BundleTable:
        """One bidder's values, from all her answers. Those that she has stated stand as they are.

        It is the estimate `before`, unchanged, if that foretold her answers.
        """
        slack = NOISE[0] * (answers + self.mixture.small)
        if before is not None and (np.abs(before.at(bundles) - answers) <= slack).all():
            return before
        items, values = self._likeliest_values(bundles, answers)
        is_inside = bundles & ~items == 0
        values[positions(bundles[is_inside], items)] = answers[is_inside]
        return BundleTable.over(items, values)

    def _likeliest_values(self, bundles: Ints, answers: Floats) -> tuple[int, Floats]:
        """Return the items that she wants, and her values for their subsets."""
        fit = self.mixture.likeliest(bundles, answers)
        items = int(self.mixture.clusters[fit.model])
        if self._doubts(fit):
            surprise, wanted, values = self._wider.fit(bundles, answers, items)
            if surprise < fit.surprise:
                return wanted, values
        return items, self.mixture.values(fit)

    def _doubts(self, fit: Fit, rounds: int = 2) -> bool:
        return self._widens and bool(fit.strain > self._usual_strains[rounds - 1])

    def _singles(self, fit: Fit) -> Ints:
        return self._wider.questions(fit.model)[: None if self._wider.do_singles_tell else 0]

    def _designed(self, sample: BundleSample, cluster: int) -> Ints:
        """The second round for a cluster. If it has room, it ends with all the other items."""
        count = self.round_sizes[1]
        questions = self.mixture.questions_for(cluster, sample.probes, self._opening, count)
        outside = 2**sample.population.items - 1 - self.mixture.clusters[cluster]
        before = np.append(self._opening, questions[:-1])
        if (
            self._widens
            and outside not in (0, *before)
            and self.mixture.is_settled(cluster, before)
        ):
            questions[-1:] = outside
        return questions

    def _calibrate(self, population: Population) -> Floats:
        """Return the most strain that is usual after one round and two, among fresh bidders."""
        strains, fresh = np.zeros((_FRESH, 2)), population.sample(stream(0, "strain"), _FRESH)
        for own, type_params in zip(strains, fresh, strict=True):
            types, bundles = population.types(type_params[None]), self._opening
            for turn in range(2):
                bundles = bundles[bundles > 0]
                fit = self.mixture.likeliest(bundles, types.at(bundles[None])[0])
                own[turn], bundles = fit.strain, np.append(bundles, self._follow_ups[fit.model])
        return _MARGIN * np.quantile(strains, 1 - _FALSE_ALARMS, axis=0)


def first_new(options: Ints, asked: Ints, count: int) -> Ints:
    """Return the first `count` that were not asked, and blanks if there are too few."""
    known = {0, *asked.tolist()}
    fresh = [bundle for bundle in dict.fromkeys(options.tolist()) if bundle not in known]
    return padded(np.array(fresh[:count], np.int64), count)
