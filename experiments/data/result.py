"""What a fit returns."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.io.model import Model

FIT_FORMAT = 1


@dataclass(frozen=True, eq=False)
class FitResult:
    model: Model
    _summary: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """The same as `rlamech fit --json`."""
        return {"format": FIT_FORMAT, **copy.deepcopy(self._summary)}


def model_error(archetypes: Floats, latent: Floats, types: Floats) -> dict[str, float]:
    """The size of t − Az: for one value, and as the paper's ‖·‖₂ for one user."""
    residuals = latent @ archetypes.T
    residuals -= types
    squares = np.einsum("ud,ud->u", residuals, residuals)
    return {
        "rmse": float(np.sqrt(squares.mean() / types.shape[1])),
        "mean": float(np.sqrt(squares).mean()),
        "max": float(np.sqrt(squares.max())),
    }
