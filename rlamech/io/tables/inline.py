"""A log that came from a data frame, as keys that TOML and JSON can hold. Ids become numbers."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rlamech.core.arrays import finite_array
from rlamech.core.bid_log import BidLog
from rlamech.io.tables import ReadMatrix

LOG_KEYS = ("bids", "asks", "bidders", "counts", "facts", "scales", "prices", "warnings")
_UNKNOWN = "NA"  # for a price, since JSON has no NaN and TOML has no null


def log_as_keys(read: ReadMatrix) -> dict[str, Any]:
    arrays = vars(read.log) | {"asks": read.asks}
    keys = {name: array.tolist() for name, array in arrays.items() if array is not None}
    if "prices" in keys:
        keys["prices"] = [_UNKNOWN if math.isnan(price) else price for price in keys["prices"]]
    return keys | {"warnings": list(read.warnings)} if read.warnings else keys


def log_from_keys(keys: Mapping[str, Any]) -> ReadMatrix:
    given = dict(keys)
    warnings, prices = given.pop("warnings", []), given.get("prices")
    if not isinstance(warnings, list | tuple):
        raise ValueError("warnings must be a list of sentences")
    if isinstance(prices, list | tuple):
        given["prices"] = [0 if price == _UNKNOWN else price for price in prices]
    arrays = {key: finite_array(x, key, 2 if key == "facts" else 1) for key, x in given.items()}
    if isinstance(prices, list | tuple):
        arrays["prices"] = np.where([x == _UNKNOWN for x in prices], np.nan, arrays["prices"])
    bids, asks, counts = arrays.pop("bids"), arrays.pop("asks", None), arrays.pop("counts", None)
    bidders = arrays.pop("bidders").astype(np.int64) if "bidders" in arrays else None
    if any(each is not None and len(each) != len(bids) for each in (asks, bidders)):
        raise ValueError("asks and bidders must be as many as bids")
    if counts is not None and (counts.sum() != len(bids) or (counts != abs(counts // 1)).any()):
        raise ValueError(f"counts must be whole numbers that add up to the {len(bids):,} bids")
    for key, array in arrays.items():
        if counts is None or len(array) != len(counts):
            raise ValueError(f"{key} needs one entry for each of the counts")
    if "scales" in arrays and arrays["scales"].min() <= 0:
        raise ValueError("scales must be above 0")
    log = BidLog(
        bids, None if counts is None else counts.astype(np.int64), bidders=bidders, **arrays
    )
    return ReadMatrix(bids[:, None], tuple(map(str, warnings)), log, asks)
