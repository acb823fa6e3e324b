"""True types that are the rows of a table, such as held-out users."""

import copy
from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.box import Box
from rlamech.core.numerics.alias import AliasTable
from rlamech.core.true_types import Types
from rlamech.core.type_distribution import TypeDistribution


class ListedDistribution(TypeDistribution):
    """Users drawn from a table, with replacement. The parameter is the row number."""

    uniform_count = 1
    table: Floats

    def __init__(
        self, archetypes: Floats | None, table: Floats, probabilities: Floats | None = None
    ) -> None:
        self.table = np.ascontiguousarray(table)
        self.probabilities = (
            np.full(len(table), 1 / len(table)) if probabilities is None else probabilities
        )
        self.latent = table if archetypes is None else table @ np.linalg.pinv(archetypes).T
        self.bounds = Box(table.min(axis=0), table.max(axis=0))
        self._alias = AliasTable(self.probabilities)

    def draw(self, uniforms: Floats) -> Floats:
        return self._alias.draw(uniforms).astype(np.float64)

    def types(self, type_params: Floats) -> Types:
        users = type_params[:, 0].astype(np.int64)
        return ListedTypes(self.table, users, self.latent[users])

    def only(self, users: Ints) -> "ListedDistribution":
        """Return this table, if no others than these `users` came."""
        part, chances = copy.copy(self), np.zeros(len(self.table))
        chances[users] = self.probabilities[users] / self.probabilities[users].sum()
        part.probabilities, part._alias = chances, AliasTable(chances)
        return part

    def holds(self, type_params: Floats) -> bool:
        are_rows = np.isin(type_params, np.arange(len(self.table))).all()
        return type_params.shape[1] == 1 and bool(are_rows)

    def listing(self) -> tuple[Floats, Floats]:
        users = np.flatnonzero(self.probabilities)
        return users[:, None].astype(np.float64), self.probabilities[users]


@dataclass(eq=False)
class ListedTypes(Types):
    """Rows of a table of users."""

    table: Floats
    users: Ints
    latent: Floats

    def at(self, rows: Ints) -> Floats:
        return self.table.take(rows + self.users[:, None] * self.table.shape[1])

    def _dense(self) -> Floats:
        return self.table.take(self.users, axis=0)
