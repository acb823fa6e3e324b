"""Successive halving: candidates meet the same draws, and after each leg only the leaders go on."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from rlamech.core.arrays import Floats

Runners = TypeVar("Runners")  # a list, or anything else that an array of places can index


def race(
    runners: Runners,
    legs: int,
    score: Callable[[Runners, int], Floats],
    keep: Callable[[int], int],
    breed: Callable[[Runners, int], Runners] | None = None,
) -> tuple[Runners, Floats]:
    """Return the last leaders and their scores, best first.

    `score(runners, leg)` scores as many as its budget allows, from the first on; none ends the
    race. Of n that were scored, `keep(n)` go on. `breed(leaders, leg)` gives the next leg's field.
    """
    leaders: Any = runners
    best = np.empty(0)
    for leg in range(legs):
        field: Any = breed(leaders, leg - 1) if breed and leg else leaders
        if not len(scores := score(field, leg)):
            break
        order = np.argsort(-scores, kind="stable")[: keep(len(scores))]
        leaders = [field[place] for place in order] if isinstance(field, list) else field[order]
        best = scores[order]
    return leaders, best
