import gzip
import io
import logging
import subprocess
import sys

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rlamech.core import limits
from rlamech.core.errors import InputError
from rlamech.io.tables import MatrixOptions, read_matrix, text

MATRIX = np.random.default_rng(0).normal(size=(9, 3)).round(4)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("matrix") / "A.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_matrix(path, "archetypes", options=MatrixOptions(**options)).matrix

    return read


def as_bytes(save):
    save(buffer := io.BytesIO())
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return as_bytes(book.save)


LABELLED = [["item", "a", "b", "c"], *([f"i{n}", *row] for n, row in enumerate(MATRIX.tolist()))]
CSV = "".join(",".join(map(str, row)) + "\n" for row in LABELLED)
PARQUET = pa.table({name: column for name, *column in zip(*LABELLED, strict=True)})
CONTAINERS = {
    "gzip": gzip.compress(CSV.encode()),
    "xlsx": workbook(
        notes=[["Read me"]], data=[[None, "Title"], [], *([None, *r] for r in LABELLED)]
    ),
    "parquet": as_bytes(lambda file: pq.write_table(PARQUET, file)),
    "npy": as_bytes(lambda file: np.save(file, MATRIX)),
    "fortran npy": as_bytes(lambda file: np.save(file, np.asfortranarray(MATRIX, ">f8"))),
}


