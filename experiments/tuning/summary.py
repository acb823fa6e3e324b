"""A tuning result in plain words."""

import textwrap
from typing import Any

from rlamech.experiments.results.result import AuditResult
from rlamech.experiments.results.summary import number

_LABELS = {"queries": "Queries", "ir_violation": "IR violations", "regret": "Mean regret"}
_LABELS |= {"welfare": "Lost welfare"}
_VERDICTS = {
    "met": "met",
    "below": "below the limit in this audit, which is not proof",
    "above": "above the limit in this audit, which is not proof",
    "exceeded": "EXCEEDED",
}
_RIVALS = {
    "recognised": "The limit on regret is against rivals whom she may recognise.",
    "strangers": "The limit on regret is against strangers. She may gain more from known rivals.",
}


def summarise(figures: dict[str, Any]) -> str:
    tried, limits = len(figures["trials"]), figures["limits"]
    notes = [textwrap.fill(note, 96) for note in figures["notes"]]
    against = [_RIVALS[figures["rivals"]]] if figures["rivals"] else []
    if figures["choice"] is None:
        floor = f", efficiency {limits['welfare']:.1%}" if limits["welfare"] else ""
        heading = (
            f"None of the {tried} choices tried was found to meet the limits: "
            f"{limits['queries']} queries, IR violations {limits['ir_violation']:.2%}, "
            f"mean regret {number(limits['regret'])}{floor}.\nThe nearest, on validation users:"
        )
        return "\n\n".join([heading, *map(_describe, figures["nearest"]), *against, *notes])
    limits = limits | {"welfare": 1 - limits["welfare"]}
    verdicts = (
        f"  {f'{_LABELS[name]} at most {limits[name]:g}':<32}{_VERDICTS[verdict]}"
        for name, verdict in figures["verdicts"].items()
    )
    return "\n\n".join(
        [
            "\n".join(["Rules were found. Their audit says, of the limits:", *verdicts, *against]),
            f"The best of {tried} choices, on validation users:\n{_describe(figures['choice'])}",
            *(f"Outside the limits, this earns more:\n{_describe(r)}" for r in figures["nearest"]),
            *notes,
            "The winner's audit, which had no part in the choice:",
            AuditResult(figures["audit"]).summary(),
        ]
    )


def _describe(row: dict[str, Any]) -> str:
    protocol = " with ".join(filter(None, [row["sampling"], row["recovery"]]))
    rules = [f"rank {row['rank']}", f"{row['queries']} queries", protocol]
    rules += [f"mapping {row['mapping']}"]
    names = ["closing_rounds", "choice_noise", "answer_max", "delta", "radius"]
    names += ["discount", "cushion"]
    rules += [f"{name} {number(row[name])}" for name in names if row[name]]
    if row["reserve_level"] is not None:
        level = row["reserve_level"]
        rules.append(f"reserve at the prior's {level:g} quantile" if level else "no reserve")
    caveat = ", by a quick search only" if row["search"] == "quick" else ""
    efficiency = ""
    if row["efficiency"] is not None:
        efficiency = (
            f"; efficiency {row['efficiency']:.1%} ({row['efficiency_bound']:.1%} with margin)"
        )
    return (
        f"  {', '.join(filter(None, rules))}\n"
        f"  truthful revenue {number(row['revenue'])}{efficiency}\n"
        f"  IR violations {row['ir_violation']:.2%} "
        f"({row['ir_violation_bound']:.2%} with margin); mean regret {number(row['regret'])} "
        f"({number(row['regret_bound'])} with margin){caveat}"
    )
