"""Learners who learn as they play, from one auction after another. See docs/reference/learners.md.

Each plays many independent runs at once: row r of every array belongs to run r.
"""
