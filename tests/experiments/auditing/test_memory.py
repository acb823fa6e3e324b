"""A mechanism that remembers earlier calls passes no gate, and one that only keeps notes does."""

import ctypes
import functools
import itertools
import logging
import time
from collections import deque

import numpy as np
import pytest

from rlamech.experiments import assert_regret_at_most, audit
from support import first_price, highest, ranked, said, second_price, uniform_scenario

BUDGET = 300_000


def with_reserve(bids, reserve):
    won = highest(bids) * (bids >= reserve)
    return won, (won * np.maximum(ranked(bids, 2), reserve)).sum(axis=2)


def relearned_after(auctions):
    """The reserve becomes the mean of the bids since it was last set."""
    reserve, history = [0.3], []

    def auction(bids, rng):
        outcome = with_reserve(bids, reserve[0])
        history.append(bids.ravel())
        if sum(map(len, history)) >= 2 * auctions:
            reserve[0] = np.concatenate(history).mean()
            history.clear()
        return outcome

    return auction


def kept_outside_python(noise):
    """The reserve is the mean bid of the last call. It is held as a C library would hold it."""
    last = ctypes.c_double(0.3)

    def auction(bids, rng):
        outcome = with_reserve(bids, last.value + noise(len(bids)))
        last.value = bids.mean()
        return outcome

    return auction


class Smoothed:
    def __init__(self):
        self.recent = deque(maxlen=10**6)

    def __call__(self, bids, rng):
        self.recent.append(float(bids.mean()))
        return with_reserve(bids, np.mean(self.recent) if len(self.recent) > 10**5 else 0.3)


def own_noise(count):
    return 0.01 * np.random.default_rng().random((count, 1, 1))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: relearned_after(50_000), "they changed what the same bids get"),
        (lambda: relearned_after(10**9), "each one changes `history`"),
        (Smoothed, "each one changes `recent`"),
        (lambda: kept_outside_python(own_noise), "they changed what the same bids get"),
        (lambda: kept_outside_python(lambda count: 0), "remembers earlier calls"),
    ],
)
def test_a_mechanism_that_remembers_gets_no_bound_and_passes_no_limit(make, words):
    scenario = uniform_scenario({"python": make()})
    with pytest.raises(AssertionError, match="cannot be judged") as failure:
        assert_regret_at_most(scenario, 0.5, budget=BUDGET)
    assert words in " ".join(str(failure.value).split())


def test_memory_voids_a_bound_that_would_otherwise_be_given():
    def bound(auction):
        scenario = uniform_scenario({"python": auction, "monotone": True, "symmetric": True})
        return audit(scenario, budget=BUDGET).mean_regret.upper

    assert bound(relearned_after(10**9)) is None
    assert bound(lambda bids, rng: with_reserve(bids, 0.3)) is not None


def test_a_rule_that_turns_midway_has_nothing_proved_of_it():
    calls = itertools.count()

    def auction(bids, rng):
        return (first_price if next(calls) > 150 else second_price)(bids, rng)

    result = audit(uniform_scenario(auction), budget=BUDGET)
    assert result.max_regret.lower == 0 < result.max_regret.estimate
    assert result.to_dict()["scope"]["independent_unit"] == "none"
    assert "remembers earlier calls" in said(result)


def keeps_a_log():
    log, totals = [], {"revenue": 0.0}

    def auction(bids, rng):
        won, payments = second_price(bids, rng)
        log.append(bids.mean())
        totals["revenue"] += payments.sum()
        return won, payments

    return auction


def logs_a_running_mean():
    mean, last = 0.0, time.monotonic()

    def auction(bids, rng):
        nonlocal mean, last
        won, payments = second_price(bids, rng)
        mean, now = 0.9 * mean + 0.1 * payments.mean(), time.monotonic()
        if now - last > 0:
            logging.debug("mean payment %f after %f s", mean, now - last)
        last = now
        return won, payments

    return auction


def counts_calls():
    calls = 0

    def auction(bids, rng):
        nonlocal calls
        calls += 1
        return second_price(bids, rng) if calls > 0 else None

    return auction


def caches_outcomes():
    known = {}

    def auction(bids, rng):
        if (key := bids[:64].tobytes(), len(bids)) not in known:
            known[key, len(bids)] = np.array([bids[:64].mean()])
        return with_reserve(bids, 0 * known[key, len(bids)])

    return auction


def loads_late():
    reserve = functools.cache(lambda: np.array([0.3]))
    return lambda bids, rng: with_reserve(bids, reserve())


def draws_its_own():
    return lambda bids, rng: with_reserve(bids, own_noise(len(bids)))


@pytest.mark.parametrize(
    "make",
    [keeps_a_log, logs_a_running_mean, counts_calls, caches_outcomes, loads_late, draws_its_own],
)
def test_records_caches_and_own_draws_are_no_memory(make):
    result = assert_regret_at_most(uniform_scenario(make()), 0.01, budget=BUDGET)
    assert result.to_dict()["scope"]["doubts"] == []