@settings(max_examples=200)
@given(
    seed=st.integers(0, 1000),
    shape=st.tuples(st.integers(4, 12), st.integers(2, 5)),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   ", "::", "|"]),
    ids=st.sampled_from([None, "{}", "{:03}", "é{}"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Archetypes of spring\n\n"]),
    flags=st.sets(st.sampled_from(["header", "commas", "quotes", "trailing"])),
)
def test_any_dialect_gives_the_numbers(
    read, seed, shape, separator, ids, newline, encoding, title, flags
):
    matrix = np.random.default_rng(seed).normal(size=shape)
    rows = [[repr(value) for value in row] for row in matrix.tolist()]
    if "commas" in flags and ("," not in separator or "quotes" in flags):
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    if ids:
        rows = [[ids.format(n), *row] for n, row in enumerate(rows, 1)]
    if "header" in flags:
        rows.insert(0, ["item"] * bool(ids) + [f"a{n}" for n in range(shape[1])])
    else:
        title = title * (separator.strip() != "" or separator == "\t")  # else it is a header
    quoted = '"{}"' if "quotes" in flags else "{}"
    end = separator * ("trailing" in flags) + newline
    content = title + "".join(separator.join(map(quoted.format, row)) + end for row in rows)
    np.testing.assert_array_equal(read(content.encode(encoding)), matrix)


@pytest.mark.parametrize("kind", CONTAINERS)
def test_containers_are_read_whole_or_refused(read, kind):
    content = CONTAINERS[kind]
    np.testing.assert_array_equal(read(content), MATRIX)
    for length in (6, len(content) // 2, len(content) - 5):
        with pytest.raises(InputError, match="truncated"):
            read(content[:length])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1,0\n0,1\n1,1\n", [[1, 0], [0, 1], [1, 1]]),
        ("0,1\n1,0\n1,1\n", [[0, 1], [1, 0], [1, 1]]),
        ("1 0 0\n0 1 0\n2 1 3\n1 4 1", [[1, 0, 0], [0, 1, 0], [2, 1, 3], [1, 4, 1]]),
        ("0.5\n0.25\n", [[0.5], [0.25]]),
        ("a\n0.5\n0.25\n", [[0.5], [0.25]]),
        ("0.5,0.25", [[0.5, 0.25]]),
        ("# a b\n5e-01 1e+00\n2e0 3e0\n", [[0.5, 1], [2, 3]]),
        (",0,1\n0,.5,.25\n1,.75,1\n", [[0.5, 0.25], [0.75, 1]]),
        ('"a" "b"\n"1" 0.5 2\n"2" 1.5 3\n', [[0.5, 2], [1.5, 3]]),
        ("sep=;\na;b\n1.234,5;−2\n0,5;1 000\n", [[1234.5, -2], [0.5, 1000]]),
        ('a,b\n"1,234.5",$2\n0.5,(3)\n', [[1234.5, 2], [0.5, -3]]),
        ('n,a\n"x,\ny",0.5\nz,2\n', [[0.5], [2]]),
    ],
)
def test_small_tables(read, content, expected):
    assert read(content).tolist() == expected


@pytest.mark.parametrize(
    ("content", "option", "readings"),
    [
        ("a;b\n1,250;2\n", "decimal", {",": [[1.25, 2]], ".": [[1250, 2]]}),
        ("0,1\n.5,.2\n", "header", {True: [[0.5, 0.2]], False: [[0, 1], [0.5, 0.2]]}),
        ("1,5\n2,7\n3,4", "id_column", {True: [[5], [7], [4]], False: [[1, 5], [2, 7], [3, 4]]}),
        (workbook(x=[[0.5]] * 3, y=[[2]] * 3), "sheet", {"x": [[0.5]] * 3, "y": [[2]] * 3}),
    ],
    ids=["decimal", "header", "id_column", "sheet"],
)
def test_doubt_names_the_option_that_settles_it(read, content, option, readings):
    with pytest.raises(InputError, match=f"Set {option} = "):
        read(content)
    for value, expected in readings.items():
        assert read(content, **{option: value}).tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n\n3,nan\n", r"line 4, column 2 \('b'\): 'nan'"),
        ("a,b\n1,2\n3,-inf\n", "line 3, column 2.*infinite"),
        ("1,2\n3,1e999\n", "line 2, column 2.*infinite"),
        (".5,x,.3\n.1,.2,.3\n.4,.5,.6\n", "line 1, column 2: 'x' is not a number"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "line 4 has 2 cells.*truncated"),
        ("a,b\n1,2\n4,5,6\n7,8\n", "line 3 has 3 cells"),
        ("a;b\n0,5;0,25\n0.5;1\n", "line 3.*decimal mark"),
        ('a,b\n1,2\n3,"4', "line 3: a quote never closes"),
        ("a,b\n", "no column of numbers"),
        (" \n", "empty"),
    ],
)
def test_faults_are_named_with_their_place(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_pickles_are_not_loaded(read):
    with pytest.raises(InputError, match="pickled"):
        read(as_bytes(lambda file: np.save(file, np.array([[{}]]))))


@settings(max_examples=300)
@given(st.text('0123456789,;\t .:"\n\n\n#-aé', max_size=60) | st.binary(max_size=40))
def test_any_content_is_read_or_refused(read, content):
    try:
        matrix = read(content)
    except InputError:
        return
    assert matrix.size
    assert np.isfinite(matrix).all()


def test_chunks_do_not_show(read, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 40)
    content = CSV.replace("i5", '"i\n5"')
    np.testing.assert_array_equal(read(content), MATRIX)
    with pytest.raises(InputError, match="line 12, column 3"):
        read(content + "i9,1,x,1\n")


def test_all_that_is_left_out_is_logged(read, caplog):
    with caplog.at_level(logging.INFO, "rlamech"):
        matrix = read("My archetypes\n" + CSV + "Total,1,2,3\n# the end\n", ignore_columns=("c",))
    np.testing.assert_array_equal(matrix, MATRIX[:, :2])
    for phrase in ("'My archetypes'", "ids are in column 1", "totals: line 12", "line 13"):
        assert phrase in caplog.text


@pytest.mark.parametrize(
    ("limit", "value"),
    [("MAX_FILE_BYTES", 2000), ("MAX_TABLE_ROWS", 900), ("MAX_TABLE_CELLS", 1900)],
)
def test_limits_hold_inside_gzip(read, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match="past the limit"):
        read(gzip.compress(b"0.5,0.25\n" * 1000))


def test_importing_is_cheap():
    code = (
        "import sys, rlamech.io.tables; sys.exit(bool({'pyarrow', 'openpyxl'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
