"""Scenarios: their keys, their files, and their assembly into a market."""
