import copy
import json

import numpy as np
import pytest

from rlamech.deviations.fixed import Shade
from rlamech.experiments import audit, fit
from rlamech.scenario.description import Scenario, load_scenario


def _fitted():
    rng = np.random.default_rng(0)
    ratings = rng.random((200, 2)) @ rng.random((2, 24)) + 0.05 * rng.random((200, 24))
    return Scenario(
        bidders=2,
        model=fit(ratings, rank=2).model,
        protocol={"norm": 2, "queries": 8},
        mechanism={"kind": "second_price"},
        robustify={"constants": "calibrated"},
    )


def _audits():
    first, second = load_scenario("first_price"), load_scenario("second_price")
    finite = second.updated(
        {"prior": {"kind": "discrete", "types": [[1.0], [2.0]]}, "mechanism.kind": "optimal_bic"}
    )
    wide = first.updated({"items": 1000})
    seats = first.updated(
        {"bidders": 12, "prior": [{"kind": "uniform", "high": 1 + i} for i in range(12)]}
    )
    quick = {"learners": ["fixed"]}
    return {
        "found": lambda: audit(first, 3, 60_000),
        "none": lambda: audit(second, 0, 5_000),
        "bounded": lambda: audit(finite, 0, 20_000, **quick),
        "strategic": lambda: audit(first, 0, 40_000, strategies=Shade(0.9), **quick),
        "crowd": lambda: audit(first.updated({"bidders": 1000}), 0, 1_000, **quick),
        "seats": lambda: audit(seats, 0, 12_000, **quick),
        "wide": lambda: audit(wide, 0, 12_000, **quick),
        "users": lambda: audit(_fitted(), 0, 5_000, **quick),
    }


@pytest.fixture(scope="session")
def _results():
    results = {name: run().to_dict() for name, run in _audits().items()}
    # To show that one 1,000-item type gains would take a long audit.
    values = np.linspace(0, 1, 1000)
    answers = {"truthful_answers": values.tolist(), "answers": (values / 2).tolist()}
    results["wide"]["witnesses"] = [{**results["found"]["witnesses"][0], **answers}]
    return results


@pytest.fixture
def results(_results):
    """A real result of every shape, by name."""
    return copy.deepcopy(_results)


@pytest.fixture
def stored(tmp_path):
    def store(name, figures):
        (tmp_path / name).mkdir(parents=True)
        (tmp_path / name / "result.json").write_text(json.dumps(figures))
        return tmp_path / name

    return store
