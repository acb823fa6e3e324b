"""`verify`: does each claim of the paper hold, in settings where it says something?"""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from rlamech.core.randomness import require_seed
from rlamech.experiments.claims import theorems
from rlamech.experiments.claims.claim import Claim
from rlamech.experiments.claims.recovery import max_norm_claims, recovery_claims, rescaling_claims
from rlamech.experiments.claims.reductions import reduction_claims, rounded_distance_claims
from rlamech.experiments.claims.result import VerifyResult
from rlamech.experiments.terminal import Progress, as_progress, no_progress
from rlamech.io.storage import require_writable

EXPERIMENTS: dict[str, Callable[[int], Iterable[Claim]]] = {
    "The recovery theorem": recovery_claims,
    "The rescaling of sampled rows": rescaling_claims,
    "The bound for p = inf": max_norm_claims,
    "The total-variation lemma": rounded_distance_claims,
    "The three reductions": reduction_claims,
    "The main theorem, exactly": theorems.exact_main_claims,
    "The main theorem, audited": theorems.audited_main_claims,
    "The combined theorem, p = 1": partial(theorems.combined_claims, norm=1),
    "The combined theorem, p = 2": partial(theorems.combined_claims, norm=2),
    "The combined theorem, p = 3": partial(theorems.combined_claims, norm=3),
    "The combined theorem, at real size": theorems.real_size_claims,
}


def verify(
    seed: int = 0, *, plots: str | Path | None = None, progress: Progress | bool = no_progress
) -> VerifyResult:
    """Test each claim of the paper on the library's own code, in this process.

    Args:
        seed: it settles every number.
        plots: a folder in which to draw recovery.png and robustness.png.
        progress: True prints each stage. A function is called with the stage and the share done.

    Returns:
        It has `passed`, `summary`, `to_dict`, `to_frame` and `plot`.

    Examples:
        >>> verify().passed
        True
    """
    progress = as_progress(progress)
    seed = require_seed(seed)
    if plots is not None:
        require_writable(Path(plots) / "recovery.png")
    claims: list[Claim] = []
    stages = len(EXPERIMENTS) + (plots is not None)
    with threadpool_limits(1):
        for done, (stage, experiment) in enumerate(EXPERIMENTS.items()):
            progress(stage, done / stages)
            claims += experiment(seed)
        if plots is not None:
            from rlamech.experiments.claims.plots import draw_plots

            progress("Drawing the plots", len(EXPERIMENTS) / stages)
            draw_plots(Path(plots), seed)
    return VerifyResult(seed, claims)
