"""A quick look at whether a user's mechanism keeps the two rules that no single output shows."""

from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.randomness import stream
from rlamech.experiments.running.work import Simulation

_AGREEMENT = 1e-4  # of the largest value; float32 arithmetic differs this little between batches


@dataclass(frozen=True)
class ConformanceTask:
    size: int  # auctions in its batch

    name = "conformance"

    @property
    def cost(self) -> int:
        return 3 * self.size

    def run(self, simulation: Simulation) -> list[str]:
        """Warnings. The same batch is run twice, and then with its second half changed."""
        market, rng, half = simulation.market, stream(0, "conformance"), self.size // 2
        priors = [seat.prior for seat in market.seats]
        bids = np.stack(
            [prior.sample(rng.random((self.size, prior.uniform_count))) for prior in priors], 1
        )
        changed = np.concatenate([bids[:half], (bids[half:] + bids.min(axis=0)) / 2])
        generators = [stream(0, "conformance", "mechanism") for _ in range(3)]
        first, again, other = (
            np.dstack(market.mechanism(batch, generator)).reshape(self.size, -1)
            for batch, generator in zip((bids, bids, changed), generators, strict=True)
        )

        def differ(a: Floats, b: Floats) -> bool:
            return bool(np.abs(a - b).max() > _AGREEMENT * min(market.largest_value, 1e3) + 1e-9)

        if differ(first, again):
            return [
                "Warning: your mechanism draws random numbers that do not come from rng, so this "
                "run cannot be repeated. If it remembers earlier calls, the bounds are void."
            ]
        # If it used its generator differently, the first half's draws may rightly differ too.
        drew_alike = generators[0].bit_generator.state == generators[2].bit_generator.state
        if drew_alike and differ(first[:half], other[:half]):
            return [
                "Warning: in your mechanism, auctions of one batch affect each other. The figures "
                "here assume that they do not, and cannot be trusted."
            ]
        return []
