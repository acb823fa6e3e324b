"""Put a scenario's parts together into a market, and settle its constants."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.limits import MAX_ARRAY_CELLS, require_within
from rlamech.core.market import Market
from rlamech.core.mechanism import Mechanism, Setting
from rlamech.core.robustification import Constants
from rlamech.core.seat import Seat
from rlamech.core.valuation import Valuation
from rlamech.distributions.finite import FinitePrior
from rlamech.distributions.listed import ListedDistribution
from rlamech.io.model import Model
from rlamech.mechanisms.custom import RUN_APART
from rlamech.robustness.best_report import BestReports
from rlamech.robustness.calibration import calibrate
from rlamech.robustness.composition import Robustifier
from rlamech.robustness.cushion import takes_cushion
from rlamech.robustness.model_error import ModelError, model_error
from rlamech.robustness.theory import Guarantee, guarantee
from rlamech.scenario.build_bids import default_bids, stated_bids
from rlamech.scenario.build_mechanisms import build_mechanism
from rlamech.scenario.build_seats import Entrant, SeatBuilder, validation_fold
from rlamech.scenario.sections import (
    PriorSection,
    RobustifySection,
    ScenarioKeys,
    Section,
    ValuationSection,
)
from rlamech.scenario.sources import Sources
from rlamech.utilities.declining import MayDecline
from rlamech.utilities.quasilinear import Quasilinear
from rlamech.utilities.valuations.additive import Additive
from rlamech.utilities.valuations.bundles import Bundles
from rlamech.utilities.valuations.constrained import Capped, FeasibleSets, UnitDemand

_FOLDS = 5


class Assembly:
    """A market, with what is known about how it came to be."""

    def __init__(self, keys: ScenarioKeys, folder: Path) -> None:
        self.keys, self.sources = keys, Sources(folder)
        self._fitted: dict[Seat, Model] = {}  # the seats whose true types are held-out users
        self._errors: dict[Seat, ModelError] = {}
        self._builder = builder = SeatBuilder(
            keys.bidders, keys.items, keys.valuation.kind == "bundles", keys.protocol, self.sources
        )
        self.norm = builder.norm
        seats = self._build_seats(builder)
        valuation = _build_valuation(keys.valuation, seats[0].entries)
        require_within(keys.bidders * valuation.items, MAX_ARRAY_CELLS // 10, "bidders times items")
        utility = MayDecline(valuation) if keys.decline else Quasilinear(valuation)
        setting = Setting(seats, utility)
        mechanism = build_mechanism(keys.mechanism, setting, self.sources)
        self.market = Market(setting, mechanism, states_bids=bool(keys.bids))
        if keys.robustify is not None:
            self._robustify(keys.robustify)

    @cached_property
    def guarantee(self) -> Guarantee | None:
        """The paper's constants and bounds for these bidders, if its protocol is the one used."""
        errors = {seat: self.model_error(seat).size for seat in set(self.market.seats)}
        return guarantee(self.market, errors, self.norm)

    def _build_seats(self, builder: SeatBuilder) -> list[Seat]:
        """Bidders whose tables say the same share one seat, which is how an audit knows."""
        keys = self.keys
        tables: list[Any] = [
            keys.model or [None],
            keys.prior or [PriorSection()],
            keys.types or [None],
            keys.bids or [None],
        ]
        listed = max(map(len, tables))
        rows = list(
            zip(*(_first_equals(each) * (listed // len(each)) for each in tables), strict=True)
        )
        firsts = {row: rows.index(row) for row in dict.fromkeys(rows)}
        models = {
            place: builder.archetypes(tables[0][place])
            for place in dict.fromkeys(row[0] for row in rows)
        }

        entrants = []
        for (model, prior, types, _), bidder in firsts.items():
            with _naming(bidder, listed):
                entrants.append(builder.entrant(*models[model], tables[1][prior], tables[2][types]))
        _require_one_shape(entrants)
        seats = {}
        for row, entrant, default in zip(firsts, entrants, default_bids(entrants), strict=True):
            with _naming(firsts[row], listed):
                seats[row] = builder.seat(entrant, stated_bids(tables[3][row[3]], default))
            if entrant.model is not None and entrant.types is None:
                self._fitted[seats[row]] = entrant.model
        return [seats[row] for row in rows] * (keys.bidders // listed)

    def _robustify(self, section: RobustifySection) -> None:
        setting, mechanism, best_reports = self.market.setting, self.market.mechanism, []
        if section.mapping == "best_report":
            if not all(seat.prior.finite for seat in setting.seats):
                raise InputError("robustify.mapping = 'best_report' needs finite priors")
            best_reports = self._simulated(_best_reports, setting, mechanism)
        constants = Constants(cushion=section.cushion)
        robustifier = Robustifier(setting, constants, self.norm, section.mapping, best_reports)
        self.market = replace(self.market, robustifier=robustifier)
        if section.cushion and not takes_cushion(setting, mechanism, section.mapping):
            raise InputError(
                "robustify.cushion: with this mechanism it needs mapping = 'nearest' and a finite "
                "prior"
            )
        if section.constants == "given":
            constants = Constants(**section.given)
        elif section.constants == "calibrated":
            rehearsals = self._rehearsals()
            constants = self._simulated(calibrate, rehearsals, section.ir_violation, section.given)
        elif self.guarantee is None or not np.isfinite(self.guarantee.zeta):
            raise InputError(
                "robustify.constants = 'paper' needs a protocol for which the paper gives a finite "
                "ζ: Lewis, leverage or volume sampling, or norm = inf"
            )
        else:
            constants = self.guarantee.constants
        constants = replace(constants, cushion=section.cushion)
        self.market = replace(self.market, robustifier=replace(robustifier, constants=constants))

    def _simulated(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """The result of `work`, which runs the mechanism."""
        if self.market.mechanism.is_black_box:
            return RUN_APART.get()(partial(work, *arguments))
        return work(*arguments)

    def _rehearsals(self) -> list[Market]:
        """The market again, with training users where held-out users would be."""
        return [
            self.market.with_seats(partial(self._training_seat, fold=fold))
            for fold in range(_FOLDS if self._fitted else 1)
        ]

    def _training_seat(self, seat: Seat, fold: int) -> Seat:
        if seat.distribution.table is None:
            return seat  # it makes new users at will
        model = self._fitted.get(seat)
        if model is None or model.training_types is None or len(model.training_types) < _FOLDS:
            raise InputError(
                f"robustify.constants = 'calibrated' needs at least {_FOLDS} training users, as "
                "`rlamech fit` stores them. It never calibrates on the users that it is tested on."
            )
        rest, prior = validation_fold(model, fold, _FOLDS), seat.prior
        if not any(section.model_fields_set for section in self.keys.prior):
            prior = FinitePrior(rest.prior_types)
            prior.box = seat.prior.box
        return replace(
            seat,
            prior=prior,
            distribution=ListedDistribution(seat.archetypes, rest.holdout_types),
            protocol=self._builder.refitted(seat, rest),
        )

    def model_error(self, seat: Seat) -> ModelError:
        if seat not in self._errors:
            self._errors[seat] = model_error(seat, self._fitted.get(seat), self.norm)
        return self._errors[seat]


def _best_reports(setting: Setting, mechanism: Mechanism) -> list[BestReports]:
    return [BestReports(setting, mechanism, seat) for seat in range(len(setting.seats))]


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


def _build_valuation(section: ValuationSection, entries: int) -> Valuation:
    if section.kind == "additive":
        return Additive(entries)
    if section.kind == "unit_demand":
        return UnitDemand(entries)
    if section.kind == "bundles":
        if entries < 2 or entries & (entries - 1):
            raise InputError(f"valuation = 'bundles' needs types of 2^items entries, not {entries}")
        return Bundles(entries.bit_length() - 1)
    if section.sets is None:
        return Capped(entries, section.capacity or 1)
    sets: Floats = np.zeros((len(section.sets), entries))
    for row, items in enumerate(section.sets):
        if max(items, default=0) >= entries:
            raise InputError(f"valuation.sets[{row}]: items are numbered from 0 to {entries - 1}")
        sets[row, items] = 1.0
    return FeasibleSets(sets)
