"""The result of a simulation, in words, plots and files."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from rlamech.core.seat import Strategy
from rlamech.experiments.results.reporting.cells import write_csv
from rlamech.experiments.results.result import AuditResult
from rlamech.experiments.results.summary import counted, joined, number, paragraph
from rlamech.experiments.showing import Shown
from rlamech.experiments.simulating.verdict import HEADLINES
from rlamech.experiments.terminal import printable
from rlamech.io.records import are_storable
from rlamech.io.storage import write_json, write_text
from rlamech.scenario.policies import Policy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIMULATION_FORMAT = 1
SHOWN_SEATS = 6
_TOLD = {
    "outcome": "her own outcome",
    "price": "her own outcome and the highest payment",
    "bids": "her own outcome and all bids",
}


class SimulationResult(Shown):
    """`audits` and `policies` hold those of each audited run, by its number."""

    _INDEX = "round"
    _CAPTIONS: ClassVar = {
        "revenue": "The mean over runs, with its 95% interval, beside the truth on the same types.",
        "efficiency": "Welfare, as a share of the most possible.",
        "welfare": "What the allocation is worth to the bidders.",
        "bids": "Each bidder's mean answer, beside her mean true answer.",
        "runs": "Where each run ended. Runs that differ may have found different play.",
    }

    def __init__(
        self,
        data: dict[str, Any],
        audits: Mapping[int, AuditResult],
        policies: Mapping[int, Mapping[int, Strategy]],
    ) -> None:
        self._data, self.audits, self.policies = data, audits, policies

    def to_dict(self) -> dict[str, Any]:
        """Every figure, as simulation.json holds it."""
        return copy.deepcopy(self._data)

    def summary(self) -> str:
        table = [("", "Learned play", "If all were truthful"), *self._table()]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        opening = f"{printable(self._data['name'])}: {self._setting()}"
        blocks = [paragraph(self._headline()), paragraph(opening), "\n".join(lines)]
        for row in self._data["audits"]:
            text = f"Run {row['run']}, with revenue {number(row['revenue'])}. "
            blocks.append(paragraph(f"{text}{HEADLINES[row['status']]}. {row['text']}"))
        return "\n\n".join([*blocks, *map(paragraph, self._notes())])

    def save(self, folder: str | Path) -> None:
        """Write simulation.json, curves.csv, report.html, and each audit with its policies."""
        from rlamech.experiments.results.reporting.rendering import render

        folder, data = Path(folder), self._data
        page = render(
            "simulation.jinja",
            self._charts(),
            data=data,
            setting=self._setting(),
            headline=self._headline(),
            notes=self._notes(),
            table=self._table(),
            captions=self._CAPTIONS,
            headlines=HEADLINES,
            linked=self.audits,
        )
        for run, result in self.audits.items():
            if not (audit_folder(folder, run) / "result.json").exists():
                result.save(audit_folder(folder, run))
            for seat, play in self.policies[run].items():
                if isinstance(play, Policy) and are_storable([play]):
                    play.save(audit_folder(folder, run) / f"bidder-{seat}.npz")
        write_csv(folder / "curves.csv", [row | {"format": data["format"]} for row in self._rows()])
        write_json(folder / "simulation.json", data)
        write_text(folder / "report.html", page.html)

    def __repr__(self) -> str:
        return f"<SimulationResult: {self._headline()}>"

    def _setting(self) -> str:
        data, names = self._data, [each["name"] for each in self._data["learners"]]
        who = f"every bidder uses {names[0]}"
        if len(set(names)) > 1:
            seats = [f"bidder {seat} uses {name}" for seat, name in enumerate(names[:SHOWN_SEATS])]
            who = joined([*seats, *["so on"] * (len(names) > SHOWN_SEATS)])
        return printable(
            f"{counted(data['runs'], 'run')} of {counted(data['rounds'], 'auction')}, in which "
            f"{who}. After each auction a bidder is shown {_TOLD[data['shows']]} "
            f"(seed {data['seed']})."
        )

    def _headline(self) -> str:
        data = self._data
        text = f"In the last {counted(data['last_rounds'], 'auction')}, "
        kept = [
            f"{name} is {_spelled(data['kept'][name], '{:.1%}'.format)}"
            for name in ("revenue", "welfare")
            if data["kept"][name]
        ]
        if not kept:
            return f"{text}revenue is {_spelled(data['learned']['revenue'], number)}."
        return f"{text}{joined(kept)} of what the truth would give."

    def _table(self) -> list[tuple[str, ...]]:
        labels = {"revenue": "Revenue", "welfare": "Welfare", "efficiency": "Efficiency"}
        for name, label in (("bid", "Mean bid"), ("utility", "Utility")):
            seats = range(min(len(self._data["learners"]), SHOWN_SEATS))
            labels |= {f"{name}_{seat}": f"{label} of bidder {seat}" for seat in seats}
        rows = []
        for name, label in labels.items():
            spell = "{:.1%}".format if name == "efficiency" else number
            if all(pair := [self._data[play][name] for play in ("learned", "truthful")]):
                rows.append((label, *(_spelled(figure, spell) for figure in pair)))
        return rows

    def _notes(self) -> list[str]:
        data, drift = self._data, self._data["drift"]
        notes = [*data["warnings"], *(text for row in data["audits"] for text in row["warnings"])]
        if data["is_drifting"]:
            notes.append(
                f"Play may not have settled: revenue changed by {_spelled(drift, number)} in the "
                "second half. More rounds may give other figures."
            )
        notes.append(
            "Intervals are at 95%, for the mean over runs. These figures are about these learners: "
            "others, or other settings, may end elsewhere."
        )
        if data["audits"]:
            notes.append(
                "Each audit freezes one run's play, without its exploring, and lets a learner "
                "deviate in a single auction, to any bid, on or off her grid."
            )
        return list(dict.fromkeys(notes))

    def _rows(self) -> list[dict[str, Any]]:
        return self._data["curves"]

    def _charts(self) -> dict[str, "Figure"]:
        from rlamech.experiments.simulating.charts import simulation_charts

        return simulation_charts(self._data, SHOWN_SEATS)


def audit_folder(folder: Path, run: int) -> Path:
    return folder / "audits" / f"run-{run}"


def clear_results(folder: Path) -> None:
    """Remove those of an earlier simulation. Work stays: it is checked before use."""
    for name in ("result.json", "report.html", "bidder-*.npz"):
        for file in folder.glob(f"audits/run-*/{name}"):
            file.unlink()
    for name in ("simulation.json", "curves.csv", "report.html"):
        (folder / name).unlink(missing_ok=True)


def _spelled(figure: Mapping[str, Any], spell: Any) -> str:
    estimate, lower, upper = (figure[end] for end in ("estimate", "lower", "upper"))
    if lower is None or spell(lower) == spell(upper):
        return spell(estimate)
    return f"{spell(estimate)} ({spell(lower)} to {spell(upper)})"
