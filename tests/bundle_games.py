"""Small auctions of bundles, and a solver for them that shares no code with the product."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from rlamech import Scenario

ITEMS = 5
HELD = np.arange(2**ITEMS)[:, None] >> np.arange(ITEMS) & 1


def neighbours(rng, synergy=0.3):
    """She wants three neighbouring items on a circle, and more of them are worth more together."""
    wanted = HELD[:, (rng.integers(ITEMS) + np.arange(3)) % ITEMS]
    return wanted @ rng.uniform(0.2, 1, 3) * (1 + synergy * (wanted.sum(axis=1) - 1))


def erratic(rng):
    """Values that no few archetypes describe."""
    return HELD.sum(axis=1) * rng.uniform(0.1, 1, 2**ITEMS)


def bundle_scenario(changes=None):
    keys = {
        "prior": {"kind": "bundles", "python": neighbours},
        "model": {"samples": 100, "rank": 3},
        "protocol": {"sampling": "adaptive", "queries": 12},
        "mechanism": {"kind": "vcg"},
    }
    return Scenario(bidders=3, items=ITEMS, valuation="bundles", **keys).updated(changes or {})


def believed(rng):
    return np.array([0, 1, 0.5, 1.5]) * rng.uniform(0.2, 1)


def wants_the_second(rng):
    return np.array([0, 0, 1.125, 1.125])


def rival(rng):
    return np.array([0, 0.5, 0.2, 0.7])


def steering_game():
    """The seller thinks that bidder 0 prefers the first item, but she wants only the second.

    She is asked about the pair first. If she tells the truth, she wins it for 0.7. If she says
    between 0.6 and 0.75, she is then asked about the second item, and wins that for 0.2.
    That is worked out for a seller who keeps to her prior.
    """
    return Scenario(
        bidders=2,
        items=2,
        valuation="bundles",
        prior=[{"kind": "bundles", "python": draw} for draw in (believed, rival)],
        types=[{"python": wants_the_second}, {}],
        model={"samples": 20, "rank": 1},
        protocol={"sampling": "adaptive", "queries": 3, "widen": False},
        mechanism={"kind": "vcg"},
    )


def milp_welfare(bids, items):
    """`bids` has the bundles and values of each bidder, who can win one of them."""
    bundles, values = (np.concatenate(part) for part in zip(*bids, strict=True))
    owners = np.repeat(np.arange(len(bids)), [len(own) for own, _ in bids])
    uses = np.vstack(
        [bundles >> np.arange(items)[:, None] & 1, owners == np.arange(len(bids))[:, None]]
    )
    solved = milp(
        -values,
        constraints=LinearConstraint(csr_array(uses), ub=1),
        integrality=1,
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    return -solved.fun


def listing(table):
    return (table.rows[:, None] | table.columns).ravel(), table.values.ravel()
