"""A program written against a release keeps working. Never regenerate what is pinned."""

import json
from pathlib import Path

import pytest

from stored.interface import interface

RELEASED = json.loads((Path(__file__).parent / "1" / "interface.json").read_text())


@pytest.fixture(scope="module")
def current():
    return interface()


@pytest.mark.parametrize("part", RELEASED)
def test_nothing_that_was_offered_is_gone_or_has_another_default(current, part):
    for name, offered in RELEASED[part].items():
        assert set(offered) <= set(current[part][name]), name


def test_arguments_keep_their_places_and_new_ones_are_optional(current):
    for name, offered in RELEASED["python"].items():
        now, placed = current["python"][name], [each for each in offered if "positional" in each]
        assert now[: len(placed)] == placed, name
        assert not [each for each in set(now) - set(offered) if each.endswith("required")], name
