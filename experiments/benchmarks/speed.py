"""How fast auctions, environments, audits and ℓ1 recovery run, each against a yardstick."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from scipy.optimize import linprog

from rlamech.core.arrays import Floats
from rlamech.core.errors import RunError
from rlamech.core.market import Market
from rlamech.core.numerics.alias import AliasTable
from rlamech.core.randomness import stream
from rlamech.elicitation.archetypes import topics
from rlamech.elicitation.regression.lewis import lewis_weights
from rlamech.elicitation.regression.solve import lp_regression
from rlamech.envs.parallel import parallel_env
from rlamech.envs.vector import MisreportVectorEnv
from rlamech.experiments.auditing.audit import audit
from rlamech.experiments.benchmarks.timing import fastest, playing
from rlamech.experiments.data import fit
from rlamech.scenario.description import Scenario, as_market, load_scenario

_TOLERANCE = 0.001
_SEEDS = 3
_ROWS, _RANK = 1000, 4


def grid_estimate(market: Market, opponents: int, seed: int) -> float:
    """Max regret over 32 types and 64 bids, with fresh opponents for each pair.

    It calls the same compiled mechanism as the audit does, in batches of the same size.
    """
    rng = stream(seed, "grid")
    bids = np.empty((min(opponents, market.batch_size), 2, 1))

    def utility(value: float, bid: float) -> float:
        total = 0.0
        bids[:, 0] = bid
        for _ in range(opponents // len(bids)):
            bids[:, 1, 0] = rng.random(len(bids))
            allocation, payments = market.mechanism(bids, rng)
            total += value * allocation[:, 0, 0].sum() - payments[:, 0].sum()
        return total / opponents

    worst = 0.0
    for value in np.linspace(0, 1, 32):
        best = max(utility(value, bid) for bid in np.linspace(0, 1, 64))
        worst = max(worst, best - utility(value, value))
    return worst


def _least_that_suffices(
    estimate: Callable[[int, int], float], truth: float, size: int
) -> tuple[int, float]:
    """Double the size until every seed is within the tolerance. Returns it, and a run's seconds."""
    while True:
        start = time.perf_counter()
        if all(abs(estimate(size, seed) - truth) <= _TOLERANCE for seed in range(_SEEDS)):
            return size, (time.perf_counter() - start) / _SEEDS
        size *= 2


def time_to_accuracy() -> dict[str, Any]:
    """Time to get max regret within 0.001: the default audit against a grid estimator."""
    figures = {}
    for name, truth in (("first_price", 0.25), ("second_price", 0.0)):
        scenario = load_scenario(name)
        audit(scenario, budget=100_000)  # loads the libraries and the compiled code, for both

        def audited(budget: int, seed: int, scenario: Scenario = scenario) -> float:
            return audit(scenario, seed, budget).max_regret.estimate

        budget, ours = _least_that_suffices(audited, truth, 1_000)
        opponents, theirs = _least_that_suffices(
            partial(grid_estimate, as_market(scenario)), truth, 4_096
        )
        figures[name] = {
            "audit_budget": budget,
            "audit_seconds": ours,
            "grid_opponents": opponents,
            "grid_seconds": theirs,
            "grid_auctions_a_second": 32 * 65 * opponents / theirs,
            "ratio": theirs / ours,
        }
    return figures


def ratings_scenario(ratings: str | Path) -> Scenario:
    return Scenario(
        bidders=3,
        model=fit(ratings, 4).model,
        protocol={"queries": 25},
        mechanism={"kind": "second_price"},
        robustify={"constants": "calibrated", "ir_violation": 0.04},
    )


