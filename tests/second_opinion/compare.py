"""Audit random games, and count where a bound misses the exact answer.

`make second-opinion` runs it on many games, as `python -m second_opinion.compare FAMILY GAMES`.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from rlamech import InputError
from rlamech.experiments import audit
from second_opinion.games import random_case
from second_opinion.general_games import random_general_case

BUDGET = 200_000
FAMILIES = {"plain": random_case, "general": random_general_case}
MISSES = ("lower bounds", "upper bounds", "revenue", "welfare")


def compare(seed, family=random_case):
    """What happened in one game, as counts of 0 or 1. A key that ends in "missed" is a fault."""
    case = family(seed)
    exact, slack = case.solve(), 1e-6 * case.scale  # the solver does not round as float32 does
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002  (some of these mechanisms draw from it)
    try:
        result = audit(case.scenario, seed, BUDGET).to_dict()
    except InputError as error:
        if case.may_be_refused and "symmetric is false" in str(error):
            return Counter(games=1, refused=1)
        raise
    finally:
        np.random.set_state(state)  # noqa: NPY002

    regret, pairs = result["regret"], []
    for name, truths in (("mean", exact.mean_regret), ("max", exact.max_regret)):
        pairs.append((regret[name], float(max(truths))))
        seats = zip(regret["by_bidder"], truths, strict=True)
        pairs += [(seat[name], float(truth)) for seat, truth in seats]
    bounded = [(found["upper"], truth) for found, truth in pairs if found["upper"] is not None]
    is_exact, worst = regret["upper_method"] == "enumeration", float(max(exact.max_regret))
    counts = {
        "games": True,
        "lower bounds": True,
        "lower bounds missed": any(found["lower"] > truth + slack for found, truth in pairs),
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
        "withheld": result["scope"]["independent_unit"] == "none",
    }
    for name in ("revenue", "welfare"):
        truth, found = float(getattr(exact, name)), result[name]
        counts[name] = True
        counts[f"{name} missed"] = not found["lower"] - slack <= truth <= found["upper"] + slack
    return Counter({name: int(count) for name, count in counts.items()})


if __name__ == "__main__":
    family, seeds, totals = FAMILIES[sys.argv[1]], range(int(sys.argv[2])), Counter()
    with ProcessPoolExecutor() as pool:
        for seed, counts in zip(
            seeds, pool.map(partial(compare, family=family), seeds), strict=True
        ):
            totals.update(counts)
            for name in (name for name in +counts if name.endswith(("missed", "withheld"))):
                print(f"game {seed}: {name}", file=sys.stderr)
    for name, count in totals.items():
        print(f"{name:<28}{count:>6}")
    too_many = any(totals[f"{name} missed"] > 0.05 * totals[name] for name in MISSES)
    sys.exit(too_many or totals["exact bounds missed"] > 0)
