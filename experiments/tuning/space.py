"""The rules that tuning may try, and the scenarios that they stand for.

Rules are tried on *rehearsals*: copies of the scenario whose held-out users are one fold of the
training users, and whose prior, design and posterior rest on the other folds. The real held-out
users are in none of them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.core.randomness import spread_uniforms, stream
from rlamech.core.true_types import ExactTypes
from rlamech.deviations.side import Side
from rlamech.experiments.tuning.models import FOLDS, model_name, require_one_split, training_users
from rlamech.experiments.tuning.trials import Pricing, Rules, rounded
from rlamech.io.model import Model
from rlamech.io.sources import Sources
from rlamech.robustness.theory import unmet_assumption
from rlamech.scenario.description import Scenario, assemble
from rlamech.scenario.seat_builder import validation_fold

_PROTOCOLS = (
    ("design", "posterior"),
    ("design", "box"),
    ("design", "least_squares"),
    ("leverage", None),
    ("uniform", None),
)
_CHANNEL_KEYS = ("noise", "price_rounds", "answer_max")  # facts of the setting, which are kept
_ROUND_KEYS = ("closing_rounds", "sorted", "choice_noise", "widen")
_CHOICE_NOISES, _FIRST_NOISE = (0.0, 0.1, 0.3, 1.0), 0.3
_CLOSING_ROUNDS = (1, 2)
_QUERY_SHARES = (0.0, 0.25, 0.5, 0.75)
_CELL_SHARES = (0.0, 0.01, 0.025, 0.05)  # δ, of the widest side of the latent box
_RESERVE_LEVELS = (0.0, 0.1, 0.3, 0.5, 0.7)
_MOST_RESERVES = 10_000  # past this many items, all share one reserve


class Space:
    def __init__(
        self,
        scenario: Scenario,
        models: Sequence[str | Path | Model],
        max_queries: int,
        adaptive: bool = False,
        rivals: str = "recognised",
    ) -> None:
        self._keys = scenario._keys
        self._sources = Sources(scenario.folder)
        self._max_queries, self._adaptive = max_queries, adaptive
        self.notes: list[str] = []
        if self._keys.has_populations and models:
            raise InputError("other models cannot be tried where archetypes are fitted to a prior")
        if any(section.table is not None for section in self._keys.types):
            raise InputError(
                "types.table: these are the users of the final audit, and tuning needs others. "
                "Fit a model with `rlamech fit`, or let the prior supply the types."
            )
        self._bases = self._with_models(scenario, models) if models else [scenario]
        self._keys = self._bases[0]._keys
        self._folds = [self._fold_scenarios(base) for base in self._bases]
        self._rehearsals: dict[Rules, list[Scenario]] = {}
        plain: dict[str, Any] = {"protocol": None, "robustify": None}
        if self._keys.has_populations:
            plain = self._changes(Rules(0, *_PROTOCOLS[0], 0), None)
        self.probes = [assemble(folds[0].updated(plain)).market for folds in self._folds]
        if reason := unmet_assumption(self.probes[0]):
            raise InputError(f"tuning chooses the rules of the paper's auction, and {reason}")
        self.is_listed = Side.of(self.probes[0], 0, {}).listed_rivals > 1
        self.may_recognise = self.is_listed and rivals == "recognised"
        self._starts = self._find_starts()

    def scenario(self, rules: Rules, pricing: Pricing) -> Scenario:
        """Return the scenario with these rules and prices, and the real held-out users."""
        return self._bases[rules.model].updated(self._changes(rules, pricing))

    def rehearsal(self, rules: Rules, pricing: Pricing, fold: int) -> Scenario:
        return self._folds[rules.model][fold].updated(self._changes(rules, pricing))

    def markets(self, rules: Rules) -> list[Market]:
        """Return a market for each fold, with no discount or cushion."""
        if rules not in self._rehearsals:
            changes, folds = self._changes(rules, None), self._folds[rules.model]
            built = {fold: fold.updated(changes) for fold in dict.fromkeys(folds)}
            self._rehearsals[rules] = [built[fold] for fold in folds]
        return [assemble(each).market for each in self._rehearsals[rules]]

    def rank(self, rules: Rules) -> int:
        return self.probes[rules.model].seats[0].rank

    def starts(self) -> list[Rules]:
        """Return each model's design with all questions allowed, and then adaptive questions."""
        return self._starts

    def _find_starts(self) -> list[Rules]:
        if not self._keys.model:
            return [Rules()]
        designs = [
            Rules(model, *_PROTOCOLS[0], self._most_queries(model))
            for model in range(len(self._bases))
        ]
        is_given = self._keys.protocol and "choice_noise" in self._keys.protocol.model_fields_set
        noise = _FIRST_NOISE if self.may_recognise and not is_given else None
        in_rounds = [
            replace(rules, sampling="adaptive", recovery=None, choice_noise=noise)
            for rules in designs
        ]
        return designs + [rules for rules in in_rounds if self._adaptive and self._builds(rules)]

    def _builds(self, rules: Rules) -> bool:
        try:
            return bool(self.markets(rules))
        except InputError as error:
            if (note := f"Adaptive questions were not tried: {error}.") not in self.notes:
                self.notes.append(note)
            return False

    def alternatives(self, rules: Rules) -> list[list[Rules]]:
        """Return, for each thing that can be changed, `rules` with its other values."""
        if rules.is_adaptive:
            axes = [list(self._protocols(rules)), list(self._reserves(rules))]
            if self.may_recognise:  # questions that say less about her rivals
                axes.append([replace(rules, choice_noise=noise) for noise in _CHOICE_NOISES])
                axes.append([replace(rules, closing_rounds=count) for count in _CLOSING_ROUNDS])
            return axes
        width = float(self.probes[rules.model].seats[0].own_reports.width.max())
        mapped = [
            replace(rules, mapping="nearest", delta=rounded(share * width), radius=None)
            for share in _CELL_SHARES
        ]
        return [list(self._protocols(rules)), mapped, list(self._reserves(rules))]

    def _protocols(self, rules: Rules) -> Iterator[Rules]:
        if not self._keys.model:
            return
        most, own = self._most_queries(rules.model), self._keys.protocol
        # With barely enough answers, least squares within a box is erratic, and very slow.
        is_tight = most < 2 * self.probes[rules.model].seats[0].rank
        at_once = replace(rules, queries=most, closing_rounds=None, choice_noise=None)
        for sampling, recovery in _PROTOCOLS:
            if not (is_tight and recovery == "box"):
                yield replace(at_once, sampling=sampling, recovery=recovery)
        for share in _QUERY_SHARES:
            yield replace(rules, queries=int(share * most))
        if own is not None and (own.norm != 2 or own.sampling == "volume" or own.repeats):
            yield replace(at_once, sampling=None, recovery=None)
        if not self._keys.has_populations and (own is None or own.answer_max is None):
            seats = self.probes[rules.model].seats
            top = max(seat.distribution.largest_entry for seat in seats)
            yield replace(rules, answer_max=rounded(top))

    def _reserves(self, rules: Rules) -> Iterator[Rules]:
        section = self._keys.mechanism
        if (reserve := getattr(section, "reserve", None)) is not None:
            levels = _RESERVE_LEVELS if np.any(reserve) else _RESERVE_LEVELS[1:]
            yield from (replace(rules, reserve_level=level) for level in levels)

    def _most_queries(self, model: int) -> int:
        rounds = max(self._keys.protocol.price_rounds if self._keys.protocol else 0, 1)
        return min(self._max_queries // rounds, self.probes[model].seats[0].entries)

    def _changes(self, rules: Rules, pricing: Pricing | None) -> dict[str, Any]:
        robustify = {
            "mapping": rules.mapping,
            "delta": rules.delta or None,
            "radius": rules.radius,
            "discount": pricing.discount if pricing else 0.0,
            "cushion": (pricing and pricing.cushion) or None,
        }
        changes: dict[str, Any] = {"robustify": _given(robustify)}
        if self._keys.model:
            own = self._keys.protocol.model_dump(exclude_unset=True) if self._keys.protocol else {}
            if rules.sampling is not None:
                kept = (*_CHANNEL_KEYS, *_ROUND_KEYS) if rules.is_adaptive else _CHANNEL_KEYS
                own = {key: own[key] for key in kept if key in own}
            keys = ["sampling", "recovery", "queries", "answer_max"]
            if rules.is_adaptive:
                keys += ["closing_rounds", "choice_noise"]
                own |= {"sorted": True} if rules.choice_noise else {}
            changes["protocol"] = own | _given({key: getattr(rules, key) for key in keys})
        if self._keys.has_populations and rules.is_adaptive:
            changes["robustify"] = None  # no truthful bidder is overcharged
        elif self._keys.has_populations:
            tables = (each.model_dump(exclude_unset=True) for each in self._keys.model)
            changes["model"] = [_given(table | {"clusters": None}) for table in tables]
        if rules.reserve_level is not None:
            changes["mechanism.reserve"] = self._reserve(rules.model, rules.reserve_level)
        return changes

    def _reserve(self, model: int, level: float) -> float | list[float]:
        """Return the prior's `level` quantile of the value of whatever a reserve is set on."""
        if not level:
            return 0.0
        market = self.probes[model]
        valuation, seat, kind = market.valuation, market.seats[0], self._keys.mechanism.kind
        count = min(max(2**22 // valuation.items, 16), 1_024)
        uniforms = spread_uniforms(stream(0, "reserves"), count, seat.prior.uniform_count)
        bids = seat.prior.sample(uniforms)
        types = ExactTypes(seat.archetypes, bids)
        if kind == "gsp":
            values = bids
        elif kind == "grand_bundle":
            values = valuation.value(types, np.ones((count, valuation.items)))[:, None]
        else:
            values = valuation.item_values(types)
        if not 1 < values.shape[1] <= _MOST_RESERVES:
            return rounded(max(np.quantile(values, level), 0.0))
        return [rounded(max(reserve, 0.0)) for reserve in np.quantile(values, level, axis=0)]

    def _with_models(
        self, scenario: Scenario, models: Sequence[str | Path | Model]
    ) -> list[Scenario]:
        if len(self._keys.model) > 1:
            raise InputError("other models cannot be tried where each bidder has her own [[model]]")
        files = [each if isinstance(each, Model) else str(Path(each).resolve()) for each in models]
        names = [model_name(each, place) for place, each in enumerate(models)]
        if len(models) > 1 and require_one_split(list(map(self._sources.model, files)), names):
            self.notes.append(
                "These models filled in missing ratings differently, and each is judged on its own "
                "filled values. That flatters a low rank."
            )
        return [scenario.updated({"model": {"file": file}}) for file in files]

    def _fold_scenarios(self, base: Scenario) -> list[Scenario]:
        """Where the prior supplies the types, fresh draws serve, and the scenario stays whole."""
        sections = base._keys.model
        if self._keys.types or all(section.file is None for section in sections):
            return [base] * FOLDS
        given = [section.model_dump(exclude_unset=True) for section in sections]
        tables = [list(given) for _ in range(FOLDS)]
        for place, section in enumerate(sections):
            if section.file is None:
                continue
            model = self._sources.model(section.file)
            training_users(model, model_name(section.file, place))
            for fold in range(FOLDS):
                tables[fold][place] = {"file": validation_fold(model, fold, FOLDS)}
        return [base.updated({"model": each}) for each in tables]


def _given(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}
