"""From a scenario's tables for each bidder to its seats."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from rlamech.core.errors import InputError
from rlamech.core.joint import JointDistribution
from rlamech.core.prior import Prior
from rlamech.core.seat import Seat
from rlamech.distributions.joint_seat import JointSeatPrior, examples_of
from rlamech.distributions.keys import PriorKeys
from rlamech.io.keys import Section
from rlamech.io.model import Model
from rlamech.scenario.build_bids import default_bids, stated_bids
from rlamech.scenario.seat_builder import Entrant, SeatBuilder
from rlamech.scenario.sections import ScenarioKeys
from rlamech.utilities.quasilinear import QuasilinearKeys


def build_seats(builder: SeatBuilder) -> tuple[list[Seat], dict[Seat, Model]]:
    """The seats, and the model of each whose true types are its held-out users.

    Bidders whose tables say the same share one seat, which is how an audit knows them alike.
    """
    keys = builder.keys
    tables: list[Any] = [
        keys.model or [None],
        keys.prior or [PriorKeys()],
        keys.types or [None],
        keys.bids or [None],
        keys.utility or [QuasilinearKeys()],
    ]
    listed = max(map(len, tables))
    columns = [_first_equals(each) * (keys.bidders // len(each)) for each in tables]
    models = {place: builder.archetypes(tables[0][place]) for place in dict.fromkeys(columns[0])}
    beliefs = {}
    for model, prior in dict.fromkeys(zip(columns[0], columns[1], strict=True)):
        with _naming(max(model, prior), listed):
            beliefs[model, prior] = builder.belief(*models[model], tables[1][prior])
    joint = _joint_draw(list(beliefs.values()), keys)
    columns.append([joint.role(seat) if joint else 0 for seat in range(keys.bidders)])
    rows = list(zip(*columns, strict=True))
    firsts: dict[tuple[int, ...], int] = {}
    for bidder, row in enumerate(rows):
        firsts.setdefault(row, bidder)

    entrants, examples = [], examples_of(joint) if joint else np.empty(0)
    for (model, prior, types, *_), bidder in firsts.items():
        belief: Any = JointSeatPrior(joint, bidder, examples) if joint else beliefs[model, prior]
        with _naming(bidder, listed):
            entrants.append(
                builder.entrant(*models[model], belief, tables[1][prior].reduce, tables[2][types])
            )
    _require_one_shape(entrants)
    valuation, seats, fitted = builder.valuation(entrants[0]), {}, {}
    for row, entrant, default in zip(firsts, entrants, default_bids(entrants), strict=True):
        with _naming(firsts[row], listed):
            utility = builder.utility(tables[4][row[4]], valuation, entrant)
            seats[row] = builder.seat(entrant, stated_bids(tables[3][row[3]], default), utility)
        if entrant.model is not None and entrant.distribution.is_held_out:
            fitted[seats[row]] = entrant.model
    return [seats[row] for row in rows], fitted


def _first_equals(tables: Sequence[Section | None]) -> list[int]:
    """For each table, the place of the first one that says the same."""
    if len(tables) == 1:
        return [0]
    firsts: dict[str, int] = {}
    return [
        firsts.setdefault(table.signature() if table else "", place)
        for place, table in enumerate(tables)
    ]


@contextmanager
def _naming(bidder: int, listed: int) -> Iterator[None]:
    """Say whose table is at fault, if bidders have their own."""
    try:
        yield
    except InputError as error:
        raise InputError(f"bidder {bidder}: {error}" if listed > 1 else error) from None


def _require_one_shape(entrants: Sequence[Entrant]) -> None:
    shapes = {(len(each.distribution.bounds.low), len(each.prior.box.low)) for each in entrants}
    if len(shapes) > 1:
        raise InputError(
            "every bidder needs the same number of entries and of latent coordinates, "
            f"but they have {' and '.join(map(str, sorted(shapes)))}"
        )


def _joint_draw(
    beliefs: Sequence[Prior | JointDistribution], keys: ScenarioKeys
) -> JointDistribution | None:
    joints = [belief for belief in beliefs if isinstance(belief, JointDistribution)]
    if joints and len(keys.prior) > 1:
        raise InputError("a joint draw gives the types of all bidders: write one [prior] for it")
    if joints and keys.types:
        raise InputError("[types] does not go with a joint draw, which gives the true types itself")
    return joints[0] if joints else None
