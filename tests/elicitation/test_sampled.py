import numpy as np
import pytest

from rlamech import InputError, QueryProtocol, lewis_weights, sigma_min
from rlamech.core.box import Box
from rlamech.core.channel import Channel
from rlamech.core.randomness import stream
from rlamech.elicitation.archetypes import FAMILIES, bundle_archetypes
from rlamech.elicitation.fixed import max_norm_protocol
from support import assert_mean, market_of

A = FAMILIES["topics"](200, 3, stream(0))


@pytest.mark.parametrize(
    "options",
    [{"norm": 1}, {"norm": 2}, {"norm": 3}, {"norm": 5}, {"sampling": "volume", "queries": 3}],
    ids=str,
)
def test_exact_types_are_recovered(options):
    latent = stream(1).random((50, 3))
    assert QueryProtocol(A, **options).elicit(latent @ A.T, stream(2)) == pytest.approx(
        latent, abs=1e-6
    )


@pytest.mark.parametrize("norm", [1, 2, 3])
def test_rows_are_drawn_by_lewis_weight_and_rescaled_without_bias(norm):
    protocol = QueryProtocol(A, norm, 20)
    rows = protocol.ask(stream(3).random((20_000, 20)))
    heavy = np.argsort(lewis_weights(A, norm))[-50:]
    assert_mean(np.isin(rows, heavy).ravel(), lewis_weights(A, norm)[heavy].sum() / 3)
    vector = stream(4).random(200)
    assert_mean(((protocol.row_weights * vector)[rows] ** norm).sum(axis=1), (vector**norm).sum())


def test_least_squares_matches_numpy():
    protocol, rng = QueryProtocol(A, 2, 12), stream(5)
    rows, answers = protocol.ask(rng.random((5, 12))), rng.random((5, 12))
    leverage = (np.linalg.qr(A)[0] ** 2).sum(axis=1)
    for asked, given, found in zip(rows, answers, protocol.recover(rows, answers), strict=True):
        weights = leverage[asked] ** -0.5
        assert found == pytest.approx(
            np.linalg.lstsq(A[asked] * weights[:, None], given * weights)[0]
        )


def test_one_wrong_heavy_row_does_not_mislead_the_l1_protocol():
    archetypes = np.array([[1.0]] + [[0.001]] * 10_000)
    types = np.tile(0.5 * archetypes.T, (20, 1))
    types[:, 0] = 0
    assert QueryProtocol(archetypes, norm=1, queries=200).elicit(types, stream(6)) == pytest.approx(
        0.5
    )


def test_the_l1_solver_does_not_cycle_when_its_jitter_rounds_away():
    archetypes = bundle_archetypes(10, 2, np.random.default_rng(0))
    types = np.tile(archetypes @ [1, 0.5], (100, 1))
    found = QueryProtocol(archetypes, 1, 250).elicit(types, np.random.default_rng(300))
    assert found == pytest.approx(np.tile([1, 0.5], (100, 1)))


def test_boosting_cuts_the_rate_of_large_errors():
    latent = np.full((4_000, 3), 0.5)
    types = latent @ A.T
    types[:, :4] += 50  # a few wild entries spoil any sample that meets one
    failures = {}
    for repeats in (1, 7):
        found = QueryProtocol(A, 2, 8 * repeats, repeats=repeats).elicit(types, stream(7))
        failures[repeats] = (np.abs(found - latent).max(axis=1) > 1e-6).mean()
    assert failures[7] < failures[1] / 4
    assert failures[1] > 0.05


@pytest.mark.parametrize("blank_rows", [0, 40_000])
def test_a_row_drawn_twice_is_asked_once(blank_rows):
    protocol, rng = QueryProtocol(np.vstack([np.zeros((blank_rows, 3)), A[:6]]), 2, 40), stream(8)
    rows, answers = protocol.ask(rng.random((30, 40))), rng.random((30, 40))
    first = [[list(asked).index(row) for row in asked] for asked in rows]
    assert (
        protocol.asked_once(rows, answers) == np.take_along_axis(answers, np.array(first), 1)
    ).all()
    assert protocol.distinct_queries == 6


def test_influence_is_the_slope_of_the_reported_total():
    seat = market_of(
        "second_price", items=200, model={"archetypes": A}, protocol={"queries": 30}
    ).seats[0]
    rows = seat.protocol.ask(stream(9).random((20, 30)))
    answers = seat.imitate(rows, np.full((20, 3), 0.5))
    nudges = 1e-4 * stream(10).normal(size=answers.shape)
    moved = (seat.read(rows, answers + nudges) - seat.read(rows, answers)) @ A.sum(axis=0)
    assert moved == pytest.approx((seat.influence(rows) * nudges).sum(axis=1), rel=1e-5)


def test_price_queries_find_a_value_to_half_a_step():
    channel = Channel(Box(np.zeros(1), np.array([2.0])), price_rounds=5)
    values = np.linspace(-0.5, 2.5, 1_001)[None]
    heard = channel.transmit(values, None)
    assert len(np.unique(heard)) == 32
    assert np.abs(heard - np.clip(values, 0, 2)).max() == pytest.approx(1 / 32) == channel.error


def test_noise_is_bounded_and_unbiased():
    channel = Channel(Box(np.zeros(1), np.ones(1)), noise=0.1)
    errors = channel.transmit(np.full((5_000, 1), 0.5), stream(11).random((5_000, 1))) - 0.5
    assert 0.099 < np.abs(errors).max() <= 0.1
    assert_mean(errors, 0)


@pytest.mark.parametrize("family", ["diagonally_dominant", "gaussian", "weakly_dependent"])
def test_the_max_norm_protocol_keeps_its_bound(family):
    archetypes = FAMILIES[family](300, 4, stream(12))
    protocol, latent = max_norm_protocol(archetypes, None), stream(13).random((500, 4))
    types = latent @ archetypes.T + 0.01 * stream(14).choice([-1, 1], (500, 300))
    error = np.abs(protocol.elicit(types, stream(15)) - latent).max()
    bound = np.sqrt(protocol.queries) * 0.01 / sigma_min(archetypes[protocol.rows], 2).lower
    assert 0 < error <= bound < 0.5
    assert protocol.queries == 4 or family != "diagonally_dominant"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((A, 2, 2), "too few"),
        ((A, 1.5), "integer"),
        ((A[:, [0, 0]],), "linearly dependent"),
        ((A[:2],), "above the number of rows"),
        (([[1.0], [np.nan]],), r"archetypes\[1, 0\] is nan"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        QueryProtocol(*arguments)
