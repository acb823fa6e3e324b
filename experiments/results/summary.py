"""A result in plain words. The terminal and the report say the same thing."""

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any

from rlamech.deviations.party import Threat
from rlamech.experiments.results.figures import (
    INTERIM_SEATS,
    BudgetBalance,
    Equilibrium,
    Figures,
    Interval,
    LearnerRow,
    Measured,
    NewUsers,
    Play,
    ProfileOutcome,
    Rationality,
    RegretFigures,
    SeatRegret,
    Theory,
    Witness,
)
from rlamech.experiments.terminal import printable

_WIDTH = 96
_LISTED, _SEATS = 12, 5
BORROWED = "witness"  # in place of a learner's name, where the worst type's lie did best
GIVEN = "given"  # with a number, the learner that goes on from a lie of the user's
Rounding = Callable[[float], int]
CANNOT_STAY_OUT = "No bidder can stay out, as utility.outside states."


def number(value: float | None, gap: float = math.inf, rounded: Rounding = round) -> str:
    """Spell it in four digits, or in as many as show a difference of `gap`."""
    if value is None:
        return "none"
    if not value or not math.isfinite(value):
        return f"{value:g}"
    place = min(math.floor(math.log10(abs(value))) - 3, 0 if abs(value) < 1e12 else 300)
    if 1e-12 * abs(value) < gap < math.inf:
        place = min(place, math.floor(math.log10(gap)))
    digits = Decimal(rounded(round(value / 10.0**place, 2))).scaleb(place).normalize()
    return (
        f"{digits:,f}"
        if 1e-4 <= abs(value) < 1e12
        else f"{float(digits):.{len(digits.as_tuple().digits)}g}"
    )


def at_least(bound: float) -> str:
    return number(bound, rounded=math.floor)


def spelled(interval: Interval) -> tuple[str, str, str]:
    """Return its three numbers, in the digits that tell them apart. Bounds are rounded outward."""
    middle, lower, upper = interval.estimate, interval.lower, interval.upper
    gaps = [abs(end - middle) for end in (lower, upper) if end is not None]
    gap = min((each for each in gaps if each > 1e-9 * abs(middle)), default=math.inf)
    if math.isinf(gap):
        return number(middle), number(lower), number(upper)
    return number(middle, gap), number(lower, gap, math.floor), number(upper, gap, math.ceil)


def listed(numbers: Any, digits: int = 3, spell: Callable[[float], str] | None = None) -> str:
    """Spell one number, or the first few of a list."""
    spell = spell or (lambda each: f"{round(each, digits + 3) + 0.0:.{digits}g}")
    shown = [spell(float(each)) for each in numbers[:_LISTED]]
    if len(numbers) == 1:
        return shown[0]
    return f"({', '.join(shown)}{', …' if len(numbers) > len(shown) else ''})"


def joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def range_of_bids(low: list[float], high: list[float], digits: int = 7) -> str:
    ends = (listed(end if len(set(end)) > 1 else end[:1], digits) for end in (low, high))
    return " to ".join(ends)


def regret_parts(interval: Interval) -> tuple[str, str]:
    """Return the finding and its bounds. An estimate that may be noise is no finding."""
    estimate, lower, upper = spelled(interval)
    upper = "no upper bound" if interval.upper is None else f"at most {upper}"
    if interval.lower > 0:
        return estimate, f"at least {lower}; {upper}"
    if interval.estimate > 0:
        return "not proved", f"estimate {estimate}; {upper}"
    return "none found", upper


def regret_phrase(interval: Interval) -> str:
    return "{} ({})".format(*regret_parts(interval))


def range_phrase(interval: Interval, percent: bool = False) -> str:
    ends = (interval.estimate, interval.lower, interval.upper or 0.0)
    estimate, lower, upper = map("{:.1%}".format, ends) if percent else spelled(interval)
    return (
        f"{estimate} ({f'at least {lower}' if interval.upper is None else f'{lower} to {upper}'})"
    )


