import io
import json
import subprocess
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isolation import RLAMECH
from rlamech import InputError, Model, Scenario, load_model, load_scenario
from rlamech.scenario.description import BUILT_IN, assemble
from support import run_cli, run_json

PLAIN = 'name = "café"\nbidders = 2\n[prior]\nkind = "uniform"\n[mechanism]\nkind = "first_price"\n'
MECHANISM = '[mechanism]\nkind = "second_price"\n'
UNIFORM = '[prior]\nkind = "uniform"\n' + MECHANISM


def small_model():
    rng = np.random.default_rng(0)
    archetypes, latent = rng.random((6, 2)) / 2, rng.random((20, 2))
    return Model(archetypes, latent, rng.random((9, 6)), latent @ archetypes.T)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_read_alike_however_they_were_saved(tmp_path, encoding, newline):
    (tmp_path / "a.toml").write_bytes(PLAIN.replace("\n", newline).encode(encoding))
    assert load_scenario(tmp_path / "a.toml").to_dict() == {
        "name": "café",
        "bidders": 2,
        "prior": {"kind": "uniform"},
        "mechanism": {"kind": "first_price"},
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("biders = 2\n" + UNIFORM, "unknown key 'biders'. Did you mean 'bidders'?"),
        ("bidders = 2\n" + UNIFORM + "reserv = 1", "mechanism: unknown key 'reserv'. Did you mean"),
        (
            "bidders = 2\n" + UNIFORM + "prices = 1",
            "'prices' does not apply to kind 'second_price'",
        ),
        ("bidders = 2\n" + UNIFORM + "reserve = nan", "mechanism.reserve"),
        ("bidders = 2\n" + UNIFORM + "reserve = 0,5", "Use a point"),
        ("bidders = 2\n" + UNIFORM.replace("second_", "secnd_"), "Did you mean 'second_price'?"),
        ("bidders = 2\n" + UNIFORM.replace('"uniform"', "“uniform”"), "straight quotes"),
        ("bidders = 0\n" + UNIFORM, "bidders: must be greater than or equal to 1"),
        ("bidders = true\n" + UNIFORM, "bidders: must be a valid integer"),
        ("bidders = 1000000000\n" + UNIFORM, "bidders: must be less than or equal to 10000"),
        (UNIFORM, "'bidders' is missing"),
        ("format = 2\nbidders = 2\n" + UNIFORM, "Upgrade rlamech"),
        ("bidders = 2\n" + MECHANISM, "'prior.kind' is missing"),
        ("bidders = 2\nitems = 900000\n" + UNIFORM, "past the limit"),
        (
            'bidders = 2\nitems = 40\nvaluation = "bundles"\n' + UNIFORM,
            "40 is past the limit of 22",
        ),
        ("bidders = 2\nmodel.archetypes = [[1, inf]]\n" + UNIFORM, "[0, 1] is inf"),
        ("bidders = 2\nmodel.archetypes = [[1, 2], [2, 4]]\n" + UNIFORM, "linearly dependent"),
        ("bidders = 2\nmodel.archetypes = [[1, 2], [2]]\n" + UNIFORM, "rows of equal length"),
        ("bidders = 2\nmodel.archetypes = [[1, 2]]\n" + UNIFORM, "rank, 2, is above"),
        ('bidders = 2\nmodel.file = "no.npz"\n' + MECHANISM, "model.file: cannot read"),
        (
            "bidders = 2\nmodel.archetypes = [[1, 0], [0, 1]]\nprotocol.queries = 1\n" + UNIFORM,
            "protocol: queries = 1 is too few",
        ),
        (
            'bidders = 2\nprior = {kind = "discrete", types = [[1]], probabilities = [1.1]}\n'
            + MECHANISM,
            "prior.probabilities sum to 1.1, not 1",
        ),
        (
            'bidders = 2\nprior = {kind="product", marginals=[{distribution = "zipf", a = 2}]}\n'
            + MECHANISM,
            "its tail runs past",
        ),
        (
            'bidders = 3\nprior = [{kind = "uniform"}, {kind = "uniform"}]\n' + MECHANISM,
            "2 [[prior]] tables for 3",
        ),
        (
            'bidders = 2\nprior = [{kind = "uniform"}, {kind = "uniform", low = 2}]\n' + MECHANISM,
            "bidder 1: prior.low",
        ),
        ("bidders = 2\n" + UNIFORM.replace("second_price", "optimal_bic"), "reduce = N"),
        (
            'bidders = 9\nprior = {kind = "uniform", reduce = 30}\nmechanism.kind = "optimal_bic"',
            "reduce",
        ),
        (
            'bidders = 2\nprior.kind = "uniform"\nmechanism.python = "m.py:auctoin"',
            "Did you mean 'auction'?",
        ),
        (
            'bidders = 2\nprior.kind = "uniform"\nmechanism.python = "broken.py:f"',
            "broken.py, line 2",
        ),
    ],
)
def test_bad_scenarios_exit_with_one_clear_message(tmp_path, capsys, text, message):
    (tmp_path / "m.py").write_text("def auction(bids, rng): ...")
    (tmp_path / "broken.py").write_text("x = 1\nimport no_such_module")
    (tmp_path / "a.toml").write_text(text)
    status, output, errors = run_cli(capsys, "audit", tmp_path / "a.toml", "--local", "--json")
    (error,) = [line for line in errors.splitlines() if not line.startswith("[")]
    assert (status, output) == (2, "")
    assert message in error
    assert "a.toml" in error


