"""A result in plain words. The terminal and the report say the same thing."""

import textwrap
from collections.abc import Callable, Sequence
from typing import Any

from rlamech.deviations.threat import Threat
from rlamech.experiments.terminal import printable

_WIDTH = 96
_LISTED, _SEATS = 12, 5
BORROWED = "witness"  # in place of a learner's name, where the worst type's lie did best
CANNOT_STAY_OUT = "No bidder can stay out, as utility.outside states."


def number(value: float | None) -> str:
    if value is None:
        return "none"
    return f"{value:,.0f}" if 1_000 <= abs(value) < 1e12 else f"{value:.4g}"


def listed(numbers: Any, digits: int = 3, spell: Callable[[float], str] | None = None) -> str:
    """One number, or the first few of a list."""
    spell = spell or (lambda each: f"{round(each, digits + 3) + 0.0:.{digits}g}")
    shown = [spell(float(each)) for each in numbers[:_LISTED]]
    if len(numbers) == 1:
        return shown[0]
    return f"({', '.join(shown)}{', …' if len(numbers) > len(shown) else ''})"


def joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def range_of_bids(low: list[float], high: list[float], digits: int = 7) -> str:
    ends = (listed(end if len(set(end)) > 1 else end[:1], digits) for end in (low, high))
    return " to ".join(ends)


def upper_phrase(interval: dict[str, Any]) -> str:
    return "no upper bound" if interval["upper"] is None else f"at most {number(interval['upper'])}"


def regret_parts(interval: dict[str, Any]) -> tuple[str, str]:
    """The finding and its bounds. An estimate that may be noise is shown, but is no finding."""
    if interval["lower"] > 0:
        bounds = f"at least {number(interval['lower'])}; {upper_phrase(interval)}"
        return number(interval["estimate"]), bounds
    if interval["estimate"] > 0:
        return "not proved", f"estimate {number(interval['estimate'])}; {upper_phrase(interval)}"
    return "none found", upper_phrase(interval)


def regret_phrase(interval: dict[str, Any]) -> str:
    return "{} ({})".format(*regret_parts(interval))


def range_phrase(interval: dict[str, Any], percent: bool = False) -> str:
    estimate, lower, upper = (
        f"{interval[end]:.1%}" if percent and interval[end] is not None else number(interval[end])
        for end in ("estimate", "lower", "upper")
    )
    return (
        f"{estimate} (at least {lower})"
        if interval["upper"] is None
        else f"{estimate} ({lower} to {upper})"
    )


def liar_name(threat: Threat) -> str:
    who = "A bidder" if threat.coalition == 1 else f"A ring of {threat.coalition}"
    who += f" with up to {threat.identities} names" * (threat.identities > 1)
    informed = (
        " who knows her rivals' bids" if threat.coalition == 1 else " that knows its rivals' bids"
    )
    return who + informed * threat.is_ex_post


def threat_of(figures: dict[str, Any]) -> Threat:
    return Threat.of_result(figures)


def case_noun(figures: dict[str, Any]) -> str:
    """What max regret is the worst of."""
    threat = threat_of(figures)
    return "profile" if threat.is_ex_post else "type" if threat.coalition == 1 else "case"


def liars_of(row: dict[str, Any]) -> str:
    """Of a witness, or of a learner's row."""
    members = [str(member) for member in dict.fromkeys(row.get("party") or [row["bidder"]])]
    return f"Bidder{'s' * (len(members) > 1)} {joined(members)}"


def lie_phrase(witness: dict[str, Any]) -> str:
    """With what is needed to check it by hand, where chance has no say in it."""
    text = f"{liars_of(witness)}: {witness['text']}"
    if outcome := (witness.get("profile") or {}).get("outcome"):
        text = f"{text} {outcome_phrase(outcome)}"
    else:
        text = f"{text.removesuffix('.')} (at least {witness['gain_lower']:.3g})."
    if losers := [
        f"bidder {each['bidder']} loses {-each['gain']:.3g}" for each in witness.get("losers") or ()
    ]:
        text += f" It needs side payments, since {joined(losers)}."
    return text


