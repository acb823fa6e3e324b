"""From a log of bids to a prior: how its bidders are drawn, and what a verdict must say of that."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.bid_log import BidLog
from rlamech.core.errors import InputError
from rlamech.core.joint import JointDistribution
from rlamech.core.log_basis import LogBasis
from rlamech.core.prior import Prior
from rlamech.distributions.finite import FinitePrior, SampleKeys
from rlamech.distributions.logs import evidence
from rlamech.distributions.logs.auctions import (
    LoggedContexts,
    RecoveredAuctions,
    WholeAuctions,
    split_in_two,
)
from rlamech.distributions.logs.first_price import RecoveredPrior, RecoveredValues
from rlamech.io.sources import Sources
from rlamech.scenario.sections import PER_BIDDER, ScenarioKeys

_LEAST_AUCTIONS = 20  # fewer are pooled, unless the user says otherwise
_RISK_OF_POOLING = 0.05  # a p-value; to draw whole auctions is right even if bids are independent


@dataclass(frozen=True, eq=False)
class LoggedPrior:
    belief: Prior | JointDistribution
    basis: LogBasis
    log: BidLog
    section: SampleKeys


def prior_from_log(
    log: BidLog, section: SampleKeys, keys: ScenarioKeys, sources: Sources
) -> LoggedPrior:
    reading = _Reading(log, section, keys, sources)
    build = reading.recovered if section.logged_under == "first_price" else reading.as_values
    belief, basis = build()
    if isinstance(belief, JointDistribution):
        sources.context = belief.context
    return LoggedPrior(belief, basis, log, section)


def _needs_pooling(keys: ScenarioKeys) -> str | None:
    """Return a part of the scenario that takes each bidder's values by themselves."""
    given = {
        "a table for each bidder": any(len(getattr(keys, name)) > 1 for name in PER_BIDDER),
        "[model]": keys.model,
        "[types]": keys.types,
        "[robustify]": keys.robustify,
        "[context]": keys.context,
        "prior.reduce": keys.prior[0].reduce,
        "prior.attendance": keys.has_absences,
        f"the mechanism {keys.mechanism.kind}": not keys.mechanism.takes_absences,
        "repeat.values = 'fixed'": keys.repeat and keys.repeat.values == "fixed",
    }
    return next((name for name, is_given in given.items() if is_given), None)


