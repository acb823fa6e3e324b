"""Finding, by their names, the columns of a table with a row for each rating or bid."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from rlamech.io.tables.cells import is_missing, plain_name
from rlamech.io.tables.columns import holds_text, is_blank, open_columns, recurs
from rlamech.io.tables.table import Table

WIDEST_NAMED = 100  # among more columns, a name such as "Offer" is likely an item's
_OPENING = re.compile(r"(?i)[(\[]\W*(open|start|reserve|minimum|floor|list)")  # as in Price (start)
_FLAGS = ({"0", "1"}, {"false", "true"}, {"no", "yes"}, {"n", "y"})


@dataclass(frozen=True)
class Role:
    words: str  # patterns, with the likeliest first
    endings: tuple[str, ...] = ("id", "", "(name|title|no|nr|num|number|key|code|idx|index|uuid)")

    def find_all(self, table: Table, columns: Sequence[int]) -> list[int]:
        """Return the columns that have such a name, with the likeliest first."""
        names = {column: plain_name(table.names[column]) for column in columns[:2000]}
        names = {c: name for c, name in names.items() if not _OPENING.search(table.names[c])}
        patterns = [word + ending for word in self.words.split() for ending in self.endings]
        found = (
            c for pattern in patterns for c, name in names.items() if re.fullmatch(pattern, name)
        )
        return list(dict.fromkeys(found))

    def find(self, table: Table, columns: Sequence[int]) -> int | None:
        return next(iter(self.find_all(table, columns)), None)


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
# These may also name the one who sold, or who won.
PARTY = Role(f"{USER.words} subj(ect)? player supplier contractor vendor firm company seller")
AUCTION = Role("auction listing sale tender")
LOT = Role("lot")
SESSION = Role("session (auction|sale)date")
ROUND = Role("(subsession)?round period")
GROUP = Role("group groupidinsubsession match market treatment")
BID = Role(
    "bid (max|proxy|player)bid offer",
    ("(amount|amt|price|value)" + _CURRENCY + "?", "", _CURRENCY),
)
AMOUNT = Role("amount ask(price)? price", ("", _CURRENCY))  # these may be what something cost
PRICE = Role(
    "(price|amount)paid (final|closing|clearing|sale|selling|sold|winning|hammer|paid)price "
    "payment paid price",
    ("", _CURRENCY),
)
TIME = Role("(bid)?(time|date|day)", ("", "stamp", "time"))


@dataclass(frozen=True)
class BidColumns:
    amount: int
    bidder: int | None = None
    auction: tuple[int, ...] = ()  # these name an auction together; the item, if nothing else does
    item: int | None = None  # what was for sale, which several auctions may share


def used_columns(table: Table) -> list[int]:
    return [column for column in open_columns(table) if not is_blank(table, column)]


def find_bid_columns(table: Table) -> BidColumns | None:
    """Return the columns of a log, or None unless the names say that each row is a bid."""
    columns = used_columns(table)
    if len(columns) >= WIDEST_NAMED:
        return None

    def has(*roles: Role) -> bool:
        return any(role.find(table, columns) is not None for role in roles)

    bid = BID.find(table, columns)
    if bid is None and has(BIDDER, AUCTION, LOT):
        bid = AMOUNT.find(table, columns)
    if bid is None or not (
        len(columns) == 1 or has(PARTY, BIDDER, AUCTION, LOT, ROUND, ITEM, TIME)
    ):
        return None
    found = with_ids(table, bid, [column for column in columns if column != bid])
    is_offer = plain_name(table.names[bid]) == "offer"  # which may be an item, beside others
    if is_offer and found.bidder is not None and not (found.auction or has(BIDDER, TIME)):
        numeric = [c for c in columns if c != found.bidder and not holds_text(table, c)]
        if len(numeric) > 1 and not recurs(table, found.bidder):
            return None
    return found


def with_ids(table: Table, amount: int, columns: list[int]) -> BidColumns:
    """Find, among `columns`, the bidder, the auction and the item of each amount."""

    def each(*roles: Role) -> list[int]:
        return [column for role in roles if (column := role.find(table, columns)) is not None]

    item, auction = ITEM.find(table, columns), each(AUCTION, LOT)
    if len(auction) == 2 and plain_name(table.names[auction[0]]) == "sale":
        is_flag = set(map(str.lower, table.column(auction[0]))) in _FLAGS  # whether it was sold
        auction = auction[is_flag:]
    if not auction:
        auction = each(ITEM) or (each(ROUND, GROUP) if each(ROUND) else [])
    bidder = next(iter(each(BIDDER, PARTY)), None)
    if auction:
        # On a website, a session is one bidder's visit.
        auction[:0] = [s for s in each(SESSION) if bidder is None or not _is_own(table, s, bidder)]
    return BidColumns(amount, bidder, tuple(auction), item)


def _is_own(table: Table, session: int, bidder: int) -> bool:
    """Whether each of several sessions belongs to one bidder."""
    pairs = {(row[session], row[bidder]) for row in table.sample if not is_missing(row[bidder])}
    return len(pairs) == len(dict(pairs)) > 1
