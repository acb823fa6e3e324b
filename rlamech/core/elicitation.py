"""How a seller asks, and how she turns the answers into a latent report."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from rlamech.core.arrays import Floats, Ints, finite_array
from rlamech.core.box import Box
from rlamech.core.compiled import compiled
from rlamech.core.errors import InputError
from rlamech.core.true_types import ExactTypes, Types

_FEW_ROWS = 2**15  # a whole type of this many entries stays in the cache

ALL_AT_ONCE = "questions that are all put at once, so that answers amount to one report"


class Elicitation(ABC):
    """Questions are rows of the archetype matrix: "what is entry j of your type?"."""

    archetypes: Floats
    queries: int  # length of a list of answers
    uniform_count: int = 0  # how many U[0,1) numbers `ask` takes; 0 if the questions are fixed
    is_direct = False  # whether her answers are her latent report itself
    answers_are_bids = False  # whether each answer is itself a bid, as a direct one is
    is_by_report = True  # whether the answers of a turn amount to a report
    bids_are_types = True  # or else the rules say what a bid is, and how a truthful one is made
    is_projection = False  # whether it brings no two exact types further apart
    planned_queries: int | None = None  # how many the paper's recovery theorem needs
    query_cost = 6  # relative work for one answer

    @property
    def distinct_queries(self) -> int:
        """The most questions that one bidder can be asked."""
        return self.queries

    @abstractmethod
    def ask(self, uniforms: Floats) -> Ints:
        """(batch, uniform_count) -> rows (batch, queries)."""

    @abstractmethod
    def recover(self, rows: Ints, answers: Floats) -> Floats:
        """The latent reports (batch, k) that the answers amount to."""

    @abstractmethod
    def influence(self, rows: Ints, direction: Floats) -> Floats:
        """The slope of `direction` · z in each answer, were z found by least squares."""

    def recovery_radius(self, error: float, mishearing: float, norm: float) -> float | None:
        """The paper's ζ: how far a report can lie from z, given the model's error and that of
        each answer. None if the paper has no such bound for this protocol."""
        return None

    def solving_seconds(self, bundles: int) -> float:
        """Return about what her bids add to the time of one allocation of so many `bundles`.

        It sets budgets, so it must not be measured.
        """
        return 2e-4 + 4e-9 * bundles

    def rows_by_place(self, rows: Ints) -> list[Ints]:
        return [rows]

    def truthful(self, types: Types, rows: Ints) -> Floats:
        return types.at(rows)

    def imitate(self, rows: Ints, latent: Floats, allowed: Box) -> Floats:
        """Allowed answers from which `recover` gives `latent`, or comes as near as it can."""
        return allowed.clip(ExactTypes(self.archetypes, latent).at(rows))

    def asked_once(self, rows: Ints, answers: Floats) -> Floats:
        """A row that was drawn twice is asked once: its first answer stands for both."""
        if not self.uniform_count:
            return answers
        rows, entries = np.ascontiguousarray(rows, np.int64), len(self.archetypes)
        if entries <= _FEW_ROWS:
            return _first_answers_by_row(rows, answers, entries)
        return _first_answers_by_hash(rows, answers)

    def elicit(self, types: ArrayLike, rng: np.random.Generator) -> Floats:
        """Question truthful bidders and recover their latent types: (batch, d) -> (batch, k)."""
        table = finite_array(types, "types", 2)
        if table.shape[1] != len(self.archetypes):
            raise InputError(
                f"types have {table.shape[1]} entries, but the archetypes have "
                f"{len(self.archetypes)} rows"
            )
        rows = self.ask(rng.random((len(table), self.uniform_count)))
        return self.recover(rows, np.take_along_axis(table, rows, axis=1))


class AdaptiveElicitation(Elicitation):
    """`ask` gives the opening round, and the game chooses the rest. There is no latent report."""

    answers_are_bids, is_by_report = True, False
    round_sizes: list[int]

    def recover(self, rows: Ints, answers: Floats) -> Floats:
        raise InputError(f"a latent report needs {ALL_AT_ONCE}")

    def influence(self, rows: Ints, direction: Floats) -> Floats:
        raise InputError(f"the influence of an answer needs {ALL_AT_ONCE}")

    def imitate(self, rows: Ints, latent: Floats, allowed: Box) -> Floats:
        raise InputError(f"to imitate a latent type needs {ALL_AT_ONCE}")


@compiled()
def _first_answers_by_row(rows: Ints, answers: Floats, entries: int) -> Floats:
    """Write each list backwards into a whole type, so that first answers remain; read it back."""
    whole, kept = np.empty(entries), np.empty(answers.shape)
    for entry in range(rows.shape[0]):
        for place in range(rows.shape[1] - 1, -1, -1):
            whole[np.uint64(rows[entry, place])] = answers[entry, np.uint64(place)]
        for place in range(rows.shape[1]):
            kept[entry, place] = whole[np.uint64(rows[entry, place])]
    return kept


@compiled()
def _first_answers_by_hash(rows: Ints, answers: Floats) -> Floats:
    """One pass over each list, with an open-addressing table of the rows seen so far."""
    slots = 4
    while slots < 4 * rows.shape[1]:
        slots *= 2
    first_place = np.empty(slots, dtype=np.int32)
    kept = np.empty(answers.shape)
    for entry in range(rows.shape[0]):
        first_place[:] = -1
        for place in range(rows.shape[1]):
            row = rows[entry, place]
            slot = (row * 2654435761 >> 11) & (slots - 1)
            while first_place[slot] >= 0 and rows[entry, first_place[slot]] != row:
                slot = (slot + 1) & (slots - 1)
            if first_place[slot] < 0:
                first_place[slot] = place
            kept[entry, place] = answers[entry, first_place[slot]]
    return kept
