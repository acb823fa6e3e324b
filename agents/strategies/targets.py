"""Sets of reports that a mechanism treats specially, and the lie of moving into the nearest."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from rlamech.agents.strategies.menus import Menu
from rlamech.core.arrays import Floats, Ints
from rlamech.core.box import Box
from rlamech.core.seat import Situation


class Target(ABC):
    @abstractmethod
    def nearest(self, reports: Floats, accepted: Box) -> Floats:
        """For each report, the nearest one in the set: itself, if it is there already."""


@dataclass(frozen=True, eq=False)
class CountTarget(Target):
    """At least `count` of the coordinates `axes` lie in their windows. If all must, it is a box."""

    axes: Ints
    low: Floats
    high: Floats
    count: int

    def nearest(self, reports: Floats, accepted: Box) -> Floats:
        own, moved = reports[:, self.axes], reports.copy()
        inside = np.clip(own, self.low, self.high)
        ranks = np.abs(inside - own).argsort(axis=1).argsort(axis=1)
        moved[:, self.axes] = np.where(ranks < self.count, inside, own)
        return moved


@dataclass(frozen=True, eq=False)
class SumTarget(Target):
    """A weighted sum of the coordinates is at least `least`."""

    weights: Floats
    least: float

    def nearest(self, reports: Floats, accepted: Box) -> Floats:
        """All coordinates move along the weights, until they reach the end of their range."""
        moved, ends = reports, np.where(self.weights > 0, accepted.high, accepted.low)
        for _ in range(np.count_nonzero(self.weights)):
            short = np.maximum(self.least - moved @ self.weights, 0.0)
            if short.max(initial=0.0) <= 1e-12 * abs(self.least):
                break
            free = self.weights * (moved != ends)
            steps = short / np.maximum(free @ self.weights, 1e-300) * free.any(axis=1)
            moved = accepted.clip(moved + steps[:, None] * free)
        return moved


@dataclass(frozen=True, eq=False)
class Detour:
    """Moving into `target` pays if the sum of each |change|^`power` is below `reach`."""

    target: Target
    power: int
    reach: float
    prize: float  # what a type just outside it gains

    def best(self, reports: Floats, accepted: Box) -> tuple[Floats, Floats]:
        lies = self.target.nearest(reports, accepted)
        lengths = (np.abs(lies - reports) ** self.power).sum(axis=1)
        return lies, self.prize * (1 - lengths / self.reach) * (lengths > 0)


@dataclass(frozen=True, eq=False)
class Detours(Menu):
    """She takes each detour that pays, in turn. Each starts from where the last one led."""

    detours: list[Detour]
    margin: float = 0.0

    def best(self, situation: Situation) -> tuple[Floats, Floats]:
        lies, total = situation.report, np.zeros(len(situation.types))
        for detour in self.detours:
            moved, gains = detour.best(lies, situation.seat.accepted_reports)
            lies, total = np.where(gains[:, None] > 0, moved, lies), total + np.maximum(gains, 0)
        return lies, total
