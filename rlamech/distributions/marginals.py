"""One coordinate's distribution, from scipy.stats.

A draw is the quantile of a uniform number. An unbounded distribution is cut off where the chance
of going further is so small that no run would ever see it.
"""

import copyreg
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, logit

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError, suggest
from rlamech.io.keys import IN_MEMORY, is_distribution, plain

TAIL_CHANCE = 1e-12
USUAL_TAIL_CHANCE = 1e-3  # beyond this, a type is too rare to be searched as the worst one
_MOST_INTEGERS, _NEAR_END = 2**22, 1_000


class Marginal:
    def __init__(self, frozen: Any) -> None:
        """`frozen` is a scipy.stats distribution with its parameters."""
        if not hasattr(frozen, "ppf"):
            frozen = _Classic(frozen)
        self.is_integer = hasattr(frozen, "pmf")
        self.cdf, self.ppf = frozen.cdf, frozen.ppf
        support = np.array(frozen.support(), dtype=float)
        is_end = np.isfinite(support)
        self.is_bounded = bool(is_end.all())
        self.has_variance = self.is_bounded or bool(np.isfinite(frozen.var()))
        if self.is_integer and not self.is_bounded:
            lowest = frozen.ppf(TAIL_CHANCE)
            is_end[0] &= lowest - support[0] < _NEAR_END  # or else it is cut off on that side too
            table = _IntegerTable(frozen, support[0] if is_end[0] else lowest)
            self.cdf, self.ppf = table.cdf, table.ppf
        elif not self.is_integer and _solves_for_quantiles(frozen):
            self.ppf = _interpolated_quantiles(frozen) or frozen.ppf
        self.ends, self.usual_ends = (
            np.where(is_end, support, self.ppf(np.array([chance, 1 - chance])))
            for chance in (TAIL_CHANCE, USUAL_TAIL_CHANCE)
        )


class _Classic:
    """One of SciPy's newer distributions, such as `Normal` or `Mixture`, under the older names."""

    def __init__(self, variable: Any) -> None:
        self.variable = variable
        self.cdf, self.ppf, self.sf = variable.cdf, variable.icdf, variable.ccdf
        self.support, self.var, self.median = variable.support, variable.variance, variable.median
        middle = variable.median()
        if np.isinf(variable.pdf(middle)) and self.cdf(middle + 0.5) == self.cdf(middle):
            self.pmf = variable.pmf
        else:
            self.pdf = variable.pdf


class _IntegerTable:
    """SciPy finds these quantiles one at a time, and may run out of memory in a long tail."""

    def __init__(self, frozen: Any, lowest: float) -> None:
        self.lowest, size = lowest, 256
        while frozen.sf(lowest + size - 1) > TAIL_CHANCE and size < _MOST_INTEGERS:
            size *= 4
        if frozen.sf(lowest + size - 1) > 1_000 * TAIL_CHANCE:
            raise InputError(
                f"its tail runs past {size:,} whole numbers. Use a continuous distribution, such "
                "as pareto, or draw from it with prior.python."
            )
        sums = np.cumsum(frozen.pmf(lowest + np.arange(size)))
        self.sums = np.append(0.0, sums / sums[-1])

    def cdf(self, points: Floats) -> Floats:
        return self.sums.take(np.floor(points - self.lowest + 1).astype(np.int64), mode="clip")

    def ppf(self, chances: Floats) -> Floats:
        return self.lowest + np.searchsorted(self.sums[1:], chances)


def _solves_for_quantiles(frozen: Any) -> bool:
    """Whether SciPy has no formula, and so solves cdf(x) = q, at a millisecond for each q."""
    if isinstance(frozen, _Classic):
        try:
            frozen.ppf(0.3, method="formula")
        except (NotImplementedError, TypeError):
            return True
        return hasattr(frozen.variable, "components")
    calls: list[object] = []
    cdf = frozen.dist.cdf

    def counted(*arguments: Any, **keywords: Any) -> Any:
        calls.append(arguments)
        return cdf(*arguments, **keywords)

    frozen.dist.cdf = counted  # a frozen distribution has a copy of its family to itself
    try:
        frozen.ppf(0.3)
    finally:
        del frozen.dist.cdf
    return bool(calls)


