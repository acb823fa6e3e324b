"""Audits over a grid of scenario keys and seeds."""
