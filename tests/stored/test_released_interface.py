"""A program written against a release keeps working. Never regenerate what is pinned."""

import json
from pathlib import Path

import pytest

from stored.interface import interface

PINNED = sorted(Path(__file__).parent.glob("*/interface.json"))
PARTS = ("python", "commands", "scenario", "result")


@pytest.fixture(scope="module")
def current():
    return interface()


@pytest.fixture(params=PINNED, ids=lambda path: path.parent.name)
def released(request):
    return json.loads(request.param.read_text())


@pytest.mark.parametrize("part", PARTS)
def test_nothing_that_was_offered_is_gone_or_has_another_default(current, released, part):
    for name, offered in released[part].items():
        assert set(offered) <= set(current[part][name]), name


def test_arguments_keep_their_places_and_new_ones_are_optional(current, released):
    for name, offered in released["python"].items():
        now, placed = current["python"][name], [each for each in offered if "positional" in each]
        assert now[: len(placed)] == placed, name
        assert not [each for each in set(now) - set(offered) if each.endswith("required")], name
