"""`rlamech report`."""

from pathlib import Path

import click

from rlamech.core.errors import InputError
from rlamech.experiments.terminal import printable


@click.command("report")
@click.argument(
    "runs", nargs=-1, required=True, metavar="RUN [RUN ...]", type=click.Path(path_type=Path)
)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The page to write. [default: report.html beside one result, or comparison.html]",
)
@click.option(
    "--plots",
    type=click.Path(file_okay=False, path_type=Path),
    help="Also save each plot in this folder.",
)
@click.option(
    "--plot-format",
    type=click.Choice(["pdf", "svg", "png"]),
    help="The format of those plots. [default: pdf]",
)
def command(
    runs: tuple[Path, ...], out: Path | None, plots: Path | None, plot_format: str | None
) -> None:
    """Rebuild the report of one audit, or compare several.

    RUN is a run folder or its result.json. Nothing is simulated, and no code is run.
    """
    from rlamech.core.limits import require_within
    from rlamech.experiments.plotting import save_figure
    from rlamech.experiments.results.reporting import comparison
    from rlamech.experiments.results.reporting.page import report_page
    from rlamech.experiments.results.result import load_result, result_file
    from rlamech.io.storage import require_writable, write_text

    if plot_format and plots is None:
        raise click.UsageError("--plot-format needs --plots, the folder to save them in")
    require_within(len(runs), comparison.MAX_RUNS, "runs to compare")
    files = [result_file(run) for run in runs]
    results = [load_result(file).figures for file in files]
    if out is not None and out.resolve() in [file.resolve() for file in files]:
        raise InputError(f"--out {out} would overwrite a result. Name an .html file.")
    if len(results) == 1:
        page, out = report_page(results[0]), out or files[0].with_name("report.html")
    else:
        labels = comparison.run_labels(files)
        page = comparison.comparison_page(dict(zip(labels, results, strict=True)))
        out = out or Path("comparison.html")
    require_writable(out)
    saved = [out]
    if plots is not None:
        for name, chart in page.charts.items():
            saved.append(plots / f"{name}.{plot_format or 'pdf'}")
            save_figure(chart, saved[-1])
    write_text(out, page.html)
    click.echo("\n".join(f"Saved {printable(str(path))}" for path in saved))
