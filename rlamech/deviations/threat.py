"""The kind of lie that an audit looks for."""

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
