"""A bidder halfway through assembly."""

from dataclasses import dataclass

from rlamech.core.arrays import Floats
from rlamech.core.prior import Prior
from rlamech.core.type_distribution import TypeDistribution
from rlamech.io.model import Model
from rlamech.scenario.sections import TypesSection


@dataclass(frozen=True, eq=False)
class Entrant:
    """Who comes to a seat, before it is settled what she may bid."""

    archetypes: Floats | None
    model: Model | None
    prior: Prior
    types: TypesSection | None
    distribution: TypeDistribution
