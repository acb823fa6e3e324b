"""Changes to a game whose effect on regret is known, and what it means for an audit to miss that.

Each relation gives two games, of which the second has at least the true regret of the first. Most
say that the two are equal, and are then checked both ways. An audit reports only the best lie that
it found, with noise, so two estimates are never compared with each other. One side must have
proved a gain L, by its lower bound on the mean or the max. The other side then fails by:

- a contradiction, if its upper bound is below L;
- a miss, if its estimate is below three quarters of L;
- a lost proof, if regret is equal and L was proved with ease, and yet it proves no gain at all.

L lies below the truth by the width of a confidence bound, which is about the noise in the other
estimate too. So the quarter is room for a weaker search, and not for noise. It is halfway between
finding the lie and finding half of its gain, as a search does that settles for a tie.
"""

import random
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

from metamorphic.games import Game, scenario, scenario_keys
from rlamech import Scenario
from rlamech.experiments import audit

BUDGETS = {2: 100_000, 3: 120_000, 4: 150_000}  # by the number of bidders
LEAST_SHARE_FOUND = 0.75
PROVED_WITH_EASE = 0.8  # lower bound / estimate; only a bound five times as wide would reach 0
ROUNDING = 1e-5  # in units of utility
OUT_OF_REACH = 8.0  # a reserve above every bid


@dataclass(frozen=True)
class Comparison:
    is_informative: bool  # whether a gain was proved that the other side had to match
    faults: tuple


def run_audit(game, written=None, **options):
    written, budget = written or scenario(game), BUDGETS[game.bidders]
    return audit(written, game.seed, budget, **asdict(game.liar), **options).to_dict()


audited = lru_cache(maxsize=64)(run_audit)  # the relations of one game share its audit


def regret_of(game):
    """The intervals for mean and max regret, in units that do not depend on `game.money`."""
    regret, unit = audited(game)["regret"], game.unit_of_utility
    return {
        figure: {key: value and value / unit for key, value in regret[figure].items()}
        for figure in ("mean", "max")
    }


def shortfalls(less, more, figures=("mean", "max")):
    """How the intervals `more` fall short of the gains that `less` has proved."""
    for figure in figures:
        proved, found = less[figure]["lower"], more[figure]
        if found["upper"] is not None and found["upper"] < proved - ROUNDING:
            yield f"contradiction: {figure} at least {proved:.4g}, and at most {found['upper']:.4g}"
        elif found["estimate"] < LEAST_SHARE_FOUND * proved - ROUNDING:
            yield f"miss: {figure} at least {proved:.4g}, and {found['estimate']:.4g} found"


def lost_proofs(one, other):
    """The gains that `one` has proved with ease, if `other` has proved none."""
    for figure, found in one.items():
        if found["lower"] > PROVED_WITH_EASE * found["estimate"] and not proves_gain(other):
            yield f"lost proof: {figure} at least {found['lower']:.4g}, and nothing proved"


def proves_gain(regret):
    return any(found["lower"] > 0 for found in regret.values())


@dataclass(frozen=True)
class Equality:
    """`change` leaves true regret as it is."""

    change: Callable[[Game], Game]
    applies: Callable[[Game], bool] = lambda game: True
    kept: tuple = ("mean", "max")  # a figure that is left out may fall, but not rise
    risk = 0.05

    def compare(self, game):
        before, after = regret_of(game), regret_of(self.change(game))
        faults = [
            f"after the change, {fault}"
            for fault in (*shortfalls(before, after, self.kept), *lost_proofs(before, after))
        ]
        faults += [
            f"before the change, {fault}"
            for fault in (*shortfalls(after, before), *lost_proofs(after, before))
        ]
        return Comparison(proves_gain(before) or proves_gain(after), tuple(faults))


@dataclass(frozen=True)
class Ordering:
    """`pair` gives two games, and true regret in the second is no less than in the first."""

    pair: Callable[[Game], tuple[Game, Game]]
    applies: Callable[[Game], bool] = lambda game: True
    risk = 0.05

    def compare(self, game):
        less, more = map(regret_of, self.pair(game))
        return Comparison(proves_gain(less), tuple(shortfalls(less, more)))


class Resumption:
    """A run that is interrupted, loses some of its work and resumes gives identical figures."""

    risk = 0.0

    def applies(self, game):
        return game.own_mechanism and not game.own_utility  # only what is in a file resumes

    def compare(self, game):
        choose = random.Random(game.seed)
        with TemporaryDirectory() as name:
            written, out = _with_mechanism_in_file(game, Path(name)), Path(name) / "run"
            with suppress(KeyboardInterrupt):
                run_audit(game, written, out=out, progress=_interrupt_at(choose.uniform(0.3, 0.9)))
            kept = {}
            for path in sorted(out.glob("work/**/*.npz")):
                if choose.random() < 0.3:
                    path.unlink()
                else:
                    kept[path] = path.stat().st_mtime_ns
            resumed = run_audit(game, written, out=out)
            folders = {path.parent for path in out.glob("work/**/*.npz")}
            is_reused = folders == {path.parent for path in kept} and all(
                path.stat().st_mtime_ns == written_at for path, written_at in kept.items()
            )
        whole = audited(game)
        figures = ("regret", "revenue", "welfare", "efficiency", "ir", "witnesses", "auctions")
        faults = tuple(f"{key} differs" for key in figures if resumed[key] != whole[key])
        return Comparison(is_reused and whole["regret"]["found"], faults)


