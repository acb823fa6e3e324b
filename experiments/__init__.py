"""The drivers, such as audit, simulate and sweep. See docs/reference/python.md."""

from typing import TYPE_CHECKING

from rlamech.core.lazy import lazy_names

if TYPE_CHECKING:
    from rlamech.experiments.auditing.audit import audit
    from rlamech.experiments.claims.driver import verify
    from rlamech.experiments.comparing.driver import compare
    from rlamech.experiments.data import RatingsOptions, fit
    from rlamech.experiments.equilibrium import self_play
    from rlamech.experiments.evaluating import evaluate
    from rlamech.experiments.overviewing.driver import overview
    from rlamech.experiments.replaying import replay
    from rlamech.experiments.results.result import AuditResult, load_result
    from rlamech.experiments.running.connection import embedded_ray
    from rlamech.experiments.simulating.driver import simulate
    from rlamech.experiments.sweeping.driver import sweep
    from rlamech.experiments.testing import assert_regret_at_most
    from rlamech.experiments.training import train
    from rlamech.experiments.tuning.driver import tune

_HOMES = {
    "AuditResult": "results.result",
    "RatingsOptions": "data",
    "assert_regret_at_most": "testing",
    "audit": "auditing.audit",
    "compare": "comparing.driver",
    "embedded_ray": "running.connection",
    "evaluate": "evaluating",
    "fit": "data",
    "load_result": "results.result",
    "overview": "overviewing.driver",
    "replay": "replaying",
    "self_play": "equilibrium",
    "simulate": "simulating.driver",
    "sweep": "sweeping.driver",
    "train": "training",
    "tune": "tuning.driver",
    "verify": "claims.driver",
}
__all__ = [
    "AuditResult",
    "RatingsOptions",
    "assert_regret_at_most",
    "audit",
    "compare",
    "embedded_ray",
    "evaluate",
    "fit",
    "load_result",
    "overview",
    "replay",
    "self_play",
    "simulate",
    "sweep",
    "train",
    "tune",
    "verify",
]
if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_names(
        __name__, {name: f"experiments.{home}" for name, home in _HOMES.items()}
    )