def liar_name(threat: Threat) -> str:
    if threat.coalition > 1:
        who, informed = f"A ring of {threat.coalition}", "that knows its rivals' bids"
    else:
        who, informed = "A bidder", "who knows her rivals' bids"
    if threat.identities > 1:
        who += f" with up to {threat.identities} names"
    return f"{who} {informed}" if threat.is_ex_post else who


def case_noun(figures: Figures) -> str:
    """Name what max regret is the worst of."""
    threat = figures.threat
    return "profile" if threat.is_ex_post else "type" if threat.coalition == 1 else "case"


def liars_of(row: Witness | LearnerRow) -> str:
    members = [str(member) for member in dict.fromkeys(row.party or [row.bidder])]
    return f"{'Bidders' if len(members) > 1 else 'Bidder'} {joined(members)}"


def lie_phrase(witness: Witness) -> str:
    """Describe a lie, with what is needed to check it by hand where chance has no say in it."""
    text = f"{liars_of(witness)}: {witness.text}"
    if witness.profile and witness.profile.outcome:
        text = f"{text} {outcome_phrase(witness.profile.outcome)}"
    else:
        text = f"{text.removesuffix('.')} (at least {at_least(witness.gain_lower)})."
    if witness.losers:
        losses = [f"bidder {each.bidder} loses {-each.gain:.3g}" for each in witness.losers]
        text += f" It needs side payments, since {joined(losses)}."
    return text


def outcome_phrase(outcome: ProfileOutcome) -> str:
    def change(*amounts: float) -> str:
        return " to ".join(number(round(amount, 12) + 0.0) for amount in amounts)

    paid = change(outcome.truthful_payment, outcome.payment)
    utility = change(outcome.truthful_utility, outcome.utility)
    return f"Payment goes from {paid}, and utility from {utility}."


def equilibrium_parts(play: Equilibrium) -> tuple[str, str]:
    """Return whether play settled; and what was shown of that, and what was not."""
    regret, limit = play.regret, f"the tolerance of {play.tolerance:.3g}"
    bound = "There is no upper bound on what a type can gain"
    if play.mean_upper is not None:
        bound = f"The mean gain is at most {play.mean_upper:.3g}, but no bound holds for each type"
    if regret.upper is not None:
        bound = f"The upper bound on what a type can gain is {regret.upper:.3g}"
    gain = "No type was found to gain by leaving it"
    if regret.estimate:
        side = "above" if regret.estimate > play.tolerance else "within"
        gain = f"The most that a type was found to gain by leaving it is {regret.estimate:.3g}"
        gain += f", {side} {limit}"
    finding = "Truthful play is stable." if play.method == "truth" else "Play settled."
    text = f"{gain}. {bound}, so that is no proof of an equilibrium."
    if play.status == "proved":
        text = f"{gain}. {bound}, which is within {limit}."
    elif play.status == "unsettled" and regret.estimate > play.tolerance:
        finding = "Play did not settle."
        text = f"{gain}, for bidder {play.seat}. A larger budget may help."
    elif play.status == "unsettled":
        finding = "Play is not shown to have settled."
        text = "The budget is too small to tell, or else a warning says why the audit is not sound."
    if ends := [start.curve[-1].revenue for start in play.starts]:
        low, high = number(min(ends)), number(max(ends))
        span = f"at {low}" if low == high else f"between {low} and {high}"
        text += (
            f" From {len(ends)} starts, revenue ended {span}. It may miss that of an equilibrium "
            f"by about {play.error:.2g}, and others may exist."
        )
    return finding, text


def play_phrase(figures: Figures) -> str:
    if figures.equilibrium is None:
        return "with the strategies"
    return "in unsettled play" if figures.equilibrium.status == "unsettled" else "in equilibrium"


