"""Where a lie pays: its gain in each of a few groups of contexts."""

from functools import lru_cache

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.joint import JointDistribution
from rlamech.core.market import Market
from rlamech.experiments.auditing.judging.statistics import Tally, around
from rlamech.experiments.results.figures import ContextGain
from rlamech.experiments.results.summary import listed

_MOST_LISTED, _MOST_ENTRIES, _PARTS = 12, 4, 4


@lru_cache(maxsize=4)
def _groups(context: JointDistribution) -> dict[str, Box]:
    """Each context, if there are few. Otherwise the quarters of each of its first entries."""
    rows = context.examples(4_096)[:, 0]
    if len(distinct := np.unique(rows, axis=0)) <= _MOST_LISTED:
        return {listed(row, 6): Box(row, row) for row in distinct}
    groups = {}
    for entry, column in enumerate(rows.T[:_MOST_ENTRIES]):
        cuts = np.unique(np.quantile(column, np.arange(1, _PARTS) / _PARTS, method="lower"))
        for low, high in zip([-np.inf, *cuts], [*cuts, np.inf], strict=True):
            box = Box(np.full(rows.shape[1], -np.inf), np.full(rows.shape[1], np.inf))
            box.low[entry], box.high[entry] = np.nextafter(low, np.inf), high
            span = f"above {low:.4g}" if high == np.inf else f"{low:.4g} to {high:.4g}"
            groups[f"entry {entry}: {f'up to {high:.4g}' if low == -np.inf else span}"] = box
    return groups


def context_groups(market: Market) -> dict[str, Box]:
    """There are none over rounds, where a lie in one context may pay in another."""
    context = market.joint and market.joint.context
    return _groups(context) if context and len(market.game.weights) == 1 else {}


def draws_by_context(market: Market, contexts: Floats | None, gains: Floats) -> dict[str, Floats]:
    draws: dict[str, Floats] = {}
    for name, box in context_groups(market).items():
        assert contexts is not None
        is_inside = ((box.low <= contexts[0]) & (contexts[0] <= box.high)).all(axis=1)
        draws |= {f"share of {name}": is_inside * 1.0, f"gain in {name}": is_inside * gains}
    return draws


def gains_by_context(market: Market, tallies: dict[str, Tally]) -> list[ContextGain]:
    """An interval takes the share as known, which makes it a little too wide."""
    rows = []
    for name in context_groups(market):
        share, gain = tallies[f"share of {name}"].mean, tallies[f"gain in {name}"]
        if share:
            rows.append(
                ContextGain(name, share, around(gain.mean / share, gain.standard_error / share))
            )
    return rows
