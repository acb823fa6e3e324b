"""The result of an overview, and its files."""

import textwrap
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rlamech.deviations.party import Threat
from rlamech.experiments.overviewing import findings
from rlamech.experiments.results.result import AuditResult
from rlamech.experiments.results.summary import describe_market, paragraph, scenario_name
from rlamech.experiments.showing import Shown
from rlamech.io.storage import write_json, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OVERVIEW_FORMAT = 1


class Overview(Shown):
    """`audits` holds each result by name: "interim", "ex-post", "ring" and "false-names".

    One that could not be run is left out.
    """

    _INDEX = "name"

    def __init__(
        self, threats: Mapping[str, Threat], outcomes: Mapping[str, AuditResult | str]
    ) -> None:
        """An outcome is a result, or the reason why there is none."""
        self.audits = {name: each for name, each in outcomes.items() if not isinstance(each, str)}
        self._results = {name: result.figures for name, result in self.audits.items()}
        self._alone = self._results["interim"]
        self._findings = [
            findings.untested(name, findings.guarantee_words(threats[name]), outcome)
            if isinstance(outcome, str)
            else findings.of_audit(name, self._results[name], self._alone)
            for name, outcome in outcomes.items()
        ] + findings.of_outcomes(self._alone)

    def to_dict(self) -> dict[str, Any]:
        """docs/reference/files.md describes every key."""
        return {
            "format": OVERVIEW_FORMAT,
            "guarantees": self._rows(),
            "audits": {name: result.to_dict() for name, result in self.audits.items()},
        }

    def summary(self) -> str:
        """Return a line for each guarantee, as the command line prints it."""
        lines = []
        for each in self._findings:
            lines.append(f"{each.guarantee:<30}{each.headline}")
            details = filter(
                None, (each.text, each.lie, each.assumes and f"Assumed: {each.assumes}")
            )
            lines += [textwrap.indent(paragraph(text, width=92), "    ") for text in details]
        title = f"{scenario_name(self._alone)}: {describe_market(self._alone)}"
        blocks = [
            paragraph(self._headline()),
            f"{title} (seed {self._alone.seed})",
            "\n".join(lines),
        ]
        return "\n\n".join([*blocks, *map(paragraph, [*self._warnings, *self._notes])])

    def _headline(self) -> str:
        for status, finding in (("broken", "Broken"), ("suspected", "May be broken")):
            if names := [each.guarantee for each in self._findings if each.status == status]:
                return f"{finding}: {'; '.join(names)}."
        return "No guarantee was found to be broken."

    def write(self, folder: str | Path) -> None:
        """Write overview.json, and a page that links to the run folders in `folder`."""
        from rlamech.experiments.results.reporting.rendering import render

        content = {"findings": self._findings, "warnings": self._warnings, "notes": self._notes}
        page = render("overview.jinja", {}, run=self._alone, audits=list(self.audits), **content)
        write_json(Path(folder) / "overview.json", self.to_dict())
        write_text(Path(folder) / "report.html", page.html)

    def _rows(self) -> list[dict[str, Any]]:
        return list(map(asdict, self._findings))

    def _charts(self) -> dict[str, "Figure"]:
        from rlamech.experiments.results.reporting.comparison import regret_charts

        return regret_charts(self._results)

    @property
    def _warnings(self) -> list[str]:
        return list(dict.fromkeys(each for own in self._results.values() for each in own.warnings))

    @property
    def _notes(self) -> list[str]:
        scope, plays = self._alone.scope, self._alone.strategies
        assert scope is not None  # only results of the first release lack it
        notes = [
            "Gains are from leaving the given strategies." if plays else "",
            "Each line holds with 95% confidence by itself.",
            *scope.covered[1:],
            f"Taken on trust: {' '.join(scope.trusted)}" if scope.trusted else "",
            "Each audit's own report gives its whole scope.",
        ]
        return [*(f"Note: {remark}" for remark in scope.remarks), " ".join(filter(None, notes))]
