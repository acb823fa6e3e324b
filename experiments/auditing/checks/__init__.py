"""Tests of what an audit would otherwise take on trust about a user's mechanism."""
