"""Policy files, and strategies as they are written on the command line."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rlamech.agents.strategies import fixed
from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError, suggest
from rlamech.core.seat import Situation, Strategy
from rlamech.io.records import NotStorable, read_record, write_record
from rlamech.scenario.strategies import UserStrategy, names_function

POLICY_FORMAT = 3
_FIXED = {
    "truthful": fixed.Truthful,
    "shade": fixed.Shade,
    "inflate": fixed.Inflate,
    "influential": fixed.InfluentialLie,
    "imitate": lambda *latent: fixed.Imitate(list(latent)),
}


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
        seat = situation.seat.confined if self.is_confined else situation.seat
        if seat is situation.seat:
            return self.strategy.answers(situation)
        return seat.own_answers.clip(self.strategy.answers(replace(situation, seat=seat)))

    def save(self, path: str | Path) -> None:
        try:
            write_record(Path(path), self, POLICY_FORMAT)
        except NotStorable as error:
            raise InputError(f"a policy file cannot hold your own class {error}") from None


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


def parse_strategy(text: str) -> Strategy:
    """A policy file, "file.py:name", or a fixed strategy such as "shade:0.5"."""
    if names_function(text):
        return UserStrategy.of(text)
    if text.endswith(".py"):
        raise InputError(f"name the function too, as in {text}:bid")
    if text.endswith(".npz") or Path(text).is_file():
        return load_policy(text)
    name, _, listed = text.partition(":")
    if name not in _FIXED:
        raise InputError(
            f"{text!r} is neither a policy file nor a strategy. {suggest(name, _FIXED)}"
        )
    try:
        numbers = [float(number) for number in listed.split(",") if listed]
        if all(map(math.isfinite, numbers)) and (numbers or name == "truthful"):
            return _FIXED[name](*numbers)  # type: ignore[operator]
    except (TypeError, ValueError):
        pass
    raise InputError(f"{listed!r} are not the numbers that {name} takes, as in shade:0.5")
