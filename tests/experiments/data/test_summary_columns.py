import numpy as np
import pytest

from rlamech.experiments import fit


@pytest.mark.parametrize(("last", "items"), [(np.mean, 8), (np.sum, 8), (np.max, 9)])
def test_a_column_of_row_means_or_sums_is_no_item_in_any_language(tmp_path, last, items):
    ratings = np.random.default_rng(0).integers(1, 6, (60, 8))
    header = ",".join([*"abcdefgh", "Mittelwert"])
    table = np.column_stack([ratings, last(ratings, axis=1)])
    np.savetxt(tmp_path / "r.csv", table, "%.2f", ",", header=header, comments="")
    assert fit(tmp_path / "r.csv", 2).to_dict()["items"] == items
