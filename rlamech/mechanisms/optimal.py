"""The revenue-optimal mechanism for finite priors, as a base mechanism."""

from typing import ClassVar

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.bundle_table import bundle_items
from rlamech.core.errors import InputError
from rlamech.core.limits import require_within
from rlamech.core.mechanism import Mechanism, Outcome, Setting
from rlamech.core.true_types import ExactTypes
from rlamech.io.sources import Sources
from rlamech.mechanisms.keys import MechanismKeys
from rlamech.mechanisms.optimal_lp import solve_optimal

_MAX_ITEMS = 2_000
_MAX_BUNDLED_ITEMS = 10


class OptimalMechanism(Mechanism):
    """Looks up the linear program's solution. A bid counts as the nearest type of the prior."""

    def __init__(self, setting: Setting, dominant_strategy: bool) -> None:
        valuation = setting.valuation
        self.priors = [seat.prior.finite for seat in setting.seats if seat.prior.finite]
        if len(self.priors) < len(setting.seats):
            raise InputError(
                "mechanism: the optimal mechanism needs a finite prior. Add `reduce = N` to the "
                "[prior] table, to summarise it by N types."
            )
        self.by_item = valuation.is_additive or valuation.is_unit_demand
        limit = _MAX_ITEMS if self.by_item else _MAX_BUNDLED_ITEMS
        require_within(valuation.items, limit, "mechanism: items, for the optimal mechanism")
        items = valuation.items
        self.options = np.eye(items) if self.by_item else bundle_items(np.arange(2**items), items)
        values = [
            valuation.cross_values(ExactTypes(seat.archetypes, prior.support), self.options)
            for seat, prior in zip(setting.seats, self.priors, strict=True)
        ]
        self.auction = solve_optimal(
            values,
            [prior.probabilities for prior in self.priors],
            self.options,
            exclusive=not valuation.is_additive,
            dominant_strategy=dominant_strategy,
            whole_assignments=not self.by_item,
        )

    def distinct_bids(self, seat: int) -> Floats:
        return self.priors[seat].support

    def distinct_index(self, seat: int, bids: Floats) -> Ints:
        return self.priors[seat].nearest_index(bids)

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        seats = range(len(self.priors))
        types = np.column_stack([self.distinct_index(seat, bids[:, seat]) for seat in seats])
        if self.by_item:
            profiles = self.auction.profile_index(types)
            return self.auction.allocation[profiles], self.auction.payments[profiles]
        options, payments = self.auction.draw(types, rng.random(len(types)))
        return self.options[np.maximum(options, 0)], payments


class OptimalKeys(MechanismKeys):
    """Most revenue for a finite prior, by linear programming. A bid counts as the nearest type.

    It is ex-post IR, and is refused past 200,000 variables, 100,000 incentive constraints or 3
    million coefficients.
    """

    takes_absences: ClassVar = False

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        return OptimalMechanism(setting, dominant_strategy=self.kind == "optimal_dsic")
