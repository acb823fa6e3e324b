"""A user's own function as a population of bidders with values for bundles.

`values(rng)` draws one bidder, and returns her value for each of the 2^m bundles. A type's one
parameter is the seed of that generator.
"""

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.bundle_table import BundleTable, members
from rlamech.core.errors import InputError
from rlamech.core.randomness import stream
from rlamech.distributions.population import Population, PopulationKeys
from rlamech.io.keys import Function, Timeout
from rlamech.io.sources import Sources
from rlamech.io.usercode.calling import RUN_APART, GuardedFunction

_SEEDS = 2**52
_SURVEYED = 200
_HEADROOM = 2.0  # times the highest value in the survey


class OwnBidders(Population):
    uniform_count, is_surveyed = 1, True

    def __init__(self, function: GuardedFunction, items: int) -> None:
        function.require_arguments("rng")
        self.function, self.items = function, items
        self.highest = RUN_APART.get()(self._survey)

    def draw(self, uniforms: Floats) -> Floats:
        return np.floor(uniforms * _SEEDS)

    def holds(self, type_params: Floats) -> bool:
        are_seeds = ((type_params >= 0) & (type_params < _SEEDS)).all()
        return type_params.shape[1] == 1 and bool(are_seeds)

    def bundle_table(self, type_params: Floats) -> BundleTable:
        return BundleTable.of(self._values(int(type_params[0])))

    def _values(self, seed: int) -> Floats:
        return self.values_from(stream(seed))

    def values_from(self, rng: np.random.Generator) -> Floats:
        with self.function.timed(1):
            returned = self.function(rng)
        values = self.function.as_array(returned, "values", "(2^items,)", (2**self.items,))
        is_wrong = ~((values >= 0) & (values < 1e100))
        is_wrong[0] = values[0] != 0
        if is_wrong.any():
            bundle = int(is_wrong.argmax())
            rule = "must be finite, and not negative" if bundle else "of nothing must be 0"
            raise InputError(
                f"{self.function.label} returned {values[bundle]:g} in entry {bundle}, for the "
                f"items {members(bundle)}. A value {rule}."
            )
        return values

    def _survey(self) -> float:
        """Test the function on some seeds, and return a value that a bidder is unlikely to pass."""
        seeds = self.sample(stream(0, "survey"), _SURVEYED)[:, 0].astype(np.int64).tolist()
        if not np.array_equal(self._values(seeds[0]), self._values(seeds[0])):
            raise InputError(
                f"{self.function.label} gives other values when it is called again with the same "
                "generator. Take every random number from rng."
            )
        if not (highest := max(self._values(seed).max() for seed in seeds)):
            raise InputError(f"{self.function.label} valued nothing, in {_SURVEYED} draws")
        return float(f"{_HEADROOM * highest:.2g}")


class OwnBundlesKeys(PopulationKeys):
    """Your own population, for up to 20 items."""

    python: Function  #: `draw(rng)`, which returns one bidder's value for every bundle.
    timeout: Timeout = 60.0  #: Seconds for one call.

    def population(self, bidder: int, bidders: int, items: int, sources: Sources) -> Population:
        return OwnBidders(sources.guarded(self.python, "prior", "sampler", self.timeout), items)