def batching(ratings: Path) -> dict[str, Any]:
    """Time the full pipeline on ratings: in batches, one at a time, and as bare arithmetic."""
    market = as_market(ratings_scenario(ratings))
    count, singles = 50_000, 300
    one = playing(market, 1)
    square = stream(0).random((256, 256))
    batched, alone, product = fastest(
        playing(market, count), lambda: [one() for _ in range(singles)], lambda: square @ square
    )
    seat, items = market.seats[0], market.valuation.items
    rank, queries = seat.rank, seat.protocol.queries
    # Normal equations and their solution; item values; three running maxima; value and payment.
    operations = 3 * (
        queries * rank * (rank + 4) + rank**3 + 2 * items * rank + 3 * items + 4 * items
    )
    floor = operations * product / (2 * 256**3)
    return {
        "batched_auctions_a_second": count / batched,
        "single_auctions_a_second": singles / alone,
        "ratio": (count / batched) / (singles / alone),
        "operations_an_auction": operations,
        "microseconds_at_matrix_product_speed": 1e6 * floor,
        "times_the_arithmetic": batched / count / floor,
    }


def vector_env() -> dict[str, Any]:
    """Count steps a second at 4,096 environments, against Gymnasium's vectorised CartPole."""
    size, steps = 4_096, 200

    def stepping(env: gymnasium.vector.VectorEnv) -> Callable[[], object]:
        env.reset(seed=0)
        env.action_space.seed(0)
        actions = [env.action_space.sample() for _ in range(steps)]
        return lambda: [env.step(action)[0].shape for action in actions]

    ours, cart_pole = fastest(
        stepping(MisreportVectorEnv(size, scenario="first_price")),
        stepping(gymnasium.make_vec("CartPole-v1", size, "vector_entry_point")),
    )
    return {
        "steps_a_second": size * steps / ours,
        "cart_pole_steps_a_second": size * steps / cart_pole,
        "ratio": cart_pole / ours,
    }


def batched_parallel_env() -> dict[str, Any]:
    """Count first-price auctions a second, in batches of 4,096 and one at a time."""
    size, episodes = 4_096, 200

    def playing_out(num_envs: int | None) -> Callable[[], object]:
        env = parallel_env("first_price", num_envs=num_envs)
        env.reset(seed=0)
        actions = {agent: env.action_space(agent).sample() for agent in env.agents}
        return lambda: [(env.reset(), env.step(actions))[1][2] for _ in range(episodes)]

    batched, single = fastest(playing_out(size), playing_out(None))
    return {
        "batched_auctions_a_second": size * episodes / batched,
        "single_auctions_a_second": episodes / single,
        "ratio": size * single / batched,
    }


def l1_recovery(bidders: int = 600, queries: int = 50, seed: int = 0) -> dict[str, float]:
    """Time batched ℓ1 recovery against one HiGHS call for each bidder, on the same samples.

    A third of the bidders answer exactly, a third with noise, and a third with a few outliers.
    HiGHS gets the dual program, which has only k equations. Compilation is not timed.
    """
    rng = np.random.default_rng(seed)
    A = topics(_ROWS, _RANK, rng)
    chances = lewis_weights(A, 1) / _RANK
    rows = AliasTable(chances).draw(rng.random((bidders, queries)))
    weights = 1 / (queries * chances[rows])
    answers = np.einsum("bsk,bk->bs", A[rows], rng.random((bidders, _RANK)))
    answers[1::3] += rng.normal(0, 0.05, answers[1::3].shape)
    answers[2::3] += rng.random(answers[2::3].shape) < 0.1
    designs, targets = A[rows] * weights[..., None], answers * weights

    lp_regression(A, rows[:1], weights[:1], answers[:1], 1)
    _least_loss(designs[0], targets[0])
    start = time.perf_counter()
    latent = lp_regression(A, rows, weights, answers, 1)
    middle = time.perf_counter()
    reference = [_least_loss(*sample) for sample in zip(designs, targets, strict=True)]
    end = time.perf_counter()

    losses = np.abs(np.einsum("bsk,bk->bs", designs, latent) - targets).sum(axis=1)
    return {
        "speed_ratio": (end - middle) / (middle - start),
        "objective_gap": float(np.abs(losses - reference).max()),
        "batched_microseconds": 1e6 * (middle - start) / bidders,
        "linprog_microseconds": 1e6 * (end - middle) / bidders,
    }


def _least_loss(design: Floats, target: Floats) -> float:
    dual = linprog(-target, A_eq=design.T, b_eq=np.zeros(_RANK), bounds=(-1, 1))
    if not dual.success:
        raise RunError(f"the reference linear program failed: {dual.message}")
    return -dual.fun
