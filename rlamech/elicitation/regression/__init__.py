"""The paper's ℓp regression on sampled rows, and its guarantees."""
