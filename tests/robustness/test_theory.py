import math

import numpy as np
import pytest

from rlamech import Scenario
from rlamech.core.true_types import ExactTypes
from rlamech.robustness.theory import Guarantee, rounded_distance
from rlamech.scenario.description import assemble

ARCHETYPES = np.array([[0.5, 0.0], [0.0, 0.25], [0.0, 0.0]])  # σ_min is 0.25 in every norm


def assembled(archetypes=ARCHETYPES, **keys):
    keys = {"prior": {"kind": "uniform"}, "mechanism": {"kind": "grand_bundle"}, **keys}
    return assemble(Scenario(bidders=2, model={"archetypes": archetypes}, **keys))


@pytest.mark.parametrize(("norm", "root", "dual"), [(1, 4, 1), (2, 2, 2), (math.inf, 1, 4)])
def test_the_constants_add_up_as_derived(norm, root, dual):
    n, k, L, row_sum, error, zeta, delta = 3, 4, 5.0, 0.5, 2e-5, 1e-4, 0.01
    promise, K = Guarantee(n, k, norm, L, row_sum, error, zeta), 10
    r, rho = zeta + delta * root, n * (1 + dual / delta) * zeta
    constants = promise.constants
    assert (constants.delta, constants.radius) == pytest.approx((delta, r))
    assert constants.discount == pytest.approx(K * delta + K * r + K * delta)
    recovery = 2 * L * (error + k * row_sum * zeta)
    assert promise.eta == pytest.approx(6 * K * delta + 3 * K * r + 4 * K * rho + recovery)
    assert promise.mu == pytest.approx(r + zeta)
    assert promise.revenue_loss == pytest.approx(n * K * (2 * delta + r + rho))


def test_an_exact_model_costs_nothing_and_an_unbounded_one_gives_no_nan():
    exact, lost = (Guarantee(2, 2, 2, 1.0, 1.0, 0.0, zeta) for zeta in (0.0, math.inf))
    assert (exact.eta, exact.mu, exact.revenue_loss, exact.reasons_vacuous(1, 1)) == (0, 0, 0, [])
    assert lost.eta == lost.revenue_loss == math.inf
    assert rounded_distance(0.01, 0.1, 4, 2) == pytest.approx(0.21)


@pytest.mark.parametrize(("zeta", "reasons"), [(1e-8, 0), (0.005, 2), (1.0, 4)])
def test_each_way_of_being_vacuous_is_named(zeta, reasons):
    assert len(Guarantee(2, 1, 2, 1.0, 1.0, zeta, zeta).reasons_vacuous(1.0, 0.5)) == reasons


@pytest.mark.parametrize(
    ("protocol", "zeta"),
    [
        ({"norm": 1}, 2.5 * 0.01 / 0.25),
        ({"norm": 2, "noise": 0.1}, 7.5 * (0.01 + 0.1 * 3**0.5) / 0.25),
        ({"norm": 3}, (18 * 200 ** (1 / 3) + 3) * 0.01 / 0.25),
        ({"norm": math.inf, "noise": 0.1}, 2**0.5 * 0.11 / 0.25),
    ],
)
def test_zeta_follows_the_protocol(protocol, zeta):
    promise = assembled(protocol=protocol, types={"error": 0.01}).guarantee
    assert promise.zeta == pytest.approx(zeta, rel=2e-3)
    assert promise.zeta >= zeta * (1 - 1e-12)


def test_zeta_is_never_below_the_model_error():
    assert assembled(1_000 * ARCHETYPES, protocol={}, types={"error": 0.01}).guarantee.zeta == 0.01


@pytest.mark.parametrize("sampling", ["uniform", "design"])
def test_protocols_outside_the_paper_have_no_guarantee(sampling):
    assert assembled(protocol={"sampling": sampling, "queries": 2}).guarantee is None


def test_a_direct_report_of_a_listed_user_is_within_zeta():
    latent, prior = np.array([0.5, 0.5]), {"kind": "discrete", "types": [[0.5, 0.5]]}
    assembly = assembled(prior=prior, types={"table": [ARCHETYPES @ latent - [0, 0.01, 0]]})
    report = assembly.market.seats[0].distribution.latent[0]
    assert assembly.guarantee.error == pytest.approx(0.01)
    assert assembly.guarantee.zeta == pytest.approx(np.linalg.norm(report - latent))


@pytest.mark.parametrize(("valuation", "L"), [("additive", 4), ("unit_demand", 1), ("bundles", 1)])
def test_values_move_by_the_row_sum_times_l_so_the_printed_k_is_spare(valuation, L):
    archetypes = np.array([[0.4, 0.1], [0.1, 0.4], [0.3, 0.2], [0.25, 0.25]])
    assembly, rng = assembled(archetypes, valuation=valuation), np.random.default_rng(0)
    value = assembly.market.valuation
    latent, sets = rng.random((2_000, 2)), 1.0 * rng.integers(2, size=(2_000, value.items))
    moved = latent + rng.choice([-0.1, 0.1], latent.shape) + 0.1
    before, after = (value.value(ExactTypes(archetypes, z), sets) for z in (latent, moved))
    assert np.abs(after - before).max() / 0.2 == pytest.approx(0.5 * L)
    assert assembly.guarantee.latent_lipschitz == pytest.approx(2 * 0.5 * L)


def test_a_wider_box_widens_what_opponents_can_change():
    unit, wide = (
        assembled(prior={"kind": "uniform", "high": high}, types={"error": 1e-4}).guarantee
        for high in (1.0, 10.0)
    )
    assert wide.eta - unit.eta == pytest.approx(9 * 4 * unit.latent_lipschitz * unit.rho)
