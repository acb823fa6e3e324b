"""Check the relations on random games, and count the failures.

Run it on many games as `python -m metamorphic.compare GAMES`, with `tests` on the path.

Bounds hold with 95% confidence, so a relation may fail in 5% of games. That is stricter than the
sum of the risks of all the bounds in a comparison, and leaves nothing extra for a search that
misses. A count is too high if that share would reach it less than once in a hundred runs. A fault
in a rare kind of game could hide in such a total, so each kind is tested by itself too.
"""

import random
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor

from scipy.stats import binom

from metamorphic.games import OPPOSITE, Liar, random_game
from metamorphic.over_time import OVER_TIME, game_over_time
from metamorphic.relations import RELATIONS

ALL_RELATIONS = RELATIONS | OVER_TIME
SIGNIFICANCE = 0.01
SIGNIFICANCE_FOR_A_KIND = 0.001  # since there are many kinds
LEAST_INFORMATIVE = 1 / 3  # of comparisons; in a truthful game there is no gain to prove

# Seeds take turns among these groups. The relations of a group share one game and its audit.
GROUPS = [
    ("units", "penalty"),
    ("seat order", "item order"),
    ("unsold item", "ex post"),
    ("drawn ties", "wider bids"),
    ("symmetric", "monotone", "payments"),
    ("own mechanism", "own utility", "own prior"),
    ("false name", "ring"),
    ("resumed",),
]
# Each turn of the groups has the next liar. Ex post is slow, and so has fewer turns.
INTERIM = [Liar(), Liar(coalition=2), Liar(identities=2)]
MIXED = [
    Liar(),
    Liar("ex-post"),
    Liar(coalition=2),
    Liar(identities=2),
    Liar(),
    Liar("ex-post"),
    Liar(coalition=2),
    Liar("ex-post", coalition=2),
    Liar("ex-post", identities=2),
]
LIARS = 2 * MIXED + 5 * INTERIM


def is_affordable(game):
    if game.liar.notion == "interim":
        return game.bidders * game.items <= 6
    if game.liar == Liar("ex-post"):
        return game.bidders * game.items <= 4
    return game.bidders == 2


def has_unlike_rings(game):
    """All seats are alike, but only a ring of opposite seats holds two rivals."""
    return game.circle == OPPOSITE


def has_tempting_tie(game):
    """Ties all but never happen, and yet the cheapest win is a tie with a rival who bids 0."""
    starts_at_zero = all(low == 0 for own in game.ranges for low, _ in own)
    pays_by_own_bid = game.price in ("first", "average", "half")
    return pays_by_own_bid and starts_at_zero and game.shape != "finite" and not any(game.reserves)


def is_hard(game):
    """Whether the game is of a kind that is hard for its seed's relations, if there is one."""
    if "symmetric" in relations_of(game.seed) and game.liar == Liar(coalition=2):
        return has_unlike_rings(game)
    if "drawn ties" in relations_of(game.seed) and game.liar.notion == "ex-post":
        return has_tempting_tie(game)
    return True


def relations_of(seed):
    return GROUPS[seed % len(GROUPS)]


def game_of(seed):
    """The first game drawn from this seed to which all of the seed's relations apply.

    Hard games would be rare by chance, so in every other turn of a group the game must be one.
    """
    choose, turn = random.Random(seed), seed // len(GROUPS)
    while True:
        game = random_game(choose, seed, LIARS[turn % len(LIARS)])
        applies = all(RELATIONS[name].applies(game) for name in relations_of(seed))
        if applies and is_affordable(game) and (turn % 2 == 1 or is_hard(game)):
            return game


def kinds_of(game):
    """The kinds that a game is counted under, from broad to narrow."""
    layout = "circle" if game.circle else "open"
    return ["all", str(game.liar), f"{game.liar}, {layout}"]


def compare(seed):
    """The comparison that each of this seed's relations makes, by its name."""
    game = game_of(seed)
    return {name: RELATIONS[name].compare(game) for name in relations_of(seed)}


def compare_over_time(seed):
    game = game_over_time(seed)
    return {name: relation.compare(game) for name, relation in OVER_TIME.items()}


def tally(seeds, run=map, compare=compare, game_of=game_of):
    """Counts for each (relation, kind of game). Failures are listed on standard error."""
    counts = defaultdict(Counter)
    for seed, comparisons in zip(seeds, run(compare, seeds), strict=True):
        kinds = kinds_of(game_of(seed))
        for name, found in comparisons.items():
            for kind in kinds:
                counts[name, kind].update(
                    compared=1,
                    informative=int(found.is_informative),
                    failed=int(bool(found.faults)),
                )
            for fault in found.faults:
                print(f"game {seed} ({kinds[-1]}), {name}: {fault}", file=sys.stderr)
    return dict(counts)


def tally_over_time(seeds, run=map):
    return tally(seeds, run, compare_over_time, game_over_time)


def allowed(name, compared, kind="all"):
    """The most failures that a binomial test lets pass."""
    significance = SIGNIFICANCE if kind == "all" else SIGNIFICANCE_FOR_A_KIND
    return int(binom.ppf(1 - significance, compared, ALL_RELATIONS[name].risk))


def complaints(counts):
    """A sentence for each relation that fails too often, or that seldom had a gain to compare."""
    for (name, kind), count in counts.items():
        compared, informative, failed = count["compared"], count["informative"], count["failed"]
        if failed > allowed(name, compared, kind):
            yield f"{name} ({kind}) failed in {failed} of {compared} games"
        if kind == "all" and informative < int(LEAST_INFORMATIVE * compared):
            yield f"{name} was informative in only {informative} of {compared} games"


def table(counts):
    columns = ("compared", "informative", "failed")
    rows = [("relation", *columns, "allowed")]
    for name in ALL_RELATIONS:
        if count := counts.get((name, "all")):
            rows.append((name, *(count[key] for key in columns), allowed(name, count["compared"])))
    return "\n".join(f"{row[0]:<14}" + "".join(f"{cell:>13}" for cell in row[1:]) for row in rows)


if __name__ == "__main__":
    games = int(sys.argv[1])
    with ProcessPoolExecutor() as pool:
        totals = tally(range(games), pool.map)
        totals |= tally_over_time(range(games // len(GROUPS)), pool.map)  # as many as a group has
    print(table(totals))
    sys.exit("\n".join(complaints(totals)) or 0)
