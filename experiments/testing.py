"""A check for users' own test suites."""

from pathlib import Path
from typing import Any, Literal

from rlamech.core.errors import InputError
from rlamech.experiments.auditing.driver import audit
from rlamech.experiments.auditing.result import AuditResult
from rlamech.scenario.description import Scenario


def assert_regret_at_most(
    scenario: Scenario | str | Path,
    limit: float,
    *,
    statistic: Literal["mean", "max"] = "mean",
    prove: bool = False,
    **options: Any,
) -> AuditResult:
    """Audit `scenario`, and fail if regret is shown to be above `limit`.

    A pass then means only that no such lie was found. With `prove`, it passes only on an upper
    bound of at most `limit`. Other keywords go to `audit`.
    """
    __tracebackhide__ = True
    if statistic not in ("mean", "max") or not limit >= 0:
        raise InputError(
            f"needs a limit of 0 or more on 'mean' or 'max', not {limit!r} on {statistic!r}"
        )
    result = audit(scenario, **options)
    regret = result.mean_regret if statistic == "mean" else result.max_regret
    if regret.lower > limit:
        problem = f"is at least {regret.lower:.4g}, above the limit of {limit:g}"
    elif prove and (regret.upper is None or regret.upper > limit):
        problem = f"is not proved to be at most {limit:g}"
    else:
        return result
    raise AssertionError(f"{statistic} regret {problem}\n\n{result.summary()}")
