"""The tables of a scenario, and the keys that each accepts. docs/scenarios.md describes them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    model_validator,
)
from pydantic import TypeAdapter as Adapter

from rlamech.core.arrays import finite_array
from rlamech.core.errors import suggest
from rlamech.core.limits import MAX_BIDDERS, MAX_ITEMS, MAX_QUERIES, MAX_RANK
from rlamech.io.model import Model
from rlamech.io.tables import TableOptions

IN_MEMORY = "<in memory>"  # stands in stored results for an object that has no file


def _plain(value: Any) -> Any:
    """NumPy values and paths as the Python values that a file would give."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value


def _numbers(value: Any) -> Any:
    """A number, or a list with one for each item or coordinate."""
    value = _plain(value)
    entries = value if isinstance(value, list | tuple) else [value]
    if any(isinstance(entry, bool | str) for entry in entries):
        raise ValueError(f"must be a number or a list of numbers, not {value!r}")
    checked = finite_array(entries, "the value", 1).tolist()
    return checked if entries is value else checked[0]


def _matrix(value: Any) -> Any:
    """Rows of numbers, the name of a table file, or a table with `file` and options to read it."""
    if isinstance(value, str | Path):
        return str(value)
    if not isinstance(value, Mapping):
        return finite_array(value, "the table", 2)
    options = {option.name for option in fields(TableOptions)}
    for key in value.keys() - {"file", *options}:
        raise ValueError(f"unknown key {key!r}. {suggest(key, {'file', *options})}")
    if not isinstance(value.get("file"), str | Path):
        raise ValueError("needs the key 'file', with the name of a table file")
    table_options(value)
    return {key: _plain(part) for key, part in value.items()}


def table_options(source: Mapping[str, Any]) -> TableOptions:
    try:
        return Adapter(TableOptions).validate_python(
            {k: source[k] for k in source.keys() - {"file"}}
        )
    except ValidationError as error:
        fault = error.errors()[0]
        raise ValueError(" ".join([*map(str, fault["loc"][:1]), fault["msg"]])) from None


def _model_file(value: Any) -> Any:
    if not isinstance(value, str | Path | Model):
        raise ValueError(f"must be the name of a model file, not {value!r}")
    return _plain(value)


def _function(value: Any) -> Any:
    if not (callable(value) or (isinstance(value, str) and ":" in value)):
        raise ValueError(f"must look like 'file.py:name' or 'package.module:name', not {value!r}")
    return value


def function_name(function: str | Callable[..., Any]) -> str:
    if isinstance(function, str):
        return function
    return f"{function.__module__}:{getattr(function, '__qualname__', type(function).__name__)}"


def _norm(value: Any) -> Any:
    value = _plain(value)
    if value in ("inf", math.inf):
        return math.inf
    if type(value) not in (int, float) or not value >= 1 or value != int(value):
        raise ValueError(f"must be a whole number of at least 1, or inf, not {value!r}")
    return int(value)


Plain = BeforeValidator(_plain)
Count = Annotated[int, Field(strict=True, ge=1), Plain]
Whole = Annotated[int, Field(strict=True, ge=0), Plain]
Amount = Annotated[float, Field(strict=True, ge=0, allow_inf_nan=False), Plain]
Share = Annotated[Amount, Field(le=1)]
Flag = Annotated[bool, Field(strict=True), Plain]
Numbers = Annotated[Any, BeforeValidator(_numbers)]
Matrix = Annotated[Any, BeforeValidator(_matrix), PlainSerializer(_plain)]
_SpelledInfinity = PlainSerializer(lambda number: "inf" if number == math.inf else number)


