"""What all kinds of `valuation` have in common."""

from abc import abstractmethod

from rlamech.core.valuation import Valuation
from rlamech.io.keys import Section


class ValuationKeys(Section):
    kind: str

    @abstractmethod
    def build(self, entries: int, copies: float) -> Valuation:
        """For types of `entries` numbers, where a bidder can get up to `copies` of an item."""
