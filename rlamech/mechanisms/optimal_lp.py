"""The revenue-optimal auction for independent, finite priors, by linear programming.

A bidder may be given *options*, each of which takes some items. The program has one set of
allocation variables for each profile of types:

- Where every option is one item (additive or unit-demand bidders), they are the chances that
  each bidder gets each option. Any such table within the supply limits is a lottery over
  feasible assignments (Birkhoff and von Neumann), so this is exact.
- Where options are bundles that is false, so they are the chances of whole assignments.

Incentive constraints are written on *views*: what a bidder expects to get and pay, given all that
she may condition on. That is her own type for BIC, and the whole profile for dominant strategies.
A view's payment lies between 0 and its value, and is collected as that share of the reported value
of whatever she receives. So IR holds for every profile and every draw, at no cost in revenue.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import linprog

from rlamech.core.arrays import Bools, Floats, Ints, finite_array
from rlamech.core.errors import InputError, RunError
from rlamech.core.numerics.linear import TIGHT_HIGHS, as_probabilities

MAX_VARIABLES = 200_000
MAX_INCENTIVE_CONSTRAINTS = 100_000
MAX_COEFFICIENTS = 3_000_000
MAX_VIOLATION = 1e-8  # of the largest value; a solution that is less truthful is not returned

# At tight tolerances, HiGHS now and then ends without a verdict where another route succeeds.
ATTEMPTS: tuple[tuple[str, dict[str, float]], ...] = (
    ("highs-ipm", {}),
    ("highs-ds", {"presolve": False}),
    ("highs-ds", {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-8}),
)


@dataclass(frozen=True, eq=False)
class OptimalAuction:
    """An optimal mechanism, as tables over type profiles. `profile_index` finds a profile's row."""

    revenue: float
    violation: float  # the most that any type gains by a lie, recomputed from these tables
    values: tuple[Floats, ...]  # for each bidder, (types, options)
    allocation: Floats  # (profiles, bidders, options): the chance of getting each option
    payments: Floats  # (profiles, bidders), in expectation
    price_shares: Floats  # (profiles, bidders): the share of her reported value that she pays
    assignments: Ints | None  # (assignments, bidders): an option or −1; None for marginal tables
    cumulative: Floats | None  # (profiles, assignments): running totals of their chances

    def profile_index(self, types: Ints) -> Ints:
        """Return the row of each profile of type indices: (batch, bidders) -> (batch,)."""
        return types @ _strides([len(table) for table in self.values])

    def draw(self, types: Ints, u: Floats) -> tuple[Ints, Floats]:
        """Draw each bidder's option, or −1, and payment, from one U[0,1) number an auction."""
        assert self.assignments is not None
        assert self.cumulative is not None
        profiles = self.profile_index(types)
        low, high = np.zeros_like(profiles), np.full_like(profiles, len(self.assignments) - 1)
        for _ in range(len(self.assignments).bit_length()):
            middle = (low + high) // 2
            within = u < self.cumulative[profiles, middle]
            low, high = np.where(within, low, middle + 1), np.where(within, middle, high)
        options = self.assignments[high]
        worth = np.column_stack([v[types[:, i], options[:, i]] for i, v in enumerate(self.values)])
        return options, np.where(options >= 0, worth, 0.0) * self.price_shares[profiles]


@dataclass(frozen=True, eq=False)
class _Supply:
    """What the allocation variables of one profile mean, and what limits them."""

    gives: list[sparse.csr_array]  # for each bidder, (options, variables)
    limits: sparse.csr_array  # (limits, variables); each row's total is at most 1
    assignments: Ints | None


@dataclass(frozen=True, eq=False)
class _Views:
    """The situations that one bidder can tell apart."""

    of_profile: Ints  # (profiles,)
    average: sparse.csr_array  # (views, profiles): the chance of each profile, given the view
    chances: Floats  # (views,)
    values: Floats  # (views, options)
    truths: Ints  # pairs of views that differ only in her own type
    lies: Ints


