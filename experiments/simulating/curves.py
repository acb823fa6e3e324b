"""Means over windows of rounds, with 95% intervals. The independent unit is the run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from rlamech.core.arrays import Floats, Ints
from rlamech.experiments.auditing.judging.statistics import RISK

Figure = dict[str, float | None]  # estimate, lower and upper; one run gives no bounds
TRUTHFUL = "truthful_"
_SLIGHT = 0.002  # a drift of less than this share of revenue is not worth a note


@dataclass(frozen=True, eq=False)
class Curves:
    ends: Ints  # the rounds between which the windows lie
    sums: Mapping[str, Floats]  # of each quantity: (windows, runs)

    @property
    def tail(self) -> int:
        """How many windows the last tenth has."""
        return max((len(self.ends) - 1) // 10, 1)

    def by_run(self, name: str, windows: slice | None = None) -> Floats:
        """Return the mean of one round, by default in the last tenth."""
        windows = windows or slice(-self.tail, None)
        return self.sums[name][windows].sum(axis=0) / np.diff(self.ends)[windows].sum()

    def figures(self, prefix: str = "", windows: slice | None = None) -> dict[str, Figure | None]:
        """Return those of the learners, or with the prefix TRUTHFUL, those of the truth."""
        of_seats = [name for name in self.sums if name.startswith(("bid_", "utility_"))]
        figures: dict[str, Figure | None] = {
            name: _mean(self.by_run(prefix + name, windows))
            for name in ("revenue", "welfare", *of_seats)
        }
        efficiency = "most" in self.sums and self.share(prefix + "of_most", "most", windows)
        if efficiency and (upper := efficiency["upper"]):
            efficiency["upper"] = min(upper, max(efficiency["estimate"] or 0.0, 1.0))
        return figures | {"efficiency": efficiency or None}

    def share(self, part: str, whole: str, windows: slice | None = None) -> Figure | None:
        """Return a ratio of means, by the delta method; or None unless the whole is positive."""
        parts, wholes = self.by_run(part, windows), self.by_run(whole, windows)
        if wholes.mean() <= 0:
            return None
        ratio = parts.mean() / wholes.mean()
        return _mean(ratio + (parts - ratio * wholes) / wholes.mean())

    def drift(self) -> Figure | None:
        """Return the rise in revenue from the middle tenth of the rounds to the last.

        Truthful revenue is taken off each, since it has the same luck of types.
        """
        half = (len(self.ends) - 1) // 2
        if half < self.tail:
            return None
        before, after = (
            self.by_run("revenue", windows) - self.by_run(TRUTHFUL + "revenue", windows)
            for windows in (slice(half - self.tail, half), None)
        )
        return _mean(after - before)

    def to_dict(self) -> dict[str, Any]:
        """Return the figures of a result. docs/reference/files.md describes them."""
        drift = self.drift()
        lower, upper = (drift["lower"], drift["upper"]) if drift else (None, None)
        is_moving = bool(lower and upper and lower * upper > 0)
        size = abs(drift["estimate"] or 0.0) if drift else 0.0
        return {
            "last_rounds": int(self.ends[-1] - self.ends[-1 - self.tail]),
            "learned": self.figures(),
            "truthful": self.figures(TRUTHFUL),
            "kept": {name: self.share(name, TRUTHFUL + name) for name in ("revenue", "welfare")},
            "drift": drift,
            "is_drifting": is_moving and size > _SLIGHT * abs(float(self.by_run("revenue").mean())),
            "revenue_by_run": self.by_run("revenue").tolist(),
            "curves": self.rows(),
        }

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each window, named by its last round."""
        rows = []
        for place, end in enumerate(self.ends[1:]):
            row: dict[str, Any] = {"round": int(end)}
            window = slice(place, place + 1)
            learned, truthful = self.figures("", window), self.figures(TRUTHFUL, window)
            for name, figure in learned.items():
                if figure and (true := truthful[name]):
                    row |= {name: figure["estimate"]}
                    row |= {f"{name}_{bound}": figure[bound] for bound in ("lower", "upper")}
                    row |= {TRUTHFUL + name: true["estimate"]}
            rows.append(row)
        return rows


def _mean(by_run: Floats) -> Figure:
    mean, runs = float(by_run.mean()), len(by_run)
    if runs == 1:
        return {"estimate": mean, "lower": None, "upper": None}
    reach = float(stdtrit(runs - 1, 1 - RISK / 2) * by_run.std(ddof=1) / runs**0.5)
    return {"estimate": mean, "lower": mean - reach, "upper": mean + reach}
