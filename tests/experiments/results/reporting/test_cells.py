import csv

import numpy as np
import pytest

from rlamech.experiments.results.reporting.cells import write_csv


def written(tmp_path, rows, delimiter=","):
    write_csv(tmp_path / "a.csv", rows)
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file, delimiter=delimiter))


@pytest.mark.parametrize("text", ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "  =1+1", "＝1+1"])
def test_a_formula_becomes_text_in_cells_and_headers(tmp_path, text):
    assert written(tmp_path, [{text: text}]) == [[f"'{text}"], [f"'{text}"]]


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("text", ["a;=1+1", "a,=1+1", "a\t=1+1", "\r=1+1", "a\n=1+1"])
def test_no_separator_in_text_starts_a_formula(tmp_path, text, delimiter):
    rows = written(tmp_path, [{"n": 1, "text": text}], delimiter)
    assert len(rows) == 2
    assert not any(cell.startswith("=") for cell in rows[1])


def test_numbers_stay_numbers_and_columns_are_the_union(tmp_path):
    rows = [{"a": -1 / 3, "b": np.int64(-2), "c": None}, {"d": [1, "é"], "a": np.True_}]
    assert written(tmp_path, rows) == [
        ["a", "b", "c", "d"],
        [repr(-1 / 3), "-2", "", ""],
        ["true", "", "", '[1, "é"]'],
    ]
