"""The figures of an audit, as the audit builds them and as result.json holds them.

Each class is one table of that file, with its keys in order. The manual's reference is made from
the docstrings and the `#:` comments.

A field with a default is one that results of an earlier release lack. `parse` checks stored data
against these types, so that a damaged result is refused before it can be misread.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any, TypeVar

from pydantic import (
    BeforeValidator,
    Field,
    GetPydanticSchema,
    StrictBool,
    TypeAdapter,
    ValidationError,
    WrapValidator,
)

from rlamech.core.errors import InputError, key_path
from rlamech.deviations.party import Party, Threat

RESULT_FORMAT = 1
INTERIM_SEATS = 16  # the most in which interim IR is tested
T = TypeVar("T")
_EXPECTED = {"int_type": "a whole number", "bool_type": "true or false", "string_type": "text"}
_EXPECTED |= {"list_type": "a list", "dict_type": "a table", "dataclass_type": "a table"}


def _unconverted(value: Any, check: Callable[[Any], Any]) -> Any:
    """Check a number and return it as it came, so that an int stays an int."""
    check(value)
    return value


Finite = Annotated[float, Field(strict=True, gt=-1e300, lt=1e300, allow_inf_nan=False)]
Number = Annotated[Finite, WrapValidator(_unconverted)]
Whole = Annotated[int, Field(strict=True, gt=-(10**300), lt=10**300)]
UNWRITTEN_IF_EMPTY = Field(exclude_if=lambda value: not value)
UNWRITTEN_IF_NONE = Field(exclude_if=lambda value: value is None)


@dataclass(frozen=True)
class Interval:
    estimate: Number
    lower: Number
    upper: Number | None  #: Null where nothing bounds it from above.


@dataclass(frozen=True)
class InterimLoss:
    bidder: Whole
    low: Number
    high: Number
    loss: Number


@dataclass(frozen=True)
class Rationality:
    """Ex-post individual rationality."""

    violation_rate: Number  #: The share of bidders who would rather have stayed out.
    worst: Number  #: The lowest utility seen, or 0.


@dataclass(frozen=True)
class BudgetBalance:
    deficit_rate: Number  #: The share of auctions with negative revenue.
    worst: Number  #: The lowest revenue seen, or 0.


@dataclass(frozen=True)
class Measured:
    """A mean over fresh draws, for which nothing is proved."""

    estimate: Number
    standard_error: Number
    draws: Whole


@dataclass(frozen=True)
class Play:
    """What the auction gives under truthful play, or under the given strategies."""

    revenue: Interval
    welfare: Interval
    ir: Rationality
    efficiency: Interval | None = None
    budget_balance: BudgetBalance | None = None
    misfit: Annotated[Measured | None, UNWRITTEN_IF_EMPTY] = None  # of answers to the prior
    interim_ir: Annotated[list[InterimLoss] | None, UNWRITTEN_IF_NONE] = None


@dataclass(frozen=True)
class StoredStrategy:
    name: Annotated[str, Field(alias="class")]
    fields: dict[str, Any]


@dataclass(frozen=True)
class SeatsStrategy:
    seats: list[Whole]
    strategy: StoredStrategy


@dataclass(frozen=True)
class StoredStrategies:
    """Each distinct strategy once; or else the name of one that cannot be stored."""

    plays: Annotated[list[SeatsStrategy], UNWRITTEN_IF_EMPTY]
    unstored: Annotated[str | None, UNWRITTEN_IF_EMPTY] = None


@dataclass(frozen=True)
class MarketFigures:
    bidders: Whole
    items: Whole
    entries: Whole
    rank: Whole
    largest_value: Number
    #: Those of `[robustify]`; a null radius is unlimited.
    constants: dict[str, Number | None] | None


@dataclass(frozen=True)
class SeatRegret:
    """In a ring, a seat has the figures of the worst ring that it could join."""

    bidder: Whole
    mean: Interval
    max: Interval
    learner: str | None
    measured_in_seat: Whole  #: Seats that are alike share one.


@dataclass(frozen=True)
class RingRegret:
    members: list[Whole]
    mean: Interval
    max: Interval
    learner: str | None


@dataclass(frozen=True)
class RegretPoint:
    """Types are ranked and scored on separate draws."""

    mu: Number
    eta: Number


@dataclass(frozen=True)
class Response:
    """Some types of one or two numbers, if independent, with their best reports and gains."""

    types: Annotated[list[Annotated[list[Number], Field(min_length=1)]], Field(min_length=1)]
    reports: list[list[Number]]
    gains: list[Number]

    def __post_init__(self) -> None:
        widths = {len(row) for row in self.types + self.reports}
        if len(widths) > 1 or not len(self.types) == len(self.reports) == len(self.gains):
            raise ValueError("has lists that differ in length")


@dataclass(frozen=True)
class ContextGain:
    context: str
    share: Number
    gain: Interval  # of the lie behind mean regret


@dataclass(frozen=True, kw_only=True)
class RegretFigures:
    notion: str = "interim"
    coalition: Whole = 1
    identities: Whole = 1
    mean: Interval
    max: Interval
    found: StrictBool  #: Whether some lower bound is above 0.
    suspected: StrictBool = False  #: Whether a gain is well beyond noise, and yet not proved.
    #: If a lie pays: what the bidder behind mean regret earns without it.
    usual_utility: Annotated[Number | None, UNWRITTEN_IF_NONE] = None
    #: A share `mu` of types, from 1% up, gains more than `eta`. It has no confidence bound, and
    #: is empty without a proved mean gain and independent types.
    curve: list[RegretPoint]
    response: Annotated[Response | None, UNWRITTEN_IF_EMPTY] = None
    by_bidder: Annotated[list[SeatRegret], Field(min_length=1)]
    by_ring: list[RingRegret] = field(default_factory=list)
    by_context: Annotated[list[ContextGain], UNWRITTEN_IF_EMPTY] = field(default_factory=list)
    #: What inferring her rivals adds to the best other lie.
    inferred: Annotated[Measured | None, UNWRITTEN_IF_EMPTY] = None
    #: The mean gain against strangers like the listed rivals.
    strangers: Annotated[Measured | None, UNWRITTEN_IF_EMPTY] = None
    upper_method: str | None  #: How the upper bound was found.
    assumptions: list[str]


@dataclass(frozen=True)
class BidRange:
    bidders: list[Whole]
    low: list[Number]
    high: list[Number]
    distinct: Whole | None  #: The number of bids, if all act as one of finitely many.


@dataclass(frozen=True)
class Declaration:
    key: str
    value: Any
    text: str


@dataclass(frozen=True)
class Resolution:
    """Where auctions are slow: how small a gain the draws could have proved."""

    draws: Whole
    least_provable: Number
    standard_error: Number | None


@dataclass(frozen=True)
class Scope:
    """What the verdict covers."""

    notion: str
    liar_knows: list[str]
    bids: list[BidRange]
    bids_stated: StrictBool
    max_over: str  #: `types`, `usual types`, `regions` or `profiles`.
    independent_unit: str  #: `auction`, `call`, `place` or `none`.
    declarations: list[Declaration]
    seats_guessed_alike: list[list[Whole]]
    unseen_tail_chance: Number | None  #: A large payment rarer than this could have been missed.
    resolution: Resolution | None
    covered: list[str]
    trusted: list[str]
    assumed: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)  #: On declarations that were not used.
    #: Why the verdict is not sound; empty if it is.
    doubts: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class NewUsers:
    users: Whole
    revenue: Interval
    revenue_share: Interval | None
    efficiency: Interval | None = None
    ir_violation_rate: Interval
    mean_regret: Interval


@dataclass(frozen=True)
class LogFigures:
    drawn: str  #: `whole`, `pooled` or `recovered`.
    bids: Whole
    notes: list[str]  #: What was assumed of it.


@dataclass(frozen=True)
class SettlingPoint:
    step: Whole
    revenue: Number
    efficiency: Number | None
    regret: Number


@dataclass(frozen=True)
class Start:
    name: str
    chosen: StrictBool
    curve: Annotated[list[SettlingPoint], Field(min_length=1)]


@dataclass(frozen=True)
class Equilibrium:
    """How the play that was audited was found, and what is known of it."""

    method: str
    status: str  #: `proved`, `settled` or `unsettled`.
    seat: Whole  #: The furthest from her best response.
    regret: Interval  #: Hers, in the worst type found.
    mean_upper: Number | None  #: On any bidder's mean regret.
    tolerance: Number
    error: Number  #: By which its revenue may miss that of an exact equilibrium.
    starts: list[Start]


@dataclass(frozen=True)
class Theory:
    """The paper's constants and bounds."""

    zeta: Number
    eta: Number
    mu: Number
    discount: Number
    delta: Number
    radius: Number
    error: Number
    revenue_loss: Number
    vacuous: StrictBool
    reasons: list[str]
    constants_used: StrictBool  #: False if this run used others.
    assumptions: list[str]


