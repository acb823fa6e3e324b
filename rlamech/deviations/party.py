"""The kind of lie that an audit looks for, and the bidders who tell it together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from rlamech.core.errors import InputError, suggest

Notion = Literal["interim", "ex-post"]
NOTIONS = ("interim", "ex-post")
MAX_PARTY_SEATS = 16


@dataclass(frozen=True)
class Threat:
    notion: Notion = "interim"  # ex post, the liars know their rivals' bids
    coalition: int = 1  # bidders who lie together
    identities: int = 1  # seats that one bidder may take

    def __post_init__(self) -> None:
        if self.notion not in NOTIONS:
            hint = suggest(str(self.notion), NOTIONS)
            raise InputError(f"unknown notion {self.notion!r}. {hint}")
        for name in ("coalition", "identities"):
            count = getattr(self, name)
            is_whole = hasattr(count, "__index__") and not isinstance(count, bool)
            if not (is_whole and 1 <= count <= MAX_PARTY_SEATS):
                raise InputError(
                    f"{name} must be a whole number from 1 to {MAX_PARTY_SEATS}, not {count!r}"
                )
            object.__setattr__(self, name, int(count))
        if self.coalition > 1 and self.identities > 1:
            raise InputError("coalition and identities do not go together: audit one at a time")

    @property
    def is_ex_post(self) -> bool:
        return self.notion == "ex-post"

    @property
    def seats(self) -> int:
        """That the liars bid from."""
        return self.coalition * self.identities

    @property
    def first_party(self) -> "Party":
        return Party(tuple(range(self.coalition)) * self.identities)

    @property
    def probed_names(self) -> list[int]:
        """The numbers of false names with which a user's mechanism is tested."""
        return sorted({*range(min(self.identities, 3)), self.identities - 1})

    @property
    def is_plain(self) -> bool:
        """Whether it is that of Bayesian incentive compatibility, and so of the paper."""
        return self.seats == 1 and not self.is_ex_post

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `audit` that differ from their defaults."""
        return {key: value for key, value in vars(self).items() if value not in ("interim", 1)}


@dataclass(frozen=True)
class Party:
    """`behind` names the bidder behind each of its *places*.

    So (0,) is a lone bidder, (0, 2) a ring, and (1, 1) a bidder with one false name. Her first
    place is her own seat. False names sit after all the real bidders.
    """

    behind: tuple[int, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "behind", tuple(self.behind))  # a file gives a list

    @classmethod
    def of(cls, *behind: int) -> "Party":
        return cls(behind)

    @property
    def members(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(self.behind))

    @property
    def size(self) -> int:
        return len(self.behind)

    @property
    def false_names(self) -> int:
        return self.size - len(self.members)

    @property
    def threat(self) -> Threat:
        return Threat(coalition=len(self.members), identities=self.false_names + 1)

    @property
    def label(self) -> int | str:
        """For the names of random streams and of tasks."""
        return self.behind[0] if self.size == 1 else "+".join(map(str, self.behind))

    @property
    def stored(self) -> list[int] | None:
        """As a result has it."""
        return list(self.behind) if self.size > 1 else None

    def seats(self, bidders: int) -> Sequence[int]:
        """The seat of each place, where there are so many real `bidders`."""
        return [*self.members, *range(bidders, bidders + self.false_names)]

    def places_of(self, member: int) -> slice:
        first = self.behind.index(member)
        return slice(first, first + self.behind.count(member))