def outcome_phrase(outcome: dict[str, float]) -> str:
    paid, utility = (
        " to ".join(number(round(outcome[lie + name], 12) + 0.0) for lie in ("truthful_", ""))
        for name in ("payment", "utility")
    )
    return f"Payment goes from {paid}, and utility from {utility}."


def verdict_parts(figures: dict[str, Any]) -> tuple[str, str]:
    """The finding in a few words, and the sentence that backs it."""
    mean, worst = figures["regret"]["mean"], figures["regret"]["max"]
    act = "Leaving the given strategies" if figures["strategies"] else "Lying"
    liar, case = liar_name(threat_of(figures)), case_noun(figures)
    if mean["lower"] > 0:
        average = f"{liar} can gain {number(mean['estimate'])} on average"
        if worst["estimate"] <= mean["estimate"]:  # then the case that was tried is not the worst
            return f"{act} pays.", f"{average}."
        gain = number(worst["estimate"])
        if case != "type":
            return f"{act} pays.", f"{average}, and {gain} in the worst {case} found."
        return f"{act} pays.", f"{average}, and the worst type found gains {gain}."
    if worst["lower"] > 0:
        gain = number(worst["estimate"])
        if not threat_of(figures).is_plain:
            return f"{act} pays in some cases.", f"{liar} gains {gain} in the worst one found."
        return f"{act} pays for some types.", f"The worst one found gains {gain}."
    if figures["regret"].get("suspected"):
        gain = number(max(worst["estimate"], mean["estimate"]))
        doubt = "but this run cannot rule out that a rare loss cancels that"
        if figures["scope"]["independent_unit"] == "none":
            doubt = "but the auctions were not independent"
        return f"{act} may pay, but that is not proved.", f"The best try gained {gain}, {doubt}."
    if doubts := figures.get("scope", {}).get("doubts"):
        return "There is no verdict.", f"No lie was proved to pay, but {doubts[0]}."
    opening = f"Profitable {'deviations' if figures['strategies'] else 'lies'}: none found."
    if worst["upper"] is not None:
        return opening, f"No type can gain more than {number(worst['upper'])}."
    if mean["upper"] is not None:
        return opening, f"On average, no bidder can gain more than {number(mean['upper'])}."
    return opening, "That is no proof that there are none. A larger budget can see smaller gains."


def verdict(figures: dict[str, Any]) -> str:
    return " ".join(verdict_parts(figures))


def scope_paragraphs(figures: dict[str, Any]) -> list[tuple[str, str]]:
    """What the verdict covers and what it trusts, each with its heading."""
    if (scope := figures.get("scope")) is None:
        return [("Scope:", "Regret is interim. Each bid was clipped to that bidder's own prior.")]
    trusted = " ".join(scope["trusted"]) or "nothing about the mechanism."
    paragraphs = {
        "Scope:": " ".join(scope["covered"]),
        "Taken on trust:": trusted,
        **_doubtful_assumptions(figures),
        "Note:": " ".join(scope.get("remarks", [])),
    }
    return [(heading, text) for heading, text in paragraphs.items() if text]


def _doubtful_assumptions(figures: dict[str, Any]) -> dict[str, str]:
    """Those behind a figure that blames the auction, where only the user can know if they hold."""
    assumed, found = figures["scope"].get("assumed", {}), {}
    plays = [play for play in (figures, figures["strategic_play"]) if play]
    if any(play["ir"]["violation_rate"] for play in plays):
        found["Overcharging assumes:"] = assumed.get("ir", "")
    is_lossy = any(play.get("efficiency") and play["efficiency"]["estimate"] < 1 for play in plays)
    if is_lossy and "python" in figures["scenario"]["mechanism"]:
        found["Efficiency assumes:"] = assumed.get("efficiency", "")
    return found


def theory_verdict(theory: dict[str, Any]) -> str:
    if theory["vacuous"]:
        judgement = f"The paper's bounds are vacuous here: {'; '.join(theory['reasons'])}."
    else:
        judgement = "The paper's bounds are not vacuous here."
    if not theory["constants_used"]:
        judgement += " This run uses other constants, so they are no promise about it."
    return " ".join([judgement, *theory["assumptions"]])


