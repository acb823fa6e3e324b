"""The report of one audit."""

from typing import Any

from matplotlib.figure import Figure

from rlamech.deviations.threat import Threat
from rlamech.experiments.results.reporting import charts
from rlamech.experiments.results.reporting.rendering import Page, render
from rlamech.experiments.results.reporting.repeating import SCENARIO_FILE, recipe
from rlamech.experiments.results.summary import joined, leading_learners

_MAX_SEATS, _MAX_LIES, _MAX_ANSWERS = 10, 6, 8  # shown; result.json has them all


def report_page(figures: dict[str, Any]) -> Page:
    seats = [s for s in figures["regret"]["by_bidder"] if s["bidder"] == s["measured_in_seat"]]
    rings = figures["regret"].get("by_ring", [])
    seats = [ring | {"bidder": joined(list(map(str, ring["members"])))} for ring in rings] or seats
    worst_seats = sorted(seats, key=lambda seat: (-seat["mean"]["lower"], -seat["max"]["lower"]))
    lies = figures["witnesses"][:_MAX_LIES]
    return render(
        "report.jinja",
        audit_charts(figures),
        run=figures,
        threat=Threat.of_result(figures),
        seats=worst_seats[:_MAX_SEATS],
        measured_seats=len(seats),
        lies=[{**lie, "changes": _largest_changes(lie)} for lie in lies],
        usual=_usual(figures),
        recipe=recipe(figures),
        scenario_file=SCENARIO_FILE,
    )


def measured_curve(figures: dict[str, Any]) -> list[dict[str, float]]:
    """Where no mean gain was found, the stored curve is zeros that nothing measured."""
    return figures["regret"]["curve"] if figures["regret"]["mean"]["lower"] > 0 else []


def _usual(figures: dict[str, Any]) -> str:
    return "Usual" if figures["strategies"] else "Truthful"


def audit_charts(figures: dict[str, Any]) -> dict[str, Figure]:
    regret, lies, drawn = figures["regret"], figures["witnesses"][:_MAX_LIES], {}
    if regret["found"] or regret["mean"]["upper"] is not None:
        rows = {"Mean": regret["mean"], "Max": regret["max"]}
        drawn["regret"] = charts.regret_chart(rows, "Regret")
    if curve := measured_curve(figures):
        drawn["eta_mu"] = charts.spread_chart({"": curve})
    if learners := [learner for learner in leading_learners(figures) if learner["curve"]]:
        drawn["learning"] = charts.learning_chart(learners)
    if lies:
        drawn["lies"] = charts.lies_chart(lies, _usual(figures))
    full = figures["full_information_revenue"]
    money = {
        "Welfare": figures["welfare"],
        "Revenue": figures["revenue"],
        "with full information": None if full == figures["revenue"] else full,
        "with the strategies": (figures["strategic_play"] or {}).get("revenue"),
    }
    rows = {label: interval for label, interval in money.items() if interval}
    return drawn | {"revenue": charts.amount_chart(rows, "Mean of one auction")}


def _largest_changes(lie: dict[str, Any]) -> list[tuple[str, float, float]]:
    """Rows of the entry asked about, her usual answer, and the answer that she gives."""
    places = lie.get("places") or [0] * len(lie["answers"])
    asked = lie["questions"] or [row - places.index(place) for row, place in enumerate(places)]
    rows = zip(places, asked, lie["truthful_answers"], lie["answers"], strict=True)
    largest = sorted(sorted(rows, key=lambda row: -abs(row[3] - row[2]))[:_MAX_ANSWERS])
    return [(f"{entry}{_asked_of(lie, place)}", *said) for place, entry, *said in largest]  # type: ignore[misc]


def _asked_of(lie: dict[str, Any], place: int) -> str:
    if not (party := lie.get("party")):
        return ""
    return (
        f", of false name {place}"
        if party[place] in party[:place]
        else f", of bidder {party[place]}"
    )
