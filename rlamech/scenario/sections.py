"""The tables of a scenario, and the keys that each accepts.

A table with a `kind` has its keys in that kind's own file, which `kinds.py` names. The manual's
reference is made from the docstrings of these classes, and the `#:` comments of their keys.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, SerializeAsAny, model_validator

from rlamech.core.limits import (
    MAX_BIDDERS,
    MAX_ITEMS,
    MAX_QUERIES,
    MAX_RANK,
    MAX_ROUNDS,
    MAX_SAMPLES,
)
from rlamech.distributions.context import ContextKeys
from rlamech.distributions.keys import PriorKeys
from rlamech.distributions.population import PopulationKeys
from rlamech.io.keys import (
    IN_MEMORY,
    NAMES_FILE,
    Amount,
    Count,
    Flag,
    Function,
    Matrix,
    Numbers,
    Section,
    Share,
    Timeout,
    Whole,
    plain,
)
from rlamech.io.model import Model
from rlamech.mechanisms.keys import MechanismKeys
from rlamech.scenario.kinds import MECHANISMS, PRIORS, UTILITIES, VALUATIONS
from rlamech.utilities.keys import UtilityKeys
from rlamech.utilities.valuations import ValuationKeys


def _model_file(value: Any) -> Any:
    if not isinstance(value, str | Path | Model):
        raise ValueError(f"must be the name of a model file, not {value!r}")
    return plain(value)


def _norm(value: Any) -> Any:
    value = plain(value)
    if value in ("inf", math.inf):
        return math.inf
    if type(value) not in (int, float) or not value >= 1 or value != int(value):
        raise ValueError(f"must be a whole number of at least 1, or inf, not {value!r}")
    return int(value)


_Unlimited = BeforeValidator(lambda number: math.inf if number == "inf" else plain(number))
_SpelledInfinity = PlainSerializer(lambda number: "inf" if number == math.inf else number)


class ModelSection(Section):
    """The archetypes A: a row for each entry of a type, and up to 256 independent columns.

    Give one of the first four keys. Without a model, bidders report their values.
    """

    #: From `rlamech fit`. It also supplies a prior, and held-out users as true types.
    file: Annotated[
        Any,
        BeforeValidator(_model_file),
        PlainSerializer(lambda file: IN_MEMORY if isinstance(file, Model) else file),
        NAMES_FILE,
    ] = None
    archetypes: Matrix = None  #: A table.
    #: `topics`, `spiked`, `nearly_dependent`, `bundles`, or Cai and Daskalakis's
    #: `diagonally_dominant`, `gaussian` and `weakly_dependent`.
    family: str | None = None
    #: Fit them to so many bidders from a population, up to 5,000.
    samples: Annotated[Count, Field(ge=2, le=MAX_SAMPLES)] | None = None
    #: With adaptive questions, the most groups of sampled bidders.
    clusters: Annotated[Count, Field(le=MAX_RANK)] = 20
    #: Of a family; or the most for a seat or cluster.
    rank: Annotated[Count, Field(le=MAX_RANK)] = 4
    seed: Whole = 0  #: Of a family or of samples.

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._need_one("file archetypes family samples")
        if self.family is None and self.samples is None:
            self._refuse("rank seed", "goes with 'family' or 'samples'")
        if self.samples is None:
            self._refuse("clusters", "goes with 'samples'")
        return self


LSVM_ERRORS = ("synergy_error", "threshold_error", "extra_items")


class TypesSection(Section):
    """The bidders' true types, if not exactly Az or a model's held-out users."""

    #: ‖t − Az‖ in the protocol's norm, spread evenly with random signs. Less where a value would
    #: fall below 0.
    error: Amount = 0.0
    #: The share of bidders whose entries are uniform, up to the model's highest.
    outliers: Share = 0.0
    table: Matrix = None  #: Listed types, in place of those two.
    probabilities: Numbers = None  #: Of its rows; by default equal.
    python: Function = None  #: For a population: another function, which draws the real bidders.
    timeout: Timeout = 60.0  #: Seconds for one call.
    synergy_error: Share = 0.0  #: For `lsvm`: the most by which her synergy is off, as a share.
    #: For `lsvm`: the same for its threshold, in licences.
    threshold_error: Annotated[Amount, Field(le=100)] = 0.0
    #: For `lsvm`: further licences that a regional bidder wants, up to 3.
    extra_items: Annotated[Whole, Field(le=3)] = 0

    @property
    def population_keys(self) -> set[str]:
        return self.model_fields_set & {"python", "timeout", *LSVM_ERRORS}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.python is not None:
            self._refuse(" ".join(LSVM_ERRORS), "does not go with 'python'")
        else:
            self._refuse("timeout", "goes with 'python'")
        if self.table is None:
            self._refuse("probabilities", "goes with 'table'")
        else:
            self._refuse("error outliers", "does not go with 'table'")
        return self


class BidsSection(Section):
    """The bids that are accepted; others are clipped. With a `[model]` they are latent reports.

    An audit warns if a best lie sits on an edge other than 0, if usual bids are clipped, or if your
    mechanism rewards a bid outside the range.
    """

    #: A number, or one for each coordinate. By default 0, or the lowest value if that is negative.
    low: Numbers = None
    high: Numbers = None  #: By default the highest value of any bidder.
    #: The numbers in a bid that is not a type. It takes no `[protocol]` or `[robustify]`.
    size: Annotated[Count, Field(le=MAX_RANK)] | None = None
    #: The play that the rules intend: a strategy from values to bids. Regret starts from it.
    truthful: Function = None

    @property
    def states_range(self) -> bool:
        return self.low is not None or self.high is not None

    @property
    def are_types(self) -> bool:
        return self.size is None and self.truthful is None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("needs the key 'low' or 'high', 'size' or 'truthful'")
        return self


def _budgets(value: Any) -> Any:
    value = plain(value)
    listed = value if isinstance(value, list | tuple) else [value]
    amounts = [math.inf if each == "inf" else plain(each) for each in listed]
    if not all(type(each) in (int, float) and each >= 0 for each in amounts):
        raise ValueError(f"must be an amount of 0 or more, or one for each bidder, not {value!r}")
    return amounts if listed is value else amounts[0]


def _spelled(amounts: Any) -> Any:
    if isinstance(amounts, list):
        return list(map(_spelled, amounts))
    return "inf" if amounts == math.inf else amounts


class RepeatSection(Section):
    """Runs a sealed auction again and again. Utility, revenue and welfare are discounted sums.

    After each round she is shown her allocation and payment; then the highest payment, then all
    bids, as `shows` allows; and last the money left of any budget.
    """

    rounds: Annotated[Count, Field(le=MAX_ROUNDS)]  #: Up to 10,000.
    #: Fresh ones are drawn for each round, and unseen until then.
    values: Literal["fresh", "fixed"] = "fresh"
    shows: Literal["outcome", "price", "bids"] = "outcome"  #: What she is told after a round.
    discount: Annotated[Share, Field(gt=0)] = 1.0  #: Round r, from 0, has the weight `discount`^r.
    #: Money for the episode, for all bidders or each. Bids are scaled down to what is left.
    #: Efficiency ignores budgets.
    budget: Annotated[Any, BeforeValidator(_budgets), PlainSerializer(_spelled)] = math.inf


class ProtocolSection(Section):
    """The questions. Without it, she reports the latent type that fits her best."""

    #: A whole p ≥ 1, or `inf` for Cai and Daskalakis's fixed questions.
    norm: Annotated[float, BeforeValidator(_norm), _SpelledInfinity] = 2
    #: Rows drawn, up to 100,000; a repeat is asked once. By default what the theorem needs.
    queries: Annotated[Whole, Field(le=MAX_QUERIES)] | None = None
    #: `leverage`, `volume` and `design` need p = 2. A design is fixed, and chosen to lower the
    #: expected error most. `adaptive` asks in rounds.
    sampling: Literal["lewis", "leverage", "uniform", "volume", "design", "adaptive"] = "lewis"
    #: For `adaptive`: by default 3, or for bundles two fifths of the queries.
    closing_rounds: Count | None = None
    #: For `adaptive`: ask in the order of the items, which then says nothing of rivals.
    sorted: Flag = False
    #: For `adaptive` about bundles: widen the model of a bidder who does not fit the prior.
    widen: Flag = True
    #: For `adaptive` about items: at t, an item's chance goes as s^(1/t), where s is the welfare
    #: that its answer is expected to add.
    choice_noise: Annotated[Amount, Field(le=1_000)] = 0.0
    #: Boosting: solve so many samples, and keep the most central solution.
    repeats: Count | None = None
    #: The chance that some bidder is not recovered, from which defaults follow.
    failure: Annotated[Share, Field(gt=0, lt=1)] = 0.05
    #: For `design`. `posterior` shrinks towards the mean; `box` keeps within the latent box.
    recovery: Literal["posterior", "box", "least_squares"] = "posterior"
    noise: Amount = 0.0  #: Each answer is misheard by a uniform amount of up to this.
    #: Find each answer by so many yes/no price queries.
    price_rounds: Annotated[Whole, Field(le=50)] = 0
    #: Higher answers are clipped. By default the most that a report or known type implies.
    answer_max: Annotated[Amount, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sampling == "adaptive":
            unused = "norm repeats failure recovery noise price_rounds"
            self._refuse(unused, "does not apply to sampling = 'adaptive'")
            if self.queries is None:
                raise ValueError("sampling = 'adaptive' needs the key 'queries'")
            return self
        self._refuse("closing_rounds sorted choice_noise widen", "needs sampling = 'adaptive'")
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


class RobustifySection(Section):
    """The paper's rounding, mapping and discount.

    Calibration simulates truthful auctions at a fixed seed. It sets the least `discount` that meets
    `ir_violation`, and a `radius` of twice the furthest report, unless you give them.
    """

    constants: Literal["paper", "calibrated", "given"] = "given"  #: Where the next three come from.
    delta: Amount = 0.0  #: The side of a grid cell. With 0, a report goes straight to the support.
    #: A bidder further than this from the support gets and pays nothing.
    radius: Annotated[float, Field(strict=True, ge=0), _Unlimited, _SpelledInfinity] = math.inf
    discount: Amount = 0.0  #: Taken off each charge, down to 0.
    #: A winner pays at most the value that her bid claims, less this. 0 sets no cap.
    cushion: Amount = 0.0
    ir_violation: Annotated[Share, Field(lt=1)] = 0.01  #: The rate to calibrate for.
    #: `best_report` is Brustle, Cai and Daskalakis's, for finite priors.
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
PER_BIDDER = ("model", "prior", "types", "bids", "utility")
_Listed = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
_Named = BeforeValidator(lambda value: {"kind": value} if isinstance(value, str) else value)
_Valuation = Annotated[SerializeAsAny[ValuationKeys], BeforeValidator(VALUATIONS.parse), _Named]
_Prior = Annotated[SerializeAsAny[PriorKeys], BeforeValidator(PRIORS.parse)]
_Utility = Annotated[SerializeAsAny[UtilityKeys], BeforeValidator(UTILITIES.parse)]
_Mechanism = Annotated[SerializeAsAny[MechanismKeys], BeforeValidator(MECHANISMS.parse)]


class ScenarioKeys(Section):
    """Only `bidders`, a prior and `[mechanism]` are needed."""

    format: Count = SCENARIO_FORMAT  #: The version of these keys.
    name: str | None = None  #: A label; by default the file's name.
    bidders: Annotated[Count, Field(le=MAX_BIDDERS)]  #: Up to 10,000.
    #: Up to a million, or 4,096 without a `[model]`; bidders × items, 10 million. By default from
    #: the model or prior, or else 1.
    items: Annotated[Count, Field(le=MAX_ITEMS)] | None = None
    #: How much there is of each item, for your own mechanism and the multi-unit ones. `inf` leaves
    #: allocations unchecked.
    supply: Annotated[float, Field(strict=True, gt=0), _Unlimited, _SpelledInfinity] = 1.0
    valuation: _Valuation = Field("additive", validate_default=True)  # type: ignore[assignment]
    #: A bidder refuses an outcome by which she would lose. She sees a lottery's odds, not its draw.
    #: It needs private values and the default utility.
    decline: Flag = False
    model: Annotated[tuple[ModelSection, ...], _Listed] = ()
    prior: Annotated[tuple[_Prior, ...], _Listed] = ()
    types: Annotated[tuple[TypesSection, ...], _Listed] = ()
    bids: Annotated[tuple[BidsSection, ...], _Listed] = ()
    utility: Annotated[tuple[_Utility, ...], _Listed] = ()
    protocol: ProtocolSection | None = None
    mechanism: _Mechanism
    robustify: RobustifySection | None = None
    repeat: RepeatSection | None = None
    context: ContextKeys | None = None

    def tables(self) -> Iterator[tuple[str, int, Section]]:
        """Each table that may name a file: its name, which of those it is, and itself."""
        for name in PER_BIDDER:
            yield from ((name, *pair) for pair in enumerate(getattr(self, name)))
        yield "mechanism", 0, self.mechanism
        if self.context is not None:
            yield "context", 0, self.context

    def file_keys_of_tables(self) -> Iterator[tuple[str, int, str, Any]]:
        """Each key that may name a file: its table, which of those, itself, and its value."""
        for name, place, table in self.tables():
            yield from ((name, place, key, getattr(table, key)) for key in table.file_keys())

    @property
    def functions(self) -> list[Any]:
        """The user's own functions, or their names."""
        return [function for *_, table in self.tables() for function in table.own_functions()]

    @property
    def has_objects(self) -> bool:
        """Whether it holds a function or a distribution that cannot be saved, and may change."""
        return any(table.objects() for *_, table in self.tables())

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
        self._check_populations()
        self._check_episodes()
        if self.is_adaptive:
            self._check_rounds()
        if self.supply != 1 and not self.mechanism.takes_supply:
            raise ValueError(f"supply does not apply to the mechanism {self.mechanism.kind!r}")
        return self

    @property
    def has_populations(self) -> bool:
        return any(isinstance(table, PopulationKeys) for table in self.prior)

    @property
    def is_adaptive(self) -> bool:
        return self.protocol is not None and self.protocol.sampling == "adaptive"

    @property
    def has_absences(self) -> bool:
        return any(table.attendance < 1 for table in self.prior)

    @property
    def has_only_sellers(self) -> bool:
        sell = [each.kind == "cost" or getattr(each, "seller", False) for each in self.utility]
        return bool(sell) and all(sell)

    def _check_episodes(self) -> None:
        given = {
            "[repeat]": self.repeat,
            "[context]": self.context,
            "attendance": self.has_absences,
        }
        name = next((name for name, is_given in given.items() if is_given), None)
        if name and (self.is_adaptive or self.has_populations):
            raise ValueError(f"{name} does not go with adaptive questions, or those about bundles")
        if self.has_absences and not self.mechanism.takes_absences:
            raise ValueError(
                f"attendance does not go with {self.mechanism.kind}, which is solved for bidders "
                "who all come. Give the prior a type of 0 in its place."
            )
        section = self.robustify
        is_tuned = section and (
            section.constants == "calibrated" or section.mapping == "best_report"
        )
        if self.context and is_tuned:
            raise ValueError(
                "[context] does not go with robustify.constants = 'calibrated' or mapping = "
                "'best_report', which are worked out for one rule"
            )
        kinds = {(table.size, table.are_types) for table in self.bids}
        if len(kinds) > 1:
            raise ValueError("bids.size and bids.truthful must be given for all bidders, or none")
        if self.bids and not self.bids[0].are_types and (self.protocol or self.robustify):
            raise ValueError(
                "bids.size and bids.truthful do not go with [protocol] or [robustify], for which a "
                "bid is a type"
            )

    def _check_populations(self) -> None:
        """Tables that go with a prior from which archetypes are fitted, or with no other."""
        kinds = "a prior of the kind 'gsvm', 'lsvm' or 'bundles'"
        own = ["model.samples" for table in self.model if table.samples]
        own += [f"types.{key}" for table in self.types for key in sorted(table.population_keys)]
        if not self.has_populations:
            if own:
                raise ValueError(f"{own[0]} needs {kinds}")
            return
        needs = {
            "such a prior for every bidder": all(isinstance(t, PopulationKeys) for t in self.prior),
            "valuation = 'bundles'": self.valuation.kind == "bundles",
            "the key 'items'": self.items is not None,
            "model.samples, the number of bidders to fit archetypes to": self.model
            and all(table.samples for table in self.model),
            "one model.rank for all bidders": len({table.rank for table in self.model}) == 1,
            "a [protocol]": self.protocol is not None,
        }
        _require(kinds, needs)
        for table in self.types:
            if others := table.model_fields_set - table.population_keys:
                raise ValueError(f"types.{min(others)} does not go with {kinds}")
        if not self.is_adaptive and any("clusters" in t.model_fields_set for t in self.model):
            raise ValueError("model.clusters needs protocol.sampling = 'adaptive'")

    def _check_rounds(self) -> None:
        """Adaptive questions are about bundles for a population, and otherwise about items."""
        adaptive = "protocol.sampling = 'adaptive'"
        if self.has_populations:
            needs = {"mechanism.kind = 'vcg'": self.mechanism.kind == "vcg"}
        else:
            needs = {
                "valuation = 'additive', or else a prior of the kind 'gsvm', 'lsvm' or 'bundles'": (
                    self.valuation.kind == "additive"
                ),
                "mechanism.kind = 'second_price' or 'first_price', or your own function with "
                "mechanism.takes = 'values'": (
                    self.mechanism.kind in ("second_price", "first_price")
                    or getattr(self.mechanism, "takes", None) == "values"
                ),
                "robustify.mapping = 'none'": not self.robustify
                or self.robustify.mapping == "none",
            }
        _require(adaptive, needs)
        given = {
            "[bids]": self.bids,
            "prior.reduce": any(table.reduce for table in self.prior),
            "[robustify]": self.has_populations and self.robustify,
            "mechanism.lipschitz": getattr(self.mechanism, "lipschitz", None) is not None,
            "mechanism.monotone": getattr(self.mechanism, "monotone", False),
        }
        if unused := [name for name, is_given in given.items() if is_given]:
            subject = "bundles" if self.has_populations else "items"
            raise ValueError(f"{unused[0]} does not go with {adaptive}, about {subject}")


def _require(who: str, needs: dict[str, Any]) -> None:
    if unmet := [need for need, is_met in needs.items() if not is_met]:
        raise ValueError(f"{who} needs {unmet[0]}")
