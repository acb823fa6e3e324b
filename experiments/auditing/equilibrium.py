"""Look for an equilibrium from several starts, and say how near to one the result is.

The truth is tried first, then dual averaging if it suits the game, and then gradient play. The
first to pass an audit is kept; or else the nearest.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.equilibria import STARTS, Stage, dual_averaging
from rlamech.agents.equilibria.gradient_play import GRADIENT_STARTS, gradient_play
from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.core.randomness import Key, stream
from rlamech.core.seat import Seat, Strategies
from rlamech.deviations.fixed import Inflate, Truthful
from rlamech.deviations.side import Side
from rlamech.experiments.auditing.budget import LEAST_PER_SEAT, require_budget, usual_budget
from rlamech.experiments.auditing.job import job
from rlamech.experiments.auditing.judging.play import PlayTask
from rlamech.experiments.auditing.judging.splitting import Batches
from rlamech.experiments.auditing.watched import RunStage
from rlamech.experiments.results.figures import Equilibrium, Figures, SettlingPoint, Start
from rlamech.experiments.running.work import Simulation
from rlamech.scenario.policies import Policy, as_policy
from rlamech.scenario.strategies import Plays

EQUILIBRIUM = "equilibrium"  # as a play
_LEAST_AUDIT = 100_000  # auctions; with fewer, to find no gain says too little
TOLERANCE = 0.005  # of the range of a bidder's values
# Of all bidders' surplus: the least error, and regret that a grid leaves without moving revenue.
_LEAST_ERROR, _GRID_REGRET = 0.005, 0.002
_GRADIENT_SPACING = 0.02  # of the range of values: about how finely gradient play can aim
_PROBED_SEATS = 8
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
    check: Figures
    starts: list[Start] = field(default_factory=list)
    surplus: float = 0.0  # of all bidders together, in money
    spacing: float | None = None

    def judged(self, audit: Figures | None = None) -> Equilibrium:
        """`audit` is a fresh one of this play, to go by in place of the search's own."""
        audit = audit or self.check
        rows = audit.regret.by_bidder
        limits = {seat: _tolerance(self.market, seat) for seat in set(self.market.seats)}
        tolerances = [limits[self.market.seats[row.bidder]] for row in rows]
        regrets = [
            replace(row.max, estimate=max(row.max.estimate, row.mean.estimate)) for row in rows
        ]
        pairs = list(zip(regrets, tolerances, strict=True))
        worst = int(np.argmax([own.estimate / max(most, 1e-300) for own, most in pairs]))
        is_known = self.method == "truth" and _is_known(self.market)
        is_refuted = self.method == "truth" and audit.regret.found  # it states no error
        if regrets[worst].estimate > tolerances[worst] or audit.doubts or is_refuted:
            status = "unsettled"
        elif all(own.upper is not None and own.upper <= most for own, most in pairs):
            status = "proved"
        else:
            status = "settled" if is_known or audit.budget >= _LEAST_AUDIT else "unsettled"
        error = self._error([row.mean.estimate for row in rows])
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

    def _error(self, regrets: Sequence[float]) -> float:
        """Add up three signs of how far revenue is from that of an equilibrium.

        Starts may end apart, or still be moving. Bids are only so fine. And near her best bid a
        bidder's loss is quadratic, so one who loses a share s of her utility is off by √s of it.
        """
        if not self.starts:
            return 0.0
        ends = [point.revenue for start in self.starts for point in start.curve[-2:]]
        apart = float(np.abs(np.subtract(ends, self._final_revenue)).max())
        surplus, spacing = abs(self.surplus), self.spacing
        regret = sum(regrets) / utility_per_money(self.market)
        if spacing is None:
            spacing = _GRADIENT_SPACING * _range_of_values(self.market, self.market.seats[0])
        else:
            regret = max(regret - _GRID_REGRET * surplus, 0.0)
        return apart + spacing / 2 + max(math.sqrt(regret * surplus), _LEAST_ERROR * surplus)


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
    truthful = audit({}, checking)
    seats = [row.bidder for row in truthful.regret.by_bidder if row.bidder == row.measured_in_seat]
    probes = [
        job(
            Side.of(market, seat, {}),
            (seed, "dominance", seat),
            checking // _PROBED_SEATS,
            _never_gains,
        )
        for seat in seats[:: -(-len(seats) // _PROBED_SEATS)]
    ]
    if stable := truth_if_stable(market, truthful, all(run("Trying the truth", probes).values())):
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
            Candidate(
                market,
                method,
                plays,
                audit(plays, checking),
                curves,
                float(outcomes[-1, 2]),
                stages[-1].spacing,
            )
        )
        if found[-1].excess <= 1:
            break
    return min(found, key=lambda each: each.excess)


def truth_if_stable(
    market: Market, truthful: Figures, is_dominant: bool = False
) -> Candidate | None:
    """Return truthful play, if no lie gained in its audit, even while it was searched for.

    A gain too small for an audit to see can still move revenue. So the rule must also be known to
    be truthful, or have a bound that says so, or be seen to make the truth `is_dominant`.
    """
    regret = truthful.regret
    rounding = 1e-4 * min(_tolerance(market, own) for own in set(market.seats))
    gains = [regret.mean.estimate, regret.max.estimate, *(row.gain for row in truthful.learners)]
    is_bounded = regret.max.upper is not None and regret.max.upper <= rounding
    if (
        regret.found
        or max(gains) > rounding
        or not (is_dominant or is_bounded or _is_known(market))
    ):
        return None
    policy = _as_policy(market, [Stage(0, 0, [Truthful()], 0.0, 0.0)], 0)
    return Candidate(market, "truth", dict.fromkeys(range(market.bidders), policy), truthful)


def _is_known(market: Market) -> bool:
    """Whether it is a built-in truthful rule, among bidders like those it is truthful for."""
    rule, are_plain = market.mechanism, all(own.is_quasilinear for own in market.utilities)
    is_direct = market.seats[0].is_direct and market.game.turns == 1 and not market.robustifier
    return (
        are_plain
        and is_direct
        and not (rule.is_black_box or rule.is_manipulable or market.has_signals)
    )


def _never_gains(arena: Arena) -> bool:
    """Whether raising or lowering all her answers, by a little or a lot, gains in no auction."""
    market = arena.market
    sizes = _range_of_values(market, market.seats[arena.side.places[0]]) * np.array(
        [1e-3, 0.02, 0.2]
    )
    lies = [Inflate(float(size)) for size in (*sizes, *-sizes)]
    _, gains = arena.gains_by_auction(lies, arena.budget // (len(lies) + 1))
    return bool(gains.max() <= market.rounding * market.utility_span(arena.region.core.high.max()))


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
        """Return the stages, with the revenue, efficiency and bidders' surplus of each.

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
    curve = np.array([[stage.auctions, stage.gain] for stage in stages])
    return as_policy(market, stages[-1].strategies[seat], "self-play", curve)


def utility_per_money(market: Market) -> float:
    """Return it over the range of the first bidder's values. It is 1 unless utility is curved."""
    money = _range_of_values(market, market.seats[0])
    return market.seats[0].utility.span(money) / money if money else 1.0


def _tolerance(market: Market, seat: Seat) -> float:
    return TOLERANCE * seat.utility.span(_range_of_values(market, seat))


def _range_of_values(market: Market, seat: Seat) -> float:
    """What all the items are worth to a keen type, less what they are worth to a cool one."""
    sample = seat.distribution.types(seat.distribution.sample(stream(0, "range"), 4_096))
    if seat.archetypes is None and not seat.is_direct:  # no latent type stands for her values
        wholes = market.valuation.value(sample, np.ones((len(sample), market.valuation.items)))
        return float(np.ptp(np.quantile(wholes, (0.01, 0.99))) or np.abs(wholes).max())
    box = Box(*np.quantile(sample.latent, (0.01, 0.99), axis=0))
    box = box if seat.archetypes is None else box.image(seat.archetypes)
    return float(market.valuation.largest_value(box.width if box.width.any() else np.abs(box.high)))