def _with_mechanism_in_file(game, folder):
    (folder / "rule.py").write_text(
        "from metamorphic.games import Game, Liar, auction\n\n"
        f"def rule(bids, rng):\n    return auction({game!r}, bids, rng)\n"
    )
    keys = scenario_keys(game)
    keys["mechanism"]["python"] = "rule.py:rule"
    return Scenario(folder=folder, **keys)


def _interrupt_at(share):
    def progress(stage, done):
        if done > share:
            raise KeyboardInterrupt

    return progress


def in_other_units(game):
    return replace(game, money=random.Random(game.seed).choice([1e-6, 1e-3, 37.0, 1e3, 1e6]))


def with_seats_reordered(game):
    """The last two seats swap, or all move up by one. The rule follows its bidders."""
    order = list(range(game.bidders))  # the old seat of the bidder in each new one
    if game.circle:  # a rotation would leave a circle as it was
        order[-2:] = order[-1], order[-2]
    else:
        order = order[1:] + order[:1]
    return replace(
        game,
        ranges=tuple(game.ranges[old] for old in order),
        weights=tuple(game.weights[old] for old in order),
        circle=game.circle and tuple(order.index(game.circle[old]) for old in order),
    )


def with_items_reversed(game):
    ranges = tuple(own[::-1] for own in game.ranges)
    return replace(game, ranges=ranges, reserves=game.reserves[::-1])


def with_unsold_item(game):
    ranges = tuple((*own, (0.0, 1.0)) for own in game.ranges)
    return replace(game, ranges=ranges, reserves=(*game.reserves, OUT_OF_REACH))


def with_penalty(game):
    return replace(game, penalty=random.Random(game.seed).choice([1e3, 1e6, 1e9]))


def can_take_penalty(game):
    """A penalty makes utility nonlinear, so that ties cannot be shared."""
    return game.own_utility and game.own_mechanism and game.draws_ties and any(game.reserves)


def can_draw_ties(game):
    return game.own_mechanism and not game.draws_ties


def can_own_mechanism(game):
    """Ties for two items are drawn together in another way, which matters to the risk averse."""
    feels_ties = game.utility != "quasilinear" and game.items > 1 and game.shape == "finite"
    return not (game.own_mechanism or feels_ties)


def lie_spares_partner(game):
    """Whether a lone bidder's best lie, if she has one, is to shade. That hurts no rival.

    A ring's gain is the sum of its members', so in other games it may be below a lone bidder's.
    """
    return game.price in ("first", "average", "second")


def _setting(**fields):
    return lambda game: replace(game, **fields)


def _liars(less, more):
    """The pair of games whose liars have these fields."""
    return lambda game: tuple(
        replace(game, liar=replace(game.liar, **fields)) for fields in (less, more)
    )


def _changes(change):
    return lambda game: change(game) != game


ALONE = {"coalition": 1, "identities": 1}

RELATIONS = {
    "units": Equality(in_other_units),
    "penalty": Equality(with_penalty, can_take_penalty),
    "seat order": Equality(with_seats_reordered, _changes(with_seats_reordered)),
    "item order": Equality(with_items_reversed, _changes(with_items_reversed)),
    "unsold item": Equality(with_unsold_item, lambda game: game.price != "all pay"),
    "drawn ties": Equality(_setting(draws_ties=True), can_draw_ties),
    "symmetric": Equality(
        _setting(declares="symmetric"),
        lambda game: game.own_mechanism and game.has_even_rule and game.has_even_priors,
    ),
    "monotone": Equality(_setting(declares="monotone"), lambda game: game.own_mechanism),
    "payments": Equality(_setting(declares="payments"), lambda game: game.own_mechanism),
    "own mechanism": Equality(_setting(own_mechanism=True), can_own_mechanism),
    "own utility": Equality(_setting(own_utility=True), lambda game: not game.own_utility),
    # With a user's draw the max is over regions or drawn profiles, and so may be less.
    "own prior": Equality(_setting(own_prior=True), kept=("mean",)),
    "resumed": Resumption(),
    "ex post": Ordering(_liars({"notion": "interim"}, {"notion": "ex-post"})),
    "false name": Ordering(_liars(ALONE, ALONE | {"identities": 2}), lambda game: not game.circle),
    "ring": Ordering(_liars(ALONE, ALONE | {"coalition": 2}), lie_spares_partner),
    "wider bids": Ordering(lambda game: (game, replace(game, bid_room=2.0))),
}
