import pickle
from types import SimpleNamespace

import pytest

from rlamech import load_scenario
from rlamech.agents import Shade
from rlamech.agents.bidder import BidderHost, Deviation
from rlamech.deviations.party import Party
from rlamech.experiments.auditing.judging import splitting
from rlamech.experiments.auditing.judging.judge import LieTask
from rlamech.experiments.auditing.judging.play import PlayTask
from rlamech.experiments.auditing.judging.splitting import Batches
from rlamech.experiments.running import remote_bidders
from rlamech.experiments.running.remote_bidders import PackedHost, RemoteBidders
from rlamech.experiments.running.work import Simulation
from rlamech.scenario.description import as_market


def as_sent(content):
    """Ray hands over arrays that cannot be written to."""
    buffers = []
    code = pickle.dumps(content, 5, buffer_callback=buffers.append)
    return pickle.loads(code, buffers=[bytes(each.raw()) for each in buffers])


class AsAnActor:
    """Runs calls at once, and keeps them as Ray would send them."""

    def __init__(self, host):
        self.host, self.sent = host, []

    def __getattr__(self, name):
        def remote(*arguments):
            self.sent.append(pickle.dumps(arguments))
            return as_sent(getattr(self.host, name)(*as_sent(arguments)))

        return SimpleNamespace(remote=remote)


def with_actors(monkeypatch, market):
    monkeypatch.setattr(remote_bidders, "ray", SimpleNamespace(get=list))
    monkeypatch.setattr(splitting, "_EXCHANGE_AUCTIONS", 2 * market.batch_size)
    hosts = [BidderHost(market.seats, range(first, market.bidders, 2)) for first in (0, 1)]
    actors = [AsAnActor(PackedHost(host)) for host in hosts]
    return Simulation(market, RemoteBidders(actors, market.bidders)), actors


MARKETS = {
    "one item": ("first_price", {"bidders": 3}),
    "whole items, not a multiple of eight": ("demo", {"items": 301, "robustify": None}),
    "bidders who may decline": ("demo", {"items": 301, "robustify": None, "decline": True}),
    "shared items": (
        "first_price",
        {"bidders": 3, "items": 5, "prior": {"kind": "discrete", "types": [[1] * 5, [2] * 5]}},
    ),
}


@pytest.mark.parametrize("name", MARKETS)
def test_remote_bidders_give_the_findings_of_bidders_in_process(monkeypatch, name):
    market = as_market(load_scenario(MARKETS[name][0]).updated(MARKETS[name][1]))
    simulation, _ = with_actors(monkeypatch, market)
    batches = Batches((0, "remote"), 4 * market.batch_size + 3, market.batch_size)
    plays, caps = {1: Shade(0.8)}, [market.largest_value, market.largest_value / 2]
    for task in (
        LieTask(batches, plays, Deviation(Party.of(2), Shade(0.7)), caps),
        PlayTask(batches, plays, False, 1.0),
        LieTask(batches, {}, Deviation(Party.of(1), Shade(0.6)), caps),
    ):
        found, expected = task.run(simulation), task.run(Simulation.in_process(market))
        assert (found.tallies, found.largest) == (expected.tallies, expected.largest)
        assert next(iter(found.tallies.values())).squares > 0


def test_a_bidder_who_never_wins_in_a_repeated_auction_is_settled_as_in_process(monkeypatch):
    """Her rounds and payments are then all zeros, which are sent as bits."""
    market = as_market(load_scenario("first_price").updated({"repeat.rounds": 3}))
    simulation, _ = with_actors(monkeypatch, market)
    task = LieTask(Batches((0, "zeros"), 100, 50), {}, Deviation(Party.of(0), Shade(0.0)), [3.0])
    assert task.run(simulation).tallies == task.run(Simulation.in_process(market)).tallies


def test_calls_carry_no_strategy_of_another_actor(monkeypatch):
    market = as_market("first_price")
    simulation, (liar, rival) = with_actors(monkeypatch, market)
    batches = Batches((0, "lie"), 100_000, market.batch_size)
    LieTask(batches, {}, Deviation(Party.of(0), Shade(0.7)), [1.0]).run(simulation)
    assert any(b"Shade" in call for call in liar.sent)
    assert not any(b"Shade" in call for call in rival.sent)
