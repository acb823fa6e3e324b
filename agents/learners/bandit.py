"""A contextual bandit whose arms are edits of the truthful report.

An edit sets, scales or shifts one coordinate, two, or all, and leaves the rest truthful. That
finds lies in many dimensions which no cover of the report box could. Successive halving races
the arms on common draws, and breeds the leaders. The context is the truthful value of the edited
coordinates, in bins, so a lie that pays for few types is told only by those. Winning edits are
applied one after another.
"""

from dataclasses import dataclass

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.search.racing import race
from rlamech.core.arrays import Bools, Floats, Ints, Rows
from rlamech.core.box import Box
from rlamech.core.market import split
from rlamech.core.seat import Player, Situation, Strategy
from rlamech.deviations.needs import REPORTS

_LAYER_SHARES = (0.6, 0.6, 1.0)  # of what is left
_LEGS = 4
_FIRST_DRAWS = 32
_FINALISTS = 24


def _as_shares(seat: Player, reports: Floats) -> Floats:
    """Of her own range, so that a stored edit means the same whatever the mechanism accepts."""
    return (reports - seat.own_reports.low) / seat.own_reports.scale


def _as_reports(seat: Player, shares: Floats) -> Floats:
    return seat.own_reports.low + shares * seat.own_reports.scale


def _contexts(shares: Floats, axes: Ints, bins: int) -> Ints:
    """The bin of each report, given as shares: by one axis, two, or the mean of more."""
    shares = np.clip(shares, 0, 1)
    if len(axes) == 2:
        side = max(int(bins**0.5), 1)
        return np.minimum((shares[:, axes] * side).astype(np.int64), side - 1) @ [side, 1]
    return np.minimum((shares[:, axes].mean(axis=1) * bins).astype(np.int64), bins - 1)


@dataclass(frozen=True, eq=False)
class Edit:
    """For each context, z -> scale * z + shift, in shares of her own range."""

    axes: Ints
    scales: Floats  # (contexts, k)
    shifts: Floats


@dataclass(frozen=True, eq=False)
class EditSequence:
    edits: list[Edit]

    def answers(self, situation: Situation) -> Floats:
        baseline, edited = self.shares(situation)
        return situation.imitate(
            _as_reports(situation.seat, edited), (edited != baseline).any(axis=1)
        )

    def shares(self, situation: Situation) -> tuple[Floats, Floats]:
        """Her report as shares, before the edits and after."""
        seat = situation.seat
        baseline = edited = _as_shares(seat, situation.report)
        accepted = Box(
            _as_shares(seat, seat.accepted_reports.low),
            _as_shares(seat, seat.accepted_reports.high),
        )
        for edit in self.edits:
            contexts = _contexts(baseline, edit.axes, len(edit.scales))
            edited = accepted.clip(edit.scales[contexts] * edited + edit.shifts[contexts])
        return baseline, edited


@dataclass(frozen=True, eq=False)
class _Arms(Rows):
    scales: Floats  # (arms, k)
    shifts: Floats

    @property
    def touched(self) -> Bools:
        return (self.scales != 1) | (self.shifts != 0)

    def groups(self) -> list[tuple[Ints, Ints]]:
        """Each set of edited axes, with the arms that edit it."""
        patterns, group = np.unique(self.touched, axis=0, return_inverse=True)
        return [
            (np.flatnonzero(pattern), np.flatnonzero(group.ravel() == place))
            for place, pattern in enumerate(patterns)
        ]

    def bred(self, count: int, rng: np.random.Generator) -> "_Arms":
        parents = self[np.arange(count) % len(self)]
        sizes = np.exp(rng.uniform(np.log(1e-3), np.log(0.3), (count, 1)))
        moves = sizes * rng.normal(size=(2, *parents.scales.shape)) * parents.touched
        return _Arms(parents.scales + moves[0] * (parents.scales != 0), parents.shifts + moves[1])