def theory_promise(theory: dict[str, Any]) -> str:
    return (
        f"The paper's constants: ζ = {number(theory['zeta'])}, "
        f"discount {number(theory['discount'])}. "
        f"They promise (η, μ)-BIC with η = {number(theory['eta'])} and μ = {number(theory['mu'])}: "
        "at most a share μ of types can gain more than η."
    )


def rate_phrase(rate: float) -> str:
    if not rate:
        return "none seen"
    return f"{rate:.2%}" if rate >= 1e-4 else f"{100 * rate:.1g}%"


def ir_phrase(ir: dict[str, float]) -> str:
    rate = rate_phrase(ir["violation_rate"])
    if not ir["violation_rate"]:
        return rate
    return f"{rate} of bidders; the worst loses {number(-ir['worst'])}"


def can_stay_out(figures: dict[str, Any]) -> bool:
    return figures.get("scope", {}).get("assumed", {}).get("ir") != CANNOT_STAY_OUT


def constant_phrase(value: float | None) -> str:
    return "unlimited" if value is None else number(value)


def headline_rows(figures: dict[str, Any]) -> list[tuple[str, str]]:
    return [
        (
            f"Mean regret (gain {'from a change' if figures['strategies'] else 'from lying'})",
            regret_phrase(figures["regret"]["mean"]),
        ),
        (
            f"Max regret (of the worst {case_noun(figures)})",
            regret_phrase(figures["regret"]["max"]),
        ),
        *_seat_rows(figures),
        *outcome_rows(figures),
    ]


def measured_seats(figures: dict[str, Any]) -> list[dict[str, Any]]:
    """Those that were searched apart, if there are several. A ring has no seat of its own."""
    seats = [
        row for row in figures["regret"]["by_bidder"] if row["bidder"] == row["measured_in_seat"]
    ]
    return seats if len(seats) > 1 and threat_of(figures).coalition == 1 else []


def _seat_rows(figures: dict[str, Any]) -> list[tuple[str, str]]:
    if not (figures["regret"]["found"] and 0 < len(seats := measured_seats(figures)) <= _SEATS):
        return []

    def by_seat(name: str) -> str:
        return "; ".join(f"{row['bidder']}: {regret_parts(row[name])[0]}" for row in seats)

    return [(f"  {name}, by bidder", by_seat(name)) for name in ("mean", "max")]


def outcome_rows(figures: dict[str, Any]) -> list[tuple[str, str]]:
    """An indented label belongs to the row above it."""
    revenue, full = figures["revenue"], figures["full_information_revenue"]
    rows = [("Revenue, if all are truthful", range_phrase(revenue))]
    if full is not None and full["estimate"] > 0 and full != revenue:
        share = revenue["estimate"] / full["estimate"]
        rows.append(
            ("  with full information", f"{number(full['estimate'])}; this earns {share:.1%} of it")
        )
    rows += [
        ("Welfare", range_phrase(figures["welfare"])),
        *_efficiency_rows(figures),
        (
            "Overcharged (IR violations)",
            ir_phrase(figures["ir"]) if can_stay_out(figures) else "not tested",
        ),
    ]
    if (balance := figures.get("budget_balance")) and balance["deficit_rate"]:
        rows.append(("Pays out more than it takes", deficit_phrase(balance)))
    if played := figures["strategic_play"]:
        rows += [
            ("Revenue, with the strategies", range_phrase(played["revenue"])),
            *_efficiency_rows(played),
        ]
        if can_stay_out(figures):
            rows.append(("  overcharged", ir_phrase(played["ir"])))
    if constants := figures["market"]["constants"]:
        used = ", ".join(f"{name} {constant_phrase(value)}" for name, value in constants.items())
        rows.append(("Constants used", used))
    return rows


def _efficiency_rows(play: dict[str, Any]) -> list[tuple[str, str]]:
    efficiency = play.get("efficiency")
    return [("  efficiency", efficiency_phrase(efficiency))] if efficiency else []


