"""`rlamech/Ring-v0` and `rlamech/FalseNames-v0`: one agent acts for several seats at once.

Each is `rlamech/Misreport-v0` for a party. An observation and an action have a part for each of its
seats, and the reward is for all of them together. The zero action is still the truth.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rlamech.core.errors import InputError
from rlamech.deviations.false_names import may_take_names
from rlamech.deviations.party import Party, Threat
from rlamech.deviations.side import Side
from rlamech.envs.episodes import opposing
from rlamech.envs.misreport import MisreportEnv
from rlamech.envs.vector import MisreportVectorEnv
from rlamech.scenario.description import Scenario, assemble
from rlamech.scenario.strategies import Plays


class RingEnv(MisreportEnv):
    """The bidders `members` share their types and their money. Other keywords are as for
    `MisreportEnv`."""

    def __init__(
        self,
        scenario: Scenario | str | Path = "second_price",
        *,
        members: Sequence[int] = (0, 1),
        opponents: Plays = None,
        **options: Any,
    ) -> None:
        if not isinstance(members, Sequence) or not 2 <= len(set(members)) == len(members):
            raise InputError(f"members must list two or more different seats, not {members!r}")
        threat = Threat(coalition=len(members))
        super().__init__(_party_side(scenario, threat, tuple(members), opponents), **options)


class FalseNamesEnv(MisreportEnv):
    """The bidder in `seat` may take up to `identities` seats. A false name stays away unless her
    action moves it from a bid of 0. Other keywords are as for `MisreportEnv`."""

    def __init__(
        self,
        scenario: Scenario | str | Path = "second_price",
        *,
        seat: int = 0,
        identities: int = 2,
        opponents: Plays = None,
        **options: Any,
    ) -> None:
        threat = Threat(identities=identities)
        super().__init__(_party_side(scenario, threat, (seat,) * identities, opponents), **options)


class RingVectorEnv(MisreportVectorEnv):
    single = RingEnv


class FalseNamesVectorEnv(MisreportVectorEnv):
    single = FalseNamesEnv


def _party_side(
    scenario: Scenario | str | Path, threat: Threat, behind: tuple[int, ...], opponents: Plays
) -> Side:
    market = assemble(scenario).market_for(threat)
    party = Party(tuple(map(market.require_seat, behind)))
    if party.false_names and not may_take_names(market, behind[0]):
        raise InputError(f"bidder {behind[0]} has one unit to sell, and so takes no false name")
    return Side.of(market, party, opposing(market, opponents, party.members))