def _interpolated_quantiles(frozen: Any) -> Callable[[Floats], Floats] | None:
    """Return a quantile function good to about 1e-7, or None if the density is too irregular."""
    from scipy.interpolate import PchipInterpolator
    from scipy.stats.sampling import NumericalInversePolynomial, UNURANError

    try:
        with warnings.catch_warnings(action="ignore"):
            inverse = NumericalInversePolynomial(frozen, center=frozen.median(), u_resolution=1e-12)
    except UNURANError:
        return None
    logits = np.linspace(logit(TAIL_CHANCE), -logit(TAIL_CHANCE), 8_193)
    return partial(_quantiles, PchipInterpolator(logits, inverse.ppf(expit(logits))))


def _quantiles(by_logit: Callable[[Floats], Floats], chances: Floats) -> Floats:
    return by_logit(logit(np.clip(chances, TAIL_CHANCE, 1 - TAIL_CHANCE)))


def _mend_pickling() -> None:
    """SciPy 1.17 unpickles any `Normal` as a standard one, so workers would draw other values."""
    from scipy.stats import Normal

    copyreg.pickle(Normal, lambda normal: (_blank_normal, (), vars(normal)))


def _blank_normal() -> Any:
    from scipy.stats import Normal

    _mend_pickling()  # in this process too
    return object.__new__(Normal)


def as_table(marginal: Any) -> Any:
    """Turn a frozen distribution, such as `lognorm(1)`, into the keys that a file would give."""
    if not is_distribution(marginal):
        return marginal
    from scipy import stats

    if hasattr(marginal, "icdf"):  # one of the newer kind
        _mend_pickling()
        return {"distribution": marginal}
    family = getattr(marginal, "dist", None)
    if family is None or type(family) is not type(getattr(stats, family.name, None)):
        raise ValueError(
            "must be one of the named distributions of scipy.stats, with its parameters, such as "
            "lognorm(1) or Normal(mu=5). List other values with kind = 'discrete' or 'empirical', "
            "or draw them in a function: prior=lambda rng, count: yours.rvs(size=(count, bidders, "
            "1), random_state=rng)"
        )
    names = [*(marginal.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    parameters = dict(zip(names, marginal.args, strict=False)) | marginal.kwds
    return {"distribution": marginal.dist.name} | {k: plain(v) for k, v in parameters.items()}


def spelled(table: dict[str, Any]) -> dict[str, Any]:
    """Return a marginal's table as plain data, in which an object is only described."""
    if is_distribution(given := table.get("distribution")):
        return {"distribution": f"{IN_MEMORY} {' '.join(str(given).split())}"}
    return table


def read_marginal(table: dict[str, Any], key: str) -> Marginal:
    given: Any = table.get("distribution")
    name = " ".join(str(given).split())
    if name.startswith(IN_MEMORY):
        raise InputError(f"{key}: {name} was an object in Python. Pass it again, as `scenario=`.")
    if not is_distribution(given):
        given = _named(table, key)
    elif np.shape(given.support()) != (2,) or np.isnan(given.support()).any():
        raise InputError(f"{key}: {name} must have one valid number for each parameter")
    try:
        with np.errstate(all="ignore"):
            built = Marginal(given)
    except (ValueError, RuntimeError) as error:
        raise InputError(f"{key}: cannot draw from {name}: {error}") from None
    if not (np.abs(built.ends) < 1e100).all():
        raise InputError(f"{key}: the tail of {name} is too long to compute with: {built.ends}")
    return built


def _named(table: dict[str, Any], key: str) -> Any:
    from scipy import stats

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
    return marginal
