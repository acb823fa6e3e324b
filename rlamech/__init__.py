"""Stress-test the incentive guarantees of auctions. The names here are public; see docs/api.md."""

from typing import TYPE_CHECKING

from rlamech.errors import InputError, RunError
from rlamech.lazy import lazy_names

if TYPE_CHECKING:
    from rlamech.distances import prokhorov_distance, total_variation
    from rlamech.model import Model, load_model
    from rlamech.protocols.sampled import QueryProtocol
    from rlamech.regression.lewis import lewis_weights
    from rlamech.regression.sigma import sigma_min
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
__getattr__ = lazy_names(
    __name__,
    {
        "Model": "model",
        "QueryProtocol": "protocols.sampled",
        "Scenario": "scenario.description",
        "lewis_weights": "regression.lewis",
        "load_model": "model",
        "load_scenario": "scenario.description",
        "prokhorov_distance": "distances",
        "sigma_min": "regression.sigma",
        "total_variation": "distances",
    },
)
