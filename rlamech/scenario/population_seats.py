"""Seats whose prior is a population of bidders, to a sample of whom the archetypes are fitted."""

from dataclasses import replace

import numpy as np

from rlamech.core.box import Box
from rlamech.core.bundle_table import MAX_TABLE_ITEMS
from rlamech.core.channel import Channel
from rlamech.core.elicitation import Elicitation
from rlamech.core.errors import InputError
from rlamech.core.limits import require_within
from rlamech.core.randomness import stream
from rlamech.core.seat import Seat
from rlamech.distributions.clustering import reduced
from rlamech.distributions.finite import FinitePrior
from rlamech.distributions.lsvm import LsvmBidders
from rlamech.distributions.own_bundles import OwnBidders
from rlamech.distributions.population import Population, PopulationKeys
from rlamech.elicitation.bundle_rounds import MixtureProtocol, round_sizes
from rlamech.elicitation.bundle_sample import BundleSample, PaddedProtocol, padded
from rlamech.scenario.build_bids import stated_bids
from rlamech.scenario.build_protocol import build_protocol
from rlamech.scenario.seat_builder import SeatBuilder
from rlamech.scenario.sections import LSVM_ERRORS, TypesSection
from rlamech.scenario.type_model import SeatTables, TypeModel


def population_seat(builder: SeatBuilder, tables: SeatTables) -> Seat:
    keys, section, model, prior = builder.keys, builder.keys.protocol, tables.model, tables.prior
    assert keys.items
    assert section
    assert model
    assert model.samples
    assert isinstance(prior, PopulationKeys)
    require_within(keys.items, MAX_TABLE_ITEMS, "items, for archetypes that are fitted to a prior")
    believed = prior.population(tables.bidder, keys.bidders, keys.items, builder.sources)
    truth = _true_population(builder, believed, tables.types)
    rng = stream(model.seed, "sampled bidders", tables.bidder)
    sample = builder.apart(BundleSample.draw, believed, model.samples, rng)
    if not sample.values.any():
        raise InputError(f"model.samples: none of the {model.samples} bidders values anything")
    highest = section.answer_max or max(believed.highest, truth.highest)
    if truth.is_surveyed:  # she may know of values that the survey missed
        truth.highest = max(truth.highest, highest)
    answers = Box(np.zeros(1), np.array([highest]))
    channel = Channel(answers, section.noise, section.price_rounds)
    try:
        if section.choice_noise:
            raise InputError("choice_noise needs questions about single items, not bundles")
        if keys.is_adaptive:  # her answers are her bids, so the two have one range
            sizes = round_sizes(section.queries or 0, section.closing_rounds, keys.bidders)
            protocol = builder.apart(
                MixtureProtocol, sample, model.clusters, model.rank, sizes, section.widen
            )
            wholes = FinitePrior(sample.values[:, -1:])  # the last probe is the bundle of all items
            type_model, reports = TypeModel(None, None, wholes, None, truth), answers
        else:
            type_model, protocol, reports = _fitted(builder, tables, sample, truth, channel)
    except InputError as error:
        raise InputError(f"protocol: {error}") from None
    utility = builder.utility(tables.utility, builder.valuation(type_model), type_model)
    return Seat(
        type_model.archetypes, truth, protocol, channel, reports, answers, utility, type_model.prior
    )


def _true_population(
    builder: SeatBuilder, believed: Population, types: TypesSection | None
) -> Population:
    if types is None or not types.population_keys:
        return believed
    if types.python is not None:
        return OwnBidders(
            builder.sources.guarded(types.python, "types", "sampler", types.timeout), believed.items
        )
    if not isinstance(believed, LsvmBidders):
        raise InputError(f"types.{min(types.population_keys)} needs prior.kind = 'lsvm'")
    return replace(believed, **{key: getattr(types, key) for key in LSVM_ERRORS})


def _fitted(
    builder: SeatBuilder,
    tables: SeatTables,
    sample: BundleSample,
    truth: Population,
    channel: Channel,
) -> tuple[TypeModel, Elicitation, Box]:
    """The paper's pipeline. Reports may go as far again beyond the sample as it is wide."""
    assert tables.model
    assert builder.keys.protocol
    rank, archetypes = tables.model.rank, builder.apart(sample.archetypes, tables.model.rank)
    used, fit = archetypes.shape[1], np.linalg.pinv(archetypes[sample.probes]).T
    latent, truth.fit = sample.values @ fit, (sample.probes, padded(fit, rank))
    residual = float((sample.values - latent @ archetypes[sample.probes].T).var())
    seen = FinitePrior(padded(latent, rank))
    wide = Box(seen.box.low - seen.box.width, seen.box.high + seen.box.width).with_origin()
    reports = stated_bids(tables.bids, wide)
    protocol = build_protocol(
        builder.keys.protocol,
        TypeModel(archetypes, None, FinitePrior(latent), None, truth, residual),
        Box(reports.low[:used], reports.high[:used]),
        channel,
        builder.keys.bidders,
    )
    if used < rank:
        protocol = PaddedProtocol(protocol, padded(archetypes, rank))
    prior = reduced(seen, tables.prior.reduce)
    return TypeModel(protocol.archetypes, None, prior, None, truth), protocol, reports
