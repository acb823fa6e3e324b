"""The bidders who lie together, and the seats that they bid from."""

from collections.abc import Sequence
from dataclasses import dataclass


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
