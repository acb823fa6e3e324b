"""Distributions of latent types, each with the two oracles that the paper asks for."""
