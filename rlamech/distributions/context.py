"""A context: facts about one auction that no bidder can misreport, such as a query's click rates.

It is drawn as the types of a single bidder would be, so it gets the same survey and checks.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import model_validator

from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.errors import InputError
from rlamech.core.joint import JointDistribution
from rlamech.distributions.custom import CustomDraw
from rlamech.distributions.keys import probabilities
from rlamech.io.keys import Flag, Function, Matrix, Numbers, Section, Timeout
from rlamech.io.sources import Sources
from rlamech.io.usercode.calling import RUN_APART


@dataclass(frozen=True, eq=False)
class ContextTable(JointDistribution):
    rows: Floats
    chances: Floats | None

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.rows[rng.choice(len(self.rows), count, p=self.chances), None]

    def ranges(self, seat: int) -> Box:
        return Box(self.rows.min(axis=0), self.rows.max(axis=0))


class CustomContext(CustomDraw):
    def parts(self, rng: np.random.Generator, contexts: Floats) -> list[Floats]:
        count = len(contexts)
        with self.function.timed(count):
            returned = self.function(rng, count)
        rows = self.function.as_array(returned, "contexts", "(count, c)", (count, self.rank))
        if not np.isfinite(rows).all():
            raise InputError(f"{self.function.label} returned a context that is not finite")
        return [rows[:, None]]


class ContextKeys(Section):
    """Facts about an auction that no one can misreport. Under `[repeat]` each round has its own."""

    python: Function = None  #: `draw(rng, count)`, which returns (count, c).
    table: Matrix = None  #: In its place, rows to draw from.
    probabilities: Numbers = None  #: Of those rows; by default equal.
    public: Flag = True  #: Whether bidders see it before they bid.
    timeout: Timeout = 60.0  #: Seconds for one call.

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._need_one("python table")
        if self.python is None:
            self._refuse("timeout", "goes with 'python'")
        else:
            self._refuse("probabilities", "goes with 'table'")
        return self

    def build(self, sources: Sources) -> JointDistribution:
        if self.python is None:
            rows = sources.matrix(self.table, "context.table")
            return ContextTable(rows, probabilities(self.probabilities, len(rows), "context"))
        function = sources.guarded(self.python, "context", "draw", self.timeout)
        function.require_arguments("rng", "count")
        draw = CustomContext(function, 1)
        return replace(draw, **RUN_APART.get()(draw.after_survey))
