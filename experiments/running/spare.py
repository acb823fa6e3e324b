"""A worker for the calls to a user's mechanism that assembling a market makes."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import cloudpickle
import ray
from ray.exceptions import RayError

from rlamech.experiments.running.actors import Failed, WorkerActor
from rlamech.experiments.running.pickled import Packer
from rlamech.experiments.running.pool import ATTEMPTS, cannot_start, kept_dying


@dataclass(frozen=True)
class _Errand:
    work: Callable[[], Any]

    def run(self, simulation: None) -> bytes:
        """As bytes, since the result outlives the cluster and its object store."""
        return cloudpickle.dumps(self.work())


class SpareWorker:
    """It reserves no CPU, since a sweep needs it while the worker groups hold them all."""

    def __init__(self) -> None:
        self._actor: Any = None

    def run(self, work: Callable[[], Any]) -> Any:
        errand = Packer().pack(_Errand(work))
        for _ in range(ATTEMPTS):
            self._actor = self._actor or _started()
            try:
                result = ray.get(self._actor.run.remote(errand))
            except RayError:
                self.close()
                continue
            if isinstance(result, Failed):
                raise result.error
            return pickle.loads(result)
        raise kept_dying("building the market")

    def close(self) -> None:
        if self._actor is not None:
            with suppress(RayError):
                ray.kill(self._actor)
        self._actor = None


def _started() -> Any:
    actor = WorkerActor.options(num_cpus=0).remote()  # type: ignore[attr-defined]
    try:
        ray.get(actor.load.remote(Packer().pack(None), []))
    except RayError as error:
        raise cannot_start(error) from None
    return actor
