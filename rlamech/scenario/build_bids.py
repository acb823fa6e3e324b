"""From the [bids] table to the range of bids that the mechanism accepts in each seat.

The range belongs to the mechanism, and not to the bidder's prior: a weak bidder may bid as a
strong one would. With a [model], bids are latent reports.
"""

from collections.abc import Sequence

import numpy as np

from rlamech.core.box import Box
from rlamech.core.errors import InputError
from rlamech.core.valuation import Valuation
from rlamech.io.keys import one_each
from rlamech.scenario.sections import BidsSection
from rlamech.scenario.type_model import TypeModel


def default_bids(type_models: Sequence[TypeModel], valuation: Valuation) -> list[Box]:
    """Return the bids accepted from each kind of bidder: from 0 to the highest value of any."""
    boxes = [each.prior.box for each in type_models]
    boxes += [each.distribution.bounds for each in type_models if each.archetypes is None]
    common = Box.around(boxes).with_origin()
    if not valuation.lists_items and type_models[0].archetypes is None:
        # One who values only a pair may still bid for its halves. The first entry is for nothing.
        common.high[1:] = common.high.max()
    # Where archetypes differ, one latent report claims different values in different seats.
    highest = max(_highest_value(each, each.prior.box) for each in type_models)
    reached = [_highest_value(each, common) for each in type_models]
    return [
        Box(common.low, common.high * (highest / top if 0 < top < highest else 1.0))
        for top in reached
    ]


def default_free_bids(type_models: Sequence[TypeModel]) -> list[Box]:
    """Where a bid is no type, its numbers run as far as any bidder's values do."""
    common = Box.around([each.distribution.bounds for each in type_models]).with_origin()
    return [common] * len(type_models)


def stated_bids(section: BidsSection | None, default: Box) -> Box:
    if section is None:
        return default
    rank = section.size or len(default.low)
    if rank != len(default.low):
        default = Box(np.full(rank, default.low.min()), np.full(rank, default.high.max()))
    low = default.low if section.low is None else one_each(section.low, rank, "bids.low")
    high = default.high if section.high is None else one_each(section.high, rank, "bids.high")
    if (low > high).any():
        axis = (low > high).argmax()
        place = f" in coordinate {axis}" if rank > 1 else ""
        raise InputError(f"bids.low, {low[axis]:g}, is above bids.high, {high[axis]:g}{place}")
    return Box(low, high)


def _highest_value(type_model: TypeModel, reports: Box) -> float:
    values = reports if type_model.archetypes is None else reports.image(type_model.archetypes)
    return float(values.high.max())
