"""The generalised second-price auction of advertising slots."""

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.mechanism import Mechanism, Outcome, Setting
from rlamech.core.numerics.ranking import ranking
from rlamech.core.true_types import ExactTypes
from rlamech.io.keys import Numbers
from rlamech.io.sources import Sources
from rlamech.mechanisms.assignment import matched_welfare
from rlamech.mechanisms.keys import MechanismKeys


class GeneralisedSecondPrice(Mechanism):
    """A bid is a value per click. The j-th highest gets the j-th best slot, at the next bid."""

    is_anonymous = True

    def __init__(self, click_rates: Floats, reserve: float, is_monotone: bool) -> None:
        self.click_rates, self.reserve = click_rates, reserve
        self.is_monotone = is_monotone
        self.is_manipulable = len(click_rates) > 1

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        batch, bidders, _ = bids.shape
        per_click = bids[:, :, 0]
        order = ranking(per_click, rng.random((batch, bidders)))[0]
        ranked = np.take_along_axis(per_click, order, axis=1)
        next_bids = np.column_stack([ranked[:, 1:], np.zeros(batch)])
        allocation = np.zeros((batch, bidders, len(self.click_rates)))
        payments = np.zeros((batch, bidders))
        auctions = np.arange(batch)
        for place, slot in enumerate(np.argsort(-self.click_rates)[:bidders]):
            is_sold = ranked[:, place] >= self.reserve
            price = np.maximum(next_bids[:, place], self.reserve) * self.click_rates[slot]
            allocation[auctions, order[:, place], slot] = is_sold
            payments[auctions, order[:, place]] = is_sold * price
        return allocation, payments

    def most_welfare(self, values: Floats) -> Floats:
        """No bidder may have two slots."""
        return matched_welfare(values)


class AdSlotKeys(MechanismKeys):
    """Generalised second price. The one archetype lists the slots' click rates."""

    reserve: Numbers = 0.0  #: For a click.

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        self.require_one_parameter(setting)
        self.require(
            setting.has_common_archetypes and setting.valuation.lists_items,
            "one archetype for all, which lists the click rates",
        )
        archetypes = setting.seats[0].archetypes
        click_rates = np.ones(1) if archetypes is None else archetypes[:, 0]
        worths = setting.valuation.item_values(ExactTypes(archetypes, np.ones((1, 1))))[0]
        can_use_all = np.array_equal(worths, click_rates)  # else a better slot may be worth less
        return GeneralisedSecondPrice(click_rates, self.amounts("reserve", 1)[0], can_use_all)
