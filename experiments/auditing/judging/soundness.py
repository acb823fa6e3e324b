"""What the checks of a user's code can find, what that leaves standing, and how it is said."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

from rlamech.core.arrays import Floats
from rlamech.scenario.strategies import AS_STRATEGY

_NOTHING_PROVED = "So nothing is proved here, and the figures cannot be trusted."
_NO_BOUND = "So there is no upper bound, and no limit on regret is passed."
_OVER_TIME = (
    "A bidder may gain by lying now to change later auctions, which this audit cannot see. To "
    "audit that, add [repeat], and keep the state in a class, with a row for each auction."
)
_TAKE_RNG = "Give it an argument named rng, and draw from that for each auction."
MOSTLY = 0.75  # if so many of its bids are clipped, a function may be a policy

Unit = Literal["auction", "call", "place", "none"]  # each worse than the last


@dataclass(frozen=True)
class Randomness:
    """The `unit` is what counts as one independent draw.

    It is "place" where every call repeats the same draws, so that only the places in a batch
    differ. It is "none" where the auctions of a batch affect each other.
    """

    unit: Unit = "auction"
    is_random: bool = False
    has_own_source: bool = False  # of randomness, other than rng
    is_unexplained: bool = False  # a call did not repeat, and its code has no generator
    auctions: int = 0
    is_clipped: bool = False  # most of a given lie's answers lie outside what is accepted

    def __add__(self, other: "Randomness") -> "Randomness":
        """The worse of two findings."""
        return Randomness(
            max(self.unit, other.unit, key=get_args(Unit).index),
            self.is_random or other.is_random,
            self.has_own_source or other.has_own_source,
            self.is_unexplained or other.is_unexplained,
            self.auctions + other.auctions,
            self.is_clipped or other.is_clipped,
        )


@dataclass(frozen=True, eq=False)
class Memory:
    is_shown: bool = False  # earlier calls changed an outcome
    kept: str | None = None  # a variable that grows with each call, and can bear on the result
    outcomes: Floats | None = None  # of the batch, if it can be repeated
    auctions: int = 0


@dataclass(frozen=True, eq=False)
class Tail:
    """A payment beyond what is at stake; a subsidy is negative. Where bids have a long tail,
    `size` is scaled down to an auction of ordinary stakes."""

    size: float
    bids: Floats  # of the auction in which it was made
    chance: float = 1.0  # at most
    is_luck: bool = False  # whether those bids were seen to go without it too


class Fault(NamedTuple):
    cause: str  # a clause
    advice: str  # what follows from it, and what to do
    is_doubt: bool = False  # whether it makes the verdict unsound


@dataclass(frozen=True, eq=False)
class Soundness:
    mechanism: Randomness = field(default_factory=Randomness)
    strategies: Randomness = field(default_factory=Randomness)
    memory: Memory = field(default_factory=Memory)

    @property
    def unit(self) -> Unit:
        """What counts as one independent draw. Seats that repeat each other's draws leave none."""
        if self.memory.is_shown or self.strategies.unit == "place":
            return "none"
        return (self.mechanism + self.strategies).unit

    @property
    def allows_proof(self) -> bool:
        return self.unit != "none"

    @property
    def doubts(self) -> list[str]:
        return [fault.cause for fault in self._faults if fault.is_doubt]

    @property
    def warnings(self) -> list[str]:
        return [f"Warning: {fault.cause}. {fault.advice}" for fault in self._faults]

    @property
    def _faults(self) -> list[Fault]:
        return [fault for fault in (self._of_mechanism(), self._of_strategies()) if fault]

    def _of_mechanism(self) -> Fault | None:
        found, kept = self.mechanism, self.memory.kept
        if self.memory.is_shown:
            cause = "your mechanism remembers earlier calls: they changed what the same bids get"
            return Fault(cause, f"{_OVER_TIME} {_NOTHING_PROVED}", True)
        if found.unit == "none":
            cause = "in your mechanism, auctions of one batch affect each other"
            advice = "Let each auction depend on its own bids alone."
            return Fault(cause, f"{_NOTHING_PROVED} {advice}", True)
        if kept is not None:
            cause = f"your mechanism seems to remember earlier calls: each one changes `{kept}`"
            advice = "If that is only a record, keep it apart from what decides the outcome."
            return Fault(cause, f"{_OVER_TIME} {_NO_BOUND} {advice}", True)
        if found.is_unexplained:
            cause = (
                "your mechanism remembers earlier calls, or draws random numbers that do not come "
                "from rng and cannot be seen"
            )
            advice = "This run cannot be repeated. Seed any other source from rng in each call."
            return Fault(cause, f"{_NO_BOUND} {advice}", True)
        if found.unit == "place":
            cause = (
                "in your mechanism, an auction's outcome depends on its place in the batch, as it "
                "does if each call seeds a generator"
            )
            return Fault(
                cause, "So bounds here are wide, and there is no upper one. Draw from rng."
            )
        if found.has_own_source:
            cause = "your mechanism draws random numbers that do not come from rng"
            return Fault(cause, "So this run cannot be repeated, and memory is harder to detect.")
        return None

    def _of_strategies(self) -> Fault | None:
        found = self.strategies
        if found.unit == "none":
            cause = "in your strategy, the bids in one batch affect each other"
            advice = "Let each bid depend on its own report alone."
            return Fault(cause, f"{_NOTHING_PROVED} {advice}", True)
        if found.unit == "place":
            cause = (
                "your strategy makes the same draws in every call and every seat, as it does if "
                "each call seeds a generator"
            )
            return Fault(cause, f"{_NOTHING_PROVED} {_TAKE_RNG}", True)
        if found.is_unexplained:
            cause = "your strategy remembers earlier calls, or draws from a source that is not seen"
            return Fault(cause, f"{_NO_BOUND} {_TAKE_RNG}", True)
        if found.has_own_source:
            cause = "your strategy draws random numbers that do not come from rng"
            return Fault(cause, f"The audit seeds those generators that it can reach. {_TAKE_RNG}")
        if found.is_clipped:
            cause = "most of your strategy's bids lie outside the accepted range, and are clipped"
            return Fault(
                cause, f"A function is given truthful reports, and returns bids. {AS_STRATEGY}"
            )
        return None
