"""What a scenario gets from a log of bids: the right auctions, or a question with answers."""

import json
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from rlamech import InputError, Scenario, load_scenario
from rlamech.core.bid_log import BidLog
from rlamech.io.sources import Sources
from rlamech.io.tables import read_matrix, text
from rlamech.io.tables.options import UnclearTable
from rlamech.scenario.description import assemble

NAN = float("nan")


class Reader:
    def __init__(self, folder):
        self.folder = folder

    def __call__(self, rows, are_asks=False, **options):
        """Read `rows`, which spaces set apart."""
        (self.folder / "log.csv").write_text(rows.replace(" ", "\n") + "\n")
        sources = Sources(self.folder, are_asks)
        table = sources.types({"file": "log.csv", **options}, "prior.types")
        self.warnings = list(sources.warnings)
        return table

    def answers(self, rows, **options):
        """Return what each remedy of the question gives."""
        with pytest.raises(UnclearTable) as question:
            self(rows, **options)
        return [self(rows, **options | dict([fix])) for fix in question.value.remedies]


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)


def auctions(log):
    return [sorted(part.tolist()) for part in np.split(log.bids, np.cumsum(log.counts)[:-1])]


TWO_KEYS = "1,1,A,30 1,1,B,11 1,2,A,20 1,2,B,21 2,1,A,5 2,1,B,31 2,2,A,40 2,2,B,9"
FOUR = [[11, 30], [20, 21], [5, 31], [9, 40]]


@pytest.mark.parametrize(
    "header",
    [
        "auction_id,lot_number,bidder,bid",
        "session,auction,bidder,bid",
        "session,round,subject,bid",
        "Period,Group,Subject,Bid",
        "sale_date,lot,buyer,bid",
        "tender,lot,supplier,ask",
        "session.code,subsession.round_number,participant.code,player.bid",
    ],
)
def test_a_key_of_two_columns_is_found(read, header):
    assert auctions(read(f"{header} {TWO_KEYS}")) == FOUR
    assert not read.warnings


@pytest.mark.parametrize(
    "options",
    [{"columns": ["c", "a", "b", "d"]}, {"columns": [3, 1, 4], "auction": "b"}],
)
def test_a_key_of_two_columns_can_be_named(read, options):
    assert auctions(read(f"a,b,c,d {TWO_KEYS}", **options)) == FOUR
    assert auctions(read(f"a,b,c,bid {TWO_KEYS}", auction=["a", "b"])) == FOUR


@pytest.mark.parametrize("name", ["round", "group", "tranche", "date"])
def test_a_column_that_may_part_auctions_is_asked_about(read, name):
    parted, whole = read.answers(f"auction,{name},bidder,bid {TWO_KEYS}")
    assert (auctions(parted), auctions(whole)) == (FOUR, [[21, 30], [31, 40]])


def test_rounds_of_rising_bids_are_one_auction(read):
    rows = "1,1,A,1 1,1,B,2 1,2,A,3 1,2,B,4 2,1,A,5 2,1,B,6 2,2,A,7 2,2,B,8"
    assert auctions(read(f"auction,round,bidder,bid {rows}")) == [[3, 4], [7, 8]]
    assert not read.warnings
    read(f"auction,tranche,bidder,bid {rows}")
    assert 'auction = ["auction", "tranche"]' in read.warnings[0]


def test_pooled_items_of_one_auction_stay_apart(read):
    first, pooled = read.answers(f"auction,item,bidder,bid {TWO_KEYS}")
    assert (auctions(first), auctions(pooled)) == (FOUR[::2], FOUR)


def test_a_visit_and_a_seller_are_no_part_of_an_auction(read):
    rows = "s1,1,A,10 s2,1,B,20 s3,1,A,30 s2,2,B,5"
    assert auctions(read(f"session,auction,bidder,bid {rows}")) == [[20, 30], [5]]
    assert auctions(read("auction,seller,bid 1,X,1 1,X,2 2,Y,3 2,Y,4")) == [[1, 2], [3, 4]]


def test_a_bidder_twice_in_a_round_is_asked_about(read):
    merged, apart = read.answers(f"Sitzung,round,subject,bid {TWO_KEYS}", ignore_columns=[1])
    assert (len(merged.bids), len(apart.bids), apart.counts) == (4, 8, None)


@pytest.mark.parametrize("gap", ["", "NA"])
def test_a_bid_needs_its_auction(read, gap):
    with pytest.raises(InputError, match="line 3, column 1"):
        read(f"auction,bidder,bid x,A,1 {gap},B,2 y,A,3")
    with pytest.raises(InputError, match="line 3, column 1"):
        read(f"session,auction,bidder,bid 1,1,A,1 {gap},1,B,2 2,1,A,3 2,1,B,4")
    rows = f"auction,lot,bidder,bid 1,{gap},A,1 1,{gap},B,2 2,1,A,3 2,2,A,4"
    assert auctions(read(rows)) == [[1, 2], [3], [4]]