@dataclass(frozen=True)
class LearningPoint:
    auctions: Whole
    gain: Number


@dataclass(frozen=True, kw_only=True)
class LearnerRow:
    bidder: Whole
    party: list[Whole] | None = None
    name: str
    auctions: Whole
    gain: Number  #: Its score in the search, which errs high.
    chosen: StrictBool
    curve: list[LearningPoint]


@dataclass(frozen=True)
class WitnessRegion:
    """Her signals run from `low` to `high`. She reports `scales` times the usual, plus `shifts`."""

    low: list[Number]
    high: list[Number]
    chance: Annotated[Finite, Field(gt=1e-6)]
    scales: list[Number]
    shifts: list[Number]


@dataclass(frozen=True)
class Rival:
    bidder: Whole
    report: list[Number]


@dataclass(frozen=True)
class ProfileOutcome:
    truthful_payment: Number
    truthful_utility: Number
    payment: Number
    utility: Number


@dataclass(frozen=True, kw_only=True)
class WitnessProfile:
    """Ex post: every bidder's type, questions and report."""

    codes: list[list[Number]]
    questions: list[list[Whole]]
    answers: list[list[Number] | None] = field(default_factory=list)
    rivals: list[Rival]
    outcome: ProfileOutcome | None  #: Null if chance has a say.


