"""The `sweep` command."""

from typing import Literal

import click

from sdqueue.cli.console import STANDARD_OUTPUT, check_destinations, show, tell_notes, write_csv
from sdqueue.cli.options import (
    ModelArguments,
    csv_flag,
    engine_flag,
    model_argument,
    model_flags,
    repeated,
    split_assignment,
    whole_number,
)
from sdqueue.errors import ModelError


@click.command()
@model_argument
@repeated(
    "--vary",
    required=True,
    metavar="KEY=A,B,C",
    help="A key and its values; 4..8 is a range. Repeat for a grid.",
)
@click.option(
    "--rows",
    type=click.Choice(["totals", "times", "steady"]),
    default="totals",
    show_default=True,
    help="A scenario's totals, a row for each saved time, or its steady state.",
)
@engine_flag("native", "simulation")
@click.option(
    "--jobs", type=whole_number, metavar="N", help="Local processes; by default one a core."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@csv_flag
@model_flags
def sweep(
    arguments: ModelArguments,
    vary: list[str],
    rows: Literal["totals", "times", "steady"],
    engine: Literal["native", "simulation"] | None,
    jobs: int | None,
    scheduler: str | None,
    csv: str | None,
) -> None:
    """Run a grid of scenarios into one table."""
    from sdqueue.data.export import to_csv
    from sdqueue.spec.loading import files_named
    from sdqueue.studies import sweep as study
    from sdqueue.studies.scenarios import grid, parse_values
    from sdqueue.views.sweep import sweep_summary

    pairs = [split_assignment(text, "--vary") for text in vary]
    choices = {key: parse_values(key, text) for key, text in pairs}
    if len(choices) < len(pairs):
        raise ModelError(
            "--vary names a key twice. Put all its values in one list, as in servers=2,3,4."
        )
    source = arguments.document()
    overrides = arguments.overrides()
    if csv is not None:
        # A scenario may name a table of its own, which the output must not overwrite either.
        all_overrides = (overrides | scenario for scenario in grid(choices))
        check_destinations(files_named(source, all_overrides), csv=csv)
    table = study.sweep(
        source,
        choices,
        rows=rows,
        engine=engine,
        overrides=overrides,
        jobs=jobs,
        scheduler=scheduler,
    )
    if csv is not None:
        write_csv(to_csv(table), csv)
    tell_notes(table.attrs["notes"])
    if csv != STANDARD_OUTPUT:
        show(sweep_summary(table, list(choices)))