PANEL = " ".join(f"{s},{r},{10 * s + r * r}.5" for s in (1, 2, 3) for r in (1, 2, 3, 4))


@pytest.mark.parametrize("header", ["subj,round,value ", "Vp,Runde,Gebot ", ""])
def test_a_table_that_may_be_a_log_is_asked_about(read, header):
    log, table = read.answers(header + PANEL)
    assert auctions(log) == [[10 * s + r * r + 0.5 for s in (1, 2, 3)] for r in (1, 2, 3, 4)]
    assert len(table) == 12


def test_a_bid_beside_other_numbers_is_asked_about(read):
    log, table = read.answers("bid,profit 3.5,1 4.5,0")
    assert (log.bids.tolist(), table.shape) == ([3.5, 4.5], (2, 2))
    assert read.answers("user,offer,heat a,3.5,1 b,4.5,0")[1].shape == (2, 2)


def test_naming_the_amount_keeps_the_ids(read):
    log = read("auction,bidder,x 1,A,10 1,A,60 1,B,40 2,B,15", columns=["x"])
    assert auctions(log) == [[40, 60], [15]]


@pytest.mark.parametrize("last", ["4,new,42,", "4,4,42,", "5,A,900,", "4,NA,42,"])
def test_a_blank_in_an_unused_column_is_no_shift(read, last):
    names = "ABC" if "A" in last else "123"
    rows = [
        f"{a},{name},{10 * a + n},{n + 1}" for a in (1, 2, 3, 4) for n, name in enumerate(names)
    ]
    assert len(read(" ".join(["auction,bidder,bid,wins", *rows, last])).bids) == 13


@pytest.mark.parametrize("last", ["4,42,3,", "B,42,3,", "4,new,2,"])
def test_a_row_that_lost_a_cell_is_refused(read, last):
    rows = [
        f"{a},{name},{10 * a + n},{n + 1}" for a in (1, 2, 3, 4) for n, name in enumerate("ABC")
    ]
    with pytest.raises(InputError, match=r"line 14.*shifted"):
        read(" ".join(["auction,bidder,bid,wins", *rows, last]))


def test_a_seller_is_held_to_her_lowest_ask(read):
    rows = "auction,bidder,bid 1,A,100 1,B,95 1,A,60 1,B,70"
    assert auctions(read(rows, are_asks=True)) == auctions(read(rows, repeats="min")) == [[60, 70]]
    assert auctions(read(rows, are_asks=True, repeats="max")) == [[95, 100]]


@pytest.mark.parametrize("name", ["NA", "", "unknown", "-"])
def test_unknown_bidders_are_not_one_bidder(read, name):
    assert auctions(read(f"auction,bidder,bid 1,A,5 1,{name},1 1,{name},2")) == [[1, 2, 5]]
    assert "2 bid(s) name no bidder" in read.warnings[0]


WIDE = (
    "participant.code,g.1.player.value,g.1.player.payoff,g.2.player.value,g.2.player.payoff "
    "a,30,5,50,0 b,40,0,,8"
)


def test_a_column_for_each_round(read):
    names = ["g.1.player.value", "g.2.player.value"]
    with pytest.raises(InputError, match=r'rounds = "g\.\*\.player\.value"'):
        read(WIDE)
    for options in ({"rounds": "g.*.player.value"}, {"rounds": [2, 4]}, {"columns": names}):
        log = read(WIDE, **options)
        assert (log.bids.tolist(), log.counts) == ([30, 40, 50], None)
    with pytest.raises(InputError, match="scale needs a row for each bid"):
        read(WIDE, rounds=names, scale=3)


FULL = (
    "auction,bidder,bid,paid,worth,clicks 1,A,10,0,20,3 1,B,12,10,20, 2,,,,30,0 "
    "3,A,7,5,8,1 3,B,5,5,8,1 3,B,4,5,8,1 4,C,9,,6,2"
)
OF_FULL = {"context": ["clicks", "worth"], "scale": "worth"}


@pytest.mark.parametrize("chunk", [30, 10_000])
def test_what_a_log_says_of_its_auctions(read, monkeypatch, chunk):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk)
    expected = {
        "bids": [10, 12, 7, 5, 9],
        "counts": [2, 0, 2, 1],
        "facts": [[3, 20], [0, 30], [1, 8], [2, 6]],
        "scales": [20, 30, 8, 6],
        "prices": [10, NAN, 5, NAN],
        "bidders": [0, 1, 0, 1, 2],
    }
    np.testing.assert_equal(vars(read(FULL, **OF_FULL)), expected)
    assert read(FULL, price=False).prices is None
    assert read(FULL, ignore_columns=["bidder"]).counts.tolist() == [2, 0, 3, 1]


