"""Stress-test the incentive guarantees of auctions. See docs/reference/python.md."""

from typing import TYPE_CHECKING

from rlamech.core.errors import InputError, RunError
from rlamech.core.lazy import lazy_names

if TYPE_CHECKING:
    from rlamech.elicitation.regression.lewis import lewis_weights
    from rlamech.elicitation.regression.sigma import sigma_min
    from rlamech.elicitation.sampled import QueryProtocol
    from rlamech.io.model import Model, load_model
    from rlamech.robustness.distances import prokhorov_distance, total_variation
    from rlamech.scenario.description import Scenario, load_scenario

__all__ = [
    "InputError",
    "Model",
    "QueryProtocol",
    "RunError",
    "Scenario",
    "lewis_weights",
    "load_model",
    "load_scenario",
    "prokhorov_distance",
    "sigma_min",
    "total_variation",
]
if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "Model": "io.model",
            "QueryProtocol": "elicitation.sampled",
            "Scenario": "scenario.description",
            "lewis_weights": "elicitation.regression.lewis",
            "load_model": "io.model",
            "load_scenario": "scenario.description",
            "prokhorov_distance": "robustness.distances",
            "sigma_min": "elicitation.regression.sigma",
            "total_variation": "robustness.distances",
        },
    )
