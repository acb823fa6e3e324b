"""What the [mechanism] tables of all kinds have in common."""

from abc import abstractmethod
from typing import ClassVar

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.game import Game
from rlamech.core.mechanism import Mechanism, Setting
from rlamech.io.keys import Section, one_each
from rlamech.io.sources import Sources


class MechanismKeys(Section):
    """The rules. Ties are broken uniformly.

    A kind adds its own keys as fields, and builds its mechanism from them.
    """

    kind: str | None = None

    takes_supply: ClassVar[bool] = False  # whether it can sell other than one of each item
    takes_absences: ClassVar[bool] = True  # whether it is still that rule, if some stay away
    takes_item_bids: ClassVar[bool] = False  # whether it can take those where types are latent

    @abstractmethod
    def build(self, setting: Setting, sources: Sources) -> Mechanism: ...

    def game(self, setting: Setting) -> Game | None:
        """Return a game of its own, if it needs one that no generator can express."""
        return None

    @property
    def keys_by_bidder(self) -> list[str]:
        """Those that were given as a list, with an entry for each bidder."""
        return []

    def amounts(self, key: str, count: int) -> Floats:
        """The value of a key that holds prices: one number for all, or a list of `count`."""
        amounts = one_each(getattr(self, key), count, f"mechanism.{key}")
        if amounts.min() < 0:
            raise InputError(f"mechanism.{key}: must not be negative, but is {getattr(self, key)}")
        return amounts

    def require(self, is_met: bool, need: str) -> None:
        if not is_met:
            raise InputError(f"mechanism: {self.kind} needs {need}")

    def whole_supply(self, setting: Setting) -> int:
        self.require(float(setting.supply).is_integer(), "a whole number of units as its supply")
        return int(setting.supply)

    def require_one_parameter(self, setting: Setting) -> None:
        for seat in set(setting.seats):
            self.require(
                seat.rank == 1,
                "bidders with one parameter (one item, or one archetype), but these have "
                f"{seat.rank}",
            )
            is_positive = seat.archetypes is None or seat.archetypes.min() >= 0
            self.require(is_positive, "an archetype with no negative entry")
