"""From a name such as "q:rate=0.1", or a user's class, to a learner for one seat."""

import copy
import math
import tomllib
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError

from rlamech.agents.online.feedback import Feedback, OnlineLearner, Shows
from rlamech.agents.online.gradient import GradientLearner
from rlamech.agents.online.tabular import ExponentialWeights, QLearner, Table
from rlamech.core.arrays import Bools, Floats
from rlamech.core.errors import InputError, suggest
from rlamech.core.limits import MAX_ARRAY_CELLS, require_within
from rlamech.core.seat import Situation, Strategy
from rlamech.deviations.side import Side
from rlamech.io.keys import Amount, Count, Positive, Section, Share, function_name, plain
from rlamech.io.sources import Sources
from rlamech.io.usercode.calling import GuardedFunction, unbound
from rlamech.io.usercode.function import UserFunction
from rlamech.scenario.description import explain
from rlamech.scenario.strategies import UserStrategy


def _grid(value: Any) -> Any:
    value = plain(value)
    is_listed = isinstance(value, list | tuple) and all(type(b) in (int, float) for b in value)
    if (
        not (type(value) is int or is_listed)
        or not 2 <= (len(value) if is_listed else value) <= 999
    ):
        raise ValueError(f"must be a number of bids from 2 to 999, or a list, not {value!r:.60}")
    return value


class LearnerKeys(Section):
    name: ClassVar[str]
    needs_bids: ClassVar[bool] = False

    @abstractmethod
    def start(self, side: Side, runs: int, shows: Shows) -> OnlineLearner: ...

    @property
    def described(self) -> dict[str, Any]:
        return {"name": self.name, "parameters": self.model_dump()}


class TableKeys(LearnerKeys):
    grid: Annotated[Any, BeforeValidator(_grid)] = 41
    cells: Count = 10

    def table(self, side: Side, runs: int, shows: Shows) -> tuple[Table, Bools, Floats]:
        """Return it, what each action reveals, and scores of 0."""
        table = Table.of(side, self.cells, self.grid)
        shape = (runs, len(table.edges) + 1, len(table.levels))
        require_within(math.prod(shape), MAX_ARRAY_CELLS, "numbers in the tables of a learner")
        return table, table.revealed(side, shows), np.zeros(shape)


class QKeys(TableKeys):
    name = "q"

    rate: Annotated[Share, Field(gt=0)] = 0.05
    discount: Annotated[Share, Field(lt=1)] = 0.0
    initial: Annotated[float, Field(strict=True, allow_inf_nan=False)] | None = None
    explore: Share = 0.1
    decay: Amount = 0.00005

    def start(self, side: Side, runs: int, shows: Shows) -> OnlineLearner:
        table, revealed, scores = self.table(side, runs, shows)
        most = side.market.utility_span(side.market.largest_value) / (1 - self.discount)
        scores += most if self.initial is None else self.initial
        return QLearner(table, revealed, scores, self.rate, self.discount, self.explore, self.decay)


class Exp3Keys(TableKeys):
    name = "exp3"

    def start(self, side: Side, runs: int, shows: Shows) -> OnlineLearner:
        table, revealed, scores = self.table(side, runs, shows)
        return ExponentialWeights(table, revealed, scores, *np.zeros((3, *scores.shape[:2])))


class HedgeKeys(Exp3Keys):
    name, needs_bids = "hedge", True

    cells: Count = 20


class GradientKeys(LearnerKeys):
    name = "gradient"

    rate: Positive = 0.01
    noise: Positive = 0.1

    def start(self, side: Side, runs: int, shows: Shows) -> OnlineLearner:
        return GradientLearner.of(side, runs, self.rate, self.noise, shows == "bids")


KINDS = {keys.name: keys for keys in (QKeys, Exp3Keys, HedgeKeys, GradientKeys)}


@dataclass(frozen=True, eq=False)
class OwnLearner:
    """A user's class, and once it has been started, its object."""

    function: GuardedFunction
    parameters: Mapping[str, Any]
    alternatives: Floats | None = None

    needs_bids = False

    @property
    def described(self) -> dict[str, Any]:
        parameters = {key: repr(value) for key, value in self.parameters.items()}
        return {"name": self.function.label.removeprefix("the learner "), "parameters": parameters}

    def start(self, side: Side, runs: int, shows: Shows) -> OnlineLearner:
        made = self.function(runs, **self.parameters)
        if not all(callable(getattr(made, name, None)) for name in ("answers", "learn")):
            raise InputError(
                f"{self.function.label} needs the methods answers(situation) and learn(feedback)"
            )
        return replace(self, function=self._guarding(made))

    def answers(self, situation: Situation) -> Floats:
        said = self._call("answers", replace(situation, answers=situation.answers.copy()))
        said = self.function.as_array(said, "answers", "(runs, answers)", situation.answers.shape)
        if not np.isfinite(said).all():
            raise InputError(f"{self.function.label} returned an answer that is not finite")
        return said

    def learn(self, feedback: Feedback) -> None:
        """She gets copies, which she may change: some arrays are her rivals' too."""
        arrays: dict[str, Any] = {
            key: own for key, own in vars(feedback).items() if isinstance(own, np.ndarray)
        }
        self._call("learn", replace(feedback, **copy.deepcopy(arrays)))

    def strategy(self, run: int) -> Strategy | None:
        if not hasattr(self.function.code.function, "strategy"):
            return None
        play = self._call("strategy", run)
        if not (callable(play) or hasattr(play, "answers")):
            raise InputError(f"the method strategy of {self.function.label} returned no strategy")
        return replace(UserStrategy.of(play), function=self._guarding(play))

    def _call(self, method: str, argument: Any) -> Any:
        return self.function.run(lambda: getattr(self.function.code.function, method)(argument))

    def _guarding(self, made: Any) -> GuardedFunction:
        return replace(self.function, code=UserFunction(made, self.function.code.modules))


Kind = LearnerKeys | OwnLearner


def learner_kind(given: Any, parameters: Mapping[str, Any]) -> Kind:
    """`given` is a class, or "NAME" or "file.py:Class", and then perhaps ":key=value,..."."""
    if isinstance(given, str):
        given, inline = _split(given)
        parameters = {**inline, **parameters}
        if ":" not in given:
            return _built_in(given, parameters)
    elif not callable(given):
        raise InputError(
            f"a learner must be a name or a class, not {given!r:.60}. Each batch of runs makes an "
            "object of its own."
        )
    code = Sources(Path.cwd()).function(given, "the learner")
    function = GuardedFunction(code, f"the learner {function_name(given)}")
    if fault := unbound(code.function, ["runs"], parameters, True):
        raise InputError(f"{function.label} must take the number of runs, and its keys: {fault}")
    return OwnLearner(function, parameters)


def _split(text: str) -> tuple[str, dict[str, Any]]:
    name, _, listed = text.rpartition(":")
    if "=" not in listed or not name:
        return text, {}
    try:
        return name, tomllib.loads(f"keys = {{{listed}}}")["keys"]
    except ValueError:
        raise InputError(
            f"the learner {text}: write its keys as in TOML, such as q:rate=0.1,grid=[0.2,0.4]"
        ) from None


def _built_in(name: str, parameters: Mapping[str, Any]) -> LearnerKeys:
    if name not in KINDS:
        hint = "Name the class too." if name.endswith(".py") else suggest(name, KINDS)
        raise InputError(f"unknown learner {name!r}. {hint}")
    try:
        return KINDS[name].model_validate(parameters)
    except ValidationError as error:
        raise InputError(f"the learner {name}: {explain(error, parameters)}") from None
