"""Break ties fairly, by putting the bidders of each auction in a random order."""

import numpy as np

from rlamech.core.arrays import Floats, Ints


def shuffled(values: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """The bidders in a random order, so that ties fall fairly, and the order that undoes it."""
    order = random_order(rng, *values.shape[:2])
    return values[np.arange(len(values))[:, None], order], order.argsort(axis=1)


def random_order(rng: np.random.Generator, batch: int, bidders: int) -> Ints:
    """A fair order of the bidders for each auction, by which ties are broken."""
    return rng.random((batch, bidders)).argsort(axis=1)
