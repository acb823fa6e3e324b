"""A log of past auctions: with a row for each bid, or with a column for each round."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rlamech.core import limits
from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.bid_log import BidLog
from rlamech.core.errors import InputError, suggest
from rlamech.io.tables import ReadMatrix
from rlamech.io.tables.cells import first_few, shown
from rlamech.io.tables.columns import ignoring
from rlamech.io.tables.doubts import NAME_THE_COLUMNS, check_key, key_candidates
from rlamech.io.tables.ids import IdCoder
from rlamech.io.tables.options import MatrixOptions, UnclearTable
from rlamech.io.tables.outliers import far_out
from rlamech.io.tables.roles import (
    BID,
    BIDDER,
    ITEM,
    PRICE,
    ROUND,
    BidColumns,
    find_bid_columns,
    used_columns,
    with_ids,
)
from rlamech.io.tables.table import Table
from rlamech.io.tables.triples import Entries, combined, merged, note_ignored, read_entries


def bid_columns(table: Table, options: MatrixOptions) -> BidColumns | None:
    """Return the columns of a log with a row for each bid, or None if each row is a type."""
    if options.layout == "dense":
        return None
    told = [table.find_column(key) for key in options.columns or ()]
    auction = [table.find_column(key) for key in options.auction or ()]
    if len(told) == 2:
        raise InputError(
            "columns must name the amount, or the bidder, the auction and the amount. If each "
            "column holds one round's bids, name them with rounds"
        )
    if told:
        amount = told[-1]
    elif (named := find_bid_columns(table)) is not None:
        amount = named.amount
    elif not (options.layout or options.of_logs()):
        return None
    elif (bid := BID.find(table, used_columns(table))) is not None:
        amount = bid
    else:
        cause = (
            f"{(options.of_logs() or ['layout'])[0]} is for a log of bids, and the names in "
            f"{table.name}, {shown(table.names)}, show no column of bids"
        )
        raise UnclearTable(cause, NAME_THE_COLUMNS)
    rest = [column for column in used_columns(table) if column not in (amount, *told)]
    item = ITEM.find(table, rest)
    if options.item is not None:  # which several auctions then share
        rest = [column for column in rest if column != item]
    found = with_ids(table, amount, rest)
    if len(told) > 1 or options.auction is not None:
        key = tuple(dict.fromkeys(told[1:-1] + auction))
        found = replace(found, auction=key, bidder=None if found.bidder in key else found.bidder)
    is_pooled = options.item is None and (item in found.auction or options.auction == ())
    bidder = told[0] if len(told) > 1 else found.bidder
    found = replace(found, bidder=bidder, item=None if is_pooled else item)
    roles = [found.amount, found.bidder, *found.auction]
    if len(set(roles)) < len(roles):
        raise InputError("the bidder, the auction and the amount must be different columns")
    return found


def read_bids(
    table: Table, columns: BidColumns, options: MatrixOptions, are_asks: bool | None
) -> ReadMatrix:
    """Read one bid for each bidder in each auction, and what the log says of the auctions."""
    amount, bidder, key = columns.amount, columns.bidder, columns.auction
    facts = [table.find_column(name) for name in options.context]
    scale = [] if options.scale is None else [table.find_column(options.scale)]
    price = [table.find_column(options.price)] if options.price else []
    told = facts + scale + price
    if told and not key:
        cause = (
            f"context, scale and price need a column of auctions, and none is known in {table.name}"
        )
        raise UnclearTable(cause, ("auction", ["AUCTION"]))
    if amount in price:
        raise InputError(f"price names {table.label(amount)}, which holds the bids")
    ids = [column for column in (bidder, *key, columns.item) if column is not None]
    rest = [column for column in used_columns(table) if column not in (amount, *ids, *told)]
    prices = PRICE.find_all(table, rest) if key and options.price is None else []
    is_key_told = options.auction is not None or len(options.columns or ()) > 1
    doubtful = key_candidates(table, rest) if key and not is_key_told else []
    what = f"ids in {table.name}"
    coders = {column: IdCoder(limits.MAX_TABLE_ROWS, what) for column in ids + doubtful}
    table.keep_bare_ids(key)
    entries = read_entries(
        table, coders, amount, numbers=told, perhaps_numbers=prices, perhaps_ids=doubtful
    )

    has_bid = ~np.isnan(entries.values)
    if not has_bid.all():
        empty = entries.lines[~has_bid]
        table.notes.append(f"{len(empty):,} row(s) have no bid: at {first_few(empty[:6].tolist())}")
    auctions = entries.auctions(table, key, has_bid) if key else np.zeros(len(has_bid), np.int64)
    is_read = (auctions >= 0) & _are_for_one_item(table, entries, columns, auctions, options.item)
    if not (kept := has_bid & is_read).any():
        raise InputError(f"{table.name} has no bids in {table.label(amount)}")
    auctions = np.where(is_read, np.searchsorted(np.unique(auctions[is_read]), auctions), -1)
    by_auction = _ByAuction(table, entries, auctions)
    log = BidLog(
        entries.values[kept],
        facts=np.column_stack([by_auction.fact(column) for column in facts]) if facts else None,
        scales=by_auction.scale(scale[0]) if scale else None,
        prices=by_auction.price(price[0]) if price else by_auction.found_price(prices, price),
    )
    roles: dict[str, Sequence[int | None]] = {"amounts": [amount], "bidders": [bidder]}
    roles |= {"auctions": key, "items": [columns.item]}
    roles |= {"contexts": facts, "scales": scale, "prices": price}
    known = {role: [c for c in places if c is not None] for role, places in roles.items()}
    table.notes.append("; ".join(f"{r} are in {table.labels(c)}" for r, c in known.items() if c))
    note_ignored(table, [amount, *ids, *told, *price])

    bids, lines, own = log.bids, entries.lines[kept], auctions[kept]
    who = _bidders(table, entries, columns, options, own, kept)
    groups = combined(own, who)
    for column in doubtful:
        codes = entries.codes[column][kept]
        check_key(table, key, column, codes, own, groups, bids, may_ask=options.repeats is None)
    rule: str = options.repeats or ("min" if are_asks else "max")
    values, asks = merged(groups, bids, rule), None
    if repeats := len(bids) - len(values):
        if options.repeats is None and not is_key_told and ROUND.find(table, key) is not None:
            cause = (
                f"{table.name}: a bidder has several bids with the same {table.labels(key)}. If "
                "further columns tell auctions apart, name them all with auction. Or else say "
                "which bid counts, or let each count by itself"
            )
            raise UnclearTable(cause, ("repeats", rule), ("auction", []))
        if options.repeats is None and are_asks is None:
            asks, rule = merged(groups, bids, "min"), "max, or the min if bidders sell,"
        table.notes.append(f"{repeats:,} bid(s) repeat a bidder and auction: the {rule} is used")
    own = merged(groups, own, "first")
    counts = np.bincount(own, minlength=by_auction.count) if key else None
    names, who = np.unique(merged(groups, who, "first"), return_inverse=True)
    bidders = who if len(names) < len(who) else None  # of no use unless some come again
    log = replace(log, bids=values, counts=counts, bidders=bidders)

    def place(index: int) -> str:
        rows = np.flatnonzero(groups == index)
        return table.place(lines[rows[np.abs(bids[rows] - values[index]).argmin()]], amount)

    table.warnings += far_out(
        values[:, None], place, None if log.scales is None else log.scales[own]
    )
    return ReadMatrix(values[:, None], log=log, asks=asks)


def _bidders(
    table: Table,
    entries: Entries,
    columns: BidColumns,
    options: MatrixOptions,
    auctions: Ints,
    kept: Bools,
) -> Ints:
    """Number the bidders of the `kept` rows. Each bid of an unknown one has a number of its own."""
    alone = np.arange(kept.sum())
    if columns.bidder is None or not columns.auction:
        lacking = "bidders" if columns.bidder is None else "auctions"
        table.notes.append(f"no column names the {lacking}, so each bid counts by itself")
        return alone
    if (is_unknown := entries.are_unknown(columns.bidder)[kept]).any():
        first = table.place(entries.lines[kept][is_unknown][0], columns.bidder)
        table.warnings.append(
            f"Warning: {is_unknown.sum():,} bid(s) name no bidder, and each is taken for a "
            f"different bidder's. The first is in {first}."
        )
    known = len(entries.ids[columns.bidder])
    bidders = np.where(is_unknown, known + alone, entries.codes[columns.bidder][kept])
    if len(options.columns or ()) > 1 or BIDDER.find(table, [columns.bidder]) is not None:
        return bidders
    if 1 < len(np.unique(auctions)) == combined(auctions, bidders).max() + 1 < len(bidders):
        table.warnings.append(
            f"Warning: {table.name}, {table.label(columns.bidder)}, never differs within an "
            "auction, so it is not taken for the bidder, and each bid counts by itself. If it is "
            "the bidder, name it with columns. If not, leave it out with ignore_columns."
        )
        return alone
    return bidders


def _are_for_one_item(
    table: Table, entries: Entries, columns: BidColumns, auctions: Ints, item: str | None
) -> Bools:
    if columns.item is None:
        if item is not None:
            raise InputError(f"item = {item!r}, but {table.name} has no column of items")
        return np.ones(len(auctions), bool)
    names, codes = entries.ids[columns.item], entries.codes[columns.item]
    if (bad := (codes == 0) & (names[0] == "") & ~np.isnan(entries.values)).any():
        raise InputError(f"{table.place(entries.lines[bad][0], columns.item)}: the id is empty")
    if item is None and len(names := [name for name in names if name]) > 1:
        cause = (
            f"{table.name} holds bids for {len(names):,} items, {shown(names)}, and a prior is for "
            "one. Choose one, or pool them"
        )
        pool = ignoring(table, columns.item)
        if len(np.unique(combined(auctions + 1, codes))) > len(np.unique(auctions)):
            pool = "auction", [table.key(c) for c in (*columns.auction, columns.item)]
        raise UnclearTable(cause, ("item", names[0]), pool)
    if item is None:
        return np.ones(len(auctions), bool)
    if item not in names:
        raise InputError(f"{table.name} has no item {item!r}. {suggest(item, names[:200])}")
    return codes == names.index(item)


class _ByAuction:
    """Reads columns that have one number for each auction, on any or all of its rows."""

    def __init__(self, table: Table, entries: Entries, auctions: Ints) -> None:
        self._table, self._entries, self._auctions = table, entries, auctions
        self.count = int(auctions.max()) + 1

    def fact(self, column: int) -> Floats:
        facts = self._agreed(column, ~np.isnan(self._entries.numbers[column]))
        self._refuse(column, np.isnan(facts)[self._auctions], "this auction has no value")
        return facts

    def scale(self, column: int) -> Floats:
        self._refuse(column, self._entries.numbers[column] <= 0, "a scale must be above 0")
        return self.fact(column)

    def price(self, column: int) -> Floats:
        """Losers may have a 0. Where all bidders do, nothing was paid."""
        paid = self._entries.numbers[column]
        prices = self._agreed(column, ~np.isnan(paid) & (paid != 0))
        is_zero = (paid == 0) & (self._auctions >= 0) & ~np.isnan(self._entries.values)
        prices[self._auctions[is_zero & np.isnan(prices)[self._auctions]]] = 0
        return prices

    def found_price(self, candidates: list[int], chosen: list[int]) -> Floats | None:
        """Return the prices of the first candidate that has their form, and add it to `chosen`."""
        for column in filter(self._entries.numbers.__contains__, candidates):
            try:
                prices = self.price(column)
            except InputError as error:
                self._table.notes.append(f"{self._table.label(column)} is not read: {error}")
                continue
            if set(np.unique(prices[~np.isnan(prices)])) <= {0, 1}:  # such as whether it was paid
                self._table.notes.append(f"{self._table.label(column)} holds no amounts")
                continue
            chosen.append(column)
            return prices
        return None

    def _agreed(self, column: int, is_given: Bools) -> Floats:
        numbers, auctions = self._entries.numbers[column], self._auctions
        rows = np.flatnonzero(is_given & (auctions >= 0))
        given, firsts = np.unique(auctions[rows], return_index=True)
        agreed = np.full(self.count, np.nan)
        agreed[given] = numbers[rows[firsts]]
        if len(differing := rows[numbers[rows] != agreed[auctions[rows]]]):
            row = differing[0]
            raise InputError(
                f"{self._table.place(self._entries.lines[row], column)}: {numbers[row]:.15g} "
                f"differs from the {agreed[auctions[row]]:.15g} on an earlier row of this auction"
            )
        return agreed

    def _refuse(self, column: int, is_bad: Bools, fault: str) -> None:
        if len(lines := self._entries.lines[is_bad & (self._auctions >= 0)]):
            raise InputError(f"{self._table.place(lines[0], column)}: {fault}")
