"""The schema of a result, so that a damaged one is refused before it can be misread.

docs/results.md says what each key means. Keys that are not listed here are no fault, and a key
with a default is one that older results lack.
"""

from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from rlamech.core.errors import InputError, key_path
from rlamech.deviations.threat import Threat

Number = Annotated[float, Field(gt=-1e300, lt=1e300, allow_inf_nan=False)]
Whole = Annotated[int, Field(gt=-(10**300), lt=10**300)]
_EXPECTED = {"int_type": "a whole number", "bool_type": "true or false", "string_type": "text"}
_EXPECTED |= {"list_type": "a list", "dict_type": "a table", "model_type": "a table"}


class _Table(BaseModel):
    model_config = ConfigDict(strict=True, defer_build=True)


class _Interval(_Table):
    estimate: Number
    lower: Number
    upper: Number | None


class _Rationality(_Table):
    violation_rate: Number
    worst: Number


class _Balance(_Table):
    deficit_rate: Number
    worst: Number


class _Play(_Table):
    revenue: _Interval
    welfare: _Interval
    ir: _Rationality
    efficiency: _Interval | None = None
    budget_balance: _Balance | None = None


class _StoredStrategy(_Table):
    name: str = Field(alias="class")
    fields: dict[str, Any]


class _SeatsStrategy(_Table):
    seats: list[Whole]
    strategy: _StoredStrategy


class _Strategies(_Table):
    plays: list[_SeatsStrategy]

    @model_validator(mode="before")
    @classmethod
    def _allow_unstored(cls, table: Any) -> Any:
        return {"plays": []} if isinstance(table, dict) and "unstored" in table else table


class _Scenario(_Table):
    mechanism: dict[str, Any]

    @model_validator(mode="before")
    @classmethod
    def _refuse_null(cls, table: Any) -> Any:
        if _has_null(table):
            raise ValueError("must hold no null")
        return table


class _Market(_Table):
    bidders: Whole
    items: Whole
    largest_value: Number
    constants: dict[str, Number | None] | None


class _SeatRegret(_Table):
    mean: _Interval
    max: _Interval
    bidder: Whole
    measured_in_seat: Whole


class _RingRegret(_Table):
    mean: _Interval
    max: _Interval
    members: list[Whole]


class _RegretPoint(_Table):
    mu: Number
    eta: Number


class _Regret(_Table):
    mean: _Interval
    max: _Interval
    found: bool
    suspected: bool = False
    notion: str = "interim"
    coalition: Whole = 1
    identities: Whole = 1
    by_ring: list[_RingRegret] = []
    curve: list[_RegretPoint]
    by_bidder: Annotated[list[_SeatRegret], Field(min_length=1)]
    assumptions: list[str]

    @model_validator(mode="after")
    def _check(self) -> Self:
        try:
            Threat(self.notion, self.coalition, self.identities)  # type: ignore[arg-type]
        except InputError as error:
            raise ValueError(f"is wrong: {error}") from None
        return self


class _Scope(_Table):
    independent_unit: str
    covered: list[str]
    trusted: list[str]
    remarks: list[str] = []
    doubts: list[str] = []
    assumed: dict[str, str] = {}


class _NewUsers(_Table):
    users: Whole
    revenue: _Interval
    revenue_share: _Interval | None
    efficiency: _Interval | None = None
    ir_violation_rate: _Interval
    mean_regret: _Interval


class _Theory(_Table):
    zeta: Number
    eta: Number
    mu: Number
    discount: Number
    delta: Number
    radius: Number
    revenue_loss: Number
    vacuous: bool
    constants_used: bool
    reasons: list[str]
    assumptions: list[str]


class _LearningPoint(_Table):
    auctions: Whole
    gain: Number


class _Learner(_LearningPoint):
    bidder: Whole
    party: list[Whole] | None = None
    name: str
    chosen: bool
    curve: list[_LearningPoint]


class _Region(_Table):
    low: list[Number]
    high: list[Number]
    chance: Annotated[Number, Field(gt=1e-6)]
    scales: list[Number]
    shifts: list[Number]


class _Outcome(_Table):
    truthful_payment: Number
    truthful_utility: Number
    payment: Number
    utility: Number


class _Profile(_Table):
    codes: list[list[Number]]
    questions: list[list[Whole]]
    answers: list[list[Number] | None] = []
    outcome: _Outcome | None


class _Loser(_Table):
    bidder: Whole
    gain: Number


class _Witness(_Table):
    bidder: Whole
    party: list[Whole] | None = None
    places: list[Whole] | None = None
    profile: _Profile | None = None
    kind: str
    text: str
    gain: Number
    gain_lower: Number
    questions: list[Whole] | None
    answers: list[Number]
    truthful_answers: list[Number]
    region: _Region | None = None
    losers: list[_Loser] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        lists = (
            self.answers,
            self.truthful_answers,
            self.questions or self.answers,
            self.places or self.answers,
        )
        if len(set(map(len, lists))) > 1:
            raise ValueError("has lists of answers and questions that differ in length")
        return self


class _Result(_Play):
    seed: Whole
    budget: Whole
    queries: Whole
    auctions: Whole
    confidence: Number
    scenario: _Scenario
    scenario_folder: str | None
    files: dict[str, str]
    strategies: _Strategies | None
    versions: dict[str, str]
    market: _Market
    regret: _Regret
    scope: _Scope = Field(None)  # type: ignore[assignment]
    full_information_revenue: _Interval | None
    strategic_play: _Play | None
    new_users: _NewUsers | None
    theory: _Theory | None
    theory_note: str | None
    warnings: list[str]
    learners: Annotated[list[_Learner], Field(min_length=1)]
    witnesses: list[_Witness]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.regret.suspected and "scope" not in self.model_fields_set:
            raise ValueError("scope is missing")
        for index, witness in enumerate(self.witnesses):
            behind = witness.party or [witness.bidder]
            sizes = self.regret.coalition, self.regret.coalition * self.regret.identities
            if (len(set(behind)), len(behind)) != sizes or not set(witness.places or ()) <= set(
                range(sizes[1])
            ):
                raise ValueError(f"witnesses[{index}] is not of the party that was audited")
        return self


def result_fault(figures: dict[str, Any]) -> str | None:
    """The first thing that is wrong with a result, and where."""
    try:
        _Result.model_validate(figures)
    except ValidationError as error:
        fault = error.errors()[0]
        place, kind = key_path(fault["loc"]), fault["type"]
        if kind == "value_error":
            return f"{place} {fault['ctx']['error']}".strip()
        cause = f"must be {_EXPECTED.get(kind, 'a finite number')}, not {fault['input']!r:.40}"
        return f"{place} " + {"missing": "is missing", "too_short": "must not be empty"}.get(
            kind, cause
        )
    return None


def _has_null(value: Any) -> bool:
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return value is None or any(map(_has_null, parts))
