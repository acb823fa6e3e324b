"""The engine, in `game.py`, and the interfaces of the parts that it runs.

A `Market` is a `Game` and its parts. Each `Seat` has a `TypeDistribution`, which says who comes,
and an `Elicitation`, which turns her answers into a report. A `Robustification` may then change
the reports, a `Mechanism` allocates and charges, and a `Utility` says what that is worth to her.
The cases of each part are in a folder of their own. Nothing here knows of them.
"""
