from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from bundle_games import HELD, bundle_scenario, erratic, neighbours
from rlamech import InputError, load_scenario
from rlamech.agents import Shade
from rlamech.agents.strategies.tilts import TILTS, Tilt
from rlamech.deviations.side import Side
from rlamech.deviations.view import GameView
from rlamech.experiments.auditing.bounds.ceiling import headroom
from rlamech.experiments.benchmarks.spectrum import published_outcomes, spectrum_scenario
from rlamech.games.sale import Sale
from rlamech.mechanisms.assignment import vcg_bundles
from rlamech.scenario.description import assemble

ROUNDS = "rlamech.envs:rlamech/Rounds-v0"
WRONG = {"types.python": erratic, "protocol.closing_rounds": 2}


def view_of(changes=None, count=60, seat=0):
    market = assemble(bundle_scenario(changes)).market
    return GameView.draw(Side.of(market, seat, {}), count, np.random.default_rng(0))


def types_in(view):
    by_seat = {view.side.places[0]: view.types, **view.rivals}
    return [by_seat[seat] for seat in range(3)]


def utilities(view, lie=None):
    offers = view.play(lie)[0].outcomes(range(3))
    settled = zip(view.side.market.seats, types_in(view), offers, strict=True)
    return np.array(
        [seat.utility.settle(types, *offer).utilities for seat, types, offer in settled]
    ).T


def test_with_the_right_prior_it_is_vcg_on_the_true_values():
    view = view_of()
    values = np.stack([types.dense for types in types_in(view)], axis=1)
    won, paid = vcg_bundles(values)
    assert utilities(view) == pytest.approx(
        np.take_along_axis(values, won[..., None], 2)[..., 0] - paid
    )


def test_with_any_prior_only_asked_bundles_are_sold_and_nobody_loses():
    view = view_of(WRONG)
    state, _ = view.play()
    for seat, (won, _) in enumerate(state.outcomes(range(3))):
        asked, answers = state.transcript(seat)
        assert asked.shape[1] == 12
        assert np.array_equal(answers, types_in(view)[seat].at(asked))
        for own, bundle in zip(asked, won @ (1 << np.arange(5)), strict=True):
            assert len(set(own[own > 0])) == np.count_nonzero(own)
            assert not bundle or bundle in own
    assert utilities(view).min() >= 0
    assert utilities(view).mean() > 0.1


@pytest.mark.parametrize("widen", [False, True])
def test_a_lie_steers_her_rivals_questions_but_not_the_first_that_sets_her_price(widen):
    view = view_of({**WRONG, "protocol.widen": widen})
    truth, lie = (view.play(told)[0].transcript(1)[0] for told in (None, Shade(0.3)))
    assert np.array_equal(truth[:, :6], lie[:, :6])
    assert (truth[:, 6] != lie[:, 6]).any()
    # The next question is about the auction without bidder 0. A bundle is asked only once.
    # In its place comes a blank, or a single item if the seller doubts her prior.
    for without, others in ((truth[:, 7], lie), (lie[:, 7], truth)):
        is_spare = np.bitwise_count(without) <= widen
        assert ((others[:, :8] == without[:, None]).any(axis=1) | is_spare).all()


def test_remembered_work_changes_no_outcome():
    lie, view = Tilt(np.linspace(-0.3, 0.4, len(TILTS))), view_of(WRONG)
    truth = view.utility_of(None)
    assert np.array_equal(view.utility_of(lie), view_of(WRONG).utility_of(lie))
    assert not np.array_equal(view.utility_of(lie), truth)
    assert np.array_equal(view.utility_of(Tilt(np.zeros(len(TILTS)))), truth)


def headroom_in(view):
    state, bidders = view.play()
    bidders.sort(key=lambda bidder: bidder.places[0])
    return headroom(view.side.market, Sale(bidders, state, state.outcomes(range(3))))


@pytest.mark.parametrize("seat", range(3))
def test_no_lie_passes_the_ceiling_in_any_auction(seat):
    rng = np.random.default_rng(seat)

    class Wild:
        def answers(self, situation):
            return situation.answers * rng.choice([0, 0.7, 1, 1, 1.4, 9], situation.answers.shape)

    view = view_of(WRONG, seat=seat)
    most, truth = headroom_in(view)[:, seat], view.utility_of(None)
    gains = np.max([view.utility_of(Wild()) - truth for _ in range(10)], axis=0)
    assert (gains <= most + 1e-9).all()
    assert gains.max() > 0.01
    assert headroom_in(view_of()).max() < 1e-9


def test_the_last_round_leaves_nothing_to_gain():
    """The questions are settled by then, and VCG on the answers is truthful."""
    view = view_of({**WRONG, "protocol.closing_rounds": 1})
    for size in (-0.5, 0.5):
        gains = view.utility_of(Tilt(size * np.eye(len(TILTS))[3])) - view.utility_of(None)
        assert gains.max() < 1e-9
        assert gains.min() < 0


def test_a_strategy_sees_each_round_and_what_she_said_before():
    seen = []

    class Watcher:
        def answers(self, situation):
            seen.append((situation.round, situation.questions.shape, situation.earlier))
            return np.full(situation.answers.shape, situation.round + 1.0)

    view_of(WRONG, 4).play(Watcher())
    assert [each[:2] for each in seen] == [(number, (4, 3)) for number in range(4)]
    assert [each[2] and each[2].answers[0, 0] for each in seen] == [None, 1, 2, 3]


