"""Put a scenario's parts together into a market, and settle its constants."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce
from operator import add
from pathlib import Path

import numpy as np

from rlamech.core.errors import InputError, NotApplicable
from rlamech.core.game import Game
from rlamech.core.market import Market
from rlamech.core.mechanism import Mechanism, Setting
from rlamech.core.robustification import Constants
from rlamech.core.seat import Seat
from rlamech.deviations.false_names import ready_for_names
from rlamech.deviations.party import Threat
from rlamech.distributions.finite import FinitePrior
from rlamech.distributions.listed import ListedDistribution
from rlamech.elicitation.bundle_rounds import MixtureProtocol
from rlamech.elicitation.item_rounds import ContestedProtocol
from rlamech.games.bundle_rounds import BundleRounds
from rlamech.games.item_rounds import ItemRounds
from rlamech.games.rounds import Rounds
from rlamech.games.sealed import Sealed
from rlamech.io.sources import Sources
from rlamech.robustness.best_report import BestReports
from rlamech.robustness.calibration import ModelError, calibrate, model_error
from rlamech.robustness.composition import Robustifier, takes_cushion
from rlamech.robustness.theory import Guarantee, guarantee
from rlamech.scenario.build_seats import build_seats
from rlamech.scenario.from_log import LoggedPrior
from rlamech.scenario.log_rules import check_rules
from rlamech.scenario.over_time import over_time
from rlamech.scenario.seat_builder import SeatBuilder, validation_fold
from rlamech.scenario.sections import RobustifySection, ScenarioKeys
from rlamech.utilities.keys import OutsideOption
from rlamech.utilities.valuations import NEEDS_ITEM_VALUES

_FOLDS = 5


class Assembly:
    """A market, with what is known about how it came to be."""

    def __init__(self, keys: ScenarioKeys, folder: Path) -> None:
        self.keys, self.sources = keys, Sources(folder, keys.has_only_sellers)
        self._errors: dict[Seat, ModelError] = {}
        self.sources.context = keys.context.build(self.sources) if keys.context else None
        self._builder = builder = SeatBuilder(keys, self.sources)
        self.norm, self.sources.entries = builder.norm, builder.entries or 1
        seats, self._fitted = build_seats(builder)
        setting = Setting(seats, keys.supply, is_repeated=keys.repeat is not None)
        mechanism = keys.mechanism.build(setting, self.sources)
        has_item_values = (
            not setting.valuation.lists_items or setting.valuation.items == setting.seats[0].entries
        )
        if not (has_item_values or mechanism.is_black_box):
            raise InputError(f"items: {NEEDS_ITEM_VALUES}")
        self.market = Market(
            setting,
            mechanism,
            _game(keys, setting, mechanism),
            states_bids=any(table.states_range for table in keys.bids),
            outside_options=self._outside_options(seats),
        )
        if keys.robustify is not None:
            self._robustify(keys.robustify)
        self.market = over_time(self.market, builder)
        if builder.logs:
            self._rest_on(builder.logs)

    @cached_property
    def guarantee(self) -> Guarantee | None:
        """The paper's constants and bounds for these bidders, if its protocol is the one used."""
        errors = {seat: self.model_error(seat).size for seat in set(self.market.seats)}
        return guarantee(self.market, errors, self.norm)

    def market_for(self, threat: Threat) -> Market:
        """The market, with all that the liars of `threat` need."""
        market = self.market
        if threat.coalition > market.bidders:
            raise NotApplicable(
                f"a coalition of {threat.coalition} needs that many bidders, and this scenario has "
                f"{market.bidders}"
            )
        if threat.is_ex_post and market.has_signals:
            raise NotApplicable(
                "ex-post regret needs private values. Here a bidder has only a signal, and a draw "
                "does not say what she would expect her value to be, given her rivals' bids."
            )
        if threat.is_ex_post and (
            self.keys.has_absences or (market.joint and market.joint.has_secrets)
        ):
            raise NotApplicable(
                "ex-post regret needs a profile that the liar may know whole. Here a draw also "
                "holds what she must not: a later value or context, a private one, or who came."
            )
        if threat.identities == 1:
            return market
        if not market.game.takes_false_names:
            raise NotApplicable(
                "false names need a game that can be played with further seats, and an opening "
                "turn, by which a name shows that it has come. With [repeat], rounds of its own or "
                "bids that are not types, the rules do not say how a further seat would fare"
            )
        if keys := self.keys.mechanism.keys_by_bidder:
            raise NotApplicable(
                f"false names add seats, and mechanism.{keys[0]} does not say what limits "
                "those have"
            )
        build = partial(self.keys.mechanism.build, sources=self.sources)
        return ready_for_names(market, threat.identities - 1, build)

    def _rest_on(self, logs: Sequence[LoggedPrior]) -> None:
        if not self.keys.types:  # or else the true types are not the log's
            self.market = replace(self.market, log=reduce(add, (each.basis for each in logs)))
        if len(logs) == 1:
            caveats, warnings = self._builder.apart(check_rules, self.market, logs[0])
            self.sources.caveats |= dict.fromkeys(caveats)
            self.sources.warnings |= dict.fromkeys(warnings)

    def _outside_options(self, seats: Sequence[Seat]) -> dict[int, OutsideOption]:
        tables, by_seat, options = self.keys.utility, dict[Seat, OutsideOption](), {}
        for index, seat in enumerate(seats):
            if tables and (table := tables[index % len(tables)]).outside is not None:
                if seat not in by_seat:
                    by_seat[seat] = table.outside_option(seat.utility, self.sources)
                options[index] = by_seat[seat]
        return options

    def _robustify(self, section: RobustifySection) -> None:
        setting, mechanism, best_reports = self.market.setting, self.market.mechanism, []
        if section.mapping == "best_report":
            if not all(seat.prior.finite for seat in setting.seats):
                raise InputError("robustify.mapping = 'best_report' needs finite priors")
            best_reports = self._builder.apart(_best_reports, setting, mechanism)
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
            are_buyers = all(each.is_value_less_price for each in self.market.utilities)
            if self.market.has_signals or not are_buyers:
                raise InputError(
                    "robustify.constants = 'calibrated' needs buyers with private values, whose "
                    "utility is value less price. Give the constants yourself."
                )
            rehearsals = self._rehearsals()
            constants = self._builder.apart(
                calibrate, rehearsals, section.ir_violation, section.given
            )
        elif self.guarantee is None or not np.isfinite(self.guarantee.zeta):
            raise InputError(
                "robustify.constants = 'paper' needs a protocol for which the paper gives a finite "
                "ζ: Lewis, leverage or volume sampling, or norm = inf"
            )
        else:
            constants = self.guarantee.constants
        constants = replace(constants, cushion=section.cushion)
        self.market = replace(self.market, robustifier=replace(robustifier, constants=constants))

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
        if not any(section.model_fields_set - {"attendance"} for section in self.keys.prior):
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


def _game(keys: ScenarioKeys, setting: Setting, mechanism: Mechanism) -> Game:
    protocol = setting.seats[0].protocol
    if own := Rounds() if mechanism.has_rounds else keys.mechanism.game(setting):
        if keys.protocol or keys.robustify:
            raise InputError(
                f"mechanism: {keys.mechanism.kind or 'a generator'} has rounds of its own, and so "
                "takes no [protocol] and no [robustify]"
            )
        return own
    if keys.protocol and isinstance(protocol, ContestedProtocol):
        if "widen" in keys.protocol.model_fields_set:
            raise InputError("protocol: widen needs questions about bundles, not single items")
        return ItemRounds(protocol.round_sizes, keys.protocol.sorted, keys.protocol.choice_noise)
    if keys.protocol and isinstance(protocol, MixtureProtocol):
        return BundleRounds(protocol.round_sizes, keys.protocol.sorted)
    return Sealed()


def _best_reports(setting: Setting, mechanism: Mechanism) -> list[BestReports]:
    return [BestReports(setting, mechanism, seat) for seat in range(len(setting.seats))]
