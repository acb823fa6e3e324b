"""Strategies: fixed ones, and the families that learners fit. A policy file holds one."""