def played_revenue(figures: Figures) -> Interval | None:
    """Return revenue with the strategies. That of an equilibrium allows for the search's error."""
    if figures.strategic_play is None:
        return None
    revenue, error = (
        figures.strategic_play.revenue,
        figures.equilibrium.error if figures.equilibrium else 0.0,
    )
    return Interval(
        revenue.estimate, revenue.lower - error, revenue.upper and revenue.upper + error
    )


def revenue_caution(figures: Figures) -> str:
    regret = figures.regret
    if figures.strategies or not (figures.threat.is_plain and (regret.found or regret.suspected)):
        return ""
    return (
        "Revenue and welfare assume the truth, which bidders have reason to leave. "
        "--play equilibrium estimates them once bidders adapt."
    )


def verdict_parts(figures: Figures) -> tuple[str, str]:
    """Return the finding in a few words, and the sentence that backs it."""
    if figures.equilibrium and figures.threat.is_plain:
        return equilibrium_parts(figures.equilibrium)
    mean, worst = figures.regret.mean, figures.regret.max
    act = "Leaving the given strategies" if figures.strategies else "Lying"
    liar, case = liar_name(figures.threat), case_noun(figures)
    if mean.lower > 0:
        average = f"{liar} can gain {number(mean.estimate)} on average"
        if worst.estimate <= mean.estimate:  # then the case that was tried is not the worst
            gains = average
        elif case != "type":
            gains = f"{average}, and {number(worst.estimate)} in the worst {case} found"
        else:
            gains = f"{average}, and the worst type found gains {number(worst.estimate)}"
        return f"{act} pays.", f"{gains}.{_usual_earnings(figures)}"
    if worst.lower > 0:
        gain = number(worst.estimate)
        if not figures.threat.is_plain:
            return f"{act} pays in some cases.", f"{liar} gains {gain} in the worst one found."
        return (
            f"{act} pays for some types.",
            f"The worst one found gains {gain}.{_usual_earnings(figures)}",
        )
    if figures.regret.suspected:
        gain = number(max(worst.estimate, mean.estimate))
        doubt = "but this run cannot rule out that a rare loss cancels that"
        if figures.log and figures.log.drawn == "whole":
            doubt = "but the log is too small to rule out that a rare loss cancels that"
        if figures.scope and figures.scope.independent_unit == "none":
            doubt = "but the auctions were not independent"
        return f"{act} may pay, but that is not proved.", f"The best try gained {gain}, {doubt}."
    if doubts := figures.doubts:
        return "There is no verdict.", f"No lie was proved to pay, but {doubts[0]}."
    opening = f"Profitable {'deviations' if figures.strategies else 'lies'}: none found."
    if worst.upper is not None:
        return opening, f"No type can gain more than {spelled(worst)[2]}."
    if mean.upper is not None:
        return opening, f"On average, no bidder can gain more than {spelled(mean)[2]}."
    more = "longer log" if figures.log and figures.log.drawn == "whole" else "larger budget"
    return opening, f"That is no proof that there are none. A {more} can see smaller gains."


def _usual_earnings(figures: Figures) -> str:
    if (earned := figures.regret.usual_utility) is None:
        return ""
    gain, way = figures.regret.mean.estimate, "them" if figures.strategies else "the truth"
    earned *= abs(earned) > 1e-6 * gain
    is_share = figures.regret.mean.lower > 0 and earned > 1.01 * gain
    who = "it" if figures.threat.coalition > 1 else "she"
    share = f", so the mean gain is {100 * gain / earned:.2g}% of that" if is_share else ""
    return f" By keeping to {way} {who} earns {number(earned)} on average{share}."


def verdict(figures: Figures) -> str:
    return " ".join(verdict_parts(figures))