def solve_optimal(
    values: Sequence[ArrayLike],
    probabilities: Sequence[ArrayLike],
    options: ArrayLike,
    *,
    exclusive: bool,
    dominant_strategy: bool = False,
    whole_assignments: bool = False,
) -> OptimalAuction:
    """Return the BIC (or dominant-strategy), ex-post IR mechanism with the most revenue.

    `values[i]` is bidder i's (types, options) table, and `probabilities[i]` her (types,) weights.
    `options` is an (options, items) table of 0 and 1: the items that each option takes. If
    `exclusive`, a bidder gets at most one option; otherwise her values add up.

    Additive bidders have the identity for `options`; unit-demand bidders also are `exclusive`.
    Bundles are `exclusive`, and may include the empty one. `OptimalAuction.draw` is available if
    some option has several items, or with `whole_assignments`.

    Raises InputError, before building it, for a program past the MAX_ sizes of this module.

    >>> types = [[1, 1], [1, 2], [2, 1], [2, 2]]
    >>> round(solve_optimal([types], [[0.25] * 4], np.eye(2), exclusive=False).revenue, 9)
    2.25
    """
    takes, tables, masses = _checked(values, probabilities, options)
    counts = [len(table) for table in tables]
    profiles = math.prod(counts)
    _require_small(profiles, MAX_VARIABLES, "type profiles")
    view_counts = [profiles if dominant_strategy else count for count in counts]
    lies = sum(views * (count - 1) for views, count in zip(view_counts, counts, strict=True))
    _require_small(lies, MAX_INCENTIVE_CONSTRAINTS, "incentive constraints")
    _require_small(profiles * len(tables) * len(takes), MAX_COEFFICIENTS, "allocation entries")

    if whole_assignments or takes.sum(axis=1).max() > 1:
        assert exclusive
        supply = _assignment_supply(takes, len(tables), profiles)
    else:
        supply = _marginal_supply(takes, len(tables), exclusive)
    width = len(takes) + 1
    variables = profiles * supply.limits.shape[1] + sum(view_counts) * width
    _require_small(variables, MAX_VARIABLES, "variables")
    entries = profiles * (supply.limits.nnz + sum(gives.nnz for gives in supply.gives))
    _require_small(entries + 2 * (lies + sum(view_counts)) * width, MAX_COEFFICIENTS, "entries")

    unit = max(float(table.max()) for table in tables) or 1.0
    views = [_views(i, tables[i], masses, dominant_strategy) for i in range(len(tables))]
    chances, prices = _solve(supply, views, profiles, unit)
    auction = _tabulate(tables, supply, views, chances, prices)
    if auction.violation > MAX_VIOLATION * unit:
        raise RunError(
            f"the optimal auction is truthful only to {auction.violation:.1e}; "
            "the prior may have types that are too rare for the solver"
        )
    return auction


def _checked(
    values: Sequence[ArrayLike], probabilities: Sequence[ArrayLike], options: ArrayLike
) -> tuple[Bools, list[Floats], list[Floats]]:
    takes = np.asarray(options) > 0
    tables = [finite_array(table, "values", 2).copy() for table in values]
    for table in tables:
        if table.min() < 0 or table[:, ~takes.any(axis=1)].any():
            raise InputError("values must be non-negative, and 0 for an option without items")
    masses = [
        as_probabilities(mass, len(table), "probabilities")
        for mass, table in zip(probabilities, tables, strict=True)
    ]
    return takes, tables, masses


def _require_small(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"the optimal auction's linear program would have more than {limit:,} {what}. "
            "Summarise the prior by a few types with `reduce = N` in the scenario's [prior] "
            "table, or use fewer bidders or items."
        )


def _strides(counts: Sequence[int]) -> Ints:
    """Profiles are numbered in C order: the last bidder's type changes fastest."""
    return np.cumprod([1, *counts[:0:-1]])[::-1]


def _marginal_supply(takes: Bools, bidders: int, exclusive: bool) -> _Supply:
    one = sparse.eye_array(len(takes), format="csr")[:, takes.any(axis=1)]
    seats = sparse.eye_array(bidders, format="csr")
    limits = [sparse.kron(np.ones((1, bidders)), sparse.csr_array(takes.T) @ one, format="csr")]
    if exclusive:
        limits.append(sparse.kron(seats, np.ones((1, one.shape[1])), format="csr"))
    gives = [sparse.kron(seats[[i]], one, format="csr") for i in range(bidders)]
    return _Supply(gives, sparse.vstack(limits, format="csr"), None)


def _assignment_supply(takes: Bools, bidders: int, profiles: int) -> _Supply:
    """List every way to give disjoint options to the bidders, but for giving nothing at all."""
    masks = [int.from_bytes(row.tobytes()) for row in np.packbits(takes, axis=1)]
    choices = [*((option, mask) for option, mask in enumerate(masks) if mask), (-1, 0)]
    so_far: list[tuple[tuple[int, ...], int]] = [((), 0)]
    for _ in range(bidders):
        longer: list[tuple[tuple[int, ...], int]] = []
        for given, used in so_far:
            longer += [((*given, o), used | mask) for o, mask in choices if not used & mask]
            _require_small(profiles * len(longer), MAX_VARIABLES, "variables")
            _require_small(bidders * len(longer), MAX_COEFFICIENTS, "entries")
        so_far = longer
    assignments = np.array([given for given, _ in so_far])  # the empty one comes last
    select = sparse.eye_array(len(takes), len(takes) + 1, format="csr")  # column −1 is zero
    gives = [select[:, column] for column in assignments[:-1].T]
    return _Supply(gives, sparse.csr_array(np.ones((1, len(assignments) - 1))), assignments)


