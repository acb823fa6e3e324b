"""The [mechanism] table that names a user's own function, class or generator."""

import inspect
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self, cast

import numpy as np
from pydantic import Field, model_validator

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.limits import MAX_ROUNDS
from rlamech.core.mechanism import Mechanism, Setting
from rlamech.io.keys import Amount, Count, Flag, Function, Numbers, Plain, Positive, Timeout, Whole
from rlamech.io.sources import Sources
from rlamech.io.usercode.calling import GuardedFunction
from rlamech.mechanisms.custom import CustomMechanism
from rlamech.mechanisms.custom_rounds import CustomRounds
from rlamech.mechanisms.keys import MechanismKeys

LEAST_BATCH = 16
_MOST_RETRIES = 100
_MOST_VALUES = 2**24  # in one call, where latent bids are turned into values
_Parameter = Annotated[bool | int | float | str | list[Any], Plain]


class CustomMechanismKeys(MechanismKeys):
    """Your own function, class or generator."""

    python: Function  #: `"file.py:name"` or `"package.module:name"`. **This runs the file.**
    #: Keyword arguments for it, which a sweep can vary.
    parameters: dict[str, _Parameter] = Field(default_factory=dict)
    #: Behind a `[model]`, `values` gives it estimated item values.
    takes: Literal["latent", "values"] = "latent"
    symmetric: Flag = False  #: Declares that it treats all seats alike.
    #: Declares the most that interim utility changes for a unit ℓ1 change in her bid.
    lipschitz: Amount | None = None
    #: Declares that on average a higher bid wins and pays no less, and that each item is sold by
    #: itself. A higher ask wins and is paid no more.
    monotone: Flag = False
    #: For false names, where `supply` is above 1: whether her j-th item is her j-th unit of one
    #: good.
    counts_units: Flag | None = None
    payments: Numbers = None  #: Declares `[lowest, highest]`, the range of any payment.
    #: Declares the most that one bidder's lie can lose against the truth, in one auction or
    #: episode.
    largest_loss: Positive | None = None
    #: `best(values)`: the most welfare of each auction, where more than supply limits it.
    most_welfare: Function = None
    #: Also try bids up to 100 times outside the range. An error there counts as a refusal.
    probe_beyond: Flag = True
    timeout: Timeout = 60.0  #: Seconds for one call.
    #: How often a call that raises is made again, with the same draws.
    retries: Annotated[Whole, Field(le=_MOST_RETRIES)] = 0
    #: What a worker needs of a cluster, such as `{GPU = 1}`.
    resources: dict[str, Positive] = Field(default_factory=dict)
    batched: Flag = True  #: With `false`, it runs one auction in each call.
    #: The most auctions in one call; at least 16.
    batch_size: Annotated[Count, Field(ge=LEAST_BATCH)] | None = None
    #: The most that a generator may take; up to 10,000.
    max_rounds: Annotated[Count, Field(le=MAX_ROUNDS)] = 1_000

    takes_supply: ClassVar = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        ends = self.payments
        if ends is not None and (np.shape(ends) != (2,) or ends[0] > ends[1]):
            raise ValueError(f"payments must be [lowest, highest], not {ends}")
        for name, amount in self.resources.items():
            if name not in ("CPU", "GPU") and name.upper() in ("CPU", "GPU"):
                raise ValueError(f"resources: Ray spells {name!r} as {name.upper()!r}")
            if amount < 1e-4 or (amount > 1 and not float(amount).is_integer()):
                raise ValueError(
                    f"resources.{name} must be a whole number, or from 0.0001 to 1, not {amount}"
                )
        return self

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        function = sources.guarded(self.python, "mechanism", "mechanism", self.timeout)
        context = sources.context_for(function)
        named = ["context"] if context else []
        function.require_arguments("bids", "rng", keywords=named, parameters=self.parameters)
        best, archetypes = None, [seat.archetypes for seat in setting.seats]
        if archetypes[0] is None or setting.has_common_archetypes:
            archetypes = [own for own in archetypes[:1] if own is not None]
        limit = self.batch_size
        if self.takes == "values" and archetypes:
            if self.lipschitz is not None:
                raise InputError(
                    "mechanism.lipschitz is for a change of the latent type, and so does not go "
                    'with takes = "values"'
                )
            fitting = max(_MOST_VALUES // (len(setting.seats) * setting.seats[0].entries), 1)
            limit = min(limit or fitting, fitting)
        if self.most_welfare is not None:
            best = sources.guarded(
                self.most_welfare, "mechanism", "function", self.timeout, "most_welfare"
            )
            best.require_arguments("values")
        if self.retries and (
            inspect.isgeneratorfunction(function.called) or isinstance(function.code.function, type)
        ):
            raise InputError(
                f"mechanism.retries: {function.label} keeps state, which a failed call may have "
                "changed. Retry within your own code."
            )
        return self._kind(function)(
            function,
            setting.valuation,
            setting.supply,
            is_anonymous=self.symmetric,
            lipschitz=self.lipschitz,
            is_monotone=self.monotone,
            counts_units=self.counts_units,
            payment_range=self.payments and (self.payments[0], self.payments[1]),
            largest_loss=self.largest_loss,
            retries=self.retries,
            is_batched=self.batched,
            batch_limit=limit,
            best=best,
            takes_values=self.takes == "values",
            archetypes=cast(list[Floats], archetypes),
            parameters=self.parameters,
            bid_size=setting.seats[0].rank,
            context_size=len(context.ranges(0).low) if context else 0,
        )

    def _kind(self, function: GuardedFunction) -> Any:
        if not inspect.isgeneratorfunction(function.called):
            if "max_rounds" in self.model_fields_set:
                raise InputError(f"mechanism.max_rounds: {function.label} is no generator")
            return CustomMechanism
        return partial(CustomRounds, max_rounds=self.max_rounds)
