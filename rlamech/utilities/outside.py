"""An outside option: what a bidder has if she stays out. It bears on IR, and not on regret."""

from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.true_types import Types
from rlamech.core.utility import Utility
from rlamech.io.usercode.calling import GuardedFunction, shown


@dataclass(frozen=True, eq=False)
class OutsideOption:
    """`worth` is on the scale of her utility's own formula. It is −∞ if she cannot stay out."""

    utility: Utility
    worth: float | GuardedFunction

    def __call__(self, values: Types) -> Floats:
        """On the scale of `Utility.settle`."""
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
