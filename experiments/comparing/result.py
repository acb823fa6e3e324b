"""The result of a comparison, in words, plots and files."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from rlamech.experiments.results.figures import Equilibrium, Interval, as_data
from rlamech.experiments.results.result import AuditResult
from rlamech.experiments.results.summary import (
    equilibrium_parts,
    joined,
    paragraph,
    regret_phrase,
)
from rlamech.experiments.showing import Shown
from rlamech.experiments.terminal import printable
from rlamech.io.storage import write_json, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COMPARISON_FORMAT = 1
_LABELS = {
    "revenue": "Revenue",
    "welfare": "Welfare",
    "utility": "Bidders' utility",
    "bought": "Units bought",
}
_SAME_UNITS = 0.002  # in one auction; a smaller difference may come of the steps of a grid
_PLAYS = {"equilibrium": "In equilibrium", "truthful": "If all were truthful"}

Outcomes = dict[str, Interval]  # by the names of `_LABELS`


@dataclass(frozen=True, kw_only=True)
class RuleFigures:
    name: str
    scenario: dict[str, Any]
    truthful: Outcomes
    equilibrium: Outcomes
    regret: Interval  # the mean, under truthful play
    play: Equilibrium


@dataclass(frozen=True)
class Difference:
    """What `rule` gives, less what `against` does."""

    rule: str
    against: str
    truthful: Outcomes
    equilibrium: Outcomes
    better: str | None  # the one that is shown to earn more in equilibrium


@dataclass(frozen=True, kw_only=True)
class ComparisonFigures:
    """All of comparison.json."""

    format: int = COMPARISON_FORMAT
    seed: int
    budget: int | None
    winner: str | None
    rules: list[RuleFigures]
    differences: list[Difference]
    warnings: list[str]


class Comparison(Shown):
    """`audits` has each rule's, as "truthful" and, unless the truth is one, "equilibrium"."""

    _CAPTIONS: ClassVar = {
        "revenue": "What each rule earns, with 95% intervals. Only the equilibrium is a forecast.",
        "differences": "Against the current rule. An interval that crosses 0 shows no difference.",
    }

    def __init__(
        self, figures: ComparisonFigures, audits: Sequence[Mapping[str, AuditResult]]
    ) -> None:
        self.figures = figures
        self.audits = {rule.name: own for rule, own in zip(figures.rules, audits, strict=True)}

    @property
    def winner(self) -> str | None:
        """The rule that is shown to earn more than every other, in equilibrium."""
        return self.figures.winner

    def to_dict(self) -> dict[str, Any]:
        """Every figure, as comparison.json holds it."""
        return as_data(self.figures) | {"verdict": self._verdict()}

    def summary(self) -> str:
        blocks = [*map(paragraph, self.figures.warnings), paragraph(self._verdict())]
        for heading, rows in self._tables():
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines = ("  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
            blocks.append("\n".join([f"{heading}:", *map(printable, lines)]))
        blocks += [paragraph(f"{name}: {text}") for name, text in self._plays()]
        return "\n\n".join([*blocks, *map(paragraph, self._notes())])

    def save(self, folder: str | Path) -> None:
        """Write comparison.json, report.html, and each rule's audits."""
        from rlamech.experiments.results.reporting.rendering import render

        links: dict[str, dict[str, str]] = {}
        for place, (name, audits) in enumerate(self.audits.items()):
            links[name] = {play: f"{rule_folder(place, name)}/{play}" for play in audits}
            for play, result in audits.items():
                result.save(Path(folder) / links[name][play])
        page = render(
            "choice.jinja",
            self._charts(),
            figures=self.figures,
            verdict=self._verdict(),
            tables=self._tables(),
            plays=self._plays(),
            notes=self._notes(),
            captions=self._CAPTIONS,
            links=links,
        )
        write_json(Path(folder) / "comparison.json", self.to_dict())
        write_text(Path(folder) / "report.html", page.html)

    def __repr__(self) -> str:
        return f"<Comparison: {self._verdict()}>"

    @property
    def _against_current(self) -> list[Difference]:
        return [
            each for each in self.figures.differences if each.against == self.figures.rules[0].name
        ]

    def _verdict(self) -> str:
        """Return one sentence."""
        rules, winner, rows = self.figures.rules, self.winner, self._against_current
        best = max(rows, key=lambda row: row.equilibrium["revenue"].estimate)
        better = [row.rule for row in rows if row.better == row.rule]
        if unsettled := [rule.name for rule in rules if rule.play.status == "unsettled"]:
            return f"No winner: play was not shown to settle under {joined(unsettled)}."
        bought, saving = best.equilibrium.get("bought"), best.equilibrium["revenue"].estimate
        if bought and not (winner or better) and buys_less(bought, is_rule=saving > 0):
            cheaper = best.rule if saving > 0 else best.against
            text = (
                f"No winner: in equilibrium {self._margin(best, cheaper)}, but buys "
                f"{abs(bought.estimate):.3g} fewer units an auction, which pays only if a unit is "
                f"worth less to you than {abs(saving / bought.estimate):.3g}"
            )
        elif winner is not None:
            text = f"In equilibrium {self._margin(best, winner)}"
            text += ", and does better than every other rule too" if len(rules) > 2 else ""
        elif better:
            text = (
                f"In equilibrium {self._margin(best, best.rule)}, but there is no single winner, "
                "since it is not shown to beat every other candidate"
            )
        else:
            margin = self._margin(best, best.rule)
            text = f"No winner: in equilibrium {margin}, which is within the error"
        return f"{text}{'; but see the warnings' if self.figures.warnings else ''}."

    def _margin(self, row: Difference, subject: str) -> str:
        """Say by how much `subject`, one of the two, differs from the other."""
        gain, other = (
            row.equilibrium["revenue"],
            row.rule if subject == row.against else row.against,
        )
        (base,) = (rule.equilibrium["revenue"] for rule in self.figures.rules if rule.name == other)
        is_ahead, size = (gain.estimate >= 0) == (subject == row.rule), abs(gain.estimate)
        verb, way = "earns", "more" if is_ahead else "less"
        if "bought" in row.equilibrium:
            verb, way = "costs", "less" if is_ahead else "more"
        text = f"{subject} {verb} {_spelled(size, gain.estimate - gain.lower)} {way} than {other}"
        is_plain = base.lower * (base.upper or 0.0) > 0
        return f"{text} ({size / abs(base.estimate):.1%})" if is_plain else text

    def _tables(self) -> list[tuple[str, list[list[str]]]]:
        tables, current = [], self.figures.rules[0].name
        for play, heading in _PLAYS.items():
            rows = [["", *(_LABELS[name] for name in self.figures.rules[0].truthful)]]
            for rule in self.figures.rules:
                is_unsettled = play == "equilibrium" and rule.play.status == "unsettled"
                label = f"{rule.name} (not settled)" if is_unsettled else rule.name
                rows.append([label, *map(_with_reach, getattr(rule, play).values())])
            for row in self._against_current:
                rows.append(
                    [f"{row.rule} − {current}", *map(_with_reach, getattr(row, play).values())]
                )
            tables.append((heading, rows))
        return tables

    def _plays(self) -> list[tuple[str, str]]:
        return [
            (
                rule.name,
                f"Mean regret under truthful play: {regret_phrase(rule.regret)}. "
                + " ".join(equilibrium_parts(rule.play)),
            )
            for rule in self.figures.rules
        ]

    def _notes(self) -> list[str]:
        results = [audits["truthful"].figures for audits in self.audits.values()]
        notes = [
            "Truthful figures assume that nobody adapts, and so are no forecast for a rule in "
            "which lying pays. Intervals are at 95%, and those of the differences in each outcome "
            "hold together. In equilibrium they also allow for the error of the search. Other "
            "equilibria may exist."
        ]
        return notes + list(dict.fromkeys(" ".join(own.log.notes) for own in results if own.log))

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {"rule": rule.name, "play": play, "outcome": name, **asdict(interval)}
            for rule in self.figures.rules
            for play in _PLAYS
            for name, interval in getattr(rule, play).items()
        ]

    def _charts(self) -> dict[str, "Figure"]:
        from rlamech.experiments.results.reporting import charts

        def by_play(rows: Mapping[str, Any]) -> dict[str, dict[str, Interval]]:
            return {
                label: {name: getattr(row, play)["revenue"] for name, row in rows.items()}
                for play, label in _PLAYS.items()
            }

        rules, current = self.figures.rules, self.figures.rules[0].name
        differences = by_play({row.rule: row for row in self._against_current})
        drawn = {
            "revenue": charts.paired_chart(by_play({rule.name: rule for rule in rules}), "Revenue"),
            "differences": charts.paired_chart(
                differences, f"Revenue, less that of {charts.shortened(current)}", from_zero=True
            ),
        }
        for place, rule in enumerate(rules):
            if rule.play.starts:
                drawn[f"settling_{place}"] = charts.settling_chart(rule.play.starts)
        return drawn


def buys_less(bought: Interval, is_rule: bool) -> bool:
    """Whether one of a difference's two rules does. It may then be cheaper without being better."""
    return (bought.upper or 0.0) < -_SAME_UNITS if is_rule else bought.lower > _SAME_UNITS


def rule_folder(place: int, name: str) -> str:
    return f"rules/{place}-{re.sub(r'[^A-Za-z0-9_.-]', '_', name)[:40]}"


def _with_reach(interval: Interval) -> str:
    return _spelled(interval.estimate, interval.estimate - interval.lower)


def _spelled(estimate: float, reach: float) -> str:
    """Give both to the second digit of the reach."""
    if reach <= 1e-9 * abs(estimate) or reach < 1e-14:
        return f"{round(estimate, 12) + 0.0:.6g}"
    places = 1 - math.floor(math.log10(reach))
    return " ± ".join(
        f"{round(each, places) + 0.0:,.{max(places, 0)}f}" for each in (estimate, reach)
    )
