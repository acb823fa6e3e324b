"""What the [utility] tables of all kinds have in common."""

from abc import abstractmethod

from rlamech.core.true_types import Types
from rlamech.core.utility import Utility
from rlamech.core.valuation import Valuation
from rlamech.io.keys import Section
from rlamech.io.sources import Sources


class UtilityKeys(Section):
    """A kind adds its own keys as fields, and builds its utility from them."""

    kind: str | None = None

    @abstractmethod
    def build(self, valuation: Valuation, examples: Types, sources: Sources) -> Utility:
        """`examples` are some of the values that it will meet."""
