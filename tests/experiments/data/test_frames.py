"""Frames and sparse matrices give the same model as the file."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from rlamech import InputError
from rlamech.experiments import RatingsOptions, fit

RNG = np.random.default_rng(0)
STARS = np.where(RNG.random((40, 7)) < 0.2, np.nan, RNG.integers(0, 6, (40, 7)))
RATED = np.nonzero(~np.isnan(STARS))
LONG = pd.DataFrame({"user": RATED[0] + 1, "item": RATED[1] + 101, "rating": STARS[RATED]})
WIDE = LONG.pivot(index="user", columns="item", values="rating")
FORMS = {
    "long": lambda: LONG,
    "shuffled": lambda: LONG.sample(frac=1, random_state=0),
    "joined": lambda: pd.concat([LONG[:99], LONG[99:].reset_index(drop=True)]),
    "indexed": lambda: LONG.set_index(["user", "item"]),
    "series": lambda: LONG.set_index(["user", "item"])["rating"],
    "nullable": lambda: LONG.convert_dtypes(),
    "arrow": lambda: LONG.convert_dtypes(dtype_backend="pyarrow"),
    "categories": lambda: LONG.astype({"user": "category", "item": "category"}),
    "objects": lambda: LONG.astype(object).replace({"user": {3: "3"}}),
    "wide": lambda: WIDE,
    "wide, ids in any language": lambda: WIDE.rename_axis("Kunde"),
    "wide, nullable": lambda: WIDE.astype("Int64"),
    "wide, sparse": lambda: WIDE.astype(pd.SparseDtype(float)),
    "wide, two levels": lambda: LONG.pivot(index="user", columns="item"),
    "wide, no names": lambda: pd.DataFrame(STARS),
    "polars": lambda: pl.from_pandas(LONG),
    "polars, categories": lambda: pl.from_pandas(LONG).with_columns(
        pl.col("user").cast(str).cast(pl.Categorical)
    ),
    "polars, wide": lambda: pl.from_pandas(WIDE.rename(columns=str).reset_index()),
    "arrow table": lambda: pa.Table.from_pandas(LONG),
    "coo": lambda: sparse.coo_array((STARS[RATED], RATED)),
    "csr": lambda: sparse.csr_matrix((STARS[RATED].astype(np.int8), RATED)),
    "array": lambda: STARS,
}


@pytest.fixture(scope="module")
def from_file(tmp_path_factory):
    LONG.to_csv(path := tmp_path_factory.mktemp("frames") / "r.csv", index=False)
    return fit(path, 2).model


@pytest.mark.parametrize("form", FORMS)
def test_the_model_is_that_of_the_file(from_file, form):
    model = fit(FORMS[form](), 2).model
    for name in ("archetypes", "holdout_types", "training_types"):
        np.testing.assert_array_equal(getattr(model, name), getattr(from_file, name))


def test_doubts_and_options_are_those_of_the_file():
    zeros = LONG.assign(rating=np.where(LONG.rating > 2, LONG.rating + 5, 0))
    zeros.loc[0, "rating"] = 6
    with pytest.raises(InputError, match=r"In RatingsOptions, set missing=\['0'\]"):
        fit(zeros, 1)
    read = fit(zeros, 1, options=RatingsOptions(missing=["0"])).to_dict()
    assert (read["users"], read["items"], read["ratings"]) == (40, 7, (zeros.rating > 0).sum())


def test_an_array_takes_a_code_for_not_rated():
    read = fit(np.nan_to_num(STARS, nan=99), 1, options=RatingsOptions(missing="99")).to_dict()
    assert read["ratings"] == len(LONG)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (LONG[:0], "is empty"),
        (pl.from_pandas(LONG).lazy(), r"collect\(\)"),
        (LONG.astype(object).replace({"rating": {5.0: "good"}}), "row .*'good' is not a number"),
    ],
)
def test_a_bad_frame_is_refused(frame, message):
    with pytest.raises(InputError, match=message):
        fit(frame, 1)
