"""`overview`: audit an auction against each kind of lie."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from time import monotonic

from rlamech.core.errors import InputError, NotApplicable
from rlamech.deviations.party import Threat
from rlamech.experiments.auditing.audit import audit
from rlamech.experiments.auditing.pacing import require_seconds
from rlamech.experiments.overviewing.result import Overview
from rlamech.experiments.results.result import AuditResult
from rlamech.experiments.running.resuming import connected
from rlamech.experiments.running.work import Placement
from rlamech.experiments.terminal import Progress, as_progress, no_progress
from rlamech.io.storage import require_writable
from rlamech.scenario.description import Scenario, as_scenario
from rlamech.scenario.strategies import Plays


def overview(
    scenario: Scenario | str | Path,
    seed: int = 0,
    budget: int | None = None,
    *,
    time: float | None = None,
    coalition: int = 2,
    identities: int = 2,
    strategies: Plays = None,
    out: str | Path | None = None,
    workers: int | None = None,
    ray_address: str | None = None,
    patience: float = Placement.patience,
    progress: Progress | bool = no_progress,
) -> Overview:
    """Run four audits: of a lone bidder, an informed one, a ring, and false names.

    One of the last three that this auction does not allow is listed as not tested, with the reason.
    Any other error ends the overview. Results that `out` already holds are removed first.

    Args:
        scenario: a Scenario, a file, or a built-in name.
        seed: as for `audit`.
        strategies: as for `audit`.
        budget: the most auctions for each of the four.
        time: seconds to spend on all four together.
        coalition: the size of the ring.
        identities: the most seats that one bidder may take.
        out: a folder for overview.json, report.html, and a run folder for each audit.
        workers: as for `audit`.
        ray_address: as for `audit`.
        patience: as for `audit`.
        progress: as for `audit`.

    Returns:
        It has the four `audits` by name, `summary`, `to_dict`, `to_frame` and `plot`.

    Examples:
        >>> overview("second_price", budget=50_000).to_frame().loc["ring", "status"]
        'broken'
    """
    progress = as_progress(progress)
    deadline = time is not None and monotonic() + require_seconds(time)
    scenario, placement = as_scenario(scenario), Placement(workers, ray_address, patience)
    threats = {
        "interim": Threat(),
        "ex-post": Threat("ex-post"),
        "ring": Threat(coalition=coalition),
        "false-names": Threat(identities=identities),
    }
    if min(coalition, identities) < 2:
        raise InputError("an overview needs a coalition and identities of at least 2")
    if out is not None:
        require_writable(Path(out) / "overview.json")
        _remove_results(Path(out), threats)
    outcomes: dict[str, AuditResult | str] = {}
    begun: set[str] = set()
    with ExitStack() as stack:
        if out is not None:
            stack.enter_context(_without_idle_folders(Path(out), threats, begun))
        stack.enter_context(connected(placement, progress))
        for done, (name, threat) in enumerate(threats.items()):

            def report(stage: str, share: float, done: int = done, name: str = name) -> None:
                progress(f"Auditing: {name}", (done + share) / len(threats))

            begun.add(name)
            # What one audit leaves goes to the next. An overrun must not get a later one refused.
            left = time and max(
                (deadline - monotonic()) / (len(threats) - done), time / len(threats)
            )
            try:
                outcomes[name] = audit(
                    scenario,
                    seed,
                    budget,
                    time=left,
                    **asdict(threat),
                    strategies=strategies,
                    out=None if out is None else Path(out) / name,
                    workers=workers,
                    ray_address=ray_address,
                    patience=patience,
                    progress=report,
                )
            except NotApplicable as error:
                if threat.is_plain:
                    raise
                outcomes[name] = str(error)
                begun.remove(name)
    result = Overview(threats, outcomes)
    if out is not None:
        result.write(out)
    return result


def _remove_results(folder: Path, names: Iterable[str]) -> None:
    """Remove results that may be of an earlier mechanism. Work stays: it is checked before use."""
    for run in (folder, *(folder / name for name in names)):
        for file in ("overview.json" if run == folder else "result.json", "report.html"):
            (run / file).unlink(missing_ok=True)


@contextmanager
def _without_idle_folders(folder: Path, names: Iterable[str], begun: set[str]) -> Iterator[None]:
    """Afterwards, remove the folders of the audits that did not run. Ctrl-C leaves their work."""
    try:
        yield
    except KeyboardInterrupt:
        begun.update(names)
        raise
    finally:
        for name in set(names) - begun:
            shutil.rmtree(folder / name / "work", ignore_errors=True)
            with suppress(OSError):  # it is missing, or holds files of the user's
                (folder / name).rmdir()