def _views(bidder: int, table: Floats, masses: list[Floats], dominant_strategy: bool) -> _Views:
    counts = [len(mass) for mass in masses]
    profiles, strides = np.arange(math.prod(counts)), _strides(counts)
    own = profiles // strides[bidder] % len(table)
    others = np.ones(len(profiles))
    for i, mass in enumerate(masses):
        if i != bidder and len(mass) > 1:
            others *= mass[profiles // strides[i] % len(mass)]

    if dominant_strategy:
        of_profile, types, stride = profiles, own, strides[bidder]
        given_view, chances = np.ones(len(profiles)), others * masses[bidder][own]
    else:
        of_profile, types, stride = own, np.arange(len(table)), 1
        given_view, chances = others, masses[bidder]
    truths, reports = np.nonzero(types[:, None] != np.arange(len(table)))
    lies = truths + (reports - types[truths]) * stride
    average = sparse.csr_array((given_view, (of_profile, profiles)))
    return _Views(of_profile, average, chances, table[types], truths, lies)


def _utility_rows(values: Floats, outcomes: Ints, views: int) -> sparse.csr_array:
    """Row r: the utility of view outcomes[r] at values[r]. A view is (allocation..., payment)."""
    rows, width = len(values), values.shape[1] + 1
    columns = outcomes[:, None] * width + np.arange(width)
    entries = np.c_[values, -np.ones(rows)]
    return sparse.csr_array(
        (entries.ravel(), columns.ravel(), np.arange(rows + 1) * width), shape=(rows, views * width)
    )


def _solve(
    supply: _Supply, views: list[_Views], profiles: int, unit: float
) -> tuple[Floats, list[Floats]]:
    """Return the allocation variables, (profiles, variables), and the payments in each view."""
    incentives, definitions, revenue = [], [], []
    options = supply.gives[0].shape[0]
    for seen, gives in zip(views, supply.gives, strict=True):
        count, values = len(seen.chances), seen.values / unit
        truthful = _utility_rows(values, np.arange(count), count)
        gains = _utility_rows(values[seen.truths], seen.lies, count) - truthful[seen.truths]
        incentives.append(sparse.vstack([gains, -truthful]))
        definitions.append(sparse.kron(seen.average, gives, format="csr"))
        revenue.append(np.c_[np.zeros((count, options)), seen.chances].ravel())

    limits = sparse.kron(sparse.eye_array(profiles), supply.limits, format="csr")
    inequalities = sparse.block_diag([limits, *incentives], format="csr")
    all_views = sparse.eye_array(sum(len(seen.chances) for seen in views))
    allocated = sparse.kron(all_views, sparse.eye_array(options, options + 1), format="csr")
    attempt = partial(
        linprog,
        -np.concatenate([np.zeros(limits.shape[1]), *revenue]),
        A_ub=inequalities,
        b_ub=(np.arange(inequalities.shape[0]) < limits.shape[0]).astype(float),
        A_eq=sparse.hstack([sparse.vstack(definitions), -allocated]),
        b_eq=np.zeros(allocated.shape[0]),
    )
    for method, settings in ATTEMPTS:
        solution = attempt(method=method, options=TIGHT_HIGHS | settings)
        if solution.success:
            break
    else:
        raise RunError(f"the optimal auction's linear program failed: {solution.message}")
    chances, *outcomes = np.split(solution.x, np.cumsum([limits.shape[1], *map(len, revenue)])[:-1])
    prices = [unit * outcome[options :: options + 1] for outcome in outcomes]
    return chances.reshape(profiles, -1), prices


def _tabulate(
    tables: list[Floats],
    supply: _Supply,
    views: list[_Views],
    chances: Floats,
    prices: list[Floats],
) -> OptimalAuction:
    """Remove the solver's slack, and measure revenue and incentives on what is left."""
    chances = np.maximum(chances, 0.0)
    # A little room below 1, so that totals stay within it in whatever order they are summed.
    chances /= np.maximum((chances @ supply.limits.T).max(axis=1) * (1 + 1e-13), 1.0)[:, None]
    allocation = np.stack([chances @ gives.T for gives in supply.gives], axis=1)
    shares, payments = np.empty(allocation.shape[:2]), np.empty(allocation.shape[:2])
    revenue = violation = 0.0
    for i, (seen, price) in enumerate(zip(views, prices, strict=True)):
        expected = seen.average @ allocation[:, i]
        worth = (seen.values * expected).sum(axis=1)
        share = np.divide(price.clip(0, worth), worth, out=np.zeros_like(worth), where=worth > 0)
        shares[:, i] = share[seen.of_profile]
        payments[:, i] = shares[:, i] * (seen.values[seen.of_profile] * allocation[:, i]).sum(1)

        paid = seen.average @ payments[:, i]
        lying = (seen.values[seen.truths] * expected[seen.lies]).sum(axis=1) - paid[seen.lies]
        violation = max(violation, float((lying - (worth - paid)[seen.truths]).max(initial=0)))
        revenue += float(seen.chances @ paid)
    cumulative = None
    if supply.assignments is not None:
        cumulative = np.c_[np.cumsum(chances, axis=1), np.ones(len(chances))]
    return OptimalAuction(
        revenue,
        violation,
        tuple(tables),
        allocation,
        payments,
        shares,
        supply.assignments,
        cumulative,
    )
