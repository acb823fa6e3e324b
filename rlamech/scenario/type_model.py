"""What is known about one kind of bidder while her seat is being built."""

from dataclasses import dataclass

from rlamech.core.arrays import Floats
from rlamech.core.prior import Prior
from rlamech.core.type_distribution import TypeDistribution
from rlamech.distributions.keys import PriorKeys
from rlamech.io.model import Model
from rlamech.scenario.sections import BidsSection, ModelSection, TypesSection
from rlamech.utilities.keys import UtilityKeys


@dataclass(frozen=True, eq=False)
class SeatTables:
    """The scenario's tables for one kind of bidder, of whom `bidder` is the first."""

    bidder: int
    model: ModelSection | None
    prior: PriorKeys
    types: TypesSection | None
    bids: BidsSection | None
    utility: UtilityKeys


@dataclass(frozen=True, eq=False)
class TypeModel:
    """A bidder's true type distribution, and what the seller believes about it."""

    archetypes: Floats | None
    model: Model | None
    prior: Prior
    types: TypesSection | None
    distribution: TypeDistribution
    residual: float = 0.0  # the variance of an entry around Az, if it was measured on a sample
