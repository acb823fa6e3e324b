"""Mechanisms that are programs, services or networks, and calls that fail now and then."""

import runpy
import shutil
from itertools import count

import pytest

from rlamech import InputError, RunError
from rlamech.experiments import audit
from rlamech.mechanisms import custom
from support import ROOT, assert_finds, first_price, sold_at, uniform_scenario


@pytest.fixture
def waits(monkeypatch):
    waits = []
    monkeypatch.setattr(custom.time, "sleep", waits.append)
    return waits


@pytest.mark.parametrize("name", ["program", "service", "network"])
def test_the_examples_find_the_regret_of_first_price(name):
    if name == "program" and not shutil.which("cc"):
        pytest.skip("this needs a C compiler")
    with runpy.run_path(str(ROOT / "examples/services.py"))[name]() as mechanism:
        result = audit(uniform_scenario(mechanism), budget=100_000)
    assert_finds(result.mean_regret, 1 / 12, 0.75)
    assert not result.to_dict()["scope"]["doubts"]


def test_a_failed_call_that_is_tried_again_changes_no_number(waits):
    def regret(fails, **keys):
        calls = count(1)

        def auction(bids, rng):
            prices = bids * rng.random(bids.shape)
            if fails(next(calls)):
                bids[:] = 0
                raise ConnectionError("503")
            return sold_at(bids, prices)

        return audit(uniform_scenario({"python": auction, **keys}), budget=20_000).mean_regret

    assert regret(lambda call: call % 5 < 2, retries=2) == regret(lambda call: False)
    assert set(waits) == {0.05, 0.1}
    with pytest.raises(RunError, match=r"raised ConnectionError: 503.*was tried 2 times"):
        regret(lambda call: call % 5 < 2, retries=1)


def test_a_wrong_outcome_is_not_tried_again(waits):
    scenario = uniform_scenario(
        {"python": lambda bids, rng: (bids + 1, bids[..., 0]), "retries": 3}
    )
    with pytest.raises(InputError, match="over-allocated"):
        audit(scenario, budget=5_000)
    assert not waits


def rounds(bids, rng):
    bids = yield None
    return first_price(bids, rng)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"python": rounds, "retries": 1}, "keeps state"),
        ({"retries": -1}, "mechanism.retries"),
        ({"resources": {"gpu": 1}}, "spells 'gpu' as 'GPU'"),
        ({"resources": {"GPU": 1.5}}, "whole number"),
        ({"largest_loss": 0}, "mechanism.largest_loss"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        audit(uniform_scenario({"python": first_price, **keys}), budget=5_000)
