"""Tables that could be taken for something else. Each is read rightly, or refused with advice that
works."""

import numpy as np
import pytest

from rlamech import InputError
from rlamech.experiments import RatingsOptions
from rlamech.experiments.data.reading import read_ratings
from rlamech.io.tables import text
from rlamech.io.tables.options import UnclearTable

STARS = np.random.default_rng(0).integers(1, 6, (30, 6))
TRIPLES = [(user + 1, 101 + item, STARS[user, item]) for user, item in np.ndindex(STARS.shape)]
ITEMS = [f"joke {letter}" for letter in "abcdef"]


@pytest.fixture
def read(tmp_path):
    def read(header, rows, **options):
        lines = [header] * bool(header) + [",".join(map(str, row)) for row in rows]
        (tmp_path / "r.csv").write_text("\n".join(lines) + "\n", "utf-8")
        return read_ratings(tmp_path / "r.csv", RatingsOptions(**options)).matrix.toarray()

    return read


@pytest.mark.parametrize(
    "header",
    [
        "rating_id,user_id,item_id,stars_given",
        "ratingid,user,item,sterne",
        "zeile,user,item,note",
        "Nr,Kunde,Ware,Note",
        "",
    ],
)
def test_a_column_that_counts_rows_is_no_rating(read, header):
    assert (read(header, [(9000 + n, *row) for n, row in enumerate(TRIPLES)]) == STARS).all()


def test_nor_is_one_that_names_them(read):
    rows = [(n * 7919 % 1009, *row) for n, row in enumerate(TRIPLES)]
    assert (read("review_id,Kunde,Ware,Note", rows) == STARS).all()


def test_nor_is_it_when_the_ratings_are_absent(read):
    with pytest.raises(InputError, match="no column of ratings"):
        read("user,item,rating_id", [(*row[:2], n) for n, row in enumerate(TRIPLES)], layout="long")


def test_nor_is_it_an_item(read):
    rows = [(f"u{n}", *row[:3], n + 1, *row[3:]) for n, row in enumerate(STARS)]
    assert (read("user,a,b,c,zeile,d,e,f", rows) == STARS).all()


@pytest.mark.parametrize("space", ["\u00a0", "\u202f", "  ", " \u200b"])
def test_ids_that_differ_in_their_spaces_are_one(read, space):
    rows = [(f"u{space if n % 7 == 0 else ' '}{u}", i, v) for n, (u, i, v) in enumerate(TRIPLES)]
    assert (read("user,item,rating", rows) == STARS).all()


@pytest.mark.parametrize(("least", "share"), [(6, 0.1), (1, 0.6)])
def test_zeros_that_stand_apart_or_abound_are_asked_about(read, least, share):
    rng = np.random.default_rng(0)
    table = rng.integers(least, 11, STARS.shape) * (rng.random(STARS.shape) > share)
    rows = [(user, item, table[user, item]) for user, item in np.ndindex(table.shape)]
    with pytest.raises(UnclearTable, match="0 may mean not rated"):
        read("user,item,rating", rows)
    assert (read("user,item,rating", rows, missing="none") == table).all()


@pytest.mark.parametrize(
    ("header", "row", "lacking"),
    [
        ("item,rating", lambda n, u, i, v: (f"film {i}", v), "user"),
        ("movie,stars,timestamp", lambda n, u, i, v: (i, v, 964982703 + 7 * n), "user"),
        ("rating_id,item,rating", lambda n, u, i, v: (n, i, v), "user"),
        ("user,rating", lambda n, u, i, v: (u, v), "item"),
    ],
)
def test_a_missing_column_is_named(read, header, row, lacking):
    with pytest.raises(InputError, match=f"has no {lacking} column") as refusal:
        read(header, [row(n, *triple) for n, triple in enumerate(TRIPLES)])
    assert "ignore" not in str(refusal.value)