class Section(BaseModel):
    """A table that refuses unknown keys, and keys that its `kind` would ignore."""

    model_config = ConfigDict(frozen=True, extra="forbid")
    # For each kind: the keys that it needs, and the others that it takes.
    KINDS: ClassVar[Mapping[str, tuple[str, str]]] = {}

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        for key in table:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {suggest(str(key), cls.model_fields)}")
        table = {key: value for key, value in table.items() if value is not None}
        kind = table.get("kind")
        if cls.KINDS and kind is not None:
            if not isinstance(kind, str) or kind not in cls.KINDS:
                raise ValueError(f"unknown kind {kind!r}. {suggest(str(kind), cls.KINDS)}")
            needs, takes = (keys.split() for keys in cls.KINDS[kind])
            for key in set(needs) - table.keys():
                raise ValueError(f"kind {kind!r} needs the key {key!r}")
            for key in table.keys() - {"kind", *needs, *takes}:
                raise ValueError(f"the key {key!r} does not apply to kind {kind!r}")
        return table

    def signature(self) -> str:
        """Equal for tables that say the same."""
        models = [id(value) for value in vars(self).values() if isinstance(value, Model)]
        return repr((self.model_dump(), models))

    def _refuse(self, keys: str, reason: str) -> None:
        for key in keys.split():
            if key in self.model_fields_set:
                raise ValueError(f"the key {key!r} {reason}")

    def _need_one(self, keys: str) -> None:
        if len(self.model_fields_set & set(keys.split())) != 1:
            raise ValueError(f"needs exactly one of the keys {', '.join(keys.split())}")


