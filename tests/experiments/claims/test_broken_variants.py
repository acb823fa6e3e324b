"""Every check must be able to fail: each test breaks a part of the library, and sees it caught."""

import numpy as np
import pytest

from rlamech.core.prior import Grid
from rlamech.elicitation import sampled
from rlamech.elicitation.fixed import LinearProtocol
from rlamech.experiments.claims import theorems
from rlamech.experiments.claims.recovery import max_norm_claims, recovery_claims
from rlamech.experiments.claims.reductions import reduction_claims, rounded_distance_claims
from rlamech.robustness import composition

EXPERIMENTS = {
    "reductions": reduction_claims,
    "main, exact": theorems.exact_main_claims,
    "main, audited": theorems.audited_main_claims,
    "combined, p = 2": lambda seed: theorems.combined_claims(seed, 2),
    "combined, p = 3": lambda seed: theorems.combined_claims(seed, 3),
}


def verdicts(claims, part=""):
    return {claim.verdict for claim in claims if part in claim.name and not claim.counterexample}


def test_recovery_fails_if_heavy_rows_are_not_favoured(monkeypatch):
    monkeypatch.setattr(sampled, "lewis_weights", lambda A, norm: np.ones(len(A)))
    assert verdicts(recovery_claims(0), "spiked") == {"fails"}


def test_recovery_fails_if_the_regression_is_regularised(monkeypatch):
    solve = sampled.lp_regression
    monkeypatch.setattr(sampled, "lp_regression", lambda *problem: 0.9 * solve(*problem))
    assert verdicts(recovery_claims(0), "nearly dependent") == {"fails"}


def test_recovery_fails_on_a_third_of_the_queries(monkeypatch):
    plan = sampled.query_plan
    monkeypatch.setattr(sampled, "query_plan", lambda *needs: (plan(*needs)[0] // 3, 1))
    assert verdicts(recovery_claims(0), "split group") == {"fails"}


def test_the_max_norm_bound_fails_if_the_rows_asked_are_taken_to_be_orthogonal(monkeypatch):
    def project(self, rows, answers):
        asked = self.archetypes[self.rows]
        return answers @ asked / (asked**2).sum(axis=0)

    monkeypatch.setattr(LinearProtocol, "recover", project)
    assert [claim.verdict for claim in max_norm_claims(0)] == ["fails"] * 3 + ["vacuous"]


def test_the_total_variation_lemma_fails_on_a_grid_that_does_not_move(monkeypatch):
    monkeypatch.setattr(Grid, "cells", lambda self, x: np.floor(x / self.delta).astype(np.int64))
    assert verdicts(rounded_distance_claims(0)) == {"fails"}


def test_ir_fails_without_the_discount(monkeypatch):
    monkeypatch.setattr(composition, "discounted", lambda payments, discount: payments)
    assert verdicts(reduction_claims(0), ": IR") == {"fails"}


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_ir_fails_if_the_discount_is_added(name, monkeypatch):
    monkeypatch.setattr(composition, "discounted", lambda payments, discount: payments + discount)
    assert verdicts(EXPERIMENTS[name](0), ": IR") == {"fails"}


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_regret_and_revenue_fail_if_the_discount_is_far_too_large(name, monkeypatch):
    discounted, factor = composition.discounted, 20 if name == "reductions" else 1_000
    monkeypatch.setattr(composition, "discounted", lambda p, off: discounted(p, factor * off))
    claims = list(EXPERIMENTS[name](0))
    assert verdicts(claims, ": regret") == verdicts(claims, ": revenue") == {"fails"}
