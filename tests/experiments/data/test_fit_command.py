import re
import shlex

import numpy as np
import pytest

from rlamech.experiments.data import fit
from rlamech.io.model import load_model
from support import run_cli, run_json, shared_file

TABLE = np.random.default_rng(0).integers(2, 11, (40, 10)) / 2


@pytest.fixture
def data(tmp_path):
    np.savetxt(tmp_path / "ratings.csv", TABLE, "%g", ",")
    return tmp_path / "ratings.csv"


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("jester/dense.csv", (1473, 100, 147_300)),
        ("jester/sparse_99.csv", (5000, 100, None)),
        ("movielens/ratings.csv", (610, 9724, 100_836)),
    ],
)
def test_public_data_needs_no_flags(capsys, tmp_path, name, counts):
    path, (users, items, ratings) = shared_file(f"data/{name}"), counts
    ratings = ratings or np.loadtxt(path, delimiter=",", usecols=0).sum()
    figures = run_json(capsys, "fit", path, "--rank", 4, "--out", tmp_path / "m.npz")
    assert (figures["users"], figures["items"], figures["ratings"]) == (users, items, ratings)
    assert figures["filter"]["ratings"] > 0.7 * ratings
    assert load_model(tmp_path / "m.npz").archetypes.shape == (figures["filter"]["items"], 4)


def test_dense_long_and_array_give_one_model(capsys, tmp_path, data):
    rows = [f"u{u};{i + 1};{TABLE[u, i]}".replace(".", ",") for u, i in np.ndindex(TABLE.shape)]
    long = tmp_path / "long.csv"
    long.write_text("\n".join(["Spring survey", "", "User;Item;Rating", *rows[::-1]]), "utf-16")
    expected = vars(fit(TABLE, 3, seed=5).model)
    for path in (data, long):
        run_json(capsys, "fit", path, "--rank", 3, "--seed", 5, "--out", tmp_path / "m.npz")
        np.testing.assert_equal(vars(load_model(tmp_path / "m.npz")), expected)


@pytest.mark.parametrize(
    "table",
    [
        np.where(TABLE < 3.5, 0, TABLE),
        np.column_stack([np.arange(40) * 7 % 41, TABLE]),
        np.column_stack([TABLE, 1980 + np.arange(40) % 9]),
    ],
)
def test_each_flag_that_a_message_offers_works(capsys, tmp_path, data, table):
    np.savetxt(data, table, "%g", ",")
    arguments = ["fit", data, "--rank", 2, "--out", tmp_path / "m.npz"]
    status, _, message = run_cli(capsys, *arguments)
    assert status == 2
    for flag in re.search(r"Pass (.*)\.$", message)[1].split(" or "):
        status, output, message = run_cli(capsys, *arguments, *shlex.split(flag))
        assert status == 0, message
        assert "40 users" in output


def test_a_failed_fit_leaves_earlier_output_whole(capsys, tmp_path, data):
    out = tmp_path / "m.npz"
    out.write_bytes(b"earlier")
    status, output, message = run_cli(capsys, "fit", data, "--rank", 11, "--out", out, "--json")
    assert (status, output, out.read_bytes()) == (2, "", b"earlier")
    assert "above the number of items" in message


def test_the_ratings_are_never_overwritten(capsys, data):
    before = data.read_bytes()
    assert run_cli(capsys, "fit", data, "--rank", 2, "--out", data)[0] == 2
    assert data.read_bytes() == before
