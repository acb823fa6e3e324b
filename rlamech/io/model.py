"""A fitted market: archetypes, a prior over latent types, and users to test on."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rlamech.core.arrays import Floats, finite_array
from rlamech.core.errors import InputError
from rlamech.io.storage import read_arrays, write_arrays

MODEL_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Model:
    """Archetypes and users, as `fit` makes them. A `Scenario` takes one as its `model`.

    Args:
        archetypes: the (d, k) matrix A, with a row for each item.
        prior_types: (training users, k) latent types, which are the seller's prior.
        holdout_types: (held-out users, d) values, which are the true types of an audit.
        training_types: (training users, d) values, row for row with `prior_types`. Calibration
            and tuning need them.
        item_ids: the names of the d items.

    Examples:
        >>> import numpy as np
        >>> from rlamech import Scenario
        >>> model = Model(np.ones((2, 1)), np.array([[0.2], [0.8]]), np.array([[0.3, 0.5]]))
        >>> Scenario(bidders=2, model=model, mechanism={"kind": "second_price"})
        <Scenario 'scenario' with 2 bidders>
    """

    archetypes: Floats  # (d, k)
    prior_types: Floats  # (training users, k)
    holdout_types: Floats  # (held-out users, d)
    training_types: Floats | None = None  # (training users, d); calibration and tuning need it
    item_ids: tuple[str, ...] | None = None

    def save(self, path: str | Path) -> None:
        """Write a .npz file, which a scenario can name as `model.file`."""
        arrays = {name: np.asarray(part) for name, part in vars(self).items() if part is not None}
        write_arrays(Path(path), {"format": MODEL_FORMAT, **arrays})


def load_model(path: str | Path) -> Model:
    """Read a model file, and check that its arrays fit together.

    Args:
        path: a file from `rlamech fit` or `Model.save`.

    Examples:
        >>> import numpy as np
        >>> Model(np.ones((2, 1)), np.ones((5, 1)), np.ones((3, 2))).save("model.npz")
        >>> load_model("model.npz").holdout_types.shape
        (3, 2)
    """
    if Path(path).suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx", ".parquet"):
        raise InputError(f"{path} is not a model. Make one from ratings with `rlamech fit`.")
    arrays = read_arrays(Path(path), "model", MODEL_FORMAT)

    def table(name: str, columns: int | None = None) -> Floats:
        if name not in arrays:
            raise InputError(f"{path} is not a model: it has no array {name!r}")
        array = finite_array(arrays[name], f"{path}: {name}", 2)
        if columns not in (None, array.shape[1]):
            raise InputError(
                f"{path}: {name} has {array.shape[1]} columns, but the archetypes need {columns}"
            )
        return array

    archetypes = table("archetypes")
    items, rank = archetypes.shape
    prior_types = table("prior_types", rank)
    training_types = table("training_types", items) if "training_types" in arrays else None
    if training_types is not None and len(training_types) != len(prior_types):
        raise InputError(f"{path}: training_types and prior_types must have one row for each user")
    item_ids = tuple(map(str, arrays["item_ids"].ravel())) if "item_ids" in arrays else None
    return Model(archetypes, prior_types, table("holdout_types", items), training_types, item_ids)
