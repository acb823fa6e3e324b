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
from rlamech.scenario.build_bids import default_bids, default_free_bids, stated_bids
from rlamech.scenario.population_seats import population_seat
from rlamech.scenario.seat_builder import SeatBuilder
from rlamech.scenario.sections import PER_BIDDER, ScenarioKeys
from rlamech.scenario.type_model import SeatTables, TypeModel
from rlamech.utilities.quasilinear import QuasilinearKeys


def build_seats(builder: SeatBuilder) -> tuple[list[Seat], dict[Seat, Model]]:
    """Return the seats, and the model of each whose true types are its held-out users.

    Bidders who are alike share one seat, which is how an audit knows it.
    """
    keys = builder.keys
    is_listed = any(len(getattr(keys, name)) > 1 for name in PER_BIDDER)
    columns = [
        _for_each_bidder(tables, keys.bidders)
        for tables in (
            keys.model or [None],
            keys.prior or [PriorKeys()],
            keys.types or [None],
            keys.bids or [None],
            keys.utility or [QuasilinearKeys()],
        )
    ]
    if keys.has_populations:
        return _population_seats(builder, columns, is_listed), {}
    models = {id(table): table for table in columns[0]}
    archetypes = {key: builder.archetypes(table) for key, table in models.items()}
    beliefs = {}
    for bidder, (model, prior) in enumerate(zip(*columns[:2], strict=True)):
        if (id(model), id(prior)) not in beliefs:
            with _naming(bidder, is_listed):
                beliefs[id(model), id(prior)] = builder.belief(*archetypes[id(model)], prior)
    joint = _joint_draw(list(beliefs.values()), keys)

    kinds: dict[object, SeatTables] = {}
    kind_of = []
    for bidder, own in enumerate(zip(*columns, strict=True)):
        role = joint.role(bidder) if joint else None
        kind_of.append(kinds.setdefault((*map(id, own), role), SeatTables(bidder, *own)))
    examples = examples_of(joint) if joint else np.empty(0)
    type_models = []
    for kind in kinds.values():
        belief: Any = beliefs[id(kind.model), id(kind.prior)]
        belief = JointSeatPrior(joint, kind.bidder, examples) if joint else belief
        with _naming(kind.bidder, is_listed):
            model = archetypes[id(kind.model)]
            type_models.append(builder.type_model(*model, belief, kind.prior.reduce, kind.types))
    _require_one_shape(type_models)

    valuation = builder.valuation(type_models[0])
    seats, fitted = {}, {}
    are_types = all(table.are_types for table in keys.bids)
    defaults = default_bids(type_models, valuation) if are_types else default_free_bids(type_models)
    for kind, type_model, bids in zip(kinds.values(), type_models, defaults, strict=True):
        with _naming(kind.bidder, is_listed):
            utility = builder.utility(kind.utility, valuation, type_model)
            accepted = stated_bids(kind.bids, bids)
            seats[kind] = (
                builder.seat(type_model, accepted, utility)
                if are_types or kind.bids is None
                else builder.free_seat(type_model, accepted, utility, kind.bids.truthful)
            )
        if type_model.model is not None and type_model.distribution.is_held_out:
            fitted[seats[kind]] = type_model.model
    return [seats[kind] for kind in kind_of], fitted


def _population_seats(
    builder: SeatBuilder, columns: list[list[Any]], is_listed: bool
) -> list[Seat]:
    kinds: dict[object, Seat] = {}
    seats = []
    for bidder, own in enumerate(zip(*columns, strict=True)):
        if (kind := (*map(id, own), own[1].role(bidder))) not in kinds:
            with _naming(bidder, is_listed):
                kinds[kind] = population_seat(builder, SeatTables(bidder, *own))
        seats.append(kinds[kind])
    return seats


def _for_each_bidder(tables: Sequence[Section | None], bidders: int) -> list[Any]:
    """Return each bidder's table. Bidders whose tables say the same get one object."""
    if len(tables) == 1:
        return [tables[0]] * bidders
    firsts: dict[str, Section | None] = {}
    return [firsts.setdefault(table.signature() if table else "", table) for table in tables]


@contextmanager
def _naming(bidder: int, is_listed: bool) -> Iterator[None]:
    """Say whose table is at fault, if bidders have their own."""
    try:
        yield
    except InputError as error:
        raise InputError(f"bidder {bidder}: {error}" if is_listed else error) from None


def _require_one_shape(type_models: Sequence[TypeModel]) -> None:
    shapes = {(len(each.distribution.bounds.low), len(each.prior.box.low)) for each in type_models}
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
