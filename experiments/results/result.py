"""The result of an audit, and its file."""

import copy
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from rlamech.core.errors import InputError
from rlamech.core.seat import Strategies, Strategy
from rlamech.experiments.results.figures import (
    RESULT_FORMAT,
    Figures,
    Interval,
    SeatsStrategy,
    StoredStrategies,
    StoredStrategy,
    as_data,
    parse,
)
from rlamech.experiments.results.summary import (
    measured_seats,
    played_revenue,
    summarise,
    verdict_parts,
)
from rlamech.experiments.showing import Shown
from rlamech.io.keys import function_name
from rlamech.io.records import NotStorable, from_plain, to_plain
from rlamech.io.storage import atomic_file, read_json, write_json
from rlamech.scenario.strategies import UserStrategy

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class AuditResult(Shown):
    """What `audit` and `load_result` return. A notebook shows its summary and its plots.

    `to_frame()` has a row for each quantity, with its `estimate`, `lower` and `upper`. A bound that
    is missing is NaN. `plot()` draws "regret", "eta_mu", "learning", "lies" or "revenue";
    and where they apply, "response", "replies", "contexts" or "settling".

    Args:
        figures: what `to_dict()` gives.

    Examples:
        >>> from rlamech.experiments import audit
        >>> result = audit("first_price", budget=100_000)
        >>> result.mean_regret.lower < 1 / 12 < result.mean_regret.upper
        True
        >>> result.to_frame().loc["revenue", "estimate"].round(1).item()
        0.7
    """

    _CAPTIONS: ClassVar = {
        "regret": "The gain of the best lies found. The pale band starts at the lower bound.",
        "response": "The best response found for each type, and an estimate of its gain.",
        "eta_mu": "Who gains how much: a share μ of her types gains more than η by lying.",
        "learning": "Each method's score while it searched. These are noisy, and prove nothing.",
        "lies": "Proved lies, the best first, beside what she would have said.",
        "replies": "How her best plan answers what she is shown.",
        "contexts": "What the best lie gains in each context, with 95% intervals.",
        "settling": "How play moved from each start. Regret is the search's own measure.",
        "revenue": "What the auction gives if nobody lies, with 95% intervals.",
    }

    def __init__(self, figures: Figures | dict[str, Any]) -> None:
        self.figures = figures if isinstance(figures, Figures) else parse(Figures, figures)
        # Given data is kept as it came: another release may have written other keys.
        self._data = as_data(figures) if isinstance(figures, Figures) else figures

    def to_dict(self) -> dict[str, Any]:
        """Every figure, as result.json holds it."""
        return copy.deepcopy(self._data)

    @property
    def mean_regret(self) -> Interval:
        """The gain from lying, on average over her types: its `estimate`, `lower` and `upper`."""
        return self.figures.regret.mean

    @property
    def max_regret(self) -> Interval:
        """The same, for the type who gains most. `upper` is None unless every lie was covered."""
        return self.figures.regret.max

    def summary(self, details: bool = False) -> str:
        """The result in plain words. `details` adds the search, the bounds' method and theory."""
        return summarise(self.figures, details)

    def save(self, folder: str | Path) -> None:
        """Write result.json and report.html. If either cannot be made, earlier ones stay."""
        from rlamech.experiments.results.reporting.page import report_page

        page = report_page(self.figures).html.encode()
        with atomic_file(Path(folder) / "report.html") as draft:
            draft.write(page)
            draft.flush()
            write_json(Path(folder) / "result.json", self._data)

    def __repr__(self) -> str:
        return f"<AuditResult: {verdict_parts(self.figures)[0]}>"

    def _rows(self) -> list[dict[str, Any]]:
        figures, full = self.figures, self.figures.full_information_revenue
        intervals = {
            "mean_regret": figures.regret.mean,
            "max_regret": figures.regret.max,
            "revenue": figures.revenue,
            "full_information_revenue": None if full == figures.revenue else full,
            "welfare": figures.welfare,
            "efficiency": figures.efficiency,
            "strategic_revenue": played_revenue(figures),
        }
        rows = [{"quantity": name, **asdict(each)} for name, each in intervals.items() if each]
        rows.append({"quantity": "ir_violation_rate", "estimate": figures.ir.violation_rate})
        for seat in measured_seats(figures):
            rows.append({"quantity": f"mean_regret_of_bidder_{seat.bidder}", **asdict(seat.mean)})
            rows.append({"quantity": f"max_regret_of_bidder_{seat.bidder}", **asdict(seat.max)})
        return rows

    def to_frame(self) -> Any:
        return super().to_frame().set_index("quantity").astype(float)

    def _charts(self) -> dict[str, "Figure"]:
        from rlamech.experiments.results.reporting.page import audit_charts

        return audit_charts(self.figures)


def result_file(path: str | Path) -> Path:
    path = Path(path)
    if not path.is_dir():
        return path
    if not (file := path / "result.json").exists():
        if (path / "sweep.json").exists():
            raise InputError(f"{path} holds a sweep. Its results are {path / 'cells' / '*'}")
        if (path / "simulation.json").exists():
            raise InputError(f"{path} holds a simulation. Its audits are {path / 'audits' / '*'}")
        if (path / "comparison.json").exists():
            raise InputError(f"{path} holds a comparison. Its audits are {path / 'rules/*/*'}")
        if (path / "overview.json").exists():
            advice = f"Name one of its folders, such as {path / 'interim'}"
            raise InputError(f"{path} holds an overview. {advice}")
    return file


def load_result(path: str | Path) -> AuditResult:
    """Read a stored result. No code is run.

    Args:
        path: a result.json, or a run folder.

    Examples:
        >>> from rlamech.experiments import audit
        >>> result = audit("first_price", budget=20_000, out="run")
        >>> load_result("run").mean_regret == result.mean_regret
        True
    """
    file = result_file(path)
    data = read_json(file, "result", RESULT_FORMAT)
    try:
        return AuditResult(data)
    except InputError as fault:
        raise InputError(f"{file} is damaged, or is not an audit's result: {fault}") from None


def stored_strategies(strategies: Strategies) -> StoredStrategies | None:
    if not strategies:
        return None
    seats: dict[int, list[int]] = {}
    for seat, strategy in sorted(strategies.items()):
        seats.setdefault(id(strategy), []).append(seat)
    try:
        plays = [SeatsStrategy(own, _stored_strategy(strategies[own[0]])) for own in seats.values()]
    except NotStorable as error:
        return StoredStrategies([], unstored=str(error))
    return StoredStrategies(plays)


def restored_strategies(stored: StoredStrategies | None) -> dict[int, Strategy]:
    if stored and stored.unstored:
        raise InputError(
            f"this audit used your own strategy {stored.unstored}, which is not stored"
        )
    strategies: dict[int, Strategy] = {}
    for play in stored.plays if stored else ():
        strategies |= dict.fromkeys(play.seats, _restored_strategy(play.strategy))
    return strategies


def _stored_strategy(strategy: Strategy) -> StoredStrategy:
    """One from a file is stored by name. Only a replay runs it; reading a result never does."""
    if not isinstance(strategy, UserStrategy):
        return parse(StoredStrategy, to_plain(strategy))
    if strategy.reference is None:
        raise NotStorable(function_name(strategy.function.code.function))
    return StoredStrategy(UserStrategy.__name__, {"python": strategy.reference})


def _restored_strategy(stored: StoredStrategy) -> Strategy:
    if stored.name == UserStrategy.__name__:
        return UserStrategy.of(str(stored.fields.get("python")))
    return from_plain(as_data(stored))
