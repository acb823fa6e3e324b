"""How a verdict stands against a limit on regret. The command line and `assert_regret_at_most`
both go by this."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rlamech.experiments.results.figures import Figures


@dataclass(frozen=True)
class Standing:
    text: str  # it completes "The limit ..."
    passes: bool
    is_exceeded: bool = False


def standing(figures: "Figures", limit: float, statistic: str, prove: bool) -> Standing:
    """A sound verdict passes unless it proves more than `limit`. With `prove`, it passes only on
    an upper bound within the limit."""
    from rlamech.experiments.results.summary import spelled  # which is slow to import

    regret, doubts = getattr(figures.regret, statistic), figures.doubts
    if regret.lower > limit:
        return Standing(f"is exceeded: it is at least {spelled(regret)[1]}", False, True)
    if doubts:
        return Standing(f"cannot be judged, since {doubts[0]}", False)
    if regret.upper is not None and regret.upper <= limit:
        return Standing(f"is met: it is at most {spelled(regret)[2]}", True)
    if not prove:
        return Standing("is not proved to be exceeded, nor to be met", True)
    bound = "there is no upper bound"
    if regret.upper is not None:
        bound = f"the upper bound is {spelled(regret)[2]}"
    return Standing(f"is not proved to be met: {bound}", False)
