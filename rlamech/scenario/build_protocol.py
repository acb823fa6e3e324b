"""From the [protocol] table to an elicitation, and the answers that it allows."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.channel import Channel
from rlamech.core.elicitation import Elicitation
from rlamech.core.errors import InputError
from rlamech.core.limits import MAX_ARRAY_CELLS, require_within
from rlamech.distributions.clustering import stand_ins
from rlamech.elicitation.design import Moments, choose_rows, posterior_protocol
from rlamech.elicitation.fixed import BoxProtocol, LinearProtocol, max_norm_protocol
from rlamech.elicitation.item_rounds import ContestedProtocol, item_round_sizes
from rlamech.elicitation.sampled import QueryProtocol
from rlamech.scenario.sections import ProtocolSection
from rlamech.scenario.type_model import TypeModel


def build_protocol(
    section: ProtocolSection, type_model: TypeModel, reports: Box, channel: Channel, bidders: int
) -> Elicitation:
    archetypes = type_model.archetypes
    assert archetypes is not None
    assert section.sampling != "adaptive"
    if math.isinf(section.norm):
        return max_norm_protocol(archetypes, section.queries)
    if section.sampling != "design":
        return QueryProtocol(
            archetypes,
            int(section.norm),
            section.queries,
            sampling="lewis" if section.sampling == "leverage" else section.sampling,
            repeats=section.repeats,
            bidders=bidders,
            failure=section.failure,
        )

    rank = archetypes.shape[1]
    queries = section.queries or 0
    moments = _moments(queries, type_model, channel, Moments.of_users)
    rows = choose_rows(archetypes, moments, queries)
    if section.recovery == "posterior":
        return posterior_protocol(archetypes, moments, rows)
    if queries < rank or np.linalg.matrix_rank(archetypes[rows]) < rank:
        raise InputError(
            f"queries = {queries} is too few: the rows chosen do not determine all {rank} "
            "archetypes. Raise it, or use recovery = 'posterior'."
        )
    if section.recovery == "box":
        return BoxProtocol(archetypes, rows, reports)
    return LinearProtocol(archetypes, rows)


def contested_protocol(
    section: ProtocolSection, type_model: TypeModel, channel: Channel, reserves: Floats
) -> Elicitation:
    assert type_model.archetypes is not None
    sizes = item_round_sizes(section.queries or 0, section.closing_rounds)
    moments = _moments(sum(sizes), type_model, channel, Moments.of_fit)
    return ContestedProtocol(type_model.archetypes, moments, sizes, reserves)


def _moments(
    queries: int, type_model: TypeModel, channel: Channel, of_users: Callable[..., Moments]
) -> Moments:
    """Return the moments of types from which the seller designs so many questions."""
    archetypes, model, types = type_model.archetypes, type_model.model, type_model.types
    assert archetypes is not None
    if queries > (entries := len(archetypes)):
        raise InputError(f"queries = {queries} is more than the {entries} questions there are")
    require_within(queries * entries, MAX_ARRAY_CELLS, "queries times entries, for a design")
    if types is None and model is not None and model.training_types is not None:
        heard = channel.allowed.clip(model.training_types)
        moments = of_users(archetypes, model.prior_types, heard)
    else:
        variance = (types.error if types else 0.0) ** 2 / entries + type_model.residual
        points, weights = stand_ins(type_model.prior)
        moments = Moments.of_model(archetypes, points, variance, weights)
    return replace(moments, noise=moments.noise + _variance(channel))


def allowed_answers(section: ProtocolSection, type_model: TypeModel, reports: Box) -> Box:
    """Return the range of answers that `reports` and the known types call for.

    These limits are part of the rules, so held-out users have no say in them.
    """
    assert type_model.archetypes is not None
    model = type_model.model
    spans = [reports.image(type_model.archetypes)]
    if type_model.types is not None:
        spans.append(type_model.distribution.bounds)
    if model is not None and model.training_types is not None:
        spans.append(Box(model.training_types.min(axis=0), model.training_types.max(axis=0)))
    low = min(0.0, *(span.low.min() for span in spans))
    high = section.answer_max or max(span.high.max() for span in spans)
    return Box(np.array([low]), np.array([high]))


def _variance(channel: Channel) -> float:
    """Return the variance of what the seller mishears. Noise and rounding are about uniform."""
    return (channel.noise**2 + (channel.error - channel.noise) ** 2) / 3
