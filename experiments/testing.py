"""A check for users' own test suites."""

from pathlib import Path
from typing import Any, Literal

from rlamech.core.errors import InputError
from rlamech.experiments.auditing.audit import audit
from rlamech.experiments.results.limit import standing
from rlamech.experiments.results.result import AuditResult
from rlamech.scenario.description import Scenario


def assert_regret_at_most(
    scenario: Scenario | str | Path,
    limit: float,
    *,
    statistic: Literal["mean", "max"] = "mean",
    prove: bool = False,
    **options: Any,
) -> AuditResult:
    """Audit a scenario in your own tests, and fail if regret is shown to be above a limit.

    It also fails on a verdict that is not sound, as when the mechanism remembers earlier calls.

    Args:
        scenario: a Scenario, a file, or a built-in name.
        limit: the most that a lie may gain.
        statistic: "mean" over her types, or "max" for the type who gains most.
        prove: pass only on an upper bound within the limit. Otherwise a pass means only that no
            such lie was found.
        **options: as for `audit`.

    Examples:
        >>> result = assert_regret_at_most("second_price", 0.001, budget=50_000)
        >>> assert_regret_at_most("first_price", 0.001, budget=50_000)
        Traceback (most recent call last):
        AssertionError: mean regret is at least ...
    """
    __tracebackhide__ = True
    if statistic not in ("mean", "max") or not limit >= 0:
        raise InputError(
            f"needs a limit of 0 or more on 'mean' or 'max', not {limit!r} on {statistic!r}"
        )
    result = audit(scenario, **options)
    found = standing(result.figures, limit, statistic, prove)
    if found.passes:
        return result
    if found.is_exceeded:
        lower = getattr(result.figures.regret, statistic).lower
        problem = f"is at least {lower:.4g}, above the limit of {limit:g}"
    else:
        problem = f"is not proved to be at most {limit:g}. The limit {found.text}."
    raise AssertionError(f"{statistic} regret {problem}\n\n{result.summary()}")