@pytest.mark.parametrize("clusters", [1, 2])
def test_fewer_clusters_cover_all_that_their_bidders_want(clusters):
    view = view_of({"model.clusters": clusters})
    mixture = view.side.market.seats[0].protocol.mixture
    assert len(mixture.clusters) == clusters
    for row in range(60):
        assert (types_in(view)[0].bundle_table(row).items & ~mixture.clusters == 0).any()


def test_audited_bidders_are_not_those_of_the_fit():
    drawn = []

    def recorded(rng):
        drawn.append(tuple(values := neighbours(rng)))
        return values

    market = assemble(bundle_scenario({"prior.python": recorded})).market
    fitted = set(drawn)
    view = GameView.draw(Side.of(market, 0, {}), 50, np.random.default_rng(0))
    assert not fitted & {tuple(row) for types in types_in(view) for row in types.dense}


def test_the_papers_sampling_recovers_bidders_who_need_fewer_archetypes_than_others():
    def additive(rng, items):
        return HELD[:, :items] @ rng.random(items)

    priors = [{"kind": "bundles", "python": partial(additive, items=items)} for items in (2, 4, 4)]
    fixed = {"prior": priors, "model.rank": 4, "protocol": {"queries": 40}}
    rng = np.random.default_rng(0)
    for seat in assemble(bundle_scenario(fixed)).market.seats:
        rows = seat.protocol.ask(rng.random((20, 40)))
        situation = seat.situation(seat.distribution.sample(rng, 20), rows)
        assert situation.report @ seat.archetypes.T == pytest.approx(
            situation.types.dense, abs=1e-9
        )
        assert situation.report == pytest.approx(situation.types.latent, abs=1e-9)


@pytest.mark.parametrize(
    ("model", "queries", "most_loss"),
    [
        ("gsvm", 20, 0.01),
        pytest.param("lsvm", 50, 0.15, marks=pytest.mark.slow),
        pytest.param("lsvm", 100, 0.04, marks=pytest.mark.slow),
    ],
)
def test_little_welfare_is_lost_on_the_published_instances(model, queries, most_loss):
    scenario = spectrum_scenario(model, "adaptive", queries)
    assert queries == 100 or scenario.to_dict() == load_scenario(model).to_dict()
    outcomes = published_outcomes(assemble(scenario).market, model)
    assert outcomes["most_welfare"] == pytest.approx(
        {"gsvm": 437.407, "lsvm": 531.758}[model], abs=1e-3
    )
    assert outcomes["loss"] <= most_loss
    assert outcomes["most_asked"] <= queries
    assert outcomes["overcharged"] == 0


@pytest.mark.parametrize(("queries", "steps"), [(12, 4), (7, 3), (6, 2)])
def test_the_environment_has_a_step_for_each_round(queries, steps):
    env = gymnasium.make(ROUNDS, scenario=bundle_scenario({**WRONG, "protocol.queries": queries}))
    check_env(env.unwrapped, skip_render_check=True)
    gains = {}
    for move in (0.0, -1.0):
        gains[move] = []
        for seed in range(10):
            env.reset(seed=seed)
            results = [env.step(np.full(3, move)) for _ in range(steps)]
            assert [each[2] for each in results] == [False] * (steps - 1) + [True]
            assert not any(each[1] for each in results[:-1])
            gains[move].append(results[-1][1])
    assert not any(gains[0.0])
    assert any(gains[-1.0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"protocol.queries": 2},
            "queries = 2 is too few: with 3 bidders, 1 closing round takes 3",
        ),
        ({"protocol.noise": 0.1}, "'noise' does not apply to sampling = 'adaptive'"),
        ({"mechanism.kind": "first_price"}, "needs mechanism.kind = 'vcg'"),
        ({"mechanism.lots": 2}, "no lots"),
        ({"mechanism.barred": [[], [], [5]]}, r"barred\[2\]: there is no item 5"),
        ({"mechanism.barred": [[1]]}, "for each of the 3 bidders"),
        ({"mechanism.max_items": [1, 2]}, "a list of 3, not of 2"),
        ({"robustify.discount": 1}, r"\[robustify\] does not go with"),
        ({"types.error": 1}, "types.error does not go with"),
        ({"types.synergy_error": 0.5}, "needs prior.kind = 'lsvm'"),
        ({"valuation": None}, "needs valuation = 'bundles'"),
        ({"model": None, "protocol": None}, "needs model.samples"),
        ({"prior": {"kind": "uniform"}}, "model.samples needs a prior of the kind"),
        ({"prior": {"kind": "lsvm"}}, "lsvm has 6 bidders and 18 items"),
        ({"prior.python": lambda rng: rng.random(5)}, r"must be \(2\^items,\) = \(32,\)"),
        ({"prior.python": lambda rng: rng.random(32)}, "A value of nothing must be 0"),
        ({"prior.python": lambda rng: -erratic(rng)}, r"entry 1, for the items \[0\]"),
        ({"prior.python": lambda rng: np.zeros(32)}, "valued nothing"),
        (
            {"prior.python": lambda rng: erratic(np.random.default_rng())},
            "every random number from rng",
        ),
        ({"prior.python": lambda rng, count: 0}, "must take one argument"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        assemble(bundle_scenario(changes))