class _Reading:
    def __init__(
        self, log: BidLog, section: SampleKeys, keys: ScenarioKeys, sources: Sources
    ) -> None:
        self.log, self.section, self.keys, self.sources = log, section, keys, sources
        self.sign, self.seats = -1.0 if sources.are_asks else 1.0, keys.bidders
        self.has_columns = log.scales is not None or log.facts is not None
        self.pooled_by = "independent = true" if section.independent else _needs_pooling(keys)
        self.is_told_whole = self.has_columns or section.independent is False
        if self.is_told_whole and self.pooled_by:
            asked = "a log's context or scale" if self.has_columns else "independent = false"
            raise InputError(
                f"prior: {self.pooled_by} pools the bids, and does not go with {asked}"
            )
        if self.is_told_whole and (log.counts is None or len(log.counts) < 2):
            raise InputError("prior: to draw whole auctions, the log must name two or more")

    def as_values(self) -> tuple[Prior | JointDistribution, LogBasis]:
        log, counts = self.log, self.log.counts
        self._say(
            f"Values come from a log of {len(log.bids):,} bids, and are in its money. Bids are "
            "taken for values, which they are only if bidding was truthful."
        )
        is_large = counts is not None and len(counts) >= _LEAST_AUCTIONS
        differ = is_large and (np.ptp(self._counts) or self._together.p_value < _RISK_OF_POOLING)
        if self.is_told_whole or (differ and not self.pooled_by):
            return self._whole()
        worth = len(log.bids) / self.seats
        if is_large and self._together.is_plain:
            worth = min(worth, len(self._counts))
            self._warn(
                "Warning: bids in one auction of the log go together, with a correlation of "
                f"{self._together.correlation:.2f}, but {self.pooled_by} pools them as if they "
                "were independent. Revenue, and what a reserve does to it, may be far off."
            )
        why = f"A log of under {_LEAST_AUCTIONS} auctions is too small to test that. "
        self._say(
            f"They are pooled, and each of the {self.seats} bidders draws one independently. "
            + (why if counts is not None and not (is_large or self.pooled_by) else "")
            + "Regret is against those very bids, which a lie can learn by heart. The intervals of "
            "revenue and welfare allow for the size of the log."
        )
        return FinitePrior(log.bids[:, None]), LogBasis("pooled", len(log.bids), worth)

    def _whole(self) -> tuple[JointDistribution, LogBasis]:
        log, counts = self.log, self._counts
        context = self._context(counts, split_in_two(len(counts)))
        self._say(
            f"Its {len(counts):,} auctions are drawn whole. {self._who_comes(counts)}Lies are "
            "sought in half of them and judged in the others, so regret is against strangers. All "
            "bounds allow for the size of the log."
        )
        joint = WholeAuctions.of(log.bids, counts, self.seats, self.sign, context)
        return joint, LogBasis("whole", len(log.bids), len(counts))

    def recovered(self) -> tuple[Prior | JointDistribution, LogBasis]:
        (values, bidders), section = self._recovered_values(), self.section
        noun, margins = ("Costs", "asks") if self.sign < 0 else ("Values", "bids")
        unit = ", times each auction's scale" if self.log.scales is not None else ""
        rivals = "knew how many had come"
        if values.potential is not None:
            rivals = f"knew only that {values.potential} could bid"
        self._say(
            f"{noun} are recovered from {len(values.bids):,} first-price {margins}. That assumes "
            f"independent private {noun.lower()} from one distribution{unit}, and bidders who were "
            f"neutral to risk, played the equilibrium, and {rivals}. Regret is for those "
            f"{noun.lower()}. The intervals of revenue and welfare allow for the size of the log."
        )
        if values.stay_out:
            self._say(
                f"{values.stay_out:.0%} of them did not bid. The log says no more of those, so "
                f"they are given the {noun[:-1].lower()} {values.unwilling:.4g}{unit}."
            )
        if self.log.counts is not None:
            for warning in evidence.first_price_warnings(values, self.log.scales, bidders):
                self._warn(warning)
        counts, logged = values.counts, values.potential or int(values.counts.max())
        if logged != self.seats and (values.potential or not np.ptp(counts)):
            self._warn(
                f"Warning: in the log {logged} could bid, and here bidders = {self.seats}. So this "
                f"is about another market. For the log's own, set bidders = {logged}."
            )
        if values.potential is not None or not np.ptp(counts) or self.pooled_by:
            counts = np.full(len(counts), self.seats)
        self._say(self._who_comes(counts) or f"In each auction {self.seats} bidders come.")
        if (context := self._context(counts, None)) is None:
            if section.reduce:
                raise InputError("prior: reduce does not go with logged_under = 'first_price'")
            return RecoveredPrior(values), LogBasis(
                "recovered", len(values.bids), estimates=[values]
            )
        basis = LogBasis("recovered", len(values.bids), estimates=[values, context])
        return RecoveredAuctions(values, self.seats, context), basis

    def _recovered_values(self) -> tuple[RecoveredValues, Ints | None]:
        """Also return who made each of the bids that are kept."""
        bidders = self.log.bidders
        log, reserve, potential = self.log, self.section.logged_reserve, self.section.logged_bidders
        if log.counts is None:
            if potential is None or reserve is not None:
                raise InputError(
                    "prior: first-price bids depend on the number of bidders, and no column names "
                    "the auctions. Name it, or if there was no reserve set prior.logged_bidders."
                )
            counts = np.full(len(log.bids) // potential, potential)  # as the bootstrap's units
            values = RecoveredValues(log.bids[: counts.sum()], counts, self.sign)
        else:
            auctions = np.repeat(np.arange(len(log.counts)), log.counts)
            bids = log.bids if log.scales is None else log.bids / log.scales[auctions]
            if reserve is not None:
                is_valid = self.sign * (bids - reserve) >= -evidence.PRICE_TOLERANCE * abs(reserve)
                if is_valid.mean() < 0.5:
                    unit = "" if log.scales is None else " It is a multiple of the scale."
                    raise InputError(f"prior.logged_reserve: most bids miss {reserve:g}.{unit}")
                if not is_valid.all():
                    self._say(f"{np.sum(~is_valid):,} bids missed the reserve, and are left out.")
                bids, auctions = bids[is_valid], auctions[is_valid]
                bidders = None if bidders is None else bidders[is_valid]
            counts = np.bincount(auctions, minlength=len(log.counts))
            if potential is not None and potential < counts.max():
                raise InputError(
                    f"prior.logged_bidders is {potential}, but an auction has {counts.max()} bids"
                )
            potential = potential or (None if reserve is None else int(counts.max()))
            values = RecoveredValues(bids, counts, self.sign, potential)
        try:
            values.require_enough()
        except InputError as error:
            raise InputError(f"prior.logged_under: {error}") from None
        return self._without_slips(values), bidders

    def _without_slips(self, values: RecoveredValues) -> RecoveredValues:
        """One mistyped bid would stand for a huge value, and decide the welfare."""
        signed = self.sign * values.bids
        is_slip = signed > evidence.far_above(signed)
        if not is_slip.any():
            return values
        best = self.sign * signed[~is_slip].max()
        self._warn(
            f"Warning: {is_slip.sum():,} bid(s) of the log, as far out as "
            f"{self.sign * signed.max():g}, beat all the rest by more than any bidder would choose "
            f"to. Each is taken for {best:g}."
        )
        return replace(values, bids=np.where(is_slip, best, values.bids))

    @cached_property
    def _counts(self) -> Ints:
        assert self.log.counts is not None
        return self.log.counts

    @cached_property
    def _together(self) -> evidence.Dependence:
        bids = self.log.bids
        return evidence.dependence(
            evidence.ranks_among(bids, np.zeros(len(bids), int)), self._counts
        )

    def _context(self, counts: Ints, split: tuple[Ints, Ints] | None) -> LoggedContexts | None:
        if not self.has_columns and counts.min() >= self.seats:
            return None
        rows = contexts_of(self.log, np.minimum(counts, self.seats))
        return LoggedContexts(rows, None, None if self.log.scales is None else 1, split)

    def _who_comes(self, counts: Ints) -> str:
        sentences = []
        if counts.min() < self.seats:
            span = f"{counts.min()} to {counts.max()}" if np.ptp(counts) else f"{counts.min()}"
            sentences.append(
                f"Each has its own number of bidders, which in the log is {span}. They fill the "
                "seats from 0, and regret is that of one who came. To have all "
                f"{self.seats} come, set prior.independent = true. "
            )
        if share := np.mean(counts > self.seats):
            self._warn(
                f"Warning: {share:.1%} of the log's auctions had more than {self.seats} bidders, "
                f"and only {self.seats} of those come. To keep them all, set "
                f"bidders = {counts.max()}."
            )
        return "".join(sentences)

    def _say(self, sentence: str) -> None:
        self.sources.caveats[sentence.strip()] = None

    def _warn(self, warning: str) -> None:
        self.sources.warnings[warning] = None


def contexts_of(log: BidLog, counts: Ints) -> Floats:
    named = [columns for columns in (log.scales, log.facts) if columns is not None]
    return np.column_stack([counts, *named]) + 0.0
