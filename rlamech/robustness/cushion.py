"""A cap on prices: a winner keeps at least `cushion` of the value that her bid claims.

A discount is paid to every winner. But only narrow winners risk a loss from an error in their
bids, and a cushion is paid to them alone. It is no part of the paper's construction.
"""

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.mechanism import Mechanism, Setting
from rlamech.core.true_types import ExactTypes


def capped(payments: Floats, claimed_values: Floats, cushion: float) -> Floats:
    """Lower prices to leave `cushion` of the claimed value, or to 0. A cushion of 0 is no cap."""
    if not cushion:
        return payments
    return np.minimum(payments, np.maximum(claimed_values - cushion, 0.0))


def claimed_value(setting: Setting, seat: int, bids: Floats, won: Floats) -> Floats:
    return setting.valuation.value(ExactTypes(setting.seats[seat].archetypes, bids), won)


def takes_cushion(setting: Setting, mechanism: Mechanism, mapping: str) -> bool:
    """Whether audits stay sound with a cushion.

    Where a mechanism has finitely many distinct bids, an upper bound on regret tries only those.
    A cushion would tell apart the bids between them, unless all are mapped to a finite prior.
    """
    return all(
        mechanism.distinct_bids(index) is None
        or (mapping == "nearest" and seat.prior.finite is not None)
        for index, seat in enumerate(setting.seats)
    )
