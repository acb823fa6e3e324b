"""From the [model], [prior], [types], [utility] and [protocol] tables to one seat."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.channel import Channel
from rlamech.core.elicitation import Elicitation
from rlamech.core.errors import InputError, suggest
from rlamech.core.joint import JointDistribution
from rlamech.core.limits import MAX_ARRAY_CELLS, MAX_BUNDLE_ITEMS, MAX_RANK, require_within
from rlamech.core.prior import Prior
from rlamech.core.randomness import spread_uniforms, stream
from rlamech.core.seat import Seat
from rlamech.core.type_distribution import TypeDistribution
from rlamech.core.utility import Utility
from rlamech.core.valuation import Valuation
from rlamech.distributions.clustering import reduced
from rlamech.distributions.finite import FinitePrior, SampleKeys
from rlamech.distributions.joint_seat import JointSeatDistribution, JointSeatPrior
from rlamech.distributions.keys import PriorKeys, probabilities
from rlamech.distributions.listed import ListedDistribution
from rlamech.distributions.modelled import ModelDistribution
from rlamech.elicitation.archetypes import FAMILIES, bundle_archetypes
from rlamech.elicitation.fixed import DirectReport, FreeBids
from rlamech.elicitation.sampled import require_independent
from rlamech.io.model import Model
from rlamech.io.sources import Sources
from rlamech.io.usercode.calling import RUN_APART
from rlamech.scenario.build_protocol import allowed_answers, build_protocol, contested_protocol
from rlamech.scenario.from_log import LoggedPrior, prior_from_log
from rlamech.scenario.sections import ModelSection, ScenarioKeys, TypesSection
from rlamech.scenario.strategies import UserStrategy
from rlamech.scenario.type_model import TypeModel
from rlamech.utilities.keys import UtilityKeys
from rlamech.utilities.quasilinear import MayDecline
from rlamech.utilities.valuations import Unpriced

_MAX_DIRECT_ENTRIES = 4_096  # of a type that is reported whole


def validation_fold(model: Model, fold: int, folds: int) -> Model:
    """The model with one fold of its training users held out, and no trace of its own held-out."""
    assert model.training_types is not None
    validates = np.arange(len(model.training_types)) % folds == fold
    return replace(
        model,
        prior_types=model.prior_types[~validates],
        training_types=model.training_types[~validates],
        holdout_types=model.training_types[validates],
    )


@dataclass(frozen=True)
class SeatBuilder:
    """What all seats have in common."""

    keys: ScenarioKeys
    sources: Sources
    logs: list[LoggedPrior] = field(default_factory=list)  # the priors that came from one, so far

    @property
    def is_bundles(self) -> bool:
        return self.keys.valuation.kind == "bundles"

    @property
    def has_free_types(self) -> bool:
        """Whether only the user's code reads types, so that they need not match the items."""
        are_own = all("python" in table.model_fields_set for table in self.keys.utility)
        return bool(self.keys.utility) and are_own and self.keys.valuation.kind == "additive"

    @property
    def norm(self) -> float:
        return 2 if self.keys.protocol is None else self.keys.protocol.norm

    @property
    def entries(self) -> int | None:
        """d, if the scenario states the number of items."""
        if self.is_bundles and self.keys.items is not None:
            require_within(self.keys.items, MAX_BUNDLE_ITEMS, "items, with valuation = 'bundles'")
            return 2**self.keys.items
        return self.keys.items

    def apart(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """The result of `work`, which may run the user's code."""
        if self.keys.functions:
            return RUN_APART.get()(partial(work, *arguments))
        return work(*arguments)

    def archetypes(self, section: ModelSection | None) -> tuple[Floats | None, Model | None]:
        if section is None:
            return None, None
        model = None if section.file is None else self.sources.model(section.file)
        if model is not None:
            key, archetypes = "model.file", model.archetypes
        elif section.family is not None:
            key, archetypes = "model.family", self._generate(section.family, section)
        else:
            key = "model.archetypes"
            archetypes = self.sources.matrix(section.archetypes, key)
        require_within(archetypes.shape[1], MAX_RANK, f"{key}: rank")
        if self.entries not in (None, len(archetypes)):
            raise InputError(
                f"{key}: the archetypes have {len(archetypes)} rows, but items = {self.keys.items} "
                f"calls for {self.entries}"
            )
        require_independent(archetypes, key)
        return np.array(archetypes, np.float64, order="C"), model

    def belief(
        self, archetypes: Floats | None, model: Model | None, section: PriorKeys
    ) -> Prior | JointDistribution:
        if model is not None and section.model_fields_set <= {"reduce", "attendance"}:
            return FinitePrior(model.prior_types)
        if isinstance(section, SampleKeys):
            if isinstance(read := section.read(self.sources), Prior):
                return read
            self.logs.append(prior_from_log(read, section, self.keys, self.sources))
            return self.logs[-1].belief
        rank = self.entries if archetypes is None else archetypes.shape[1]
        require_within(rank or 1, _MAX_DIRECT_ENTRIES, "entries of a type with no [model]")
        if self.has_free_types and archetypes is None and section.kind is not None:
            with suppress(InputError):  # if the table has another size, that stands
                return section.build(self.keys.bidders, rank, self.sources)
            rank = None
        return section.build(self.keys.bidders, rank, self.sources)

    def type_model(
        self,
        archetypes: Floats | None,
        model: Model | None,
        prior: Prior,
        reduce: int | None,
        types: TypesSection | None,
    ) -> TypeModel:
        rank = self.entries if archetypes is None else archetypes.shape[1]
        found = len(prior.box.low)
        if rank not in (None, found) and not (self.has_free_types and archetypes is None):
            raise InputError(
                f"prior: its types have {found} coordinates, but the archetypes or items call "
                f"for {rank}"
            )
        prior.require_consistent()
        summary = reduced(prior, reduce)
        distribution = (
            JointSeatDistribution(archetypes, prior)
            if isinstance(prior, JointSeatPrior)
            else self._distribution(archetypes, model, summary, types)
        )
        return TypeModel(archetypes, model, summary, types, distribution)

    def valuation(self, type_model: TypeModel) -> Valuation:
        keys, entries = self.keys, len(type_model.distribution.bounds.low)
        # Built-in mechanisms count further units as further items.
        has_copies = keys.mechanism.kind is None and 1 < keys.supply < math.inf
        copies = keys.supply if has_copies else 1.0
        valuation = keys.valuation.build(entries, copies)
        if self.has_free_types and keys.items not in (None, entries):
            valuation = Unpriced(keys.items or 1, copies)
        require_within(keys.bidders * valuation.items, MAX_ARRAY_CELLS // 10, "bidders times items")
        return valuation

    def utility(self, section: UtilityKeys, valuation: Valuation, type_model: TypeModel) -> Utility:
        distribution = type_model.distribution
        count = min(max(2**18 // len(distribution.bounds.low), 2), 512)
        examples = distribution.sample_values(stream(0, "utility"), count)
        utility = section.build(valuation, examples, self.sources)
        if not self.keys.decline:
            return utility
        if distribution.has_signals or not utility.is_value_less_price:
            raise InputError(
                "decline needs buyers with private values, whose utility is value less price"
            )
        return MayDecline(valuation)

    def seat(self, type_model: TypeModel, reports: Box, utility: Utility) -> Seat:
        """`reports` are the bids that the mechanism accepts from her."""
        archetypes = type_model.archetypes
        prior = type_model.prior
        distribution = type_model.distribution
        own = prior.usual.with_origin()
        if archetypes is None or self.keys.protocol is None:
            direct = DirectReport(len(reports.low))
            return Seat(
                archetypes, distribution, direct, Channel(reports), reports, own, utility, prior
            )

        allowed, own_answers = (
            allowed_answers(self.keys.protocol, type_model, box) for box in (reports, own)
        )
        channel = Channel(allowed, self.keys.protocol.noise, self.keys.protocol.price_rounds)
        try:
            protocol = self._protocol(type_model, reports, channel)
        except InputError as error:
            raise InputError(f"protocol: {error}") from None
        if not self.keys.is_adaptive:
            return Seat(
                archetypes, distribution, protocol, channel, reports, own_answers, utility, prior
            )
        # The mechanism is given her estimated values, and knows nothing of archetypes.
        typical = prior.sample(spread_uniforms(stream(0, "typical"), 1_024, prior.uniform_count))
        values, ones = FinitePrior(typical @ archetypes.T), np.ones(len(archetypes))
        bids = Box(allowed.low * ones, allowed.high * ones)
        return Seat(None, distribution, protocol, channel, bids, allowed, utility, values)

    def free_seat(self, type_model: TypeModel, bids: Box, utility: Utility, truthful: Any) -> Seat:
        """Return a seat whose bids are no types. `truthful` is the play that the rules intend."""
        distribution, size = type_model.distribution, len(bids.low)
        entries, rule = len(distribution.bounds.low), self.keys.mechanism
        require_within(entries, _MAX_DIRECT_ENTRIES, "entries of a type, with [bids] of its own")
        if truthful is None and size != entries:
            raise InputError(
                f"bids.size is {size}, and a bidder has {entries} values. So give bids.truthful, "
                "a function from her values to the bid that the rules intend."
            )
        is_latent = type_model.archetypes is not None and not rule.takes_item_bids
        if rule.kind is not None and (size != entries or is_latent):
            raise InputError(f"bids: {rule.kind} takes a bidder's type as her bid, and no other")
        intended = truthful and UserStrategy.of(truthful, self.sources, "bids.truthful")
        parts = FreeBids(size), Channel(bids), bids, bids, utility, type_model.prior, intended
        return Seat(None, distribution, *parts)

    def refitted(self, seat: Seat, model: Model) -> Elicitation:
        """The seat's protocol, had it been designed on the training users of `model`."""
        if self.keys.protocol is None or self.keys.protocol.sampling not in ("design", "adaptive"):
            return seat.protocol
        type_model = TypeModel(model.archetypes, model, seat.prior, None, seat.distribution)
        return self._protocol(type_model, seat.accepted_reports, seat.channel)

    def _protocol(self, type_model: TypeModel, reports: Box, channel: Channel) -> Elicitation:
        assert self.keys.protocol is not None
        if not self.keys.is_adaptive:
            return build_protocol(
                self.keys.protocol, type_model, reports, channel, self.keys.bidders
            )
        if type_model.distribution.joint is not None:
            raise InputError("sampling = 'adaptive' needs independent types")
        items = len(type_model.distribution.bounds.low)
        require_within(items, _MAX_DIRECT_ENTRIES, "items, with sampling = 'adaptive'")
        rule = self.keys.mechanism  # a user's function does not tell its reserves
        reserves = np.zeros(items) if rule.kind is None else rule.amounts("reserve", items)
        return contested_protocol(self.keys.protocol, type_model, channel, reserves)

    def _generate(self, family: str, section: ModelSection) -> Floats:
        if family not in (*FAMILIES, "bundles"):
            hint = suggest(family, [*FAMILIES, "bundles"])
            raise InputError(f"model.family: unknown family {family!r}. {hint}")
        if self.keys.items is None or self.entries is None:
            raise InputError("model.family needs the key 'items', at the top of the scenario")
        if self.is_bundles != (family == "bundles"):
            raise InputError("model.family = 'bundles' and valuation = 'bundles' go together")
        if section.rank > self.entries:
            raise InputError(
                f"model.rank, {section.rank}, is above the {self.entries} rows of a type"
            )
        require_within(self.entries * section.rank, MAX_ARRAY_CELLS, "numbers in the archetypes")
        generate = bundle_archetypes if self.is_bundles else FAMILIES[family]
        return generate(self.keys.items, section.rank, stream(section.seed, "archetypes"))

    def _distribution(
        self,
        archetypes: Floats | None,
        model: Model | None,
        prior: Prior,
        types: TypesSection | None,
    ) -> TypeDistribution:
        if types is None and model is not None:
            held_out = ListedDistribution(archetypes, model.holdout_types)
            held_out.is_held_out = True
            return held_out
        types = types or TypesSection()
        if types.table is None:
            return ModelDistribution(archetypes, prior, types.error, types.outliers, self.norm)
        table = self.sources.matrix(types.table, "types.table")
        entries = len(prior.box.low if archetypes is None else archetypes)
        if table.shape[1] != entries:
            raise InputError(f"types.table: a row has {table.shape[1]} entries, not {entries}")
        chances = probabilities(types.probabilities, len(table), "types")
        return ListedDistribution(archetypes, table, chances)
