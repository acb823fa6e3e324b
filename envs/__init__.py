"""Gymnasium and PettingZoo views of one auction. Importing this registers the environments."""

from typing import TYPE_CHECKING

import gymnasium

from rlamech.core.lazy import lazy_names

if TYPE_CHECKING:
    from rlamech.envs.parallel import parallel_env

__all__ = ["parallel_env"]
if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_names(__name__, {"parallel_env": "envs.parallel"})

gymnasium.register(
    "rlamech/Misreport-v0",
    entry_point="rlamech.envs.misreport:MisreportEnv",
    vector_entry_point="rlamech.envs.vector:MisreportVectorEnv",
)
gymnasium.register("rlamech/PriceQueries-v0", "rlamech.envs.price_queries:PriceQueriesEnv")
gymnasium.register("rlamech/Rounds-v0", "rlamech.envs.misreport:RoundsEnv")
gymnasium.register(
    "rlamech/Ring-v0",
    entry_point="rlamech.envs.parties:RingEnv",
    vector_entry_point="rlamech.envs.parties:RingVectorEnv",
)
gymnasium.register(
    "rlamech/FalseNames-v0",
    entry_point="rlamech.envs.parties:FalseNamesEnv",
    vector_entry_point="rlamech.envs.parties:FalseNamesVectorEnv",
)
