"""Where no lie is likely to be proved with its own share of the draws, give them to the best one.

Short trials decide that. Their draws count towards no bound. So the choice is part of the search,
and the risk may be moved along with the draws.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace

from rlamech.agents.bidder import Deviation
from rlamech.agents.worst_case import can_go_on
from rlamech.experiments.auditing.judging.inference import Inference
from rlamech.experiments.auditing.judging.statistics import Tally
from rlamech.experiments.auditing.search.party_search import PartySearch
from rlamech.experiments.running.work import Rounds, Task

# Shares of the draws that would judge a lie. Most audits need only the first trial.
_FIRST_TRIAL, _SECOND_TRIAL, _MEAN_TRIAL = 1 / 64, 1 / 5, 1 / 20
_LEAST_TRIAL = 400  # auctions
_LUCK, _DOUBT = 2.5, 1.5  # standard errors: that a trial may owe to luck; under which it is noise
_KEPT = 0.1  # of the draws and the risk of every other lie
_SMALLER_CALLS = (4, 8, 16)  # times, where only whole calls are independent


def focus_rounds(searches: Sequence[PartySearch], spare: int) -> Rounds:
    """`spare` auctions are kept for examples, which a lie that is hard to prove goes without."""
    leader = max(searches, key=lambda search: search.worst.gain)
    run, soundness = leader.run, leader.inference.soundness
    is_apt = not (run.inference.threat.is_ex_post or run.inference.market.is_costly)
    if not (is_apt and can_go_on(leader.side, None) and soundness.allows_proof):
        return
    inference, is_doubtful = replace(run.inference, tails=run.suspected_tails()), True
    favoured = max(searches, key=lambda search: search.budget.weight)  # as one in a crowd is
    is_tried = favoured.budget.weight > leader.budget.weight and favoured.worst.gain > 0
    if is_tried and (yield from _failed_trial(favoured, inference)) is None:
        return
    if leader.worst.gain > inference.rounding:
        trial = yield from _failed_trial(leader, inference)
        if trial is None:
            return
        is_doubtful = trial.mean < _DOUBT * trial.standard_error
    # Under chance, the search may have taken noise for a gain, or have missed a rare one.
    if is_doubtful and soundness.mechanism.is_random:
        yield from leader.second_worst_case_rounds()
    if leader.worst.gain > inference.rounding:
        _give_to(leader, searches, spare)
        leader.call_size = _call_size(leader, inference)


def _failed_trial(
    search: PartySearch, inference: Inference
) -> Generator[Sequence[Task], None, Tally | None]:
    """Return the worst case's gains in its last trial, unless some lie is likely to be proved."""
    lies = {"max": search.worst.deviation, "mean": Deviation(search.party, search.lie)}
    failed, trials = None, [("max", _FIRST_TRIAL), ("max", _SECOND_TRIAL)]
    if search.learner and not inference.tails:  # so short a trial would miss the rare payments
        trials.append(("mean", _MEAN_TRIAL))
    for name, share in trials:
        auctions = getattr(search.budget, f"judge_{name}")
        size = int(share * auctions)
        if share == _SECOND_TRIAL:
            size = max(size, _LEAST_TRIAL)
        if not _LEAST_TRIAL <= size < search.budget.judge_mean / 2:
            continue
        tasks = search.lie_tasks(f"trial-{name}-{1 / share:.0f}", size, lies[name])
        yield tasks
        found = search.run.findings(tasks)
        search.spend(found.auctions)
        if inference.foreseen(found, auctions, search.risks[name], _LUCK) > 0:
            if name == "mean":  # that very lie must then be judged, on all its draws
                search.budget = replace(search.budget, borrowing=0)
            return None
        if name == "max":
            failed = found.tallies["gain"]
    return failed


def _give_to(leader: PartySearch, searches: Sequence[PartySearch], auctions: int) -> None:
    risk = 0.0
    for search in searches:
        old = search.budget
        mean, most = int(_KEPT * old.judge_mean), int(_KEPT * old.judge_max)
        search.budget = replace(old, judge_mean=mean, judge_max=most, borrowing=0)
        auctions += old.judge_mean - mean + old.judge_max - most
        risk += (1 - _KEPT) * sum(search.risks.values())
        search.risks = {name: _KEPT * own for name, own in search.risks.items()}
        search.has_examples = False
    leader.budget = replace(leader.budget, judge_max=leader.budget.judge_max + auctions)
    leader.risks["max"] += risk


def _call_size(leader: PartySearch, inference: Inference) -> int | None:
    """Smaller calls narrow the bound and take longer, so they are only as small as is of use."""
    usual, gain = inference.market.call_size, leader.worst.gain
    if usual is None or inference.soundness.strategies.unit != "auction":
        return None
    for times in _SMALLER_CALLS:
        size = max(usual // times, 1)
        least = inference.least_provable(leader.budget.judge_max // (2 * size), leader.risks["max"])
        if least < gain / 8:
            break
    return size if least < 2 * gain else None
