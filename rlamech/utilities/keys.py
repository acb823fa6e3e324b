"""What the [utility] tables of all kinds have in common, which includes an outside option."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainSerializer

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.true_types import Types
from rlamech.core.utility import Utility
from rlamech.core.valuation import Valuation
from rlamech.io.keys import NAMES_CODE, NAMES_FILE, Section, function_name, plain
from rlamech.io.sources import Sources
from rlamech.io.usercode.calling import GuardedFunction, shown


@dataclass(frozen=True, eq=False)
class OutsideOption:
    """What a bidder has if she stays out. It bears on IR, and not on regret.

    `worth` is on the scale of her utility's own formula. It is −∞ if she cannot stay out.
    """

    utility: Utility
    worth: float | GuardedFunction

    def __call__(self, values: Types) -> Floats:
        """Return what staying out is worth to each bidder, on the scale of `Utility.settle`."""
        if not isinstance(self.worth, GuardedFunction):
            return np.full(len(values), self.worth) - self.utility.origin(values)
        with self.worth.timed(len(values)):
            returned = self.worth(values.dense.copy())
        worths = self.worth.as_array(returned, "utilities", "(batch,)", (len(values),))
        if not (is_fine := worths < np.inf).all():
            row = int(is_fine.argmin())
            raise InputError(
                f"{self.worth.label} returned {worths[row]} for the values "
                f"{shown(values.dense[row])}"
            )
        return worths - self.utility.origin(values)


def _outside(value: Any) -> Any:
    value = -math.inf if isinstance(value, str) and value == "-inf" else plain(value)
    is_number = type(value) in (int, float) and value < math.inf
    if not (is_number or callable(value) or (isinstance(value, str) and ":" in value)):
        raise ValueError(f"must be a number, -inf, or a function as 'file.py:name', not {value!r}")
    return value


def _spelled(value: Any) -> Any:
    if callable(value):
        return function_name(value)
    return "-inf" if value == -math.inf else value


class UtilityKeys(Section):
    """How a bidder ranks outcomes. x is her surplus: value less price.

    A kind adds its own keys as fields, and builds its utility from them.
    """

    kind: str | None = None
    #: What staying out is worth, for IR: a number, a function `outside(values)`, or `-inf` if she
    #: cannot. By default 0.
    outside: Annotated[
        Any, BeforeValidator(_outside), PlainSerializer(_spelled), NAMES_FILE, NAMES_CODE
    ] = None

    @abstractmethod
    def build(self, valuation: Valuation, examples: Types, sources: Sources) -> Utility:
        """Return the utility. `examples` are some of the values that it will meet."""

    def outside_option(self, utility: Utility, sources: Sources) -> OutsideOption:
        if isinstance(self.outside, int | float):
            return OutsideOption(utility, float(self.outside))
        timeout = getattr(self, "timeout", 60.0)
        function = sources.guarded(self.outside, "utility", "outside option", timeout, "outside")
        function.require_arguments("values")
        return OutsideOption(utility, function)
