"""A log with a row for each bid, as a sample of values for one item."""

from dataclasses import replace

import numpy as np

from rlamech.core import limits
from rlamech.core.arrays import Bools
from rlamech.core.bid_log import BidLog
from rlamech.core.errors import InputError, suggest
from rlamech.io.tables.cells import shown
from rlamech.io.tables.columns import ignoring
from rlamech.io.tables.ids import IdCoder
from rlamech.io.tables.options import MatrixOptions, UnclearTable
from rlamech.io.tables.roles import ITEM, BidColumns, find_bid_columns, used_columns
from rlamech.io.tables.table import Table
from rlamech.io.tables.triples import Entries, merged, read_entries

NAME_THE_COLUMNS = ("columns", ["BIDDER", "AUCTION", "AMOUNT"])


def bid_columns(table: Table, options: MatrixOptions) -> BidColumns | None:
    """Return the columns of a log of bids, or None if each row is a type."""
    if options.layout == "dense":
        return None
    found = find_bid_columns(table)
    if options.columns:
        told = [table.find_column(key) for key in options.columns]
        *ids, amount = told
        if len(set(told)) < len(told):
            raise InputError("the bidder, the auction and the amount must be different columns")
        rest = [column for column in used_columns(table) if column not in told]
        if not ids and found is not None and amount not in (found.bidder, found.auction):
            return replace(found, amount=amount)
        bidder, auction = ids or (None, None)
        return BidColumns(amount, bidder, auction, ITEM.find(table, rest))
    if found is None and (options.layout or options.item):
        cause = f"{table.name} has no column with a name such as 'bid', in {shown(table.names)}"
        raise UnclearTable(cause, NAME_THE_COLUMNS)
    return found


def read_bids(table: Table, columns: BidColumns, options: MatrixOptions) -> BidLog:
    """Return one value for each bidder in each auction."""
    bidder, auction, item = columns.bidder, columns.auction, columns.item
    if auction is None and options.item is None:  # each item was sold in an auction of its own
        auction, item = item, None
    roles = {"amounts": columns.amount, "bidders": bidder, "auctions": auction, "items": item}
    table.notes.append(
        ", ".join(f"{role} are in {table.label(c)}" for role, c in roles.items() if c is not None)
    )
    coders = {
        column: IdCoder(limits.MAX_TABLE_ROWS, f"ids in {table.name}")
        for column in (bidder, auction, item)
        if column is not None
    }
    entries = read_entries(table, coders, columns.amount)
    has_bid = ~np.isnan(entries.values)
    if not has_bid.all():
        table.notes.append(f"{np.sum(~has_bid):,} row(s) have no bid")
    kept = has_bid & _are_for_one_item(table, entries, item, options.item)
    if not len(bids := entries.values[kept]):
        raise InputError(f"{table.name} has no bids in {table.label(columns.amount)}")
    if bidder is None or auction is None:
        lacking = "bidders" if bidder is None else "auctions"
        table.notes.append(f"no column names the {lacking}, so each bid counts by itself")
        if auction is None:
            return BidLog(bids)
        own = entries.codes[auction][kept]
        return BidLog(bids[np.argsort(own, kind="stable")], np.unique(own, return_counts=True)[1])
    auctions = entries.codes[auction].astype(np.int64)
    pairs = auctions * len(entries.ids[bidder]) + entries.codes[bidder]
    values = merged(pairs[kept], bids, options.repeats)
    if repeats := len(bids) - len(values):
        table.notes.append(
            f"{repeats:,} bid(s) repeat a bidder and auction: the {options.repeats} is used"
        )
    own = np.unique(pairs[kept]) // len(entries.ids[bidder])
    return BidLog(values, np.unique(own, return_counts=True)[1])


def _are_for_one_item(
    table: Table, entries: Entries, column: int | None, item: str | None
) -> Bools:
    if column is None:
        if item is not None:
            raise InputError(f"item = {item!r}, but {table.name} has no column of items")
        return np.ones(len(entries.values), bool)
    names = entries.ids[column]
    if item is None and len(names) > 1:
        cause = (
            f"{table.name} holds bids for {len(names):,} items, {shown(names)}, and a prior is for "
            "one. Choose one, or pool them"
        )
        raise UnclearTable(cause, ("item", names[0]), ignoring(table, column))
    if item is not None and item not in names:
        raise InputError(f"{table.name} has no item {item!r}. {suggest(item, names[:200])}")
    return entries.codes[column] == (0 if item is None else names.index(item))
