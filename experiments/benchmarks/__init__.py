"""The measurements behind the figures in the docs. `rlamech benchmark` runs them."""