@dataclass(frozen=True)
class Loser:
    bidder: Whole
    gain: Number


@dataclass(frozen=True)
class EpisodeTurn:
    place: Whole
    turn: Whole
    type: list[Number]
    context: list[Number]
    shown: list[Number]
    usual: Annotated[list[Number], Field(min_length=1)]
    bid: Annotated[list[Number], Field(min_length=1)]


@dataclass(frozen=True)
class Episode:
    gain: Number
    turns: list[EpisodeTurn]


@dataclass(frozen=True, kw_only=True)
class Witness:
    """A lie that is proved to gain, with what is needed to tell it again."""

    bidder: Whole
    kind: str  #: `worst`, `example`, or ex post `simplest`.
    text: str
    gain: Number
    gain_lower: Number
    #: The bidder behind each of the liars' seats, such as `[1, 1]` for a false name.
    party: list[Whole] | None = None
    places: list[Whole] | None = None  #: Which of those seats gave each answer.
    region: WitnessRegion | None = None
    profile: WitnessProfile | None = None
    losers: list[Loser] | None = None  #: Members of a ring who plainly lose by it.
    type: list[Number]  #: Her values, or past 4,096 entries her latent type.
    code: list[Number]  #: Names that type for `replay`.
    #: The latent type that she imitates; for a `tilt` or an `aim`, its weights.
    report: list[Number]
    truthful_report: list[Number]
    questions: list[Whole] | None  #: One draw of them.
    answers: list[Number]
    truthful_answers: list[Number]
    #: With adaptive questions, her rule for answering.
    rule: Annotated[dict[str, Any] | None, UNWRITTEN_IF_EMPTY] = None
    #: Examples of a plan.
    episodes: Annotated[list[Episode], UNWRITTEN_IF_EMPTY] = field(default_factory=list)

    def __post_init__(self) -> None:
        lengths = {len(self.answers), len(self.truthful_answers)}
        if len(lengths | {len(each) for each in (self.questions, self.places) if each}) > 1:
            raise ValueError("has lists of answers and questions that differ in length")

    @property
    def liars(self) -> Party:
        return Party(tuple(self.party or [self.bidder]))


@dataclass(frozen=True)
class _NeededKeys:
    mechanism: dict[str, Any]


def _checked_scenario(keys: Any) -> Any:
    if _has_null(keys):
        raise ValueError("must hold no null")
    _adapter(_NeededKeys).validate_python(keys)
    return keys


def _has_null(value: Any) -> bool:
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return value is None or any(map(_has_null, parts))


def _no_plays_if_unstored(table: Any) -> Any:
    return table | {"plays": []} if isinstance(table, dict) and "unstored" in table else table