def efficiency_phrase(efficiency: dict[str, float]) -> str:
    estimate, lower, upper = (f"{efficiency[end]:.2%}" for end in ("estimate", "lower", "upper"))
    return f"{estimate} of the most possible welfare" + f" ({lower} to {upper})" * (lower != upper)


def deficit_phrase(balance: dict[str, float]) -> str:
    worst = number(-balance["worst"])
    return f"in {rate_phrase(balance['deficit_rate'])} of auctions, by up to {worst}"


def leading_learners(figures: dict[str, Any]) -> list[dict[str, Any]]:
    """The learners of the party for which the search scored best."""
    liars = liars_of(max(figures["learners"], key=lambda row: row["gain"]))
    return [row for row in figures["learners"] if liars_of(row) == liars]


def scenario_name(figures: dict[str, Any]) -> str:
    return printable(str(figures["scenario"].get("name", "scenario")))


def new_user_heading(users: dict[str, Any]) -> str:
    return f"For new users, allowing for a sample of only {users['users']:,} held out"


def new_user_rows(users: dict[str, Any]) -> list[tuple[str, str]]:
    regret = users["mean_regret"]
    unsure = f"not shown to be above 0 ({regret_parts(regret)[1]})"
    rows = [
        ("Mean regret", regret_phrase(regret) if regret["lower"] > 0 else unsure),
        ("Revenue", range_phrase(users["revenue"])),
    ]
    if users["revenue_share"]:
        rows.append(
            ("Share of full information", range_phrase(users["revenue_share"], percent=True))
        )
    if efficiency := users.get("efficiency"):
        rows.append(("Efficiency", range_phrase(efficiency, percent=True)))
    return [*rows, ("IR violations", range_phrase(users["ir_violation_rate"], percent=True))]


def describe_market(figures: dict[str, Any]) -> str:
    market = figures["market"]
    counts = {"bidder": market["bidders"], "item": market["items"], "question": figures["queries"]}
    bidders, items, questions = (f"{n:,} {noun}{'s' * (n != 1)}" for noun, n in counts.items())
    is_asked = figures["scenario"].get("protocol") is not None
    return f"{bidders}, {items}" + f", at most {questions} each" * is_asked


def summarise(figures: dict[str, Any]) -> str:
    blocks = [
        f"{scenario_name(figures)}: {describe_market(figures)} "
        f"({figures['auctions']:,} auctions, seed {figures['seed']})",
        *map(paragraph, figures["warnings"]),
        paragraph(verdict(figures)),
        _table(headline_rows(figures)),
        "\n".join(paragraph(" ".join(each)) for each in scope_paragraphs(figures)),
    ]
    if figures["witnesses"]:
        lies = map(lie_phrase, figures["witnesses"][:3])
        blocks.append("\n".join(["Best lies found:", *(paragraph(lie, "  ") for lie in lies)]))
    if figures["regret"]["found"] and not threat_of(figures).is_ex_post:
        ran = [row for row in leading_learners(figures) if row["auctions"] or row["chosen"]]
        gains = ", ".join(f"{row['name']} {row['gain']:.3g}" for row in ran)
        blocks.append(
            paragraph(f"Mean gain by method of search, before the best was judged: {gains}")
        )
    if users := figures["new_users"]:
        blocks.append(f"{new_user_heading(users)}:\n{_table(new_user_rows(users))}")
    if theory := figures["theory"]:
        blocks.append(paragraph(f"{theory_promise(theory)} {theory_verdict(theory)}"))
    elif figures["theory_note"] and figures["market"]["constants"]:
        blocks.append(paragraph(figures["theory_note"]))
    blocks.append(paragraph(" ".join(figures["regret"]["assumptions"])))
    return "\n\n".join(blocks)


def paragraph(text: str, indent: str = "", width: int = _WIDTH) -> str:
    return textwrap.fill(
        printable(text), width, initial_indent=indent, subsequent_indent=2 * indent
    )


def _table(rows: list[tuple[str, str]]) -> str:
    return "\n".join(f"  {label:<34}{printable(text)}" for label, text in rows)
