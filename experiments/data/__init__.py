"""From ratings to a model: archetypes, a prior, and held-out users to test on."""

from rlamech.experiments.data.fitting import fit
from rlamech.experiments.data.ratings import RatingsOptions
from rlamech.experiments.data.result import FitResult

__all__ = ["FitResult", "RatingsOptions", "fit"]
