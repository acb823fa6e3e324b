"""Intervals for what each rule gives, and for the difference between two."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from rlamech.core.arrays import Floats
from rlamech.experiments.auditing.judging.outcome_means import OUTCOMES
from rlamech.experiments.results.figures import Interval


@dataclass(frozen=True, eq=False)
class Measurement:
    """Of one play of one rule. Those of other rules have met the same draws."""

    batches: Floats  # (batches, outcomes): the mean of each
    size: int  # auctions in a batch
    logged: float  # how many of its draws a log is worth; infinite if there is none
    resamples: Floats  # (resamples, outcomes), for recovered values; or else zeros
    error: Floats | float = 0.0  # by which each outcome may miss that of an equilibrium

    def __sub__(self, other: "Measurement") -> "Measurement":
        logged, resamples = min(self.logged, other.logged), self.resamples - other.resamples
        error = self.error + other.error
        return Measurement(self.batches - other.batches, self.size, logged, resamples, error)

    def intervals(self, risk: float, counts_units: bool) -> dict[str, Interval]:
        """Return a two-sided t interval for each outcome.

        Chance in the simulation and in the log add up as variances. The error of an equilibrium is
        no matter of chance, and so is added whole.
        """
        count = len(self.batches)
        variances = self.batches.var(axis=0, ddof=1) * (1 / count + self.size / self.logged)
        variances += self.resamples.var(axis=0, ddof=1)
        samples = min(count, self.logged, len(self.resamples) if self.resamples.any() else math.inf)
        reaches = stdtrit(max(samples - 1, 1), 1 - risk / 2) * np.sqrt(variances) + self.error
        means = self.batches.mean(axis=0)
        return {
            name: Interval(mean, mean - reach, mean + reach)
            for name, mean, reach in zip(OUTCOMES, means.tolist(), reaches.tolist(), strict=True)
            if name != "bought" or counts_units
        }
