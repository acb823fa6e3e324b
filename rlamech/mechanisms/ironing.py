"""Myerson's ironed virtual values, for a finite distribution of one value.

A virtual value is the slope of revenue against the probability of sale. Ironing replaces that
curve by its concave hull, whose slopes are the weighted isotonic regression of the virtual values.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from rlamech.core.arrays import Floats, finite_array
from rlamech.core.errors import InputError
from rlamech.core.numerics.weighting import as_probabilities


def ironed_virtual_values(values: ArrayLike, probabilities: ArrayLike) -> Floats:
    """One non-decreasing virtual value for each of the sorted, distinct `values`.

    Values that are ironed together get exactly the same number. An auction that gives the item to
    the highest positive one, treating equal ones alike, earns their expected maximum.

    >>> ironed_virtual_values([1, 2], [0.5, 0.5]).tolist()
    [0.0, 2.0]
    """
    support = finite_array(values, "values", 1)
    mass = as_probabilities(probabilities, len(support), "probabilities")
    if (np.diff(support) <= 0).any():
        raise InputError("values must be sorted and distinct")
    if not mass.all():
        raise InputError("probabilities must be positive; leave out values that never occur")
    above = np.cumsum(mass[::-1])[::-1][1:]
    virtual = support - np.r_[np.diff(support) * above, 0] / mass
    return isotonic_regression(virtual, weights=mass).x