@dataclass(frozen=True, kw_only=True)
class Figures:
    """All of result.json."""

    format: Whole = RESULT_FORMAT
    seed: Whole
    budget: Whole  #: The most auctions that it could simulate.
    confidence: Number
    scenario: Annotated[dict[str, Any], BeforeValidator(_checked_scenario)]  #: Its keys.
    scenario_folder: str | None
    files: dict[str, str]  #: The SHA-256 of each file that it names.
    #: Any `--play`.
    strategies: Annotated[StoredStrategies | None, BeforeValidator(_no_plays_if_unstored)]
    versions: dict[str, str]
    market: MarketFigures
    regret: RegretFigures
    # A file may lack it, but may not hold a null there.
    #: A stored result may lack it. Its bids were then clipped to each bidder's own prior.
    scope: Annotated[Scope | None, GetPydanticSchema(lambda _, schema_of: schema_of(Scope))] = None
    warnings: list[str]
    revenue: Interval  #: Under truthful play, as are welfare, IR and the other outcomes.
    welfare: Interval
    ir: Rationality
    #: Welfare as a share of the most possible; null where that is not known.
    efficiency: Interval | None = None
    budget_balance: BudgetBalance | None = None  #: Null if all bidders sell.
    #: The share of bidders whose answers about bundles do not fit the prior.
    misfit: Annotated[Measured | None, UNWRITTEN_IF_EMPTY] = None
    #: Types whose total is from `low` to `high` are proved to lose, by about `loss` on average.
    interim_ir: Annotated[list[InterimLoss] | None, UNWRITTEN_IF_NONE] = None
    #: The base mechanism alone, on true types, where it can take them.
    full_information_revenue: Interval | None
    strategic_play: Play | None  #: The same under `--play`, without an equilibrium's `error`.
    equilibrium: Annotated[Equilibrium | None, UNWRITTEN_IF_EMPTY] = None
    log: Annotated[LogFigures | None, UNWRITTEN_IF_EMPTY] = None
    new_users: NewUsers | None  #: With held-out users: intervals for others like them.
    queries: Whole  #: The most questions put to one bidder.
    auctions: Whole  #: Those simulated, without calibration or any shorter audit.
    theory: Theory | None
    theory_note: str | None  #: Why `theory` is null.
    learners: Annotated[list[LearnerRow], Field(min_length=1)]
    witnesses: list[Witness]

    def __post_init__(self) -> None:
        try:
            threat = self.threat
        except InputError as error:
            raise ValueError(f"regret is wrong: {error}") from None
        if self.regret.suspected and self.scope is None:
            raise ValueError("scope is missing")
        for index, witness in enumerate(self.witnesses):
            fits = (len(witness.liars.members), witness.liars.size) == (
                threat.coalition,
                threat.seats,
            )
            if not (fits and all(place in range(threat.seats) for place in witness.places or ())):
                raise ValueError(f"witnesses[{index}] is not of the party that was audited")

    @property
    def threat(self) -> Threat:
        return Threat(self.regret.notion, self.regret.coalition, self.regret.identities)  # type: ignore[arg-type]

    @property
    def truthful_play(self) -> Play:
        return Play(self.revenue, self.welfare, self.ir, self.efficiency, self.budget_balance)

    @property
    def doubts(self) -> list[str]:
        return self.scope.doubts if self.scope else []

    @property
    def assumed(self) -> dict[str, str]:
        return self.scope.assumed if self.scope else {}


def parse(kind: type[T], data: Any) -> T:
    """Build one of these classes from JSON data. Keys that it does not list are no fault.

    An InputError gives the first thing that is wrong, and where.
    """
    try:
        return _adapter(kind).validate_python(data)  # type: ignore[arg-type]
    except ValidationError as error:
        fault = error.errors()[0]
    if fault["type"] == "value_error":
        cause = fault["ctx"]["error"]
    elif fault["type"] == "missing":
        cause = "is missing"
    elif fault["type"] == "too_short":
        cause = "must not be empty"
    else:
        expected = _EXPECTED.get(fault["type"], "a finite number")
        cause = f"must be {expected}, not {fault['input']!r:.40}"
    raise InputError(f"{key_path(fault['loc'])} {cause}".strip())


def as_data(table: Any) -> dict[str, Any]:
    """Return an instance of one of these classes as JSON data."""
    return _adapter(table.__class__).dump_python(table, by_alias=True, warnings=False)


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
