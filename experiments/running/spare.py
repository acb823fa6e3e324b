"""A worker for the calls to a user's mechanism that assembling a market makes."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import cloudpickle
import ray
from ray.exceptions import RayError

from rlamech.experiments.running.actors import Failed
from rlamech.experiments.running.pickled import Packer
from rlamech.experiments.running.pool import (
    ATTEMPTS,
    STARTING_SECONDS,
    cannot_start,
    kept_dying,
    needs,
    new_worker,
    no_room,
)
from rlamech.experiments.running.work import Placement


@dataclass(frozen=True)
class _Errand:
    work: Callable[[], Any]

    def run(self, simulation: None) -> bytes:
        """As bytes, since the result outlives the cluster and its object store."""
        return cloudpickle.dumps(self.work())


class SpareWorker:
    """It reserves no CPU, since a sweep needs it while the workers hold them all."""

    def __init__(self, placement: Placement) -> None:
        self._needs, self._patience = needs(placement) | {"CPU": 0.0}, placement.patience
        self._actor: Any = None

    def run(self, work: Callable[[], Any]) -> Any:
        errand = Packer().pack(_Errand(work))
        for _ in range(ATTEMPTS):
            self._actor = self._actor or self._started()
            try:
                result = ray.get(self._actor.run.remote(errand))
            except RayError as error:
                self.close()
                death = error
                continue
            if isinstance(result, Failed):
                raise result.error
            return pickle.loads(result)
        raise kept_dying("building the market", death)

    def close(self) -> None:
        if self._actor is not None:
            with suppress(RayError):
                ray.kill(self._actor)
        self._actor = None

    def _started(self) -> Any:
        self._actor = actor = new_worker(self._needs)
        if not ray.wait([actor.node.remote()], timeout=self._patience + STARTING_SECONDS)[0]:
            raise no_room(self._needs, self._patience)
        try:
            ray.get(actor.load.remote(Packer().pack(None), [], 0))
        except RayError as error:
            raise cannot_start(error) from None
        return actor
