"""Audit random games, and count where a bound misses the exact answer.

`make second-opinion` runs it on many games, as `python -m second_opinion.compare FAMILY GAMES`.
"""

import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from functools import partial
from itertools import combinations

import numpy as np

from rlamech import InputError
from rlamech.experiments import audit
from second_opinion.games import random_case
from second_opinion.general_games import random_general_case
from second_opinion.round_games import kind_of, random_round_case
from second_opinion.threat_games import notion_of, random_threat_case

FAMILIES = {
    "plain": random_case,
    "general": random_general_case,
    "threats": random_threat_case,
    "rounds": random_round_case,
}
COLUMNS = {"threats": notion_of, "rounds": kind_of}
SHARES = ("% of mean found", "% of max found")
MISSES = ("lower bounds", "upper bounds", "revenue", "welfare", "efficiency")


def compare(seed, family=random_case):
    """What happened in one game, as counts of 0 or 1. A key that ends in "missed" is a fault.

    If a lie pays, `SHARES` has the estimates too, as percentages of the exact regret.
    """
    case = family(seed)
    exact, slack = case.solve(), 1e-6 * case.scale  # the solver does not round as float32 does
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002  (some of these mechanisms draw from it)
    try:
        options = {"strategies": case.strategies, **asdict(case.threat)}
        result = audit(case.scenario, seed, case.budget, **options).to_dict()
    except InputError as error:
        if case.false_claim and f"{case.false_claim} is false" in str(error):
            return Counter(games=1, refused=1)
        raise
    finally:
        np.random.set_state(state)  # noqa: NPY002

    regret, pairs, too_high = result["regret"], [], {}
    for name, truths in (("mean", exact.mean_regret), ("max", exact.max_regret)):
        own = [(regret[name], float(max(truths)))]
        own += [(liar[name], float(truth)) for liar, truth in _by_liar(regret, truths, case)]
        too_high[name] = any(found["lower"] > truth + slack for found, truth in own)
        pairs += own
    bounded = [(found["upper"], truth) for found, truth in pairs if found["upper"] is not None]
    is_exact, worst = regret["upper_method"] == "enumeration", float(max(exact.max_regret))
    counts = {
        "games": True,
        "false claim let through": case.false_claim is not None,
        "lower bounds": True,
        "lower bounds missed": any(too_high.values()),
        "of those, on the mean": too_high["mean"],
        "of those, on the max": too_high["max"],
        "exact bounds": is_exact,
        "exact bounds missed": is_exact
        and (
            any(upper < truth - slack for upper, truth in bounded)
            or (regret["max"]["upper"] or worst) > worst + slack
        ),
        "upper bounds": bool(bounded) and not is_exact,
        "upper bounds missed": not is_exact and any(up < truth - slack for up, truth in bounded),
        "truthful": worst == 0,
        "truthful but accused": worst == 0 and regret["found"],
        "manipulable": worst > 0,
        "manipulable and proved so": worst > 0 and regret["found"],
        "proved to within a half": worst > 0 and regret["max"]["lower"] > worst / 2,
        "mean estimated to 90%": 0 < 0.9 * max(exact.mean_regret) <= regret["mean"]["estimate"],
        "max estimated to 90%": 0 < 0.9 * worst <= regret["max"]["estimate"],
        "withheld": result["scope"]["independent_unit"] == "none",
    }
    played = result["strategic_play"] or result
    for name in ("revenue", "welfare"):
        truth, found = float(getattr(exact, name)), played[name]
        counts[name] = True
        counts[f"{name} missed"] = not found["lower"] - slack <= truth <= found["upper"] + slack
    if found := played["efficiency"]:
        truth = exact.welfare / exact.most_welfare
        counts["efficiency"] = True
        counts["efficiency missed"] = not found["lower"] - 1e-6 <= truth <= found["upper"] + 1e-6
    if worst > 0:
        counts[SHARES[0]] = round(100 * regret["mean"]["estimate"] / max(exact.mean_regret))
        counts[SHARES[1]] = round(100 * regret["max"]["estimate"] / worst)
    return Counter({name: int(count) for name, count in counts.items()})


def _by_liar(regret, truths, case):
    """Pairs of what the audit says of a seat, or of a ring that it searched, and the truth."""
    if case.threat.coalition == 1:
        return zip(regret["by_bidder"], truths, strict=True)
    assert regret["by_ring"]
    rings = combinations(range(case.scenario.bidders), case.threat.coalition)
    truths = dict(zip(rings, truths, strict=True))
    return [(ring, truths[tuple(ring["members"])]) for ring in regret["by_ring"]]


def tally(family, games, run=map):
    """The counts of a family's first games: under "all", and for each kind if it has several."""
    columns, shares, seeds = defaultdict(Counter), defaultdict(list), range(games)
    results = run(partial(compare, family=FAMILIES[family]), seeds)
    for seed, counts in zip(seeds, results, strict=True):
        found = {name: counts.pop(name) for name in SHARES if name in counts}
        for title in ["all", COLUMNS[family](seed)] if family in COLUMNS else ["all"]:
            columns[title].update(counts)
            for name, share in found.items():
                shares[title, name].append(share)
        for name in (name for name in +counts if name.endswith(("missed", "withheld"))):
            print(f"game {seed}: {name}", file=sys.stderr)
    for (title, name), found in shares.items():
        columns[title][f"median {name}"] = round(np.median(found))
        columns[title][f"least {name}"] = min(found)
    return dict(columns)


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        columns = tally(sys.argv[1], int(sys.argv[2]), pool.map)
    totals = columns["all"]
    print(" " * 28, *(f"{title:>13}" for title in columns))
    for name in totals:
        print(f"{name:<28}", *(f"{column[name]:>13}" for column in columns.values()))
    too_many = any(totals[f"{name} missed"] > 0.05 * totals[name] for name in MISSES)
    sys.exit(too_many or totals["exact bounds missed"] > 0)
