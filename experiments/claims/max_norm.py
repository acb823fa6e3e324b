"""The bound `eqn:pdappendix222` for Cai and Daskalakis's protocol, against its exact worst case.

Recovery is linear, so a coordinate is furthest off when error and noise both take the signs of
its slopes.
"""

from collections.abc import Iterator

import numpy as np

from rlamech.core.box import Box
from rlamech.core.channel import Channel
from rlamech.core.randomness import stream
from rlamech.elicitation.archetypes import FAMILIES
from rlamech.elicitation.fixed import max_norm_protocol
from rlamech.elicitation.regression.guarantees import max_norm_bound
from rlamech.experiments.claims.claim import Claim, exactly

_ROWS, _RANK = 200, 4
_ERROR, _NOISE = 0.01, 0.005


def max_norm_claims(seed: int) -> Iterator[Claim]:
    channel = Channel(Box(np.array([-np.inf]), np.array([np.inf])), _NOISE)
    for family in ("diagonally_dominant", "gaussian", "weakly_dependent", "nearly_dependent"):
        archetypes = FAMILIES[family](_ROWS, _RANK, stream(seed, "max norm", family))
        protocol, latent = max_norm_protocol(archetypes, None), np.full(_RANK, 0.5)
        rows, signs = protocol.ask(np.empty((_RANK, 0))), np.sign(protocol.slopes)
        heard = channel.transmit((archetypes @ latent)[rows] + _ERROR * signs, (signs + 1) / 2)
        yield Claim(
            name=f"recovery, p = inf, {family.replace('_', ' ')}",
            label="eqn:pdappendix222",
            setting=f"d = {_ROWS}, k = {_RANK}, ε = {_ERROR}, noise {_NOISE}, "
            f"{protocol.queries} queries",
            quantity="‖Q(t) − z‖_∞, for the worst error and noise",
            bound=max_norm_bound(archetypes[protocol.rows], _ERROR, _NOISE),
            measured=exactly(np.abs(protocol.recover(rows, heard) - latent).max()),
            trivial=0.5,
            method="exact",
        )
