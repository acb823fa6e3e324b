"""Look for an equilibrium from several starts, and say how near to one the result is.

The truth is tried first, then dual averaging if it suits the game, and then gradient play. The
first to pass an audit is kept; or else the nearest.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rlamech.agents.equilibria import STARTS, Stage, dual_averaging
from rlamech.agents.equilibria.gradient_play import GRADIENT_STARTS, gradient_play
from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.core.randomness import Key, stream
from rlamech.core.seat import Seat, Strategies
from rlamech.deviations.fixed import Truthful
from rlamech.experiments.auditing.budget import LEAST_PER_SEAT, require_budget, usual_budget
from rlamech.experiments.auditing.judging.play import PlayTask
from rlamech.experiments.auditing.judging.splitting import Batches
from rlamech.experiments.auditing.watched import RunStage
from rlamech.experiments.results.figures import Equilibrium, Figures, SettlingPoint, Start
from rlamech.experiments.running.work import Simulation
from rlamech.scenario.policies import Policy
from rlamech.scenario.strategies import Plays

EQUILIBRIUM = "equilibrium"  # as a play
_LEAST_AUDIT = 100_000  # auctions; with fewer, to find no gain says too little
TOLERANCE = 0.005  # of the range of a bidder's values
# Of all bidders' utility: more than revenue misses by on the known answers, and the regret that the
# steps of a grid leave without moving revenue.
_GRID_ERROR, _GRID_REGRET = 0.0075, 0.002
_SOLVERS = {"dual averaging": dual_averaging.dual_averaging, "gradient play": gradient_play}
_CHECKING, _MEASURING = 1 / 16, 1 / 64  # of the budget: for each audit, and each start's curve
_MOST_MEASURED = 2**17

Audit = Callable[[Strategies, int], Figures]  # of some play, with about this budget


@dataclass(frozen=True, eq=False)
class Candidate:
    """Play that a method has found, and the audit of it."""

    market: Market
    method: str
    policies: dict[int, Policy]
    starts: list[Start]
    utility: float  # of all bidders together
    check: Figures

    def judged(self, audit: Figures | None = None) -> Equilibrium:
        """`audit` is a fresh one of this play, to go by in place of the search's own."""
        audit = audit or self.check
        rows = audit.regret.by_bidder
        limits = {
            seat: TOLERANCE * _range_of_values(self.market, seat) for seat in set(self.market.seats)
        }
        tolerances = [limits[self.market.seats[row.bidder]] for row in rows]
        regrets = [
            replace(row.max, estimate=max(row.max.estimate, row.mean.estimate)) for row in rows
        ]
        pairs = list(zip(regrets, tolerances, strict=True))
        worst = int(np.argmax([own.estimate / max(most, 1e-300) for own, most in pairs]))
        rule = self.market.mechanism
        is_known = self.method == "truth" and not (rule.is_black_box or rule.is_manipulable)
        if regrets[worst].estimate > tolerances[worst] or audit.doubts:
            status = "unsettled"
        elif all(own.upper is not None and own.upper <= most for own, most in pairs):
            status = "proved"
        else:
            status = "settled" if is_known or audit.budget >= _LEAST_AUDIT else "unsettled"
        error = self._error(sum(row.mean.estimate for row in rows))
        return Equilibrium(
            self.method,
            status,
            rows[worst].bidder,
            regrets[worst],
            audit.regret.mean.upper,
            tolerances[worst],
            error,
            self._starts(audit),
        )

    @cached_property
    def excess(self) -> float:
        """Its regret, as a multiple of the tolerance."""
        judged = self.judged()
        return judged.regret.estimate / max(judged.tolerance, 1e-300)

    def _starts(self, audit: Figures) -> list[Start]:
        """The curves share their few draws. So move them all, to end where the audit's many do."""
        if not self.starts or audit.strategic_play is None:
            return self.starts
        shift = audit.strategic_play.revenue.estimate - self._final_revenue
        return [
            replace(start, curve=[replace(at, revenue=at.revenue + shift) for at in start.curve])
            for start in self.starts
        ]

    @property
    def _final_revenue(self) -> float:
        return next(start.curve[-1].revenue for start in self.starts if start.chosen)

    def _error(self, regret: float) -> float:
        """Return the largest of three signs of how far revenue is from that of an equilibrium.

        Starts may end apart, or still be moving. And near her best bid a bidder's loss is
        quadratic, so one who loses a share s of her utility is off by √s of her margin.
        """
        if not self.starts:
            return 0.0
        ends = [point.revenue for start in self.starts for point in start.curve[-2:]]
        utility = abs(self.utility)
        if self.method == "dual averaging":
            regret = max(regret - _GRID_REGRET * utility, 0.0)
        apart = float(np.abs(np.subtract(ends, self._final_revenue)).max())
        return max(apart, math.sqrt(regret * utility), _GRID_ERROR * utility)


def asks_for_equilibrium(strategies: Plays) -> bool:
    given = list(strategies.values()) if isinstance(strategies, Mapping) else strategies
    listed = given if isinstance(given, list | tuple) else [given]
    names = [each for each in listed if isinstance(each, str)]
    if not any(name.rpartition("=")[2] == EQUILIBRIUM for name in names):
        return False
    if strategies not in (EQUILIBRIUM, [EQUILIBRIUM], (EQUILIBRIUM,)):
        raise InputError(f"{EQUILIBRIUM} is the play of all the bidders, and goes with no other")
    return True


def search_budget(market: Market, budget: int | None) -> int:
    if budget is not None:
        return require_budget(budget, LEAST_PER_SEAT)
    usual = usual_budget(market)
    # Dual averaging spends auctions quickly, and needs more of them where there are more rivals.
    return (
        usual * min(market.bidders, 5) ** 2 // 2 if dual_averaging.suits(market, usual) else usual
    )


