"""What many tests share."""

import json
from pathlib import Path

import numpy as np
import pytest

from rlamech import Scenario
from rlamech.core.randomness import stream
from rlamech.deviations.side import Side
from rlamech.deviations.view import GameView
from rlamech.experiments import AuditResult
from rlamech.experiments.cli import main
from rlamech.scenario.description import assemble
from rlamech.scenario.strategies import seat_strategies

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"


def shared_file(name):
    """A file of public data; the test is skipped where it is absent."""
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is not here")
    return path


def run_cli(capsys, *arguments):
    """Run the command line in this process. Returns its status, output and error output."""
    status = main([str(argument) for argument in arguments])
    captured = capsys.readouterr()
    return status, captured.out, captured.err


def run_json(capsys, *arguments):
    status, output, errors = run_cli(capsys, *arguments, "--json")
    assert status == 0, errors
    return json.loads(output)


def uniform_scenario(mechanism, bidders=2, items=1, **keys):
    """Values U[0, 1]. `mechanism` is a kind, a table or a function."""
    table = {"kind": mechanism} if isinstance(mechanism, str) else mechanism
    keys = {"prior": {"kind": "uniform"}, **keys}
    return Scenario(bidders=bidders, items=items, mechanism=table, **keys)


def all_asked_in_rounds(mechanism, bidders=2):
    """Two items U[0, 1], asked about one at a time. So it is the sealed auction, in two rounds."""
    keys = {
        "model": {"archetypes": np.eye(2).tolist()},
        "protocol": {"sampling": "adaptive", "queries": 2},
    }
    return uniform_scenario(mechanism, bidders, 2, **keys)


def market_of(mechanism, **keys):
    return assemble(uniform_scenario(mechanism, **keys)).market


def view_of(scenario, strategies=None, count=60_000):
    """Auctions from the side of bidder 0, in which any lie can be played."""
    market = assemble(scenario).market
    side = Side.of(market, 0, seat_strategies(market, strategies))
    return GameView.draw(side, count, stream(0, "over time"))


def highest(bids):
    """Equal shares for the highest bidders."""
    is_top = bids == bids.max(axis=1, keepdims=True)
    return is_top / is_top.sum(axis=1, keepdims=True)


def ranked(bids, place):
    """The bid in `place`, counted from 1 for the highest."""
    return np.sort(bids, axis=1)[:, [-place]]


def sold_at(bids, prices):
    won = highest(bids)
    return won, (won * prices).sum(axis=2)


def first_price(bids, rng):
    return sold_at(bids, bids)


def second_price(bids, rng):
    return sold_at(bids, ranked(bids, 2))


def said(result):
    """A result's summary, with any details, on one line."""
    details = {"details": True} if isinstance(result, AuditResult) else {}
    return " ".join(result.summary(**details).split())


def half_bid(bids, rng):
    """BIC for two uniform bidders, but not dominant-strategy."""
    return sold_at(bids, bids / 2)


def assert_mean(draws, expected, errors=4):
    """Fails by chance about once in 16,000 seeds."""
    draws = np.asarray(draws, dtype=float)
    error = draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
    assert np.all(np.abs(draws.mean(axis=0) - expected) <= errors * error + 1e-12), draws.mean(0)


def assert_finds(regret, truth, share=0.9):
    """The lower bound holds the truth, and is at least `share` of it."""
    assert share * truth <= regret.lower <= truth, regret


def sealed_offers(auction, answers):
    """Each seat's allocation and payments in a game of one turn."""
    state = auction.market.game.start(auction)
    state.apply(dict(enumerate(answers)))
    return state.outcomes(range(len(answers)))