class ValuationSection(Section):
    KINDS: ClassVar = {
        "additive": ("", ""),
        "unit_demand": ("", ""),
        "constrained_additive": ("", "capacity sets"),
        "bundles": ("", ""),
    }
    kind: str
    capacity: Count | None = None
    sets: Annotated[list[list[Whole]], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "constrained_additive":
            self._need_one("capacity sets")
        return self


class ModelSection(Section):
    file: Annotated[
        Any,
        BeforeValidator(_model_file),
        PlainSerializer(lambda file: IN_MEMORY if isinstance(file, Model) else file),
    ] = None
    archetypes: Matrix = None
    family: str | None = None
    rank: Annotated[Count, Field(le=MAX_RANK)] = 4
    seed: Whole = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._need_one("file archetypes family")
        if self.family is None:
            self._refuse("rank seed", "goes with 'family'")
        return self


class PriorSection(Section):
    KINDS: ClassVar = {
        "uniform": ("", "low high reduce"),
        "product": ("marginals", "reduce"),
        "discrete": ("types", "probabilities reduce"),
        "empirical": ("types", "reduce"),
    }
    kind: str | None = None
    low: Numbers = 0.0
    high: Numbers = 1.0
    marginals: Annotated[list[dict[str, Any]], Field(min_length=1)] = []
    types: Matrix = None
    probabilities: Numbers = None
    reduce: Annotated[Count, Field(le=10_000)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind is None:
            self._refuse("low high marginals types probabilities", "needs a 'kind'")
        return self


class TypesSection(Section):
    error: Amount = 0.0
    outliers: Share = 0.0
    table: Matrix = None
    probabilities: Numbers = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.table is None:
            self._refuse("probabilities", "goes with 'table'")
        else:
            self._refuse("error outliers", "does not go with 'table'")
        return self


class BidsSection(Section):
    low: Numbers = None
    high: Numbers = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("needs the key 'low' or 'high'")
        return self


class ProtocolSection(Section):
    norm: Annotated[float, BeforeValidator(_norm), _SpelledInfinity] = 2
    queries: Annotated[Whole, Field(le=MAX_QUERIES)] | None = None
    sampling: Literal["lewis", "leverage", "uniform", "volume", "design"] = "lewis"
    repeats: Count | None = None
    failure: Annotated[Share, Field(gt=0, lt=1)] = 0.05
    recovery: Literal["posterior", "box", "least_squares"] = "posterior"
    noise: Amount = 0.0
    price_rounds: Annotated[Whole, Field(le=50)] = 0
    answer_max: Annotated[Amount, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if math.isinf(self.norm):
            self._refuse("sampling repeats failure", "does not apply to norm = inf")
        elif self.sampling in ("leverage", "volume", "design") and self.norm != 2:
            raise ValueError(f"sampling = {self.sampling!r} needs norm = 2")
        if self.sampling != "design":
            self._refuse("recovery", "needs sampling = 'design'")
        elif self.queries is None:
            raise ValueError("sampling = 'design' needs the key 'queries'")
        else:
            self._refuse("repeats failure", "does not apply to sampling = 'design'")
        return self


class MechanismSection(Section):
    KINDS: ClassVar = {
        "second_price": ("", "reserve"),
        "first_price": ("", "reserve"),
        "third_price": ("", "reserve"),
        "all_pay": ("", ""),
        "grand_bundle": ("", "reserve"),
        "posted_prices": ("prices", ""),
        "menu": ("lotteries prices", ""),
        "gsp": ("", "reserve"),
        "vcg": ("", "lots"),
        "myerson": ("", ""),
        "optimal_bic": ("", ""),
        "optimal_dsic": ("", ""),
    }
    kind: str | None = None
    reserve: Numbers = 0.0
    prices: Numbers = None
    lotteries: Matrix = None
    lots: Count | None = None
    python: Annotated[Any, BeforeValidator(_function), PlainSerializer(function_name)] = None
    symmetric: Flag = False
    lipschitz: Amount | None = None
    payments: Numbers = None
    probe_beyond: Flag = True
    timeout: Annotated[Amount, Field(gt=0, le=1e6)] = 60.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._need_one("kind python")
        if self.python is not None:
            self._refuse("reserve prices lotteries lots", "does not apply to your own mechanism")
        ends = self.payments
        if ends is not None and (np.shape(ends) != (2,) or ends[0] > ends[1]):
            raise ValueError(f"payments must be [lowest, highest], not {ends}")
        return self


class RobustifySection(Section):
    constants: Literal["paper", "calibrated", "given"] = "given"
    delta: Amount = 0.0
    radius: Annotated[
        float,
        Field(strict=True, ge=0),
        BeforeValidator(lambda radius: math.inf if radius == "inf" else _plain(radius)),
        _SpelledInfinity,
    ] = math.inf
    discount: Amount = 0.0
    cushion: Amount = 0.0
    ir_violation: Annotated[Share, Field(lt=1)] = 0.01
    mapping: Literal["nearest", "best_report", "none"] = "nearest"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.constants == "given" and not (self.given or "cushion" in self.model_fields_set):
            raise ValueError(
                "needs constants = 'paper' or 'calibrated', or delta, radius, discount, cushion"
            )
        if self.constants == "paper":
            self._refuse("delta radius discount cushion", "does not go with constants = 'paper'")
        if self.constants == "given":
            self._refuse("ir_violation", "needs constants = 'calibrated'")
        if self.mapping == "none":
            self._refuse("delta radius", "does not go with mapping = 'none'")
            if self.constants == "paper":
                raise ValueError("constants = 'paper' does not go with mapping = 'none'")
        if self.mapping == "best_report":
            self._refuse("radius cushion", "does not go with mapping = 'best_report'")
        if 0 < self.delta < 1e-12:
            raise ValueError("delta must be at least 1e-12, or 0 for no grid")
        return self

    @property
    def given(self) -> dict[str, float]:
        return {
            k: getattr(self, k) for k in self.model_fields_set & {"delta", "radius", "discount"}
        }


SCENARIO_FORMAT = 1
PER_BIDDER = ("model", "prior", "types", "bids")
_Listed = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


class ScenarioKeys(Section):
    format: Count = SCENARIO_FORMAT
    name: str | None = None
    bidders: Annotated[Count, Field(le=MAX_BIDDERS)]
    items: Annotated[Count, Field(le=MAX_ITEMS)] | None = None
    valuation: Annotated[
        ValuationSection,
        BeforeValidator(lambda value: {"kind": value} if isinstance(value, str) else value),
    ] = ValuationSection(kind="additive")
    decline: Flag = False
    model: Annotated[tuple[ModelSection, ...], _Listed] = ()
    prior: Annotated[tuple[PriorSection, ...], _Listed] = ()
    types: Annotated[tuple[TypesSection, ...], _Listed] = ()
    bids: Annotated[tuple[BidsSection, ...], _Listed] = ()
    protocol: ProtocolSection | None = None
    mechanism: MechanismSection
    robustify: RobustifySection | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in PER_BIDDER:
            count = len(getattr(self, key))
            if count not in (0, 1, self.bidders):
                raise ValueError(
                    f"there are {count} [[{key}]] tables for {self.bidders} bidders; give one "
                    "for all, or one for each"
                )
        if self.protocol is not None and not self.model:
            raise ValueError("[protocol] needs archetypes: add a [model] table")
        return self
