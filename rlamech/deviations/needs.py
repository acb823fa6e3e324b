"""What a learner, a bound or a short cut may need of an auction, and the one place that checks it.

Each states its needs as a list of these. An audit skips whatever has an unmet need, and a user who
asks for it by name is told which.
"""

from collections.abc import Callable
from dataclasses import dataclass

from rlamech.core.elicitation import ALL_AT_ONCE
from rlamech.core.errors import InputError
from rlamech.core.seat import Seat
from rlamech.deviations.side import Side
from rlamech.elicitation.item_rounds import ContestedProtocol

_FEW = 32


@dataclass(frozen=True)
class Need:
    what: str  # it completes "This needs ..."
    is_met: Callable[[Side], bool]


def _is_plain(seat: Seat) -> bool:
    return seat.distribution.is_plain


REPORTS = Need(ALL_AT_ONCE, lambda side: side.market.game.has_reports)
BY_TURN = Need(
    "a game that has no short cuts, and takes a bid or a report in each turn",
    lambda side: side.seat.places[0].protocol.is_by_report and not REPORTS.is_met(side),
)
ROUNDS = Need("a game in rounds, with a rival", lambda side: side.turns > 1 and bool(side.rivals))
INDEPENDENT = Need(
    "independent types, and this prior draws them together", lambda side: side.market.joint is None
)
PLAIN_TYPES = Need(
    "values that are bounded, and independent between bidders",
    lambda side: side.real.every_seat(_is_plain),
)
FEW_TYPES = Need(
    "a few independent types, one name for each bidder, and one sealed round",
    lambda side: (
        not (unmet(side, REPORTS, INDEPENDENT) or side.party.false_names)
        and 0 < side.listed_types <= _FEW
    ),
)
ALONE = Need("one bidder, under one name", lambda side: side.party.size == 1)
SEVERAL_SEATS = Need("a coalition, or several identities", lambda side: side.party.size > 1)
MONEY = Need("utility in money", lambda side: side.seat.utility.is_quasilinear)
BUNDLES = Need("questions about bundles", lambda side: side.seat.asks_bundles)
CONTESTED_ITEMS = Need(
    "adaptive questions about single items",
    lambda side: isinstance(side.seat.places[0].protocol, ContestedProtocol),
)


def unmet(side: Side, *needs: Need) -> str | None:
    """Return the first of `needs` that is not met, in words."""
    return next((need.what for need in needs if not need.is_met(side)), None)


def require(side: Side, who: str, *needs: Need) -> None:
    if lacking := unmet(side, *needs):
        raise InputError(f"{who} needs {lacking}")
