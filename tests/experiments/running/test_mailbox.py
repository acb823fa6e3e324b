import os
import pickle
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from rlamech import load_scenario
from rlamech.agents import Shade
from rlamech.agents.bidder import BidderHost, Deviation
from rlamech.deviations.party import Party
from rlamech.experiments.auditing import splitting
from rlamech.experiments.auditing.judge import LieTask, PlayTask
from rlamech.experiments.auditing.splitting import Batches
from rlamech.experiments.running import remote_bidders
from rlamech.experiments.running.mailbox import Address, Mailbox, Slip
from rlamech.experiments.running.remote_bidders import MailedHost, RemoteBidders
from rlamech.experiments.running.work import Simulation
from rlamech.scenario.description import as_market

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="mailboxes are shared on Linux only")


@on_linux
def test_what_one_side_puts_the_other_takes():
    ours, address = Mailbox.create(4_096)
    theirs = Mailbox.open(address)
    arrays = [np.arange(7, dtype=np.uint8), np.arange(24.0).reshape(4, 6)[:, 1], np.empty((3, 0))]
    slips = [ours.put(array) for array in arrays]
    assert all(isinstance(slip, Slip) for slip in slips)
    for slip, array in zip(slips, arrays, strict=True):
        np.testing.assert_array_equal(theirs.take(slip), array, strict=True)
    assert theirs.put(theirs.take(slips[1])) == slips[1]  # it is there already
    assert theirs.used == 0


@on_linux
def test_an_array_too_large_for_the_mailbox_travels_as_a_copy():
    mail, _ = Mailbox.create(4_096)
    kept, large = mail.put(np.ones(500)), np.arange(20.0)
    letter = mail.put(large)
    large[:] = -1
    assert letter.tolist() == list(range(20))
    assert mail.take(kept).sum() == 500


@on_linux
def test_an_address_that_leads_to_another_file_is_not_opened(tmp_path):
    with (tmp_path / "data").open("wb+", buffering=0) as file:
        file.write(b"precious" * 100)
        mail = Mailbox.open(Address(f"/proc/{os.getpid()}/fd/{file.fileno()}", "rlamech-0123"))
        mail.put(np.zeros(8))
    assert not mail.is_shared
    assert (tmp_path / "data").read_bytes() == b"precious" * 100
    assert not Mailbox.open(Address(str(tmp_path / "gone"), "gone")).is_shared


class AsAnActor:
    """Runs calls at once, and keeps them as Ray would send them."""

    def __init__(self, host):
        self.host, self.sent = host, []

    def __getattr__(self, name):
        def remote(*arguments):
            self.sent.append(pickle.dumps(arguments))
            self.sent.append(pickle.dumps(getattr(self.host, name)(*pickle.loads(self.sent[-1]))))
            return pickle.loads(self.sent[-1])

        return SimpleNamespace(remote=remote)


def by_mail(monkeypatch, market, size):
    create = Mailbox.create
    monkeypatch.setattr(remote_bidders, "ray", SimpleNamespace(get=list))
    monkeypatch.setattr(Mailbox, "create", lambda: create(size) if size else (Mailbox(), None))
    monkeypatch.setattr(splitting, "_EXCHANGE_AUCTIONS", 2 * market.batch_size)
    hosts = [BidderHost(market.seats, range(first, market.bidders, 2)) for first in (0, 1)]
    actors = [AsAnActor(MailedHost(host, market.valuation.items)) for host in hosts]
    return Simulation(market, RemoteBidders(actors)), actors


MARKETS = {
    "one item": ("first_price", {"bidders": 3}),
    "whole items, not a multiple of eight": ("demo", {"items": 301, "robustify": None}),
    "bidders who may decline": ("demo", {"items": 301, "robustify": None, "decline": True}),
    "shared items": (
        "first_price",
        {"bidders": 3, "items": 5, "prior": {"kind": "discrete", "types": [[1] * 5, [2] * 5]}},
    ),
}


@pytest.mark.parametrize("size", [0, 2**17, 2**28], ids=["unshared", "overflowing", "roomy"])
@pytest.mark.parametrize("name", MARKETS)
def test_bidders_reached_by_mail_give_the_findings_of_bidders_in_process(monkeypatch, name, size):
    market = as_market(load_scenario(MARKETS[name][0]).updated(MARKETS[name][1]))
    simulation, _ = by_mail(monkeypatch, market, size)
    batches = Batches((0, "mail"), 4 * market.batch_size + 3, market.batch_size)
    plays, caps = {1: Shade(0.8)}, [market.largest_value, market.largest_value / 2]
    for task in (
        LieTask(batches, plays, Deviation(Party.of(2), Shade(0.7)), caps),
        PlayTask(batches, plays, False, 1.0),
        LieTask(batches, {}, Deviation(Party.of(1), Shade(0.6)), caps),
    ):
        found, expected = task.run(simulation), task.run(Simulation.in_process(market))
        assert (found.tallies, found.largest) == (expected.tallies, expected.largest)
        assert next(iter(found.tallies.values())).squares > 0


@on_linux
def test_calls_carry_no_arrays_and_no_strategy_of_another_actor(monkeypatch):
    market = as_market("first_price")
    simulation, (liar, rival) = by_mail(monkeypatch, market, 2**28)
    batches = Batches((0, "lie"), 100_000, market.batch_size)
    LieTask(batches, {}, Deviation(Party.of(0), Shade(0.7)), [1.0]).run(simulation)
    assert max(map(len, liar.sent + rival.sent)) < 2_000
    assert any(b"Shade" in call for call in liar.sent)
    assert not any(b"Shade" in call for call in rival.sent)
