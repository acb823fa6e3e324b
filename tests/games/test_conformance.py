"""What the engine asks of every game."""

import json
from pathlib import Path

import numpy as np
import pytest

import last_look
from bundle_games import bundle_scenario, erratic
from rlamech import Scenario, load_scenario
from rlamech.agents import Shade
from rlamech.agents.bidder import Deviation, TypeDraw
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.game import answers_of, played
from rlamech.core.randomness import stream
from rlamech.core.seat import turns_so_far
from rlamech.deviations.bidder_view import BidderView
from rlamech.deviations.party import Party, Threat
from rlamech.deviations.side import Side
from rlamech.deviations.view import GameView
from rlamech.experiments.auditing.judging.judge import run_auctions
from rlamech.experiments.benchmarks.over_time import ROWS
from rlamech.experiments.running.work import Simulation
from rlamech.games.sale import truthful_bidders, truthful_sale
from rlamech.scenario.description import assemble
from support import ROOT, uniform_scenario

# Recorded with the second release, in which bidder 0 gave four fifths of each true answer.
PLAYTHROUGHS = json.loads((Path(__file__).parents[1] / "stored/2/playthroughs.json").read_text())
PLAYTHROUGHS |= json.loads(Path(__file__).with_name("playthroughs.json").read_text())  # later games
BUILT_IN = sorted(path.stem for path in (ROOT / "rlamech/scenario/builtin").glob("*.toml"))
MADE = {
    "item_rounds": lambda: Scenario(**PLAYTHROUGHS["item_rounds"]["scenario"]),
    "price_queries": lambda: Scenario(**PLAYTHROUGHS["price_queries"]["scenario"]),
    "bundle_rounds": lambda: bundle_scenario({"types.python": erratic}),
    "context": lambda: ROWS["public context"].scenario,
    "attendance": lambda: ROWS["attendance"].scenario,
    "own_class": lambda: ROWS["unseen values"].scenario.updated({"bidders": 2, "supply": 2}),
    "repeated_pipeline": lambda: load_scenario("demo").updated({"repeat.rounds": 3}),
    "last_look": lambda: uniform_scenario("last_look", 3),
}
COUNT = 6


def tiered(names):
    slow = pytest.mark.slow
    return [pytest.param(name, marks=slow if name in ("gsvm", "lsvm") else ()) for name in names]


@pytest.fixture(scope="module", params=tiered([*BUILT_IN, *MADE]))
def assembly(request):
    with pytest.MonkeyPatch.context() as patch:
        last_look.register(patch)
        return assemble(MADE[request.param]() if request.param in MADE else request.param)


def drawn(market):
    rng = stream(0, "conformance")
    return market.draw_types(rng, COUNT), AuctionBatch(market, COUNT, rng)


def as_table(offers):
    return np.array([np.column_stack(offer) for offer in offers])


def outcomes(state):
    return as_table(state.outcomes(range(state.market.bidders)))


class Always:
    def __init__(self, answer):
        self.answer = answer

    def answers(self, situation):
        return np.broadcast_to(self.answer, situation.answers.shape)


def test_turns_keep_to_what_the_game_declares(assembly):
    market = assembly.market
    sale, sizes = truthful_sale(*drawn(market)[::-1]), market.game.turn_sizes(market)
    assert not sale.state.turns()
    assert len(sizes) == 1 or not market.game.has_reports
    for bidder in sale.bidders:
        turns = turns_so_far(bidder.answered)
        assert len(turns) <= len(sizes)
        for turn, size in zip(turns, sizes, strict=False):
            assert turn.answers.shape[1] <= size
            assert turn.shown is None or turn.shown.shape[1] <= len(market.game.shown_range.low)
    table = as_table(sale.offers)
    sales, items = len(market.game.weights), market.valuation.items
    width = items if sales == 1 else sales * (items + 1)  # with the payment of each
    assert table.shape == (market.bidders, COUNT, width + 1)
    assert np.isfinite(table).all()


def test_the_same_draws_and_answers_end_the_same_whatever_was_played_between(assembly):
    market = assembly.market
    type_params, batch = drawn(market)
    bidders, state, record = truthful_bidders(batch, type_params), market.game.start(batch), []
    while turns := state.turns():
        assert state.turns().keys() == turns.keys()
        record.append(answers_of(bidders, turns))
        state.apply(record[-1])
    first = outcomes(state)
    liars = truthful_bidders(batch, type_params)
    liars[0].lie = Shade(0.5)
    outcomes(played(batch, liars))
    for each in (batch, drawn(market)[1]):
        each.set_context(type_params[0])
        again = market.game.start(each)
        for answers in record:
            again.apply(answers)
        assert not again.turns()
        assert np.array_equal(outcomes(again), first)
    last = market.bidders - 1
    assert np.array_equal(as_table(state.outcomes([last]))[0], first[last])


