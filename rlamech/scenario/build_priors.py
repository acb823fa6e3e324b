"""From a [prior] table to a prior."""

from typing import Any

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.errors import InputError, suggest
from rlamech.core.limits import require_within
from rlamech.core.prior import Prior
from rlamech.core.randomness import spread_uniforms, stream
from rlamech.distributions.clustering import reduce_types
from rlamech.distributions.finite import FinitePrior
from rlamech.distributions.product import ProductPrior
from rlamech.distributions.uniform import UniformPrior
from rlamech.io.model import Model
from rlamech.scenario.sections import PriorSection
from rlamech.scenario.sources import Sources

_SAMPLE = 2**14  # draws that stand for a continuous prior
_MAX_REDUCTION = 2_000_000_000


def build_prior(
    section: PriorSection, rank: int | None, model: Model | None, sources: Sources
) -> Prior:
    """`rank` is the number of coordinates, if the rest of the scenario has settled it."""
    prior: Prior
    if section.kind is None:
        if model is None:
            raise InputError("the key 'prior.kind' is missing, and no model file gives a prior")
        prior = FinitePrior(model.prior_types)
    elif section.kind == "uniform":
        rank = rank or max(np.size(section.low), np.size(section.high))
        box = Box(
            one_each(section.low, rank, "prior.low"), one_each(section.high, rank, "prior.high")
        )
        if (box.width < 0).any():
            raise InputError(f"prior.low, {section.low}, is above prior.high, {section.high}")
        prior = UniformPrior(box)
    elif section.kind == "product":
        marginals = [_marginal(table, place) for place, table in enumerate(section.marginals)]
        prior = ProductPrior(marginals * (rank or 1) if len(marginals) == 1 else marginals)
    else:
        types = sources.matrix(section.types, "prior.types")
        prior = FinitePrior(types, probabilities(section.probabilities, len(types), "prior"))
    if rank not in (None, len(prior.box.low)):
        raise InputError(
            f"prior: its types have {len(prior.box.low)} coordinates, but the "
            f"archetypes or items call for {rank}"
        )
    if section.reduce is None:
        return prior
    points = len(prior.finite.support) if prior.finite else _SAMPLE
    work = points * len(prior.box.low) * min(section.reduce, points)
    require_within(work, _MAX_REDUCTION, "prior.reduce: points times coordinates times types")
    return FinitePrior(*reduce_types(*stand_ins(prior), section.reduce, stream(0, "reduce")))


def stand_ins(prior: Prior) -> tuple[Floats, Floats]:
    """Points and weights that represent a prior."""
    if prior.finite:
        return prior.finite.support, prior.finite.probabilities
    uniforms = spread_uniforms(stream(0, "stand-ins"), _SAMPLE, prior.uniforms)
    return prior.sample(uniforms), np.full(_SAMPLE, 1 / _SAMPLE)


def one_each(numbers: float | list[float], count: int, key: str) -> Floats:
    if isinstance(numbers, list) and len(numbers) != count:
        raise InputError(f"{key}: needs one number, or a list of {count}, not of {len(numbers)}")
    return np.full(count, numbers, dtype=np.float64)


def probabilities(numbers: float | list[float] | None, count: int, table: str) -> Floats | None:
    if numbers is None:
        return None
    key = f"{table}.probabilities"
    chances = one_each(numbers, count, key)
    if chances.min() < 0:
        raise InputError(f"{key}[{chances.argmin()}] is negative: {chances.min()}")
    if abs(chances.sum() - 1) > 1e-6:
        raise InputError(f"{key} sum to {chances.sum():.7g}, not 1")
    return chances / chances.sum()


def _marginal(table: dict[str, Any], place: int) -> Any:
    from scipy import stats

    key = f"prior.marginals[{place}]"
    families = {
        name: family
        for name, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous | stats.rv_discrete)
    }
    if "distribution" not in table:
        raise InputError(f"{key}: needs the key 'distribution', with a name from scipy.stats")
    name = str(table["distribution"])
    if name not in families:
        raise InputError(
            f"{key}: scipy.stats has no distribution {name!r}. {suggest(name, families)}"
        )
    parameters = {label: value for label, value in table.items() if label != "distribution"}
    is_integer = isinstance(families[name], stats.rv_discrete)
    try:
        marginal = families[name](**parameters)
        low, high = map(float, marginal.support())
    except (TypeError, ValueError):
        labels = [families[name].shapes, "loc" if is_integer else "loc, scale"]
        raise InputError(
            f"{key}: {name} takes the numbers {', '.join(filter(None, labels))}"
        ) from None
    if np.isnan([low, high]).any() or (is_integer and np.isfinite(low) and low != int(low)):
        raise InputError(f"{key}: {parameters} are not valid parameters of {name}")
    if not np.isfinite([low, high]).all():
        raise InputError(
            f"{key}: {name} ranges from {low} to {high}, and a prior must be bounded. "
            "Try truncnorm, truncexpon or beta."
        )
    return marginal