def test_the_number_of_bidders_has_no_default():
    """Pydantic 2.9 to 2.11.0 fills in one bidder."""
    with pytest.raises(InputError, match="'bidders' is missing"):
        Scenario(prior={"kind": "uniform"}, mechanism={"kind": "second_price"})


VALUES = st.recursive(
    st.sampled_from(
        [0, 1, 2, -1, 0.5, 1e30, np.nan, True, "", "uniform", "menu", "paper", "design", "x:y"]
    ),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["kind", "file"]), inner)
    ),
    max_leaves=4,
)
KEYS = (
    "items valuation decline model model.archetypes model.rank prior prior.low prior.kind "
    "prior.reduce "
    "types.error types.table protocol.norm protocol.queries protocol.sampling protocol.repeats "
    "mechanism.kind mechanism.reserve robustify.delta robustify.radius robustify.constants"
)


@pytest.mark.parametrize("key", KEYS.split())
@given(value=VALUES)
def test_any_value_builds_or_is_refused_clearly(key, value):
    base = Scenario(
        bidders=2,
        model={"archetypes": [[1.0], [0.5]]},
        prior={"kind": "uniform"},
        protocol={"queries": 2},
        mechanism={"kind": "second_price"},
    )
    try:
        changed = base.updated({key: value})
        assemble(changed)
    except InputError as error:
        assert str(error)  # noqa: PT017
    else:
        json.dumps(changed.to_dict(), allow_nan=False)


@pytest.mark.parametrize("name", [file.stem for file in BUILT_IN.glob("*.toml")])
def test_built_in_scenarios_load_by_name(name):
    assert load_scenario(name).name == name


def test_a_saved_scenario_runs_from_another_folder(tmp_path, capsys):
    small_model().save(tmp_path / "data" / "m.npz")
    scenario = Scenario(
        folder=tmp_path / "data",
        bidders=2,
        model={"file": "m.npz"},
        protocol={"norm": np.inf},
        mechanism={"kind": "second_price"},
    ).updated({"robustify.radius": np.inf, "protocol.queries": 4})
    scenario.save(tmp_path / "elsewhere" / "s.toml")
    result = run_json(
        capsys, "audit", tmp_path / "elsewhere" / "s.toml", "--local", "--budget", 5_000
    )
    assert result["scenario"]["model"] == {"file": "../data/m.npz"}
    assert result["queries"] == 4


def test_tables_come_from_files_as_people_save_them(tmp_path):
    (tmp_path / "A.csv").write_text("item;rock;jazz\na;1,0;0\nb;0,5;0,25\n", encoding="utf-16")
    np.save(tmp_path / "z.npy", [[0.1, 0.2], [0.3, 0.4]])
    scenario = Scenario(
        folder=tmp_path,
        bidders=2,
        model={"archetypes": {"file": "A.csv", "ignore_columns": ["item"]}},
        prior={"kind": "empirical", "types": "z.npy"},
        mechanism={"kind": "second_price"},
    )
    seat = assemble(scenario).market.seats[0]
    assert seat.archetypes.tolist() == [[1, 0], [0.5, 0.25]]
    assert seat.prior.support.tolist() == [[0.1, 0.2], [0.3, 0.4]]


@pytest.mark.parametrize(
    "keys",
    [
        'items = 30\nvaluation = "bundles"\nmodel.family = "bundles"',
        'items = 1000000\nmodel = {family = "topics", rank = 256}',
        "items = 1000000",
        "items = 4000\nprior.reduce = 9000",
    ],
)
def test_input_past_a_limit_is_refused_within_two_gigabytes(tmp_path, keys):
    (tmp_path / "a.toml").write_text(f'bidders = 3\nprior.kind = "uniform"\n{keys}\n{MECHANISM}')
    capped = ["bash", "-c", 'ulimit -v 2000000 && OPENBLAS_NUM_THREADS=1 exec "$@"', "--"]
    command = [*capped, *RLAMECH, "audit", tmp_path / "a.toml", "--local"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 2
    assert "past the limit" in run.stderr


def test_damaged_models_are_refused(tmp_path):
    path = tmp_path / "m.npz"
    small_model().save(path)
    whole, arrays = path.read_bytes(), dict(np.load(path))
    assert (load_model(path).holdout_types == arrays["holdout_types"]).all()
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match="truncated"):
        load_model(path)
    for change, message in (
        ({"format": 2}, "Upgrade rlamech"),
        ({"archetypes": np.array([print], dtype=object)}, "is not a model"),
        ({"holdout_types": np.ones((3, 5))}, "holdout_types has 5 columns"),
        ({"prior_types": np.full((20, 2), np.nan)}, r"prior_types\[0, 0\] is nan"),
    ):
        np.savez(path, **arrays | change)
        with pytest.raises(InputError, match=message):
            load_model(path)


def test_a_model_that_claims_to_be_huge_is_refused_before_it_is_read(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    )
    with zipfile.ZipFile(tmp_path / "m.npz", "w") as archive:
        archive.writestr("archetypes.npy", header.getvalue())
    with pytest.raises(InputError, match="past the limit"):
        load_model(tmp_path / "m.npz")
