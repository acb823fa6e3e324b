"""The result of `verify`, as data and as a table."""

import copy
import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rlamech.experiments.auditing.identity import versions
from rlamech.experiments.claims.claim import Claim
from rlamech.experiments.showing import Shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VERIFY_FORMAT = 1


class VerifyResult(Shown):
    """docs/reference/files.md describes every key of `to_dict()`."""

    def __init__(self, seed: int, claims: Sequence[Claim]) -> None:
        self._seed, self._claims = seed, [claim.to_dict() for claim in claims]

    @property
    def passed(self) -> bool:
        """Whether nothing fails, but for the printed claims that are known to be false."""
        return not self._failures()

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": VERIFY_FORMAT,
            "seed": self._seed,
            "versions": versions(),
            "passed": self.passed,
            "claims": copy.deepcopy(self._claims),
        }

    def summary(self) -> str:
        """Return the result as the command line prints it."""
        width = max(len(row["name"]) for row in self._claims)
        table = [f"{'Claim':<{width}}{'Bound':>11}{'Measured':>11}{'Trivial':>10}  Verdict"]
        table += [
            f"{row['name']:<{width}}{row['bound']:>11.3g}{row['measured']:>11.3g}"
            f"{row['trivial_bound']:>10.3g}  {row['verdict']}"
            for row in self._claims
        ]
        notes = [
            f"The text as printed is false ({row['name']}). {row['counterexample']}"
            for row in self._claims
            if row["as_printed"] and row["verdict"] == "fails"
        ]
        counts = Counter(row["verdict"] for row in self._claims)
        failures = "; ".join(self._failures()) or "none"
        verdict = (
            f"Holds: {counts['holds']}. Vacuous, that is, no better than the trivial bound: "
            f"{counts['vacuous']}. Fails: {counts['fails']}. "
            f"Failures of claims that should hold: {failures}."
        )
        return "\n\n".join(
            [*(textwrap.fill(text, 96) for text in [verdict, *notes]), "\n".join(table)]
        )

    def _rows(self) -> list[dict[str, Any]]:
        return self._claims

    def _charts(self) -> dict[str, "Figure"]:
        from rlamech.experiments.claims.plots import claims_chart

        return {"claims": claims_chart(self._claims)}

    def _failures(self) -> list[str]:
        return [r["name"] for r in self._claims if r["verdict"] == "fails" and not r["as_printed"]]
