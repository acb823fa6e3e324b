import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rlamech.core import limits
from rlamech.core.errors import InputError
from rlamech.experiments.data import RatingsOptions
from rlamech.experiments.data.reading import read_ratings
from rlamech.io.tables import text


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("ratings") / "ratings.csv"

    def read(rows, separator=",", **options):
        if not isinstance(rows, str):
            rows = "".join(separator.join(map(str, row)) + "\n" for row in rows)
        path.write_text(rows, "utf-8")
        return read_ratings(path, RatingsOptions(**options))

    return read


def stars(seed=0, users=30, items=12):
    """Half stars from 1 to 5, with a fifth of them missing."""
    rng = np.random.default_rng(seed)
    table = rng.integers(2, 11, (users, items)) / 2
    return np.where(rng.random(table.shape) < 0.2, np.nan, table)


def triples(table):
    return [(user, item, table[user, item]) for user, item in np.argwhere(~np.isnan(table))]


def assert_holds(ratings, table):
    cells = ratings.matrix.tocoo()
    found = np.full(cells.shape, np.nan)
    found[cells.row, cells.col] = cells.data
    np.testing.assert_array_equal(found, table)


SEPARATORS = st.sampled_from([",", ";", "\t", " ", "::"])


@settings(max_examples=150)
@given(
    seed=st.integers(0, 1000),
    separator=SEPARATORS,
    ids=st.sampled_from([None, "{}", "{:04}", "u{}", "10{:02}"]),
    header=st.sampled_from([None, "j{}", "{}", "20{:02}"]),
    gap=st.sampled_from(["", "NA", "nan", "99", "99.0"]),
    flags=st.sets(st.sampled_from(["counts", "commas", "trailing", "remarks"])),
)
def test_any_dense_form(read, seed, separator, ids, header, gap, flags):
    table = stars(seed)
    gap = gap or "NA" * (separator == " ")
    rows = [[gap if np.isnan(value) else str(value) for value in row] for row in table]
    names = [(header or "").format(item + 1) for item in range(12)]
    if "commas" in flags and separator != ",":
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    if "counts" in flags:
        counts = np.isfinite(table).sum(axis=1)
        rows, names = [[n, *row] for n, row in zip(counts, rows, strict=True)], ["n", *names]
    if ids:
        rows, names = [[ids.format(n), *row] for n, row in enumerate(rows, 1)], ["user", *names]
    if "remarks" in flags:
        rows, names = [[*row, "checked"] for row in rows], [*names, "remark"]
    rows = [names] * bool(header) + rows
    assert_holds(read([row + [""] * ("trailing" in flags) for row in rows], separator), table)


@settings(max_examples=150)
@given(
    seed=st.integers(0, 1000),
    separator=SEPARATORS,
    ids=st.sampled_from(["{}", "{:04}", "x{}", "{:.18e}"]),
    names=st.sampled_from([None, "userId movieId rating timestamp", "Kunde Ware Note Zeit"]),
    flags=st.sets(st.sampled_from(["shuffled", "times", "whole", "repeats", "reversed"])),
)
def test_any_long_form(read, seed, separator, ids, names, flags):
    table = np.ceil(stars(seed)) if "whole" in flags else stars(seed)
    rows = [
        [ids.format(user + 1), ids.format(item + 1), f"{value:g}", 964982703 + user]
        for user, item, value in triples(table)
    ]
    rows += rows[:7] * ("repeats" in flags)
    if "shuffled" in flags:
        np.random.default_rng(seed).shuffle(rows)
    rows = [row[: 3 + ("times" in flags)] for row in [(names or "").split()] * bool(names) + rows]
    if "reversed" in flags and names and "rating" in names:
        rows = [row[::-1] for row in rows]
    ratings = read(rows, separator)
    assert_holds(ratings, table)
    ids = ids.replace(":.18e", "")
    assert ratings.item_ids == tuple(ids.format(item + 1) for item in range(12))
    assert ratings.repeats == 7 * ("repeats" in flags)


@pytest.mark.parametrize("items", [3, 4, 5, 8])
@pytest.mark.parametrize("users", [40, 400])
def test_narrow_tables_of_stars_are_never_taken_for_triples(read, users, items):
    table = np.random.default_rng(0).integers(1, 6, (users, items))
    try:
        assert_holds(read(table), table)
    except InputError as error:
        assert "layout" in str(error)  # noqa: PT017
        assert_holds(read(table, layout="dense"), table)