def scope_paragraphs(figures: Figures) -> list[tuple[str, str]]:
    """Return what the verdict covers and what it trusts, each with its heading."""
    if (scope := figures.scope) is None:
        return [("Scope:", "Regret is interim. Each bid was clipped to that bidder's own prior.")]
    trusted = " ".join(scope.trusted) or "nothing about the mechanism."
    paragraphs = {
        "Scope:": " ".join(scope.covered),
        "Taken on trust:": trusted,
        **_doubtful_assumptions(figures),
        "Note:": " ".join(scope.remarks),
    }
    return [(heading, text) for heading, text in paragraphs.items() if text]


def _doubtful_assumptions(figures: Figures) -> dict[str, str]:
    """Return the assumptions that only the user can check, where a figure blames the auction."""
    assumed, found = figures.assumed, {}
    plays = [play for play in (figures.truthful_play, figures.strategic_play) if play]
    if any(play.ir.violation_rate for play in plays):
        found["Overcharging assumes:"] = assumed.get("ir", "")
    is_lossy = any(play.efficiency and play.efficiency.estimate < 1 for play in plays)
    if is_lossy and "python" in figures.scenario["mechanism"]:
        found["Efficiency assumes:"] = assumed.get("efficiency", "")
    return found


def theory_verdict(theory: Theory) -> str:
    if theory.vacuous:
        judgement = f"The paper's bounds are vacuous here: {'; '.join(theory.reasons)}."
    else:
        judgement = "The paper's bounds are not vacuous here."
    if not theory.constants_used:
        judgement += " This run uses other constants, so they are no promise about it."
    return " ".join([judgement, *theory.assumptions])


def theory_promise(theory: Theory) -> str:
    return (
        f"The paper's constants: ζ = {number(theory.zeta)}, "
        f"discount {number(theory.discount)}. "
        f"They promise (η, μ)-BIC with η = {number(theory.eta)} and μ = {number(theory.mu)}: "
        "at most a share μ of types can gain more than η."
    )


def rate_phrase(rate: float) -> str:
    if not rate:
        return "none seen"
    return f"{rate:.2%}" if rate >= 1e-4 else f"{100 * rate:.1g}%"


def ir_phrase(ir: Rationality) -> str:
    rate = rate_phrase(ir.violation_rate)
    if not ir.violation_rate:
        return rate
    return f"{rate} of bidders; the worst loses {number(-ir.worst)}"


def interim_rows(figures: Figures, play: Play | Figures) -> list[tuple[str, str]]:
    """Describe the worst band of types, together with its neighbours that lose too."""
    if play.interim_ir is None or not can_stay_out(figures):
        return []
    text = "none found"
    if play.interim_ir:
        worst = play.interim_ir[0]
        own = {band.low: band.high for band in play.interim_ir if band.bidder == worst.bidder}
        low, high, below = worst.low, worst.high, {high: low for low, high in own.items()}
        for _ in own:
            low, high = below.get(low, low), own.get(high, high)
        types = " to ".join(number(end, high - low) for end in (low, high))
        text = f"bidder {worst.bidder} loses up to about {worst.loss:.2g}, at types from {types}"
    elif figures.market.bidders > INTERIM_SEATS and play.ir.violation_rate:
        text += f", in the {INTERIM_SEATS} seats that were tested"
    return [("  in expectation (interim IR)", text)]


def can_stay_out(figures: Figures) -> bool:
    return figures.assumed.get("ir") != CANNOT_STAY_OUT


def constant_phrase(value: float | None) -> str:
    return "unlimited" if value is None else number(value)


def measured_seats(figures: Figures) -> list[SeatRegret]:
    """Return the seats that were searched apart, if there are several. A ring has none."""
    seats = [row for row in figures.regret.by_bidder if row.bidder == row.measured_in_seat]
    return seats if len(seats) > 1 and figures.threat.coalition == 1 else []


def _error_phrase(mean: Measured) -> str:
    return f"(standard error {mean.standard_error:.2g}, on {mean.draws:,} draws)"


