"""Elicitation with no queries."""

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.box import Box
from rlamech.core.elicitation import Elicitation
from rlamech.core.true_types import Types


class DirectReport(Elicitation):
    """No queries: the bidder states her latent type, which without archetypes is her values."""

    is_direct = is_projection = answers_are_bids = True
    query_cost = 0

    def __init__(self, rank: int) -> None:
        self.queries = rank

    def ask(self, uniforms: Floats) -> Ints:
        return np.empty((len(uniforms), 0), dtype=np.int64)

    def recover(self, rows: Ints, answers: Floats) -> Floats:
        return answers

    def influence(self, rows: Ints, direction: Floats) -> Floats:
        return np.tile(direction, (len(rows), 1))

    def truthful(self, types: Types, rows: Ints) -> Floats:
        return types.latent

    def imitate(self, rows: Ints, latent: Floats, allowed: Box) -> Floats:
        return allowed.clip(latent)
