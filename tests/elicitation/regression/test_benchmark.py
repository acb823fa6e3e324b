from rlamech.experiments.benchmarks.speed import l1_recovery


def test_both_solvers_of_the_benchmark_reach_the_same_objective():
    assert l1_recovery(bidders=30)["objective_gap"] < 1e-6