def test_many_blocks(read, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 100)
    rows = triples(stars())
    np.random.default_rng(0).shuffle(rows)
    assert_holds(read([["user", "item", "rating"], *rows]), stars())


def test_parquet_with_a_pandas_index(tmp_path):
    table = stars()
    columns = {str(item): pa.array(table[:, item], from_pandas=True) for item in range(12)}
    content = pa.table({**columns, "__index_level_0__": np.arange(30) * 7})
    metadata = {"pandas": '{"index_columns": ["__index_level_0__"]}'}
    pq.write_table(content.replace_schema_metadata(metadata), tmp_path / "r")
    assert_holds(read_ratings(tmp_path / "r", RatingsOptions()), table)


@pytest.mark.parametrize(("rule", "value"), [("mean", 3), ("first", 5), ("last", 4), ("max", 5)])
def test_repeats(read, rule, value):
    ratings = read(
        "user,item,rating\nb,x,5\na,y,0\nb,x,0\na,x,2\nb,x,4\n", repeats=rule, missing="none"
    )
    assert_holds(ratings, [[2, 0], [value, np.nan]])
    assert f"2 rating(s) repeat a user and item: the {rule} is used" in ratings.understood


def test_ids_are_text(read):
    ratings = read("user,item,rating\n1,007,1\n1,7,2\n1.0,NA,3\n")
    assert ratings.item_ids == ("7", "NA", "007")
    assert_holds(ratings, [[2, 3, 1]])


def test_columns_that_are_no_items(read):
    table = np.nan_to_num(stars(), nan=3)
    names = ["user", "age", "Time", *(f"j{n}" for n in range(10)), "score", "timestamp"]
    rows = [[f"u{n}", 20 + n, *row, 964982703 + n] for n, row in enumerate(table)]
    assert_holds(read([names, *rows]), table)


FULL = np.nan_to_num(stars(), nan=3)
SPARSE = np.where(np.random.default_rng(1).random(FULL.shape) < 0.6, np.nan, FULL)


@pytest.mark.parametrize(
    ("rows", "options", "table"),
    [
        (np.nan_to_num(SPARSE), {"missing": ("0",)}, SPARSE),
        (np.nan_to_num(SPARSE), {"missing": ("none",)}, np.nan_to_num(SPARSE)),
        (np.nan_to_num(SPARSE, nan=-1), {"missing": (-1,)}, SPARSE),
        ([(*row, 1980 + n % 9) for n, row in enumerate(FULL)], {"ignore_columns": (13,)}, FULL),
        ([(u, i, 7, v) for u, i, v in triples(SPARSE)], {"columns": (1, 2, 4)}, SPARSE),
        ([(u, int(v), 20 + i) for u, i, v in triples(FULL)], {"columns": (1, 3, 2)}, FULL // 1),
        ([(7 * n % 31 + 90, *row) for n, row in enumerate(FULL)], {"id_column": True}, FULL),
    ],
)
def test_doubt_names_the_option_that_settles_it(read, rows, options, table):
    with pytest.raises(InputError, match=f"{next(iter(options))} = "):
        read(rows)
    assert_holds(read(rows, **options), table)


@pytest.mark.parametrize(
    ("last_row", "message"),
    [
        ("3,1,NaN,9", "line 4, column 3.*NaN"),
        ("3,1,inf,9", "line 4, column 3.*infinite"),
        ("3,1,good,9", "line 4, column 3.*not a number"),
        (",1,4,9", "line 4, column 1.*empty"),
        ("3,1,4", "line 4.*truncated"),
    ],
)
def test_faulty_rows(read, last_row, message):
    with pytest.raises(InputError, match=message):
        read("user,item,rating,time\n1,1,4.5,9\n2,1,3.5,9\n" + last_row)


@pytest.mark.parametrize("limit", ["MAX_USERS", "MAX_ITEMS"])
@pytest.mark.parametrize("rows", [FULL, triples(FULL)], ids=["dense", "long"])
def test_limits(read, monkeypatch, limit, rows):
    monkeypatch.setattr(limits, limit, 10)
    with pytest.raises(InputError, match="past the limit of 10"):
        read(rows)


@settings(max_examples=300)
@given(
    st.lists(
        st.lists(st.sampled_from(["", "1", "2", "0.5", "99", "a", "user", "rating"]), max_size=6),
        max_size=9,
    )
)
def test_any_content_is_read_or_refused(read, rows):
    try:
        ratings = read(rows)
    except InputError:
        return
    assert np.isfinite(ratings.matrix.data).all()
    assert len(ratings.item_ids) == ratings.matrix.shape[1]