def find_equilibrium(
    market: Market, seed: int, budget: int, run: RunStage, audit: Audit
) -> Candidate:
    checking = min(int(_CHECKING * budget), usual_budget(market) // 4)
    checking = max(checking, min(_LEAST_AUDIT, budget // 2))
    if stable := truth_if_stable(market, audit({}, checking)):
        return stable
    found = []
    for method, starts, each in _methods(market, budget):
        measuring = int(_MEASURING * budget) // len(starts)
        tasks = [
            _StartTask((seed, method, i), start, each, measuring) for i, start in enumerate(starts)
        ]
        results = list(run(f"Seeking an equilibrium by {method}", tasks).values())
        best = _choose([stages[-1].regret for stages, _ in results])
        stages, outcomes = results[best]
        shared = {id(play): seat for seat, play in enumerate(stages[-1].strategies)}
        policies = {key: _as_policy(market, stages, seat) for key, seat in shared.items()}
        plays = {seat: policies[id(play)] for seat, play in enumerate(stages[-1].strategies)}
        curves = [Start(name, i == best, _curve(*results[i])) for i, name in enumerate(starts)]
        found.append(
            Candidate(market, method, plays, curves, float(outcomes[-1, 2]), audit(plays, checking))
        )
        if found[-1].excess <= 1:
            break
    return min(found, key=lambda each: each.excess)


def truth_if_stable(market: Market, truthful: Figures) -> Candidate | None:
    """Return truthful play, if no lie gained in its audit, even while it was searched for. A gain
    that is too small to prove could still move revenue."""
    regret, scale = truthful.regret, min(_range_of_values(market, own) for own in set(market.seats))
    gains = [regret.mean.estimate, regret.max.estimate, *(row.gain for row in truthful.learners)]
    if regret.found or max(gains) > 1e-6 * scale:
        return None
    policy = _as_policy(market, [Stage(0, 0, [Truthful()], 0.0, 0.0)], 0)
    plays = dict.fromkeys(range(market.bidders), policy)
    return Candidate(market, "truth", plays, [], 0.0, truthful)


def _methods(market: Market, budget: int) -> Iterator[tuple[str, Sequence[str], int]]:
    """Yield each method, its starts, and the budget for each start."""
    left = int((1 - 3 * _CHECKING - 2 * _MEASURING) * budget)
    if dual_averaging.suits(market, budget):
        yield "dual averaging", STARTS, (2 * left // 3) // len(STARTS)
        left = min(left // 3, usual_budget(market))
    yield "gradient play", GRADIENT_STARTS, left // len(GRADIENT_STARTS)


def _choose(regrets: Sequence[float]) -> int:
    """Return the first start, which is the truth, unless another ends with far less regret."""
    return next(i for i, regret in enumerate(regrets) if regret <= 3 * min(regrets))


@dataclass(frozen=True)
class _StartTask:
    key: Key  # the seed, the method and the number of the start
    start: str
    cost: int
    measuring: int

    @property
    def name(self) -> str:
        return f"equilibrium-{self.key[2]}"

    def run(self, simulation: Simulation) -> tuple[list[Stage], Floats]:
        """Return the stages, with the revenue, efficiency and bidders' utility of each.

        Those are measured on the same draws, for every stage and every start.
        """
        market = simulation.market
        stages = _SOLVERS[str(self.key[1])](market, self.start, self.cost, stream(*self.key))
        draws = int(np.clip(self.measuring // len(stages), 64, _MOST_MEASURED))
        batches, outcomes = Batches((self.key[0], "settling"), draws, market.batch_size), []
        for stage in stages:
            task = PlayTask(batches, dict(enumerate(stage.strategies)), False, market.largest_value)
            means = {
                name: own.mean
                for name, own in task.run(Simulation.in_process(market)).tallies.items()
            }
            most = means.get("most_welfare", 0.0)
            efficiency = 1 - means["lost_welfare"] / most if most > 0 else math.nan
            outcomes.append([means["revenue"], efficiency, means["welfare"] - means["revenue"]])
        return stages, np.array(outcomes)


def _curve(stages: Sequence[Stage], outcomes: Floats) -> list[SettlingPoint]:
    return [
        SettlingPoint(
            stage.step, revenue, None if math.isnan(efficiency) else efficiency, stage.regret
        )
        for stage, (revenue, efficiency, _) in zip(stages, outcomes.tolist(), strict=True)
    ]


def _as_policy(market: Market, stages: Sequence[Stage], seat: int) -> Policy:
    curve = [[stage.auctions, stage.gain] for stage in stages]
    shape = [market.seats[0].entries, market.seats[0].rank]
    return Policy(stages[-1].strategies[seat], "self-play", shape, curve, is_confined=False)


def _range_of_values(market: Market, seat: Seat) -> float:
    """What all the items are worth to a keen type, less what they are worth to a cool one."""
    sample = seat.distribution.types(seat.distribution.sample(stream(0, "range"), 4_096))
    if seat.archetypes is None and not seat.is_direct:  # no latent type stands for her values
        wholes = market.valuation.value(sample, np.ones((len(sample), market.valuation.items)))
        return float(np.ptp(np.quantile(wholes, (0.01, 0.99))) or np.abs(wholes).max())
    box = Box(*np.quantile(sample.latent, (0.01, 0.99), axis=0))
    box = box if seat.archetypes is None else box.image(seat.archetypes)
    return float(market.valuation.largest_value(box.width if box.width.any() else np.abs(box.high)))
