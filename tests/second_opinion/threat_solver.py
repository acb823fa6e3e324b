"""The same brute force for liars who know their rivals' bids, form rings, or use false names.

The liars are a party: one bidder, or a ring. Profiles are grouped by what the party knows, and in
each group it tries every lie. A lie is a bid for each member, and then one for each false name.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cache, partial
from itertools import combinations, product

from second_opinion.general_solver import play_out, settle, solve_general


def solve_threat(game, threat):
    seats, outcomes = range(len(game.bids)), cache(partial(play_out, game))

    @cache
    def utility(member, values, bids):
        """Seats after those of the real bidders are her false names."""
        names, total = [member, *range(len(seats), len(bids))], 0.0
        for chance, won, paid in outcomes(bids):
            worth = sum(v * won[name][item] for name in names for item, v in enumerate(values))
            price = sum(paid[name] for name in names)
            amounts = float(worth) * game.tick, float(price) * game.tick
            total += float(chance) * settle(game.utilities[member], *amounts)[0]
        return total

    def expected(party, lie, profiles):
        """The party's utility against truthful rivals, weighted by chance."""
        said, total = dict(zip(party, lie, strict=False)), 0.0
        for signals, values, odds in profiles:
            bids = (*(said.get(seat, signals[seat]) for seat in seats), *lie[len(party) :])
            total += float(odds) * sum(utility(member, values[member], bids) for member in party)
        return total

    means, maxima = [], []
    for party in combinations(seats, threat.coalition):
        lies = [
            lie
            for false_names in range(threat.identities)
            for lie in product(*(game.bids[seat] for seat in party + party[:1] * false_names))
        ]
        known, groups = seats if threat.notion == "ex-post" else party, defaultdict(list)
        for profile in game.profiles:
            groups[tuple(profile[0][seat] for seat in known)].append(profile)
        mean = worst = 0
        for profiles in groups.values():
            truth = tuple(profiles[0][0][member] for member in party)
            chance = sum(odds for *_, odds in profiles)
            best = max(expected(party, lie, profiles) for lie in lies)
            gain = (best - expected(party, truth, profiles)) / chance
            gain *= gain > 1e-10
            mean, worst = mean + chance * gain, max(worst, gain)
        means.append(mean)
        maxima.append(worst)
    return replace(solve_general(game), mean_regret=means, max_regret=maxima)
