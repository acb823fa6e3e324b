"""Trained strategies, and their files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.core.seat import Situation, Strategy, confined_answers
from rlamech.io.records import NotStorable, read_record, write_record

POLICY_FORMAT = 3


@dataclass(frozen=True, eq=False)
class Policy:
    """A trained strategy. It can play any seat of any scenario with the same `shape`."""

    strategy: Strategy
    learner: str
    shape: list[int]  # entries of a type, and latent coordinates
    curve: Sequence[Sequence[float]]  # auctions used, and the gain while training
    # Format 1 lacks this field. Its policies learned to count on being clipped to their own range.
    is_confined: bool = True

    def answers(self, situation: Situation) -> Floats:
        shape = [situation.seat.entries, situation.seat.rank]
        if shape != self.shape:
            raise InputError(
                f"this policy was trained on types of {self.shape[0]} entries and rank "
                f"{self.shape[1]}, but this scenario has {shape[0]} and {shape[1]}"
            )
        if self.is_confined:
            return confined_answers(self.strategy.answers, situation)
        return self.strategy.answers(situation)

    @property
    def is_mixed(self) -> bool:
        return getattr(self.strategy, "is_mixed", False)

    def save(self, path: str | Path) -> None:
        try:
            write_record(Path(path), self, POLICY_FORMAT)
        except NotStorable as error:
            raise InputError(f"a policy file cannot hold your own class {error}") from None


def as_policy(market: Market, strategy: Strategy, learner: str, curve: Floats) -> Policy:
    """`curve` has rows of (auctions used, gain)."""
    shape = [market.seats[0].entries, market.seats[0].rank]
    return Policy(strategy, learner, shape, curve.tolist(), is_confined=False)


def load_policy(path: str | Path) -> Policy:
    """Read a trained strategy. No code is run.

    Args:
        path: a file from `rlamech train`, or from a policy's `save`.

    Examples:
        >>> from rlamech.experiments import train
        >>> train("first_price", budget=20_000, learner="menu").policy.save("policy.npz")
        >>> load_policy("policy.npz").learner
        'menu'
    """
    policy = read_record(Path(path), "policy", POLICY_FORMAT)
    if not isinstance(policy, Policy):
        raise InputError(f"{path} is not a policy")
    return policy
