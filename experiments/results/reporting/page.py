"""The report of one audit."""

from matplotlib.figure import Figure

from rlamech.experiments.results.figures import (
    Figures,
    RegretPoint,
    RingRegret,
    SeatRegret,
    Witness,
)
from rlamech.experiments.results.reporting import charts
from rlamech.experiments.results.reporting.rendering import Page, render
from rlamech.experiments.results.reporting.repeating import recipe
from rlamech.experiments.results.summary import (
    joined,
    leading_learners,
    play_phrase,
    played_revenue,
)

_MAX_SEATS, _MAX_LIES, _MAX_ANSWERS = 10, 6, 8  # shown; result.json has them all


def report_page(figures: Figures) -> Page:
    regret = figures.regret
    seats: list[tuple[str, SeatRegret | RingRegret]]
    if regret.by_ring:
        seats = [(joined(list(map(str, ring.members))), ring) for ring in regret.by_ring]
    else:
        seats = [(str(s.bidder), s) for s in regret.by_bidder if s.bidder == s.measured_in_seat]
    seats.sort(key=lambda row: (-row[1].mean.lower, -row[1].max.lower))
    return render(
        "report.jinja",
        audit_charts(figures),
        run=figures,
        seats=seats[:_MAX_SEATS],
        measured_seats=len(seats),
        lies=[(lie, _largest_changes(lie)) for lie in figures.witnesses[:_MAX_LIES]],
        usual=_usual(figures),
        recipe=recipe(figures),
    )


def measured_curve(figures: Figures) -> list[RegretPoint]:
    """Return the curve if a mean gain was found. Otherwise a stored one is unmeasured zeros."""
    return figures.regret.curve if figures.regret.mean.lower > 0 else []


def _usual(figures: Figures) -> str:
    return "Usual" if figures.strategies else "Truthful"


def audit_charts(figures: Figures) -> dict[str, Figure]:
    regret, lies, drawn = figures.regret, figures.witnesses[:_MAX_LIES], {}
    if regret.found or regret.mean.upper is not None:
        rows = {"Mean": regret.mean, "Max": regret.max}
        drawn["regret"] = charts.regret_chart(rows, "Regret")
    if regret.response:
        noun = "latent type" if "model" in figures.scenario else "value"
        drawn["response"] = charts.response_chart(regret.response, noun)
    if curve := measured_curve(figures):
        drawn["eta_mu"] = charts.spread_chart({"": curve})
    if curves := [(row.name, row.curve) for row in leading_learners(figures) if row.curve]:
        drawn["learning"] = charts.learning_chart(curves)
    if lies and (episodes := lies[0].episodes) and episodes[0].turns[-1].turn > 1:
        drawn["lies"] = charts.plan_chart(episodes, _usual(figures))
        if reply := charts.reply_chart(episodes):
            drawn["replies"] = reply
    elif lies:
        drawn["lies"] = charts.lies_chart(lies, _usual(figures))
    if regret.by_context:
        gains = {row.context: row.gain for row in regret.by_context}
        drawn["contexts"] = charts.amount_chart(gains, "Mean gain of the best lie")
    if figures.equilibrium and figures.equilibrium.starts:
        drawn["settling"] = charts.settling_chart(figures.equilibrium.starts)
    full = figures.full_information_revenue
    money = {
        "Welfare, if truthful": figures.welfare,
        "Revenue, if truthful": figures.revenue,
        "with full information": None if full == figures.revenue else full,
        play_phrase(figures): played_revenue(figures),
    }
    rows = {label: interval for label, interval in money.items() if interval}
    return drawn | {"revenue": charts.amount_chart(rows, "Mean of one auction")}


def _largest_changes(lie: Witness) -> list[tuple[str, float, float]]:
    """Return rows of the entry asked about, her usual answer, and the answer that she gives."""
    places = lie.places or [0] * len(lie.answers)
    asked = lie.questions or [row - places.index(place) for row, place in enumerate(places)]
    rows = zip(places, asked, lie.truthful_answers, lie.answers, strict=True)
    largest = sorted(sorted(rows, key=lambda row: -abs(row[3] - row[2]))[:_MAX_ANSWERS])
    return [(f"{entry}{_asked_of(lie, place)}", *said) for place, entry, *said in largest]  # type: ignore[misc]


def _asked_of(lie: Witness, place: int) -> str:
    if not lie.party:
        return ""
    is_false = lie.party[place] in lie.party[:place]
    return f", of false name {place}" if is_false else f", of bidder {lie.party[place]}"