@pytest.mark.parametrize(
    ("name", "cells", "prices"),
    [
        ("Final_Price", "3 3 0 0", [3, 0]),
        ("payment", "0 3 7 NA", [3, 7]),
        ("opening_price", "3 3 7 7", None),
        ("price(start)", "3 3 7 7", None),
        ("price", "3 4 7 7", None),
        ("paid", "yes no no yes", None),
        ("paid", "1 0 0 1", None),
    ],
)
def test_a_price_is_found_by_its_name_and_form(read, name, cells, prices):
    rows = map("{},{}".format, ["1,A,3", "1,B,4", "2,A,8", "2,B,7"], cells.split())
    np.testing.assert_equal(read(" ".join([f"auction,bidder,bid,{name}", *rows])).prices, prices)


@pytest.mark.parametrize("columns", [["auction", "bidder", "bid"], ["bidder", "auction", "bid"]])
def test_an_auction_without_bids_is_no_remark(columns):
    rows = {"auction": ["Lot 1", "Lot 2", "Lot 3"], "bidder": ["A", None, "B"], "bid": [1, NAN, 2]}
    assert read_matrix(pd.DataFrame(rows)[columns], "types").log.counts.tolist() == [1, 0, 1]


def test_a_name_may_be_given_in_any_case(read):
    assert read("AUCTION,BID,WORTH 1,2.5,3", scale="worth").scales.tolist() == [3]


def test_all_columns_share_a_decimal_mark(read):
    log = read("auction;bidder;bid;price;worth 1;A;1300,5;1.200;2.000", scale="worth")
    assert (log.prices.tolist(), log.scales.tolist()) == ([1200], [2000])


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (FULL.replace("4,5,8", "4,5,9"), {"scale": "worth"}, "line 7, column 5.*9 differs"),
        (FULL.replace("6,2", "6,"), {"context": "clicks"}, "line 8, column 6.*no value"),
        (FULL, {"scale": "clicks"}, "line 4, column 6.*above 0"),
        (FULL, {"context": ["bidder"]}, "line 2, column 2.*not a number"),
        (FULL.replace("4,5,8", "4,6,8"), {"price": "paid"}, "line 7, column 4.*6 differs"),
        (FULL, {"price": "bid"}, "holds the bids"),
        ("bidder,bid,worth A,1,2", {"scale": "worth"}, "need a column of auctions"),
        ("tea,cake .5,2 .7,3", {"scale": "cake"}, "scale is for a log"),
        ("tea,cake .5,2 .7,3", {"price": False}, "price is for a log"),
    ],
)
def test_faulty_columns_are_named(read, rows, options, message):
    with pytest.raises(InputError, match=message):
        read(rows, **options)


def test_only_a_matrix_takes_bids_for_values(read, tmp_path):
    read(FULL)
    sources = Sources(tmp_path)
    assert isinstance(sources.types("log.csv", "prior.types"), BidLog)
    assert not sources.caveats
    assert sources.matrix("log.csv", "types.table").shape == (5, 1)
    assert "truthful" in next(iter(sources.caveats))


def test_a_long_list_of_ignored_columns_says_that_it_goes_on(read, caplog):
    with caplog.at_level("INFO", "rlamech"):
        read(f"auction,bid,{','.join(f'x{n}' for n in range(23))} 1,2.5{',7' * 23}")
    assert "('x19') and 3 more" in caplog.text