@pytest.mark.parametrize(
    "shifted",
    [(7, 4.5, 964982703), (7, 102, 964982703, ""), (7, 4, 103, 4, 964982703)],
    ids=["no item", "no rating", "one cell more"],
)
@pytest.mark.parametrize("trailing", [(), ("",)])
def test_a_shifted_row_of_a_long_table_is_refused(read, shifted, trailing):
    rows = [(*row, 964982703, *trailing) for row in TRIPLES]
    rows.insert(40, shifted)
    with pytest.raises(InputError, match="line 42"):
        read("user,item,rating,time", rows)


def test_a_row_that_only_lacks_its_time_is_read(read):
    rows = [(*row, 964982703 if n % 50 else "") for n, row in enumerate(TRIPLES)]
    assert (read("user,item,rating,time", rows) == STARS).all()


def test_a_row_with_no_rating_invents_no_item(read):
    assert (read("user,item,rating", [*TRIPLES, (7, 4.5, "")]) == STARS).all()


@pytest.mark.parametrize("header", [",".join(ITEMS) + ",", ""])
@pytest.mark.parametrize("place", [20, 5_000], ids=["sampled", "later"])
def test_a_shifted_row_of_a_dense_table_invents_no_item(read, monkeypatch, header, place):
    monkeypatch.setattr(text, "CHUNK_BYTES", 10_000)
    rows = [(*row, "") for row in np.tile(STARS, (200, 1))]
    rows[place] = (3, *rows[place][:-1])
    with pytest.raises(InputError, match=f"line {place + 1 + bool(header)}.*shifted"):
        read(header, rows)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("", [(u, i, 7, v) for u, i, v in TRIPLES]),
        ("", [(u, v, 20 + n % 29) for n, (u, i, v) in enumerate(TRIPLES)]),
        ("", [(*row, 1980 + n % 9, 500 + n % 7) for n, row in enumerate(STARS)]),
        ("user,a,b,c", [(n % 5, *row[:3]) for n, row in enumerate(STARS)]),
        ("user,item,rating,time", [(*row, 9**9) for row in TRIPLES] + [(99, 101, 3, "")]),
    ],
)
def test_all_advice_leads_to_a_reading(read, header, rows):
    def follow(options, steps):
        try:
            assert read(header, rows, **options).shape[1] > 1
        except UnclearTable as error:
            assert steps, error  # noqa: PT017
            for name, value in error.remedies:
                assert options.get(name) != value
                follow(options | {name: value}, steps - 1)

    with pytest.raises(UnclearTable):
        read(header, rows)
    follow({}, 3)


LAB = [(n + 1, f"S{n // 12}", n % 12 + 1, 20 + n * 7 % 41, n * 5 % 31) for n in range(120)]
LAB_BIDS = np.reshape([row[3] for row in LAB], (10, 12))


@pytest.mark.parametrize("options", [{}, {"ignore_columns": (1,)}])
def test_the_rounds_of_a_laboratory_log_are_its_items(read, options):
    assert (read("row_id,subj,round,bid,profit", LAB, **options) == LAB_BIDS).all()
    with pytest.raises(UnclearTable) as question:
        read("row_id,Vp,Runde,Gebot,Gewinn", LAB, **options)
    told = options | dict(question.value.remedies[:1])
    assert (read("row_id,Vp,Runde,Gebot,Gewinn", LAB, **told) == LAB_BIDS).all()


def test_each_lot_is_an_item_and_an_unknown_bidder_is_no_user(read):
    rows = [(7, 1, "A", 10), (7, 2, "A", 20), (8, 1, "B", 30), (7, 1, "NA", 40)]
    expected = [[10, 20, 0], [0, 0, 30]]
    assert read("auction,lot,bidder,bid", rows).tolist() == expected
    assert read("a,b,c,d", rows, layout="bids", columns=(3, 1, 2, 4)).tolist() == expected


def test_the_payoffs_of_each_round_are_no_items(read):
    header = "code,g.1.player.bid,g.1.player.payoff,g.2.player.bid,g.2.player.payoff"
    rows = [(f"u{n}", *row[:4]) for n, row in enumerate(STARS)]
    with pytest.raises(UnclearTable) as question:
        read(header, rows)
    assert (read(header, rows, **dict(question.value.remedies[:1])) == STARS[:, [0, 2]]).all()
