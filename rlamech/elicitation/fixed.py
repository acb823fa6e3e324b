"""Protocols that put the same questions to everyone, or none."""

import math
from functools import cached_property

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.box import Box
from rlamech.core.elicitation import Elicitation
from rlamech.core.errors import InputError
from rlamech.core.randomness import stream
from rlamech.core.true_types import Types
from rlamech.elicitation.archetypes import dominant_block_rows
from rlamech.elicitation.regression.guarantees import max_norm_bound

_IMITATION_STEPS, _NEAR = 80, 1e-4
_BOX_SWEEPS = 2_000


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


class FreeBids(DirectReport):
    """A bid that is no type, such as a fee cap and a tip. She bids her values, if they fit."""

    bids_are_types = False

    def truthful(self, types: Types, rows: Ints) -> Floats:
        fits = types.dense.shape[1] == self.queries
        return types.dense if fits else np.zeros((len(types), self.queries))


class LinearProtocol(Elicitation):
    """z = `intercept` + `slopes` @ answers. By default, least squares without rescaling."""

    def __init__(
        self,
        archetypes: Floats,
        rows: Ints,
        slopes: Floats | None = None,
        intercept: Floats | None = None,
    ) -> None:
        self.archetypes, self.rows = archetypes, rows
        self.queries = len(rows)
        self.slopes = np.linalg.pinv(archetypes[rows]) if slopes is None else slopes
        self.intercept = np.zeros(archetypes.shape[1]) if intercept is None else intercept
        # A change d of z changes values by ‖metric d‖. That says which z is nearest to another.
        self._metric = np.asarray(np.linalg.qr(archetypes, mode="r"))
        self._effects = self._metric @ self.slopes
        self._inverse = np.linalg.pinv(self._effects)

    def ask(self, uniforms: Floats) -> Ints:
        return np.tile(self.rows, (len(uniforms), 1))

    def recover(self, rows: Ints, answers: Floats) -> Floats:
        return self.intercept + answers @ self.slopes.T

    def recovery_radius(self, error: float, mishearing: float, norm: float) -> float | None:
        if not math.isinf(norm):
            return None
        return max(error, max_norm_bound(self.archetypes[self.rows], error, mishearing))

    def influence(self, rows: Ints, direction: Floats) -> Floats:
        return np.tile(direction @ self.slopes, (len(rows), 1))

    def imitate(self, rows: Ints, latent: Floats, allowed: Box) -> Floats:
        """Undo any shrinkage by exaggerating; where that breaks a limit, use the other answers.

        Where no allowed answers give `latent`, give the report whose values are nearest to it.
        """
        plain = latent @ self.archetypes[self.rows].T
        goals = (latent - self.intercept) @ self._metric.T
        answers = plain + (goals - plain @ self._effects.T) @ self._inverse.T
        over = np.flatnonzero((allowed.clip(answers) != answers).any(axis=1))
        if not len(over):
            return answers
        if self.queries > len(self.intercept):  # then many lists of answers give one report
            answers[over] = self._descend(answers[over], goals[over], self._inverse, allowed)
            misses = np.linalg.norm(goals[over] - answers[over] @ self._effects.T, axis=1)
            over = over[misses > _NEAR * np.linalg.norm(goals[over], axis=1)]
        else:
            answers[over] = plain[over]
        answers[over] = self._descend(answers[over], goals[over], self._gradient, allowed)
        return answers

    @cached_property
    def _gradient(self) -> Floats:
        return self._effects.T / (np.linalg.norm(self._effects, 2) ** 2 or 1.0)

    def _descend(self, start: Floats, goals: Floats, correction: Floats, allowed: Box) -> Floats:
        """Accelerated projected descent. `correction` turns a miss into a change of answers."""
        answers = ahead = allowed.clip(start)
        if not len(start):
            return answers
        for step in range(_IMITATION_STEPS):
            misses = goals - ahead @ self._effects.T
            previous, answers = answers, allowed.clip(ahead + misses @ correction.T)
            ahead = answers + step / (step + 3) * (answers - previous)
        return answers


class BoxProtocol(LinearProtocol):
    """Least squares over the latent box alone."""

    def __init__(self, archetypes: Floats, rows: Ints, box: Box) -> None:
        super().__init__(archetypes, rows)
        self.box = box
        self._gram = archetypes[rows].T @ archetypes[rows]

    def recover(self, rows: Ints, answers: Floats) -> Floats:
        """Coordinate descent from the clipped free solution, until each entry stops moving."""
        free = super().recover(rows, answers)
        latent = self.box.clip(free)
        active = np.flatnonzero((latent != free).any(axis=1))
        for _ in range(_BOX_SWEEPS):
            if not len(active):
                break
            points, targets = latent[active], free[active]
            for axis, gram_row in enumerate(self._gram):
                best = points[:, axis] - (points - targets) @ gram_row / gram_row[axis]
                points[:, axis] = np.clip(best, self.box.low[axis], self.box.high[axis])
            is_moving = np.abs(points - latent[active]).max(axis=1) > 1e-10
            latent[active] = points
            active = active[is_moving]
        return latent


def max_norm_protocol(archetypes: Floats, queries: int | None) -> LinearProtocol:
    """Cai and Daskalakis's protocol for p = ∞: fixed rows, and least squares without rescaling.

    By default it asks a diagonally dominant block, where A has one. Otherwise it asks rows chosen
    uniformly, once and for all, which suits their Gaussian and weakly dependent archetypes.
    """
    entries, rank = archetypes.shape
    rows = dominant_block_rows(archetypes) if queries in (None, rank) else None
    if rows is None:
        count = min(8 * rank if queries is None else queries, entries)
        rows = stream(0, "max-norm rows").choice(entries, count, replace=False)
    if np.linalg.matrix_rank(archetypes[rows]) < rank:
        raise InputError(
            f"with norm = inf, queries = {len(rows)} is too few: the rows asked do not determine "
            f"all {rank} archetypes. Raise queries, or use a finite norm."
        )
    return LinearProtocol(archetypes, np.asarray(rows, dtype=np.int64))
