"""Audits over a grid of scenario keys and seeds."""

from rlamech.experiments.sweeping.driver import sweep

__all__ = ["sweep"]
