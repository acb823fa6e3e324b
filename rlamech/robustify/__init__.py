"""The paper's three reductions, their composition, and the constants that they run with."""
