"""Batched ℓ1 recovery against one HiGHS call for each bidder, on the same samples."""

from time import perf_counter

import numpy as np
from scipy.optimize import linprog

from rlamech.core.arrays import Floats
from rlamech.core.errors import RunError
from rlamech.core.numerics.alias import AliasTable
from rlamech.elicitation.archetypes import topics
from rlamech.elicitation.regression.lewis import lewis_weights
from rlamech.elicitation.regression.solve import lp_regression

ROWS, RANK = 1000, 4


def l1_recovery(bidders: int = 600, queries: int = 50, seed: int = 0) -> dict[str, float]:
    """The speed ratio to linprog, the largest gap between objectives, and both times a bidder.

    A third of the bidders answer exactly, a third with noise, and a third with a few outliers.
    HiGHS gets the dual program, which has only k equations. Compilation is not timed.
    """
    rng = np.random.default_rng(seed)
    A = topics(ROWS, RANK, rng)
    chances = lewis_weights(A, 1) / RANK
    rows = AliasTable(chances).draw(rng.random((bidders, queries)))
    weights = 1 / (queries * chances[rows])
    answers = np.einsum("bsk,bk->bs", A[rows], rng.random((bidders, RANK)))
    answers[1::3] += rng.normal(0, 0.05, answers[1::3].shape)
    answers[2::3] += rng.random(answers[2::3].shape) < 0.1
    designs, targets = A[rows] * weights[..., None], answers * weights

    lp_regression(A, rows[:1], weights[:1], answers[:1], 1)
    _least_loss(designs[0], targets[0])
    start = perf_counter()
    latent = lp_regression(A, rows, weights, answers, 1)
    middle = perf_counter()
    reference = [_least_loss(*sample) for sample in zip(designs, targets, strict=True)]
    end = perf_counter()

    losses = np.abs(np.einsum("bsk,bk->bs", designs, latent) - targets).sum(axis=1)
    return {
        "speed_ratio": (end - middle) / (middle - start),
        "objective_gap": float(np.abs(losses - reference).max()),
        "batched_microseconds": 1e6 * (middle - start) / bidders,
        "linprog_microseconds": 1e6 * (end - middle) / bidders,
    }


def _least_loss(design: Floats, target: Floats) -> float:
    dual = linprog(-target, A_eq=design.T, b_eq=np.zeros(RANK), bounds=(-1, 1))
    if not dual.success:
        raise RunError(f"the reference linear program failed: {dual.message}")
    return -dual.fun
