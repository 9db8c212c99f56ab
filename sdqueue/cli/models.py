"""The commands `run`, `generate`, `steady` and `examples`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from sdqueue.cli.console import (
    STANDARD_OUTPUT,
    check_destinations,
    show,
    show_summary,
    tell,
    tell_notes,
    write_csv,
)
from sdqueue.cli.options import (
    ModelArguments,
    csv_flag,
    engine_flag,
    input_files,
    model_argument,
    model_flags,
    model_or_file_argument,
    out_flag,
    paths_in,
    percentile_flag,
)
from sdqueue.errors import ModelError
from sdqueue.files import check_suffix, write_file

if TYPE_CHECKING:
    from sdqueue.studies.file_job import FileJob


@click.command()
@model_or_file_argument
@out_flag("DIR", "Save the model files, results, plot and diagram.")
@engine_flag("pysd", "native", "simulation")
@csv_flag
@click.option("--json", is_flag=True, help="Print the totals as one flat JSON object.")
@click.option("--states", is_flag=True, help="Add P1, P2, ... to the table.")
@click.option("--check", is_flag=True, help="Compare with another engine, and report the gaps.")
@click.option(
    "--log", type=Path, metavar="FILE", help="Simulate one run, and write its customers as CSV."
)
@percentile_flag
@model_flags
def run(
    arguments: ModelArguments,
    out: Path | None,
    engine: str | None,
    csv: str | None,
    json: bool,
    states: bool,
    check: bool,
    log: Path | None,
    percents: list[float] | None,
) -> None:
    """Run a model through time and print a summary."""
    from sdqueue.studies.job import Job

    if json and csv == STANDARD_OUTPUT:
        raise ModelError(
            "--json and --csv - cannot both go to standard output. Give --csv a file's name."
        )
    queue_flags = {
        "--engine native": engine == "native",
        "--engine simulation": engine == "simulation",
        "--json": json,
        "--states": states,
        "--check": check,
        "--log": log is not None,
        "--percentile": bool(percents),
    }
    source = arguments.load_or_path(queue_flags)
    job: FileJob | Job
    if isinstance(source, Path):
        from sdqueue.studies import file_job

        outputs = check_destinations(
            input_files(source), paths_in(out, file_job.FileJob.FILES), csv
        )
        job = file_job.FileJob(source, outputs)
    else:
        files = paths_in(out, Job.FILES)
        if log is not None:
            check_suffix(log, "CSV text", ".csv")
            files.append(log)
        check_destinations(input_files(source), files, csv)
        job = Job(source, engine, states, percents or (), logged=log is not None)

    # The table comes before the summary, so that one pass finds all the waiting times.
    needs_table = out is not None or csv is not None
    table = job.csv if needs_table else b""
    summary = job.summary(brief=json or csv == STANDARD_OUTPUT)
    totals = job.json if json and isinstance(job, Job) else ""
    gaps = job.check() if check and isinstance(job, Job) else ""
    customers = job.log() if log is not None and isinstance(job, Job) else b""

    if out is not None:
        job.save(out)
    if log is not None:
        write_file(log, customers)
    if csv is not None:
        write_csv(table, csv)
    tell_notes(job.notes)
    text = f"{summary}\n{gaps}".rstrip()
    if json:
        tell(text)
        show(totals)
    else:
        show_summary(text, csv)
    if out is not None:
        tell(f"Saved in {out}: {', '.join(job.saved)}")


@click.command()
@model_argument
@out_flag("FILE", "Ending in .mdl, .xmile or .stmx.", required=True)
@model_flags
def generate(arguments: ModelArguments, out: Path) -> None:
    """Write a Vensim or XMILE file."""
    from sdqueue.studies.job import write_model

    queue = arguments.load()
    check_destinations(input_files(queue), [out])
    tell_notes(write_model(queue, out))
    tell(f"Wrote {out}")


@click.command()
@model_argument
@engine_flag("native", "simulation")
@click.option("--json", is_flag=True, help="Print one flat JSON object.")
@click.option(
    "--csv", metavar="FILE|-", help="Write the steady state as CSV: for repeating rates, one cycle."
)
@percentile_flag
@model_flags
def steady(
    arguments: ModelArguments,
    engine: str | None,
    json: bool,
    csv: str | None,
    percents: list[float] | None,
) -> None:
    """Print the long-run measures."""
    import pandas as pd

    from sdqueue.data.export import table_with_margins, to_csv, to_json, with_margins
    from sdqueue.engines.choose import find_steady_state
    from sdqueue.result import SteadyState
    from sdqueue.studies.job import hints
    from sdqueue.studies.percentiles import Percentiles, check_percents

    queue = arguments.load()
    check_destinations(input_files(queue), csv=csv)
    check_percents(percents or ())
    long_run = find_steady_state(queue, engine)
    percentiles = Percentiles(long_run.solution, percents or ())
    overall = percentiles.overall()
    steady_state = SteadyState(long_run)
    figures = with_margins(steady_state, steady_state.margins) | overall
    if csv is not None:
        cycle = steady_state.cycle
        if cycle is None:
            table = pd.DataFrame([figures])
        else:
            table = table_with_margins(cycle.table, cycle.margins)
            table = pd.concat([table, percentiles.by_time()], axis=1)
        write_csv(to_csv(table), csv)
    tell_notes((*hints(steady_state.model), *steady_state.notes, *percentiles.notes))
    if csv != STANDARD_OUTPUT:
        summary = f"{steady_state!r}\n\n{percentiles.text()}".rstrip()
        show(to_json(figures) if json else summary)


@click.command()
def examples() -> None:
    """List the models that ship with sdqueue."""
    from sdqueue import spec

    descriptions = spec.examples()
    width = max(map(len, descriptions))
    show("\n".join(f"{name:{width}}  {about}" for name, about in descriptions.items()))
