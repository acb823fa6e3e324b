"""Which of several Gaussian models fits a bidder's answers best, and how much of them is noise?"""

from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats

NOISE = np.array([1e-4, 3e-3, 0.03, 0.15])  # degrees of doubt: its deviation, as a share of a value
_JITTER = 1e-13  # of the diagonal, so that rounding cannot make a matrix indefinite


@dataclass(frozen=True, eq=False)
class Fit:
    model: int
    weights: Floats  # on its features: their posterior mean
    surprise: float  # minus the log chance of that model and these answers, up to a constant
    strain: float  # the least chi-square of any model, with the least doubt


def best_fit(
    features: Floats, deviations: Floats, costs: Floats, answers: Floats, small: float
) -> Fit:
    """Regress `answers` on the `features` (models, answers, 1 + k) of each model.

    The first feature is the mean. The weights on the others have these prior `deviations`, by
    degree of doubt. `costs` are minus the log chance of each model. Noise is a share of an answer
    plus `small`.
    """
    # What the mean leaves over goes last. The Cholesky factor then holds both the misfit and the
    # determinant. Axes: model, degree of doubt, and then the matrix.
    system = np.dstack([features[..., 1:], answers - features[..., 0]])
    system /= (answers + small)[:, None]
    scales = np.column_stack([deviations, np.ones(len(NOISE))]) / NOISE[:, None]
    gram = (system.swapaxes(1, 2) @ system)[:, None] * (scales[:, None] * scales[..., None])
    gram += np.eye(gram.shape[3]) * (1 + _JITTER * gram)
    pivots = np.linalg.cholesky(gram).diagonal(axis1=2, axis2=3)
    surprise = pivots[..., -1] ** 2 / 2 + np.log(pivots[..., :-1]).sum(axis=2)
    surprise += len(answers) * np.log(NOISE) + costs[:, None]
    model, doubt = np.unravel_index(surprise.argmin(), surprise.shape)
    weights = np.linalg.solve(gram[model, doubt, :-1, :-1], gram[model, doubt, :-1, -1])
    weights = np.append(1.0, weights * deviations[doubt])
    return Fit(int(model), weights, float(surprise.min()), float(pivots[:, 0, -1].min() ** 2))