def rival_rows(regret: RegretFigures) -> list[tuple[str, str]]:
    """Return how mean regret depends on what she knows of her rivals."""
    rows = {
        "  what inferring rivals adds": regret.inferred,
        "  against strangers": regret.strangers,
    }
    return [
        (label, f"{number(each.estimate)} {_error_phrase(each)}")
        for label, each in rows.items()
        if each is not None
    ]


def _regret_rows(figures: Figures) -> list[tuple[str, str]]:
    regret, source = figures.regret, "a change" if figures.strategies else "lying"
    rows = [
        (f"Mean regret (gain from {source})", regret_phrase(regret.mean)),
        *rival_rows(regret),
        (f"Max regret (of the worst {case_noun(figures)})", regret_phrase(regret.max)),
    ]
    if regret.found and 0 < len(seats := measured_seats(figures)) <= _SEATS:
        for name in ("mean", "max"):
            gains = (f"{seat.bidder}: {regret_parts(getattr(seat, name))[0]}" for seat in seats)
            rows.append((f"  {name}, by bidder", "; ".join(gains)))
    if regret.by_context:
        worst = max(regret.by_context, key=lambda row: row.gain.estimate)
        rows.append(
            ("  mean, in the worst context", f"{number(worst.gain.estimate)}, for {worst.context}")
        )
    return rows


def outcome_rows(figures: Figures) -> list[tuple[str, str]]:
    """Return a label and a text for each outcome. An indented label belongs to the row above."""
    revenue, full = figures.revenue, figures.full_information_revenue
    rows = [("Revenue, if all are truthful", range_phrase(revenue))]
    if full is not None and full.estimate > 0 and full != revenue:
        share = revenue.estimate / full.estimate
        text = f"{number(full.estimate)}; this earns {share:.1%} of it"
        rows.append(("  with full information", text))
    rows.append(("Welfare", range_phrase(figures.welfare)))
    if figures.efficiency:
        rows.append(("  efficiency", efficiency_phrase(figures.efficiency)))
    overcharged = ir_phrase(figures.ir) if can_stay_out(figures) else "not tested"
    rows.append(("Overcharged (IR violations)", overcharged))
    rows += interim_rows(figures, figures)
    if figures.budget_balance and figures.budget_balance.deficit_rate:
        rows.append(("Pays out more than it takes", deficit_phrase(figures.budget_balance)))
    if figures.misfit:
        text = f"for {figures.misfit.estimate:.1%} of bidders; a right prior gives about 1% or less"
        rows.append(("Answers do not fit the prior", text))
    if (played := figures.strategic_play) and (earned := played_revenue(figures)):
        rows.append((f"Revenue, {play_phrase(figures)}", range_phrase(earned)))
        if played.efficiency:
            rows.append(("  efficiency", efficiency_phrase(played.efficiency)))
        if can_stay_out(figures):
            rows.append(("  overcharged", ir_phrase(played.ir)))
            rows += interim_rows(figures, played)
    if constants := figures.market.constants:
        used = ", ".join(f"{name} {constant_phrase(value)}" for name, value in constants.items())
        rows.append(("Constants used", used))
    return rows


def efficiency_phrase(efficiency: Interval) -> str:
    text = f"{efficiency.estimate:.2%} of the most possible welfare"
    lower, upper = f"{efficiency.lower:.2%}", f"{efficiency.upper:.2%}"
    return text if lower == upper else f"{text} ({lower} to {upper})"


def deficit_phrase(balance: BudgetBalance) -> str:
    worst = number(-balance.worst)
    return f"in {rate_phrase(balance.deficit_rate)} of auctions, by up to {worst}"


def leading_learners(figures: Figures) -> list[LearnerRow]:
    """Return the learners of the party for which the search scored best."""
    liars = liars_of(max(figures.learners, key=lambda row: row.gain))
    return [row for row in figures.learners if liars_of(row) == liars]


def scenario_name(figures: Figures) -> str:
    return printable(str(figures.scenario.get("name", "scenario")))