@pytest.mark.parametrize("end", ["low", "high"])
def test_an_answer_beyond_the_range_counts_as_its_end(assembly, end):
    market = assembly.market
    type_params, batch = drawn(market)
    tables = []
    for excess in (0.0, 1e6 if end == "high" else -1e6):
        bidders = truthful_bidders(batch, type_params)
        for bidder in bidders:
            bidder.lie = Always(getattr(bidder.player.channel.allowed, end) + excess)
        tables.append(outcomes(played(batch, bidders)))
    assert np.array_equal(*tables)


@pytest.mark.parametrize("behind", [(0,), (0, 1), (0, 0)], ids=["alone", "ring", "names"])
def test_the_judge_and_a_search_agree_on_the_same_draws(assembly, behind):
    party, market = Party(behind), assembly.market
    if max(behind) >= market.bidders:
        pytest.skip("there is one bidder")
    if party.false_names:
        rule = assembly.keys.mechanism
        has_limits = isinstance(getattr(rule, "max_items", None), list | tuple)
        if not market.game.takes_false_names or "llg" in str(rule.kind) or has_limits:
            with pytest.raises(ValueError, match="false names"):
                assembly.market_for(Threat(identities=2))
            return
        market = assembly.market_for(Threat(identities=2))
    plays, lie, draw = (
        {min(1, market.bidders - 1): Shade(0.9)},
        Always(0.3),
        TypeDraw((0, "agree"), COUNT),
    )
    simulation = Simulation.in_process(market)
    ((_, ends, settled),) = run_auctions(simulation, [draw], plays, Deviation(party, lie))
    type_params = [draw.type_params(seat, i) for i, seat in enumerate(market.seats)]
    side = Side.of(market, party, plays)
    view = GameView.of(
        side, type_params, AuctionBatch(side.market, COUNT, stream(0, "agree", "seller"))
    )
    views = [view]
    if market.game.has_reports:  # the short cut, on the same draws
        batch, bids = view.batch, np.stack([each.bids for each in ends[0].base_bids()], axis=1)
        own = [batch.draws[place] for place in side.places]
        views.append(
            BidderView(side, view.type_params, own, batch.shifts, bids, batch.mechanism_seed)
        )
    for playing, told in enumerate((None, lie)):
        judged = sum(own[playing].utilities for own in settled.values())
        for each in views:
            assert each.utility_of(told) == pytest.approx(judged, abs=1e-9)


@pytest.mark.parametrize("name", tiered(PLAYTHROUGHS))
def test_a_playthrough_is_as_it_was_released(name):
    pinned = PLAYTHROUGHS[name]
    scenario = MADE[name]() if name in MADE else load_scenario(name)
    if name in ("gsvm", "lsvm"):  # the seller of that release never doubted her prior
        scenario = scenario.updated({"protocol.widen": False})
    market, rng = assemble(scenario).market, np.random.default_rng(0)
    type_params = market.draw_types(rng, 2)
    batch = AuctionBatch(market, 2, rng)
    bidders = truthful_bidders(batch, type_params)
    bidders[0].lie = Shade(0.8)
    offers = played(batch, bidders).outcomes(range(market.bidders))
    for turn, before in zip(turns_so_far(bidders[0].answered), pinned["turns"], strict=True):
        assert turn.questions.tolist() == before["questions"]
        assert turn.answers == pytest.approx(np.array(before["answers"]), abs=1e-6)
    for i, (seat, (won, paid)) in enumerate(zip(market.seats, offers, strict=True)):
        values = seat.distribution.values(type_params[i], bidders[i].types)
        utilities = seat.utility.settle(values, won, paid).utilities
        for key, now in (("items", won.sum(axis=1)), ("payments", paid), ("utilities", utilities)):
            assert now == pytest.approx(np.array(pinned[key][i]), abs=1e-6)


def test_every_built_in_scenario_has_a_playthrough():
    assert set(BUILT_IN) <= PLAYTHROUGHS.keys()
