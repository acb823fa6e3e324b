"""Finding, by their names, the columns of a table with a row for each rating or bid."""

import re
from dataclasses import dataclass

from rlamech.io.tables.cells import plain_name
from rlamech.io.tables.columns import is_blank, open_columns
from rlamech.io.tables.table import Table


@dataclass(frozen=True)
class Role:
    words: str  # patterns, with the likeliest first
    endings: tuple[str, ...] = ("id", "", "(name|title|no|nr|number|key|code|idx|index)")

    def find(self, table: Table, columns: list[int]) -> int | None:
        names = {plain_name(table.names[column]): column for column in reversed(columns)}
        if len(columns) >= 100:
            return None
        for word in self.words.split():
            for ending in self.endings:
                for name, column in names.items():
                    if re.fullmatch(word + ending, name):
                        return column
        return None


_CURRENCY = "(usd|eur|gbp|jpy|cny|chf|dollars?|euros?|cents|micros)"
USER = Role(
    "bidder user uid customer cust reviewer rater buyer respondent participant member person"
)
ITEM = Role(
    "item iid movie film product joke book isbn asin song track game anime business sku title"
)
RATING = Role(
    "ratings? (book|movie|item|user)rating score stars value valuation overall grade vote",
    ("", "(given|value|score)"),
)
BIDDER = Role("bidder advertiser dsp")
AUCTION = Role("auction listing lot sale tender")
BID = Role(
    "bid (max|proxy)bid offer", ("(amount|amt|price|value)" + _CURRENCY + "?", "", _CURRENCY)
)
AMOUNT = Role("amount price", ("", _CURRENCY))  # these may also be what something cost
TIME = Role("(bid)?(time|date)", ("", "stamp", "time"))

TRUTHFUL_BIDS = "Bids are taken for values, which they are only if bidding was truthful."


@dataclass(frozen=True)
class BidColumns:
    amount: int
    bidder: int | None = None
    auction: int | None = None
    item: int | None = None  # what was for sale, which several auctions may share


def used_columns(table: Table) -> list[int]:
    return [column for column in open_columns(table) if not is_blank(table, column)]


def find_bid_columns(table: Table) -> BidColumns | None:
    """Return the columns of a log, or None unless the names say that each row is a bid."""
    columns = used_columns(table)
    bid, amount, bidder, user, auction, item, time = (
        role.find(table, columns) for role in (BID, AMOUNT, BIDDER, USER, AUCTION, ITEM, TIME)
    )
    if bid is None and (bidder, auction) != (None, None):
        bid = amount
    has_context = any(each is not None for each in (bidder, user, auction, item, time))
    if bid is None or not (has_context or len(columns) == 1):
        return None
    return BidColumns(bid, user if bidder is None else bidder, auction, item)