@pytest.mark.parametrize("row", ["{auction},{bid}", "{bid},{bid}"], ids=["log", "types"])
def test_one_absurd_value_is_warned_of_and_a_heavy_tail_is_not(read, row):
    header = "auction,bid" if "auction" in row else "tea,cake"
    bids = np.random.default_rng(0).lognormal(0, 2, 60_000)
    for slip in (False, True):
        bids[777] = 3e11 if slip else 1
        read(" ".join([header, *(row.format(auction=n // 3, bid=x) for n, x in enumerate(bids))]))
        assert len(read.warnings) == slip
    assert read.warnings[0].startswith("Warning: log.csv, line 779")
    assert "3e+11" in read.warnings[0]


def test_heavy_tails_are_not_warned_of_in_arrays(tmp_path):
    sources = Sources(tmp_path)
    for seed in range(100):
        sources.types(bids := np.random.default_rng(seed).lognormal(0, 2, (60_000, 1)), "types")
    assert not sources.warnings
    bids[[4, 9]] = [[3e11], [2e11]]
    sources.types(bids, "types")
    assert "row 5 holds 3e+11" in next(iter(sources.warnings))


IDS = [uuid.UUID(int=7**n) for n in (40, 41, 40, 3)]
BIDS = {"auction": [1, 1, 1, 1], "bid": [1.0, 2.0, 3.0, 4.0]}
RAW = pa.array([each.bytes for each in IDS], pa.binary(16))
FRAMES = {
    "pandas": lambda: pd.DataFrame(BIDS | {"bidder": IDS}),
    "polars": lambda: pl.DataFrame(BIDS | {"bidder": list(map(str, IDS))}),
    "polars objects": lambda: pl.DataFrame(BIDS | {"bidder": [uuid.UUID(str(x)) for x in IDS]}),
    "views": lambda: pa.table(BIDS | {"bidder": pa.array(map(str, IDS), pa.string_view())}),
    "bytes": lambda: pa.table(BIDS | {"bidder": RAW}),
    "uuid": lambda: pa.table(BIDS | {"bidder": pa.ExtensionArray.from_storage(pa.uuid(), RAW)}),
    "records": lambda: pa.table(BIDS | {"bidder": [{"id": str(each)} for each in IDS]}),
    "long numbers": lambda: pd.DataFrame(BIDS | {"bidder": 2**62 + np.array([0, 1, 0, 2])}),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_ids_of_any_type_stay_apart(tmp_path, kind):
    frame = FRAMES[kind]()
    assert auctions(read_matrix(frame, "types").log) == [[2, 3, 4]]
    if kind == "uuid":
        pq.write_table(frame, tmp_path / "log")
        assert auctions(read_matrix(tmp_path / "log", "types").log) == [[2, 3, 4]]


def test_typed_numbers_are_exact_beside_text(tmp_path):
    exact = np.float32([0.1, 0.7])
    frame = pd.DataFrame({"tea": exact, "cake": ["1,5", "2,5"]})
    assert read_matrix(frame, "types").matrix.T.tolist() == [exact.tolist(), [1.5, 2.5]]
    np.save(tmp_path / "types.npy", exact)
    assert read_matrix(tmp_path / "types.npy", "types").matrix.T.tolist() == [exact.tolist()]


def scenario_of(types):
    prior = {"kind": "empirical", "types": types}
    return Scenario(bidders=2, prior=prior, mechanism={"kind": "second_price"})


@pytest.mark.parametrize("are_asks", [False, True])
def test_a_frame_loses_nothing_when_it_is_saved(read, tmp_path, are_asks):
    expected = read(FULL + " 4,NA,1,,6,2", are_asks, **OF_FULL)
    first = scenario_of({"file": pd.read_csv(tmp_path / "log.csv"), **OF_FULL})
    first.save(tmp_path / "saved.toml")
    stored = json.loads(json.dumps(first.to_dict(), allow_nan=False))
    copies = Scenario(**first.to_dict()), Scenario(**stored), load_scenario(tmp_path / "saved.toml")
    for scenario in (first, *copies):
        sources = Sources(tmp_path, are_asks)
        log = sources.types(scenario._keys.prior[0].types, "prior.types")
        np.testing.assert_equal(vars(log), vars(expected))
        assert len(sources.warnings) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"counts": [1]}, "add up"),
        ({"counts": [3, -1]}, "whole numbers"),
        ({"counts": [2], "prices": [1, 2]}, "one entry for each"),
        ({"counts": [2], "scales": [0]}, "above 0"),
        ({"asks": [1]}, "as many"),
        ({"count": [2]}, "Did you mean 'counts'"),
    ],
)
def test_a_saved_log_is_checked(keys, message):
    with pytest.raises(InputError, match=message):
        scenario_of({"bids": [1, 2], **keys})


def test_a_frame_of_archetypes_is_never_a_log():
    frame = pd.DataFrame({"lot": ["x", "y"], "price": [1, 0.5], "size": [0, 2]})
    keys = {"prior": {"kind": "uniform"}, "mechanism": {"kind": "second_price"}}
    scenario = Scenario(bidders=2, model={"archetypes": frame}, **keys)
    assert scenario.to_dict()["model"]["archetypes"] == [[1, 0], [0.5, 2]]


def test_a_grid_of_types_is_no_log_where_the_scenario_states_its_items(tmp_path):
    rows = (f"{a},{b},{a + b}" for a in range(1, 4) for b in range(1, 4))
    (tmp_path / "grid.csv").write_text("\n".join(["tea,cake,jam", *rows]))
    keys = {"prior": {"kind": "discrete", "types": "grid.csv"}, "mechanism": {"kind": "vcg"}}
    scenario = Scenario(folder=tmp_path, bidders=2, **keys)
    with pytest.raises(InputError, match="may be one bid"):
        assemble(scenario)
    assert assemble(scenario.updated({"items": 3})).market.seats[0].prior.support.shape == (9, 3)