def _first_arms(arena: Arena, count: int) -> _Arms:
    """Mostly one coordinate set to a point of a fine grid; the rest are random edits."""
    seat, rank, rng = arena.seat, arena.seat.rank, arena.rng
    per_axis = min(int(0.6 * count) // rank, 512)
    grid = (np.arange(per_axis) + rng.random((rank, 1)) * 2 - 1) / max(per_axis - 1, 1)
    single = np.repeat(np.eye(rank), per_axis, axis=0)
    points = _as_shares(seat, arena.region.at(grid.T)).T
    arms = _Arms(1 - single, single * points.reshape(-1, 1))

    count = min(count - len(arms), 300 * rank)
    edited = rng.choice([1, 2, rank], size=(count, 1), p=[0.2, 0.7, 0.1])
    touched = rng.random((count, rank)).argsort(axis=1) < edited
    # Half the edits treat their coordinates alike. Settings favour the ends of the range.
    draws = np.where(
        rng.random((count, 1)) < 0.5, rng.random((count, 1)), rng.random((count, rank))
    )
    signed = np.sign(draws - 0.5) * 0.004 * 200 ** np.abs(2 * draws - 1)
    kind = rng.choice(3, size=(count, 1), p=[0.6, 0.2, 0.2])
    scales = np.choose(kind, [np.zeros_like(draws), 1 + signed, np.ones_like(draws)])
    settings = _as_shares(seat, arena.region.at(1.5 * draws - 0.25))
    shifts = np.choose(kind, [settings, np.zeros_like(draws), signed])
    return arms + _Arms(np.where(touched, scales, 1.0), shifts * touched)


def assorted_edits(arena: Arena, count: int) -> tuple[Floats, Floats]:
    """The scales and shifts of at most `count` edits, in the units of her reports."""
    arms, own = _first_arms(arena, count), arena.seat.own_reports
    return arms.scales, (1 - arms.scales) * own.low + arms.shifts * own.scale


class EditBandit:
    name, least_auctions, heat = "bandit", 20_000, 0.4
    needs = (REPORTS,)

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        policy = start if isinstance(start, EditSequence) else EditSequence([])
        for share in _LAYER_SHARES:
            budget = int(share * arena.remaining)
            if budget < 3_000:
                break
            finalists = self._race(arena, policy, int(0.7 * budget))
            edit, gain = self._assign(arena, policy, finalists, int(0.3 * budget))
            arena.log(gain)
            if edit is not None:
                policy = EditSequence([*policy.edits, edit])
        return policy

    def _race(self, arena: Arena, policy: EditSequence, budget: int) -> _Arms:
        rank = arena.seat.rank
        count = min(budget // 2 // _FIRST_DRAWS - 2, 2**21 // rank, 20_000)

        def score(arms: _Arms, leg: int) -> Floats:
            allowed = budget // (2 * _LEGS - 2) if leg else budget // 2
            draws, scores = allowed // (len(arms) + 2), np.zeros(len(arms))
            groups, _ = self._pull(arena, policy, arms, draws, min(draws // 4, 64))
            for members, sums, _, _ in groups:
                scores[members] = np.maximum(sums, 0).sum(axis=1) + 1e-6 * sums.sum(axis=1)
            return scores

        def breed(arms: _Arms, _: int) -> _Arms:
            return arms + arms[np.arange(min(len(arms), 8))].bred(len(arms) // 2 + 1, arena.rng)

        return race(_first_arms(arena, count), _LEGS, score, lambda n: max(n // 6, 4), breed)[0]

    def _assign(
        self, arena: Arena, policy: EditSequence, arms: _Arms, budget: int
    ) -> tuple[Edit | None, float]:
        """Give each context the best of the leader's kin, where that clearly beats no edit."""
        axes = np.flatnonzero(arms.touched[0])
        size = min(_FINALISTS, budget // 200)
        kin = arms[np.flatnonzero((arms.touched == arms.touched[0]).all(axis=1))[: size // 2]]
        kin += kin.bred(size - len(kin), arena.rng)
        draws = budget // (len(kin) + 2)
        bins = int(np.clip(draws // 40, 1, 256 if len(axes) == 2 else 128))
        groups, baseline_gain = self._pull(arena, policy, kin, draws, bins)
        members, sums, squares, _ = max(groups, key=lambda group: len(group[0]))
        best, contexts = sums.argmax(axis=0), np.arange(bins)
        pays = sums[best, contexts] > np.sqrt(squares[best, contexts]) * 1.5
        gain = baseline_gain + sums[best, contexts][pays].sum() / draws
        if not pays.any():
            return None, gain
        chosen, pays = kin[members[best]], pays[:, None]
        return Edit(axes, np.where(pays, chosen.scales, 1.0), chosen.shifts * pays), gain

    def _pull(
        self, arena: Arena, policy: EditSequence, arms: _Arms, draws: int, bins: int
    ) -> tuple[list[tuple[Ints, Floats, Floats, Ints]], float]:
        """For each group of arms, the sum of gains over `policy` and of their squares, by context.

        Also the mean gain of `policy` itself.
        """
        bins = max(bins, 1)
        groups = [
            (members, np.zeros((len(members), bins)), np.zeros((len(members), bins)), axes)
            for axes, members in arms.groups()
            if len(axes)
        ]
        unchanged = _Arms(np.ones_like(arms.scales[:1]), np.zeros_like(arms.shifts[:1]))
        pulled, policy_total = arms + unchanged, 0.0
        for count in split(draws, min(arena.market.batch_size, max(2**20 // len(arms), 16))):
            view = arena.view(count)
            situation = view.situation()
            baseline, edited = policy.shares(situation)

            def lies(part: slice, edited: Floats = edited) -> Floats:
                shares = pulled.scales[part, None] * edited + pulled.shifts[part, None]
                return _as_reports(arena.seat, shares)

            gains = arena.report_gains(view, situation, len(pulled), lies)
            policy_total += gains[-1].sum()
            gains -= gains[-1]
            for members, sums, squares, axes in groups:
                cells = np.arange(len(members))[:, None] * bins + _contexts(baseline, axes, bins)
                for totals, terms in ((sums, gains[members]), (squares, gains[members] ** 2)):
                    totals += np.bincount(cells.ravel(), terms.ravel(), totals.size).reshape(
                        -1, bins
                    )
        return groups, policy_total / max(draws, 1)
