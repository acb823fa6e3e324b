import runpy

import numpy as np
import pytest

from rlamech.core.randomness import spread_uniforms, stream
from rlamech.experiments import audit, train
from rlamech.experiments.benchmarks.flaws import FLAWS
from rlamech.scenario.description import assemble
from support import ROOT, shared_file


def named(flaw):
    return flaw.name


@pytest.mark.slow
@pytest.mark.parametrize("flaw", FLAWS, ids=named)
def test_the_default_audit_recovers_a_planted_flaw(flaw):
    result = audit(flaw.scenario())
    for found, known in ((result.mean_regret, flaw.mean), (result.max_regret, flaw.max)):
        assert 0.95 * known <= found.estimate <= 1.03 * known
        assert 0 < found.lower <= known


@pytest.mark.parametrize("flaw", FLAWS, ids=named)
def test_a_repaired_flaw_raises_no_alarm(flaw):
    assert audit(flaw.scenario(repaired=True), budget=400_000).max_regret.lower == 0


@pytest.mark.parametrize("flaw", [f for f in FLAWS if f.keys.get("items", 1) == 1], ids=named)
def test_the_closed_forms_match_a_dense_grid(flaw):
    market, bids = assemble(flaw.scenario()).market, np.append(0, np.arange(0.5, 1_000) / 1_000)
    profiles, interim = spread_uniforms(stream(0), 4_096, market.bidders)[..., None], []
    for bid in bids:
        profiles[:, -1] = bid
        allocation, payments = market.mechanism(profiles, stream(1))
        interim.append((allocation[:, -1].mean(), -payments[:, -1].mean()))
    utility = np.column_stack([bids, np.ones(1_001)]) @ np.array(interim).T
    regrets = utility.max(axis=1) - np.diag(utility)
    assert regrets[1:].mean() == pytest.approx(flaw.mean, rel=0.05)
    assert regrets.max() == pytest.approx(flaw.max, rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "budget", "means", "maxima"),
    [("1x2", 6_000_000, [0.00165], [0.0086]), ("2x2", None, [0.00037, 0.00067], [0.0019, 0.0026])],
)
def test_published_regretnet_figures_are_reached(size, budget, means, maxima):
    build = runpy.run_path(ROOT / "examples" / "regretnet.py")["regretnet_scenario"]
    scenario = build(shared_file(f"data/regretnet/regretnet_{size}.npz"))
    seats = audit(scenario, budget=budget).to_dict()["regret"]["by_bidder"]
    for seat, mean, worst in zip(seats, means, maxima, strict=True):
        assert seat["mean"]["estimate"] >= 0.95 * mean
        assert seat["max"]["estimate"] >= 0.95 * worst


@pytest.mark.slow
def test_the_large_regretnet_has_proved_regret():
    build = runpy.run_path(ROOT / "examples" / "regretnet.py")["regretnet_scenario"]
    scenario = build(shared_file("data/regretnet/regretnet_3x10.npz"))
    assert train(scenario, budget=1_600_000, learner="cma", seat=2).gain.lower > 0
