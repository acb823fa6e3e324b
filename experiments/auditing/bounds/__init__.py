"""Upper bounds on regret, each of which covers every possible lie."""
