"""Searches at budgets well above the usual one."""

from dataclasses import dataclass

import pytest

from rlamech.agents import Shade
from rlamech.deviations.side import Side
from rlamech.experiments import audit, train
from rlamech.experiments.auditing import budget
from rlamech.experiments.auditing.budget import plan_budget
from rlamech.experiments.auditing.search.portfolio import Attempt, Portfolio, learn, thinned
from rlamech.experiments.running.resuming import LocalRunner
from support import market_of


@pytest.fixture
def small_usual_budget(monkeypatch):
    monkeypatch.setattr(budget, "usual_budget", lambda market: 40_000)


@dataclass
class Stumbler:
    """Each task takes one random step, so only sharing the best of them leads anywhere."""

    name = "stumbler"

    def learn(self, arena, start):
        return Shade(getattr(start, "factor", 1.0) + arena.rng.uniform(-0.06, 0.06))


@pytest.mark.usefixtures("small_usual_budget")
def test_rounds_share_their_best_lies_so_that_more_budget_finds_more():
    gains = [
        audit("first_price", budget=total, learners=[Stumbler()]).mean_regret.estimate
        for total in (60_000, 4_000_000, 32_000_000)
    ]
    assert gains[0] < 0.06 * 0.94 / 3 < gains[1] < gains[2]  # one step can gain no more than that
    assert gains[2] > 0.8 / 12


def test_the_search_has_no_cap_and_no_task_holds_up_a_cluster():
    market = market_of("first_price")
    plan = plan_budget(market, {}, 10**12)
    (seat,) = plan.seat_budgets(plan.groups)
    results, longest, spent = {}, 0, 0
    for tasks in Portfolio(Side.of(market, 0, {}), (0,), [Stumbler()], seat).rounds(results):
        found = Attempt(Shade(), 1.0, 0, thinned([]))
        results |= {task.name: found if task.work is learn else [1.0] for task in tasks}
        longest += max(task.cost for task in tasks)
        spent += sum(task.cost for task in tasks)
    assert 0.999 < spent / (seat.first_search + seat.second_search) <= 1
    assert spent > 0.25 * 10**12
    assert longest < spent / 150


@pytest.mark.usefixtures("small_usual_budget")
@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        ("first_price", {}),
        ("wallet", {}),
        pytest.param("first_price", {"notion": "ex-post"}, marks=pytest.mark.slow),
    ],
)
def test_rounds_do_not_depend_on_order_and_resume(scenario, options, tmp_path, monkeypatch):
    total = 10_000_000 if options else 1_000_000
    expected = audit(scenario, budget=total, **options).to_dict()
    assert 0.5 * total < expected["auctions"] <= total

    def stop(stage, done):
        if done > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        audit(scenario, budget=total, out=tmp_path, progress=stop, **options)
    forwards = LocalRunner.run
    monkeypatch.setattr(
        LocalRunner, "run", lambda self, tasks, *on: forwards(self, tasks[::-1], *on)
    )
    assert audit(scenario, budget=total, out=tmp_path, **options).to_dict() == expected


@pytest.mark.slow
def test_training_spreads_too(monkeypatch):
    monkeypatch.setattr("rlamech.experiments.training.usual_budget", lambda market: 100_000)
    trained = train("first_price", budget=2_000_000)
    assert trained.gain.estimate == pytest.approx(1 / 12, rel=0.02)
