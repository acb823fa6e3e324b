"""From the [mechanism] table to a base mechanism."""

import inspect

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.limits import require_within
from rlamech.core.mechanism import Mechanism, Setting
from rlamech.mechanisms.ad_slots import GeneralisedSecondPrice
from rlamech.mechanisms.custom import AuctionFunction, CustomMechanism
from rlamech.mechanisms.highest_bid import GrandBundle, ItemAuctions, Price
from rlamech.mechanisms.myerson import Myerson
from rlamech.mechanisms.optimal import OptimalMechanism
from rlamech.mechanisms.posted import LotteryMenu, PostedPrices
from rlamech.mechanisms.vcg import MAX_LOTS, BundleVcg, MatchingVcg
from rlamech.scenario.build_priors import one_each
from rlamech.scenario.sections import MechanismSection, function_name
from rlamech.scenario.sources import Sources

_ITEM_PRICES = {
    "all_pay": Price.ALL_PAY,
    "first_price": Price.FIRST,
    "second_price": Price.SECOND,
    "third_price": Price.THIRD,
}
_MAX_PRICED_ITEMS = 10  # a bidder with a bundle table compares all 2^m sets


def build_mechanism(section: MechanismSection, setting: Setting, sources: Sources) -> Mechanism:
    valuation, kind = setting.valuation, section.kind
    if kind is None:
        function, name = sources.function(section.python), function_name(section.python)
        _require_two_arguments(function.function, name)
        return CustomMechanism(
            function,
            name,
            valuation,
            section.timeout,
            is_anonymous=section.symmetric,
            lipschitz=section.lipschitz,
            payment_range=section.payments and (section.payments[0], section.payments[1]),
        )
    if kind in _ITEM_PRICES:
        reserves = _amounts(section.reserve, valuation.items, "reserve")
        return ItemAuctions(setting, _ITEM_PRICES[kind], reserves)
    if kind == "grand_bundle":
        return GrandBundle(setting, _amounts(section.reserve, 1, "reserve")[0])
    if kind == "posted_prices":
        if not valuation.lists_items:
            require_within(
                valuation.items, _MAX_PRICED_ITEMS, "items, for posted prices on bundles"
            )
        return PostedPrices(setting, _amounts(section.prices, valuation.items, "prices"))
    if kind == "menu":
        return _menu(section, setting, sources)
    if kind == "gsp":
        return _ad_slots(section, setting)
    if kind == "vcg":
        return _vcg(section, setting)
    if kind == "myerson":
        _require_one_parameter(setting, kind)
        return Myerson(setting)
    return OptimalMechanism(setting, dominant_strategy=kind == "optimal_dsic")


def _require_two_arguments(function: AuctionFunction, name: str) -> None:
    try:
        inspect.signature(function).bind("bids", "rng")
    except TypeError:
        raise InputError(f"mechanism.python: {name} must take two arguments, (bids, rng)") from None
    except ValueError:
        pass  # compiled functions may have no signature to read


def _amounts(numbers: float | list[float], count: int, key: str) -> Floats:
    amounts = one_each(numbers, count, f"mechanism.{key}")
    if amounts.min() < 0:
        raise InputError(f"mechanism.{key}: must not be negative, but is {numbers}")
    return amounts


def _menu(section: MechanismSection, setting: Setting, sources: Sources) -> Mechanism:
    lotteries = sources.matrix(section.lotteries, "mechanism.lotteries")
    items = setting.valuation.items
    if lotteries.shape[1] != items or lotteries.min() < 0 or lotteries.max() > 1:
        raise InputError(f"mechanism.lotteries: each row needs {items} chances between 0 and 1")
    for row in np.flatnonzero(setting.valuation.unsettled(lotteries)):
        raise InputError(
            f"mechanism.lotteries[{row}]: the chance of each item does not settle this lottery's "
            "value. Fractions need additive values, or unit demand and a sum of at most 1."
        )
    return LotteryMenu(setting, lotteries, _amounts(section.prices, len(lotteries), "prices"))


def _ad_slots(section: MechanismSection, setting: Setting) -> Mechanism:
    _require_one_parameter(setting, "gsp")
    archetypes = setting.seats[0].archetypes
    if not setting.has_common_archetypes or not setting.valuation.lists_items:
        raise InputError("mechanism: gsp needs one archetype for all, which lists the click rates")
    click_rates = np.ones(1) if archetypes is None else archetypes[:, 0]
    return GeneralisedSecondPrice(click_rates, _amounts(section.reserve, 1, "reserve")[0])


def _vcg(section: MechanismSection, setting: Setting) -> Mechanism:
    valuation = setting.valuation
    if section.lots is None and valuation.is_additive:
        return ItemAuctions(setting, Price.SECOND, np.zeros(valuation.items))
    if section.lots is None and valuation.is_unit_demand:
        return MatchingVcg(setting)
    lots = section.lots or valuation.items
    if lots > min(MAX_LOTS, valuation.items):
        raise InputError(
            f"mechanism: vcg cannot share out {lots} lots. Set mechanism.lots to at most "
            f"{min(MAX_LOTS, valuation.items)}, to sell runs of neighbouring items together."
        )
    return BundleVcg(setting, lots)


def _require_one_parameter(setting: Setting, kind: str) -> None:
    for seat in set(setting.seats):
        if seat.rank != 1:
            raise InputError(
                f"mechanism: {kind} needs bidders with one parameter (one item, or one "
                f"archetype), but these have {seat.rank}"
            )
        if seat.archetypes is not None and seat.archetypes.min() < 0:
            raise InputError(f"mechanism: {kind} needs an archetype with no negative entry")
