import json
from pathlib import Path

import pytest

from rlamech import InputError
from rlamech.agents import Shade
from rlamech.experiments import AuditResult, audit
from rlamech.experiments.results.figures import Figures, Witness, as_data, parse

STORED = Path(__file__).parents[2] / "stored"


@pytest.fixture
def data():
    return json.loads((STORED / "1" / "result.json").read_text())


@pytest.mark.parametrize(
    "options",
    [{}, {"strategies": Shade(0.9)}, {"strategies": lambda v: v, "notion": "ex-post"}],
    ids=["truthful", "stored play", "unstored play"],
)
def test_the_figures_that_are_read_are_those_that_were_built(options):
    result = audit("first_price", budget=30_000, **options)
    text = json.dumps(result.to_dict())
    read = parse(Figures, json.loads(text))
    assert read == result.figures
    assert json.dumps(as_data(read)) == text


def test_given_data_comes_back_as_it_came(data):
    data["later"] = data["regret"]["mean"]["later"] = {"key": [1]}
    data["ir"]["worst"] = 0
    result = AuditResult(data)
    assert json.dumps(result.to_dict()) == json.dumps(data)
    assert (result.figures.scope, result.figures.threat.is_plain) == (None, True)


def test_a_witness_keeps_its_whole_numbers_and_writes_a_rule_only_if_it_has_one(data):
    lie = data["witnesses"][0] | {"code": [3]}
    assert json.dumps(as_data(parse(Witness, lie))["code"]) == "[3]"
    assert "rule" not in as_data(parse(Witness, lie))
    assert as_data(parse(Witness, lie | {"rule": {"kind": "tilt"}}))["rule"] == {"kind": "tilt"}


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ({"scope": None}, "scope must be a table, not None"),
        ({"seed": True}, "seed must be a whole number, not True"),
        ({"confidence": "0.95"}, "confidence must be a finite number, not '0.95'"),
        ({"scenario": {}}, "scenario.mechanism is missing"),
    ],
)
def test_nothing_is_converted_to_fit(data, damage, message):
    with pytest.raises(InputError, match=f"^{message}$"):
        AuditResult(data | damage)