def new_user_heading(users: NewUsers) -> str:
    return f"For new users, allowing for a sample of only {users.users:,} held out"


def new_user_rows(users: NewUsers) -> list[tuple[str, str]]:
    regret = users.mean_regret
    unsure = f"not shown to be above 0 ({regret_parts(regret)[1]})"
    rows = [
        ("Mean regret", regret_phrase(regret) if regret.lower > 0 else unsure),
        ("Revenue, if all are truthful", range_phrase(users.revenue)),
    ]
    if users.revenue_share:
        rows.append(("Share of full information", range_phrase(users.revenue_share, percent=True)))
    if users.efficiency:
        rows.append(("Efficiency", range_phrase(users.efficiency, percent=True)))
    return [*rows, ("IR violations", range_phrase(users.ir_violation_rate, percent=True))]


def describe_market(figures: Figures) -> str:
    text = f"{counted(figures.market.bidders, 'bidder')}, {counted(figures.market.items, 'item')}"
    if figures.scenario.get("protocol") is not None:
        text += f", at most {counted(figures.queries, 'question')} each"
    if isinstance(repeat := figures.scenario.get("repeat"), dict):
        text += f", in each of {repeat.get('rounds')} rounds"
    return text


def summarise(figures: Figures, details: bool = False) -> str:
    lies = [paragraph(lie_phrase(lie), "  ") for lie in figures.witnesses[:3]]
    blocks = [
        paragraph(verdict(figures)),
        *map(paragraph, figures.warnings),
        f"{scenario_name(figures)}: {describe_market(figures)} "
        f"({figures.auctions:,} auctions, seed {figures.seed})\n"
        + _table(_regret_rows(figures) + outcome_rows(figures)),
        paragraph(revenue_caution(figures)),
        "\n".join(["Best lies found:", *lies]) if lies else "",
    ]
    if figures.equilibrium and not figures.threat.is_plain:
        blocks.append(
            paragraph(" ".join(["For one bidder:", *equilibrium_parts(figures.equilibrium)]))
        )
    if users := figures.new_users:
        blocks.append(f"{new_user_heading(users)}:\n{_table(new_user_rows(users))}")
    blocks.append("\n".join(paragraph(" ".join(each)) for each in scope_paragraphs(figures)))
    if details:
        blocks += map(paragraph, _details(figures))
    elif (theory := figures.theory) and theory.constants_used:
        blocks.append(paragraph(f"{theory_promise(theory)} {theory_verdict(theory)}"))
    elif theory and theory.vacuous:
        blocks.append("The paper's bounds are vacuous here. --details, or the report, says why.")
    return "\n\n".join(filter(None, blocks))


def _details(figures: Figures) -> Iterator[str]:
    if figures.regret.found and not figures.threat.is_ex_post:
        ran = [row for row in leading_learners(figures) if row.auctions or row.chosen]
        gains = ", ".join(f"{row.name} {row.gain:.3g}" for row in ran)
        yield f"Mean gain by method of search, before the best was judged: {gains}"
    if theory := figures.theory:
        yield f"{theory_promise(theory)} {theory_verdict(theory)}"
    elif figures.theory_note and figures.market.constants:
        yield figures.theory_note
    yield " ".join(figures.regret.assumptions)


def brief_summary(figures: Figures) -> str:
    """Return the verdict and the figures alone."""
    rows = _regret_rows(figures) + outcome_rows(figures)
    return "\n".join([*map(paragraph, [*figures.warnings, verdict(figures)]), _table(rows)])


def paragraph(text: str, indent: str = "", width: int = _WIDTH) -> str:
    return textwrap.fill(
        printable(text), width, initial_indent=indent, subsequent_indent=2 * indent
    )


def _table(rows: list[tuple[str, str]]) -> str:
    return "\n".join(f"  {label:<34}{printable(text)}" for label, text in rows)
