"""Which seats share one search, since the mechanism is seen or declared to treat them alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from rlamech.experiments.auditing.budget import Plan
from rlamech.experiments.auditing.checks.symmetry import fares_alike, look_alikes, require_symmetry
from rlamech.experiments.auditing.job import Job, job
from rlamech.experiments.auditing.search.party_search import PartySearch
from rlamech.experiments.auditing.watched import WatchedRun

_STAGE = "Comparing the seats"
_FEW = 4  # seats; of more, only some take false names apart from the rest


@dataclass(frozen=True)
class Seating:
    groups: list[list[int]]  # each gets one search
    alike: list[list[int]]  # within each, a lie that pays in one seat is known to pay in all
    auctions: int = 0  # spent on comparing them
    order_matters: bool = False  # to a party, among seats that are alike for a lone bidder


def compare_seats(run: WatchedRun, seed: int, plan: Plan) -> Seating:
    alone = _for_one_bidder(run, seed, plan)
    return _for_parties(run, seed, plan, alone) if plan.checks.seating else alone


def symmetry_on_lies(
    run: WatchedRun, seed: int, plan: Plan, searches: Sequence[PartySearch]
) -> list[Job]:
    """A declared symmetry is tested again, with the best lies that were found in each group."""
    groups = _declared_groups(run, plan)
    each = plan.checks.symmetry_on_lies // max(len(groups), 1)
    tasks = []
    for group in groups:
        lying = [one for one in searches if one.seat in group and one.worst.gain > 0]
        if lies := [lie for search in lying for lie in search.best_lies()]:
            key, stake = (seed, "seats", group[0], "lies"), run.inference.caps[-1]
            tasks.append(job(run.side(group[0]), key, each, require_symmetry, group, stake, lies))
    return tasks


def _declared_groups(run: WatchedRun, plan: Plan) -> list[list[int]]:
    """Those whose likeness can be tested. If every call makes the same draws, repeats could
    show nothing."""
    mechanism, soundness = run.inference.market.mechanism, run.inference.soundness
    if not mechanism.is_black_box or soundness.mechanism.unit == "place":
        return []
    return [group for group in plan.groups if len(group) > 1]


def _for_one_bidder(run: WatchedRun, seed: int, plan: Plan) -> Seating:
    is_declared = run.inference.market.mechanism.is_anonymous
    compared = _declared_groups(run, plan) if is_declared else plan.crowds
    test: Callable[..., Any] = require_symmetry if is_declared else look_alikes
    stake = run.inference.caps[-1]
    each = plan.checks.symmetry // max(sum(map(len, compared)), 1)
    tasks = [
        job(run.side(group[0]), (seed, "seats", group[0]), each * len(group), test, group, stake)
        for group in compared
    ]
    run.run(_STAGE, tasks)
    found = [run.result(task) for task in tasks]
    if is_declared:
        return Seating(plan.groups, plan.groups, sum(found))
    crowded = {seat for crowd in plan.crowds for seat in crowd}
    groups = [group for group in plan.groups if group[0] not in crowded]
    groups += [group for classes, _ in found for group in classes]
    return Seating(sorted(groups), plan.groups, sum(auctions for _, auctions in found))


def _for_parties(run: WatchedRun, seed: int, plan: Plan, alone: Seating) -> Seating:
    threat, stake = run.inference.threat, run.inference.caps[-1]
    shared = [group for group in alone.groups if len(group) > 1]
    each = plan.checks.seating // max(len(shared), 1) // 2 * 2
    tasks = [
        job(
            run.side(seats[0]), (seed, "seating", seats[0]), each, fares_alike, seats, stake, threat
        )
        for seats in shared
    ]
    run.run(_STAGE, tasks)
    tested = replace(alone, auctions=alone.auctions + sum(run.result(t)[1] for t in tasks))
    apart = [own for own, task in zip(shared, tasks, strict=True) if not run.result(task)[0]]
    if not apart:
        return tested

    groups, alike = list(alone.groups), list(alone.alike)
    for group in apart:
        each_alone = [[seat] for seat in group]
        groups.remove(group)
        groups += each_alone if threat.coalition > 1 or len(group) <= _FEW else _in_three(group)
        if group in alike:
            alike.remove(group)
            alike += each_alone
    return Seating(sorted(groups), alike, tested.auctions, order_matters=True)


def _in_three(group: list[int]) -> list[list[int]]:
    """False names sit after the last seat, and so on a circle beside the first. The middle one
    stands for the rest."""
    middle = len(group) // 2
    return [group[:1], [group[middle], *group[1:middle], *group[middle + 1 : -1]], group[-1:]]
